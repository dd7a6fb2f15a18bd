# Long enough for the published prices to run out.
version: 1
name: Price feed down
minutes: 3300
events:
  - {at_minutes: 60, for_minutes: 3000, do: price_feed_down, alarm_within_seconds: 180000, recover_within_seconds: 7200}
