# Every point logged during the outage must arrive afterwards, although the controller dies meanwhile.
version: 1
name: Database down
minutes: 400
events:
  - {at_minutes: 10, for_minutes: 360, do: database_down, alarm_within_seconds: 300}
  - {at_minutes: 200, for_minutes: 1, do: controller_killed}
