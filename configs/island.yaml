# An island with a 350 kW peak, after F. A. Bhuiyan's PhD thesis (University of Western Ontario, 2014): its unit
# costs, and its grid of 16,800 plants under four strategies. Load, sun and wind are generated, and the fuel curve is
# a common one in place of the thesis's, which is implausibly efficient.
version: 1
name: Island
timezone: UTC
currency: USD
data_file: example-year.csv

load:
  series: {column: load_kw, scale: 3.5}
  power_factor: 0.92
pv:
  - name: field
    rated_kw: 150
    series: {column: pv_kw_per_kw}
    cost: {capital_per_kw: 3500, om_per_kw_year: 10, life_years: 20}
wind:
  - name: farm
    rated_kw: 450
    turbine: {cut_in_m_s: 3.5, rated_m_s: 12, cut_out_m_s: 23}
    cost: {capital_per_kw: 2000, om_per_kw_year: 30, life_years: 20}
batteries:
  - name: bank
    capacity_kwh: 1200
    charge_kw: 200
    discharge_kw: 200
    converter_kva: 320
    soc_min: 0.4
    soc_max: 0.98
    soc_initial: 0.8
    self_discharge_per_hour: 0.002
    wear_cost_per_kwh: 0.41  # from which frugal works out its critical load
    cost: {capital_per_kwh: 200, capital_per_kw: 100, om_per_kwh_year: 4, life_years: 5, replacement_share: 0.9}
    converter_cost: {capital_per_kva: 800, om_per_kva_year: 10, life_years: 10, replacement_share: 0.875}
generators:
  - name: diesel
    rated_kw: 400
    min_load: 0.3
    fuel_curve: [0.08, 0.25]
    fuel_price_per_l: 1.1
    cost: {capital_per_kw: 600, om_per_kw_year: 60, life_years: 20, life_hours: 200000}

dispatch:
  strategy: soc-setpoint
  soc_setpoint: {soc_stop: 0.6}
economics: {years: 20, discount_rate: 0.10, inflation_rate: 0.07}

sizing:
  method: enumerate
  objectives: [npc, renewable_penetration]
  limits: {lpsp: 0}
  vary:
    wind.farm.rated_kw: {min: 0, max: 900, step: 150}
    pv.field.rated_kw: {min: 0, max: 450, step: 150}
    batteries.bank.capacity_kwh: {min: 0, max: 3000, step: 600}
    generators.diesel.rated_kw: {min: 320, max: 640, step: 80}
    batteries.bank.converter_kva: {min: 0, max: 640, step: 160}
    batteries.bank.autonomy_hours: [6, 8, 12, 24]
    dispatch.strategy: [load-following, soc-setpoint, cycle-charging, frugal]
  sweeps:  # ems sweep configs/island.yaml --study NAME --out DIR
    reactive-load:
      set:
        load.power_factor: [0.92, 1]
    battery-price:  # each further 200 buys a tenth more life
      set:
        batteries.bank.cost.capital_per_kwh: [200, 400, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000]
        batteries.bank.cost.life_years: [5, 5.5, 6, 6.5, 7, 7.5, 8, 8.5, 9, 9.5]
    wind-years:  # independent hourly draws in place of the data file's wind
      set:
        wind.farm.turbine.weibull.mean_m_s: [6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4, 6.4]
        wind.farm.turbine.weibull.seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
