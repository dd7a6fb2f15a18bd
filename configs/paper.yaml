# The electrical hub of Perera, Nik, Mauree and Scartezzini, Applied Energy 190 (2017) 232-248, with its search ranges.
# The paper publishes no weather, prices or costs. The year here is generated and every cost is assumed, so only
# its trends can be compared; docs/paper.md does so.
version: 1
name: The paper's electrical hub
timezone: UTC
currency: USD
data_file: example-year.csv

load:
  series: {column: load_kw, scale: 0.1}  # the IEEE RTS shape, with a peak of 10 kW
pv:
  - name: roof
    rated_kw: 10
    series: {column: pv_kw_per_kw, scale: 1.4}  # a tropical yield
    cost: {capital_per_kw: 1500, om_per_kw_year: 20, life_years: 25}
wind:
  - name: turbine
    rated_kw: 15
    series: {column: wind_kw_per_kw}
    cost: {capital_per_kw: 2200, om_per_kw_year: 50, life_years: 20}
batteries:
  - name: bank
    capacity_kwh: 48
    charge_kw: 12
    discharge_kw: 12
    charge_efficiency: 0.92
    discharge_efficiency: 0.92
    soc_min: 0.3
    self_discharge_per_hour: 0.0002
    cost:
      capital_per_kwh: 170
      om_per_kwh_year: 2
      life_years: 10
      cycle_life_curve: [[0.1, 9000], [0.3, 3600], [0.5, 2000], [0.7, 1300]]
generators:
  - name: diesel
    rated_kw: 4
    fuel_curve: [0.08, 0.25]
    fuel_price_per_l: 1.1
    cost: {capital_per_kw: 600, om_per_kw_hour: 0.02, life_hours: 15000}
grid:
  import_limit_kw: 5  # half the peak load, as is the export limit
  export_limit_kw: 5
  buy: {series: {column: price, scale: 1.5}}
  sell: {series: {column: price, scale: 0.9}}

economics: {years: 20, discount_rate: 0.05}

sizing:
  objectives: [lec, gi_import]
  limits: {lolp: 0.001}
  catalogue:
    pv.roof:
      monocrystalline: {rated_kw: 0.25, series: {scale: 1.4}, cost: {capital_per_kw: 1500}}
      polycrystalline: {rated_kw: 0.25, series: {scale: 1.35}, cost: {capital_per_kw: 1420}}
      amorphous: {rated_kw: 0.125, series: {scale: 1.42}, cost: {capital_per_kw: 1450, life_years: 20}}
    wind.turbine:
      small: {rated_kw: 1, series: {scale: 0.85}, cost: {capital_per_kw: 2600}}
      large: {rated_kw: 5, cost: {capital_per_kw: 2200}}
    batteries.bank:
      lead-acid: {capacity_kwh: 12, charge_kw: 3, discharge_kw: 3}
  vary:
    pv.roof.count: {min: 0, max: 120}
    wind.turbine.count: {min: 0, max: 15}
    batteries.bank.count: {min: 0, max: 20}
    generators.diesel.rated_kw: {min: 0, max: 7.5, step: 0.5}
    dispatch.hub.soc_reserve: {min: 0.3, max: 0.5}
    dispatch.hub.soc_sell_floor: {min: 0.3, max: 0.7}
    dispatch.hub.soc_grid_target: {min: 0.3, max: 1.0}
  sweeps:  # ems sweep configs/paper.yaml --study NAME --out DIR
    grid-limits:  # 30, 60 and 90% of the peak load
      set:
        grid.import_limit_kw: [3, 6, 9]
        grid.export_limit_kw: [3, 6, 9]
    renewables-cost:
      scale:
        sizing.catalogue.pv.roof.monocrystalline.cost.capital_per_kw: &cheaper [1, 0.9, 0.8, 0.7]
        sizing.catalogue.pv.roof.polycrystalline.cost.capital_per_kw: *cheaper
        sizing.catalogue.pv.roof.amorphous.cost.capital_per_kw: *cheaper
        sizing.catalogue.wind.turbine.small.cost.capital_per_kw: *cheaper
        sizing.catalogue.wind.turbine.large.cost.capital_per_kw: *cheaper
    grid-prices:
      scale:
        grid.buy.series.scale: *cheaper
        grid.sell.series.scale: *cheaper
