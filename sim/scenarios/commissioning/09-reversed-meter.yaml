# A current transformer is fitted the wrong way round.
version: 1
name: Reversed grid meter
minutes: 30
soc_initial: 0.5
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 0, for_minutes: 8, do: override, mode: charge}
  - {at_minutes: 2, for_minutes: 6, do: reversed, device: grid, alarm_within_seconds: 300, recover_within_seconds: 1200}
