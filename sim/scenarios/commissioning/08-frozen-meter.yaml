# The meter answers, but always the same, while the battery moves.
version: 1
name: Frozen grid meter
minutes: 22
soc_initial: 0.5
events:
  - {at_minutes: 0, for_minutes: 3, do: override, mode: charge}
  - {at_minutes: 2, for_minutes: 8, do: frozen, device: grid, alarm_within_seconds: 300}
  - {at_minutes: 3, for_minutes: 5, do: override, mode: discharge}
