# An off-grid village for `ems plan`: PV and a lead-acid bank on a DC bus, wind, and two kinds of diesel set.
# The year of data is generated. The sets' ratings, fuel curves and running costs are those of G. G. Moshi,
# Optimal Planning of Hybrid Microgrids, Politecnico di Milano, 2015; the other prices are assumed.
version: 1
name: Example village
timezone: UTC
currency: EUR
data_file: example-year.csv

load:
  series: {column: load_kw, scale: 0.78}  # a peak of 78 kW
pv:
  - name: field
    rated_kw: 40
    series: {column: pv_kw_per_kw}
    cost: {capital_per_kw: 1700, om_per_kw_year: 20, life_years: 25}
wind:
  - name: turbines
    rated_kw: 40
    series: {column: wind_kw_per_kw}
    cost: {capital_per_kw: 3600, om_per_kw_year: 70, life_years: 15}
batteries:
  - name: bank
    capacity_kwh: 80
    charge_kw: 16  # both powers keep their ratio to the capacity
    discharge_kw: 48
    charge_efficiency: 0.87  # the cells' and the converter's together
    discharge_efficiency: 0.87
    soc_min: 0.4
    soc_initial: 0.7
    converter_kva: 40
    cost: {capital_per_kwh: 200, life_years: 12, cycle_life: 1400}
    converter_cost: {capital_per_kva: 350, life_years: 15}
generators:
  - name: large
    rated_kw: 64
    unit_kw: 16
    min_load: 0.3
    fuel_curve: [0.0271, 0.3]
    fuel_price_per_l: 1.0
    start_cost: 0.6
    cost: {capital_per_kw: 687.5, om_per_kw_hour: 0.013, life_hours: 15000}
  - name: small
    rated_kw: 14.4
    unit_kw: 7.2
    min_load: 0.3
    fuel_curve: [0.0532, 0.3611]
    fuel_price_per_l: 1.0
    start_cost: 0.3
    cost: {capital_per_kw: 540.4, om_per_kw_hour: 0.014, life_hours: 8200}

dispatch: {strategy: load-following}
economics: {years: 20, discount_rate: 0.08, inflation_rate: 0.02}

planning:
  menus:
    pv.field.rated_kw: {min: 0, max: 200, step: 10}
    wind.turbines.rated_kw: {min: 0, max: 150, step: 10}  # turbines of 10 kW
    batteries.bank.capacity_kwh: {min: 0, max: 600, step: 40}  # whole strings
    batteries.bank.converter_kva: {min: 0, max: 100, step: 10}
    generators.large.rated_kw: {min: 0, max: 96, step: 16}
    generators.small.rated_kw: [0, 7.2, 14.4, 21.6]
  dc_bus: {renewables: [field], inverter_efficiency: 0.95, rectifier_efficiency: 0.95}
  kinetic:
    bank: {available_share: 0.273, rate_per_hour: 0.3441}
  limits: {lolp: 0.0005}
  seasons: [[10, 11, 12, 1, 2, 3], [4, 5, 6, 7, 8, 9]]
