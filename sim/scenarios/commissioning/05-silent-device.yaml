version: 1
name: Silent device
minutes: 20
soc_initial: 0.5
events:
  - {at_minutes: 0, do: weather, share: 0.7}
  - {at_minutes: 2, for_minutes: 5, do: silent, device: each, alarm_within_seconds: 180}
