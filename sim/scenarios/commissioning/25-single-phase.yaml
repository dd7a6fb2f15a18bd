# The battery shares the busiest phase, whatever the site file says. This tries grid.phase_limit_a, where it is set.
version: 1
name: Battery on one phase
minutes: 15
soc_initial: 0.3
devices:
  grid: {unbalance: 0.3}
  battery: {phase: 1}
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 1, for_minutes: 12, do: override, mode: charge}
