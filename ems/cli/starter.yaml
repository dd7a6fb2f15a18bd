# yaml-language-server: $schema=site.schema.json
# One file serves every command. `ems check site.yaml` validates it and prints what is in force.
# Units are kW, kWh and prices per kWh; shares run from 0 to 1. Paths are relative to this file.
version: 1
name: My site
timezone: Europe/Berlin
currency: EUR

# A generated example year, not measurements. Put your own file here, or give a series its own `file:`.
# `ems inspect FILE` shows how a meter export, price download or weather file is read.
data_file: data.csv

load:
  series: {column: load_kw}

# Leave out whatever the site does not have. The costs below are illustrations.
pv:
  - name: roof
    rated_kw: 200
    series: {column: pv_kw_per_kw}  # output for each rated kW
    cost: {capital_per_kw: 900, om_per_kw_year: 15, life_years: 25}
    # device: {profile: sunspec, modbus: {host: 192.0.2.10, unit: 1}}

wind:
  - name: turbine
    rated_kw: 50
    series: {column: wind_kw_per_kw}
    cost: {capital_per_kw: 2500, om_per_kw_year: 60, life_years: 20}
    # device: {mqtt: {power_kw: {topic: site/wind, json_key: watts, scale: 0.001}}}

batteries:
  - name: bank
    capacity_kwh: 200
    charge_kw: 100
    discharge_kw: 100
    soc_min: 0.1
    wear_cost_per_kwh: 0.02
    cost: {capital_per_kwh: 300, om_per_kwh_year: 5, life_years: 15, cycle_life: 6000}
    # device: {profile: sunspec, modbus: {host: 192.0.2.11, unit: 1}}

generators:
  - name: diesel
    rated_kw: 40
    min_load: 0.3
    fuel_curve: [0.08, 0.25]  # litres an hour for each rated kW: 0.08 + 0.25 * load factor
    fuel_price_per_l: 1.5
    min_run_minutes: 30
    cost: {capital_per_kw: 450, om_per_kw_hour: 0.02, life_hours: 15000}
    # device: {profile: dse-gencomm, modbus: {host: 192.0.2.12, unit: 10}}

grid:  # leave it out for an island
  import_limit_kw: 70
  export_limit_kw: 50
  buy: {series: {column: price}, add_per_kwh: 0.12}  # or a fixed {price: 0.30}
  sell: {series: {column: price}}
  # device: {profile: eastron-sdm630, modbus: {host: 192.0.2.13, unit: 1}}

dispatch:
  strategy: hub  # `ems compare site.yaml` sets the others beside it

economics: {years: 20, discount_rate: 0.05}

sizing:  # for `ems size site.yaml --out sized`
  objectives: [lec, gi_import]
  limits: {lolp: 0.001}
  vary:
    pv.roof.rated_kw: {min: 0, max: 500, step: 10}
    wind.turbine.rated_kw: {min: 0, max: 200, step: 25}
    batteries.bank.capacity_kwh: {min: 0, max: 1000, step: 25}
    generators.diesel.rated_kw: {min: 0, max: 80, step: 10}

# For `ems run site.yaml`, once the devices above are filled in:
# web: {port: 8080}
# mqtt: {host: 127.0.0.1}
# influxdb: {url: "http://127.0.0.1:8086", org: home, bucket: ems, token: "${INFLUX_TOKEN}"}
