# The set is called after twelve hours, to miss the night's quiet.
version: 1
name: Generator trips under load
minutes: 780
events:
  - {at_minutes: 720, do: weather, share: 0}
  - {at_minutes: 720, for_minutes: 30, do: load_step, share: 1}
  - {at_minutes: 720, for_minutes: 30, do: override, mode: generator}
  - {at_minutes: 728, for_minutes: 15, do: trip, device: generator, alarm: generator, alarm_within_seconds: 600}
