version: 1
name: Garbled device
minutes: 20
soc_initial: 0.5
events:
  - {at_minutes: 0, do: weather, share: 0.7}  # without sun, an inverter that gives no readings is taken to sleep
  - {at_minutes: 2, for_minutes: 5, do: garbled, device: each, alarm_within_seconds: 180}
