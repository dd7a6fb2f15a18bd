# The same battery, when the site needs it to form the bus.
version: 1
name: Early cut-off in a blackout
minutes: 30
soc_initial: 0.2
devices:
  battery: {cutoff_soc: 0.7, fixed_limits: true}
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 2, for_minutes: 15, do: blackout}
