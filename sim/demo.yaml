# The site of `ems demo`, which writes the generated example year beside it and moves every address to a free port.
version: 1
name: Demo hub
timezone: UTC
currency: EUR
data_file: data.csv

load:
  series: {column: load_kw}
pv:
  - name: roof
    rated_kw: 180
    series: {column: pv_kw_per_kw}
    device: {profile: sunspec, modbus: {host: 127.0.0.1, unit: 3, timeout_seconds: 10}}
wind:
  - name: turbine
    rated_kw: 40
    series: {column: wind_kw_per_kw}
    device:
      mqtt:
        power_kw: {topic: demo/turbine, json_key: watts, scale: 0.001}
batteries:
  - name: bank
    capacity_kwh: 300
    charge_kw: 80
    discharge_kw: 80
    device: {profile: sunspec, modbus: {host: 127.0.0.1, unit: 2, timeout_seconds: 10}}
generators:
  - name: diesel
    rated_kw: 50
    fuel_price_per_l: 0.9
    min_run_minutes: 30
    device: {profile: generic, modbus: {host: 127.0.0.1, unit: 4, timeout_seconds: 10}}
grid:
  import_limit_kw: 60
  export_limit_kw: 40
  buy: {series: {column: price}, add_per_kwh: 0.12}
  sell: {series: {column: price}}
  device: {profile: eastron-sdm630, modbus: {host: 127.0.0.1, unit: 1, timeout_seconds: 10}}

dispatch:
  strategy: hub
  interval_minutes: 15
  hub:
    net_scale_kw: 80
    generator_above: 0.265
    rules:
      [[0, 0.6, 0], [0, 0.6, 0.1], [0, 0.6, 0.3],
       [0, 0.8, 0], [0, 0.7, 0.3], [0, 0.6, 0.5],
       [0, 0.8, 0.2], [0, 0.6, 0.5], [0.1, 0.5, 0.5]]
    discharge_above: 0.225
    sell_stored_above: 0.14
    charge_from_grid_below: 0.19
    sell_surplus_above: 0.06
    soc_reserve: 0.2
    soc_sell_floor: 0.7
    soc_grid_target: 0.6

service: {stale_seconds: 60, command_timeout_seconds: 120}
mqtt: {publish: false}
