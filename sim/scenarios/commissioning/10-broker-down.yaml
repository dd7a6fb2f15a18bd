version: 1
name: Broker down
minutes: 20
events:
  - {at_minutes: 2, for_minutes: 5, do: broker_down}
