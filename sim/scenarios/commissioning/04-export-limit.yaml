# Full sun and wind, no load and a full battery. Output is curtailed, and released when the load returns.
version: 1
name: Export limit
minutes: 15
soc_initial: 1
events:
  - {at_minutes: 1, for_minutes: 12, do: weather, share: 1}
  - {at_minutes: 3, for_minutes: 5, do: load_step, share: -1}
