# This project's own map, for a PLC that you program and for the simulator. It suits every role.
# Values are in the site's units and signs. Serve NaN or 0xFFFF for what you do not have.
version: 1
description: Generic device
max_gap: 125
invalid: {uint16: [0xFFFF]}
points:
  power_kw: {address: 0, type: float32}
  reactive_kvar: {address: 2, type: float32}
  available_kw: {address: 4, type: float32}
  soc: {address: 6, type: float32}
  charge_limit_kw: {address: 8, type: float32}
  discharge_limit_kw: {address: 10, type: float32}
  voltage_v: {address: 12, type: float32}
  frequency_hz: {address: 14, type: float32}
  current_l1_a: {address: 16, type: float32}
  current_l2_a: {address: 18, type: float32}
  current_l3_a: {address: 20, type: float32}
  power_l1_kw: {address: 22, type: float32}
  power_l2_kw: {address: 24, type: float32}
  power_l3_kw: {address: 26, type: float32}
  rpm: {address: 28, type: float32}
  fuel_level: {address: 30, type: float32}
  run_hours: {address: 32, type: float32}
  import_kwh: {address: 34, type: float64}
  export_kwh: {address: 38, type: float64}
  energy_kwh: {address: 42, type: float64}
  locked: {address: 46}  # required of anything that is commanded
  fault: {address: 47}
  running: {address: 48}
  on: {address: 49}
  asleep: {address: 50}
  grid_present: {address: 51}
  heartbeat: {address: 52}  # a count that goes up while the values are alive
controls:
  # Each has: seconds until it reverts, whether it then takes a fallback, that fallback, the command, and enable.
  # Every write of enable restarts the timer.
  power_kw:
    arm:
      - {address: 60, value: timeout}
      - {address: 61, value: has_fallback}
      - {address: 62, type: float32, value: fallback}
    set: [{address: 64, type: float32, value: command}, {address: 66, value: 1}]
    release: [{address: 66, value: 0}]
  limit_kw:
    arm:
      - {address: 70, value: timeout}
      - {address: 71, value: has_fallback}
      - {address: 72, type: float32, value: fallback}
    set: [{address: 74, type: float32, value: command}, {address: 76, value: 1}]
    release: [{address: 76, value: 0}]
  run:
    arm:
      - {address: 80, value: timeout}
      - {address: 81, value: has_fallback}
      - {address: 82, type: float32, value: fallback}
    set: [{address: 84, type: float32, value: command}, {address: 86, value: 1}]
    release: [{address: 86, value: 0}]
  on:
    arm:
      - {address: 90, value: timeout}
      - {address: 91, value: has_fallback}
      - {address: 92, type: float32, value: fallback}
    set: [{address: 94, type: float32, value: command}, {address: 96, value: 1}]
    release: [{address: 96, value: 0}]
