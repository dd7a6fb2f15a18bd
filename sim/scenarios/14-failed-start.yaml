# The starter turns and the engine does not. Once mended, the set starts.
version: 1
name: Failed generator start
minutes: 120
soc_initial: 0.2
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 0, for_minutes: 30, do: failed_start, device: generator, alarm_within_seconds: 1500}
  - {at_minutes: 1, do: override, mode: generator}
expect:
  totals: {generator_starts: {min: 1}}
