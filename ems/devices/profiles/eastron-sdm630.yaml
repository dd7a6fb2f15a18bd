# Addresses as in the volkszaehler/mbmd driver. Not tried on real hardware.
version: 1
description: Eastron SDM630 three-phase meter
table: input
max_registers: 80
max_gap: 40
points:
  voltage_v: {address: 0, type: float32}
  current_l1_a: {address: 6, type: float32}
  current_l2_a: {address: 8, type: float32}
  current_l3_a: {address: 10, type: float32}
  power_l1_kw: {address: 12, type: float32, scale: 0.001}
  power_l2_kw: {address: 14, type: float32, scale: 0.001}
  power_l3_kw: {address: 16, type: float32, scale: 0.001}
  power_kw: {address: 52, type: float32, scale: 0.001}
  reactive_kvar: {address: 60, type: float32, scale: 0.001}
  frequency_hz: {address: 70, type: float32}
  import_kwh: {address: 72, type: float32}
  export_kwh: {address: 74, type: float32}
