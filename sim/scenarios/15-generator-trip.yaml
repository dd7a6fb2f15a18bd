version: 1
name: Generator trips under load
minutes: 40
soc_initial: 0.3
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 1, for_minutes: 15, do: override, mode: generator}
  - {at_minutes: 8, for_minutes: 15, do: trip, device: generator, alarm_within_seconds: 600}
