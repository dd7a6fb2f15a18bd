# An invented 11 kV valley: two long rural lines, with a generated year of sun and wind.
#   ems reliability configs/feeder.yaml             indices without and with the hub
#   ems flow configs/feeder.yaml                    voltages, loading and losses
#   ems locate configs/feeder.yaml --out hub        the hub's size and place
#   ems locate configs/feeder.yaml --out units --study units
version: 1
name: Valley feeder
data_file: example-year.csv

# The hub's plant.
pv:
  - name: field
    rated_kw: 200
    series: {column: pv_kw_per_kw}
    cost: {capital_per_kw: 800, om_per_kw_year: 12}
batteries:
  - name: bank
    capacity_kwh: 600
    charge_kw: 300
    discharge_kw: 300
    cost: {capital_per_kwh: 350, om_per_kwh_year: 4}
generators:
  - name: diesel
    rated_kw: 250
    fuel_price_per_l: 1.6
    cost: {capital_per_kw: 550, om_per_kw_year: 15, life_years: 25}
economics: {years: 20, discount_rate: 0.06}

network:
  source: Substation
  components: feeder/components.csv
  load_points: feeder/load_points.csv
  open_ties: feeder/open_ties.csv
  protection: {fuses: true, disconnectors: true, replace_transformers: true, switching_hours: 1.5}
  flow: {nominal_kv: 11, voltage_min_pu: 0.92}
  customer_types:
    health: {critical: true}
    farm: {curtailable_hours_per_day: 2, curtailable_share: 0.5}
    pumping:
      curtailable_hours_per_day: 3
      curtailable_windows: [{from: "16:00", to: "21:00"}]

  hub:
    node: Pass
    grid_charging: true
    search:
      objectives: [saidi, ens_mwh, npc]
      vary:
        pv.field.rated_kw: {min: 0, max: 600, step: 25}
        batteries.bank.capacity_kwh: {min: 0, max: 2000, step: 50}
        generators.diesel.rated_kw: {min: 0, max: 800, step: 25}
      particles: 30
      generations: 40

  units:
    renewable: field
    source_cost_per_kwh: 0.14
    source_emissions_kg_per_kwh: 0.4
    charge_efficiency: 0.92
    cost: {capital_per_unit: 60000, inverter_per_kw: 150, battery_per_kwh: 300, renewable_per_kw: 800}
    search:
      nodes: [Mill, Ford, Pass, Lake, Quarry]
      objectives: [capital, voltage_min_pu, nonrenewable_share]
      inverter_kw: {max: 250, step: 10}
      battery_kwh: {max: 4000, step: 50}
      renewable_kw: {max: 2500, step: 50}
      population: 60
      generations: 60
