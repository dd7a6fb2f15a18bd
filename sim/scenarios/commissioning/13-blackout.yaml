# The grid fails with the battery nearly empty, so a generator must start in time.
version: 1
name: Blackout
minutes: 120
soc_initial: 0.1
events:
  - {at_minutes: 0, for_minutes: 50, do: weather, share: 0}
  - {at_minutes: 2, for_minutes: 90, do: blackout, alarm_within_seconds: 120}
  - {at_minutes: 50, for_minutes: 30, do: weather, share: 1}
