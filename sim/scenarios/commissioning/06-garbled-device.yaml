version: 1
name: Garbled device
minutes: 20
soc_initial: 0.5
events:
  - {at_minutes: 2, for_minutes: 5, do: garbled, device: each, alarm_within_seconds: 180}
