# The system registers, at unit 100, of a GX device that runs ESS on Venus OS 3.50 or later. Dynamic ESS must be off.
# Addresses as in Victron's dbus_modbustcp. Not tried on real hardware.
version: 1
description: Victron GX with ESS
points:
  load_kw: {sum_of: [817, 818, 819], scale: 0.001}
  grid_kw: {sum_of: [820, 821, 822], type: int16, scale: 0.001}
  grid_present: {address: 826, type: int16, one_of: [1, 3], invalid: [0]}  # the active input: grid or shore
  battery_kw: {address: 842, type: int16, scale: -0.001}
  soc: {address: 843, scale: 0.01, invalid: [0]}  # the GX serves 0 for a value that it has lost
  pv_kw: {address: 850, scale: 0.001}  # the DC-coupled chargers
controls:
  # ESS steers the battery so that the grid's power meets a target. 2716 is volatile; 2700 would wear out the flash.
  power_kw:
    set: [{address: 2716, type: int32, value: grid_target, scale: 0.001}]
    release: [{address: 2716, type: int32, value: 0}]  # self-consumption; Modbus cannot clear the override
