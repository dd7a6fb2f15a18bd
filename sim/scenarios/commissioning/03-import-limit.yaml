# The operator asks for full charge just as the load peaks. The import limit comes first.
version: 1
name: Import limit
minutes: 15
soc_initial: 0.5
events:
  - {at_minutes: 1, for_minutes: 10, do: override, mode: charge}
  - {at_minutes: 3, for_minutes: 6, do: weather, share: 0}
  - {at_minutes: 3, for_minutes: 6, do: load_step, share: 0.7}
