# The charge level has drifted. The battery gives nothing at a level that looks healthy, and reports no fault.
version: 1
name: Early cut-off
minutes: 20
soc_initial: 0.5
devices:
  battery: {cutoff_soc: 0.7, fixed_limits: true}
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 2, for_minutes: 12, do: load_step, share: 0.8}
