# Addresses as in Victron's dbus-modbus-client driver. Not tried on real hardware.
version: 1
description: Deep Sea Electronics generator controller (GenComm)
max_gap: 4
invalid:  # the highest eight values of each type
  uint16: [0xFFF8, 0xFFF9, 0xFFFA, 0xFFFB, 0xFFFC, 0xFFFD, 0xFFFE, 0xFFFF]
  int32: [0x7FFFFFF8, 0x7FFFFFF9, 0x7FFFFFFA, 0x7FFFFFFB, 0x7FFFFFFC, 0x7FFFFFFD, 0x7FFFFFFE, 0x7FFFFFFF]
  uint32: [0xFFFFFFF8, 0xFFFFFFF9, 0xFFFFFFFA, 0xFFFFFFFB, 0xFFFFFFFC, 0xFFFFFFFD, 0xFFFFFFFE, 0xFFFFFFFF]
points:
  locked: {address: 772, none_of: [1, 4]}  # anything but auto, or auto with manual restore
  fuel_level: {address: 1027, scale: 0.01}
  rpm: {address: 1030}
  frequency_hz: {address: 1031, scale: 0.1}
  running: {address: 1408, one_of: [3, 2, 4], invalid: [15]}  # running, warming up, cooling down
  power_kw: {address: 1536, type: int32, scale: 0.001}
  run_hours: {address: 1798, type: uint32, scale: 0.0002777777777777778}
controls:
  # A key and 65535 minus that key, written together. The key that selects auto mode is never sent:
  # someone may be working on a set that is in stop or manual.
  run:
    turn_on: [{address: 4104, type: uint32, value: 0x8B94746B, read_back: false}]  # 35732: start if in auto
    turn_off: [{address: 4104, type: uint32, value: 0x8B95746A, read_back: false}]  # 35733: cancel that start
