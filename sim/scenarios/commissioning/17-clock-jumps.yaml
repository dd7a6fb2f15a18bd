# The gateway loses the date, and later steps back by 90 s.
version: 1
name: Clock jumps
minutes: 40
events:
  - {at_minutes: 2, for_minutes: 10, do: clock_reset, alarm_within_seconds: 120}
  - {at_minutes: 25, do: clock_jump, seconds: -90}
