# The engine does not fire. Once mended, the set starts. It is called after twelve hours, to miss the night's quiet.
version: 1
name: Failed generator start
minutes: 840
events:
  - {at_minutes: 0, for_minutes: 750, do: failed_start, device: generator, alarm: generator, alarm_within_seconds: 44700}
  - {at_minutes: 720, do: weather, share: 0}
  - {at_minutes: 720, do: load_step, share: 1}
  - {at_minutes: 720, do: override, mode: generator}
expect:
  totals: {generator_starts: {min: 1}}
