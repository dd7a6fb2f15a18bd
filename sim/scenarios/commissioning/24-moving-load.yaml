# Load and sun move every second, and the devices are late.
version: 1
name: Moving load and passing clouds
minutes: 15
soc_initial: 0.95
movement: {}
devices:
  grid: {lag_seconds: 1}
  pv: {response_seconds: 2, unreported: [available_kw]}
  battery: {response_seconds: 1}
events:
  - {at_minutes: 0, for_minutes: 10, do: weather, share: 0.7}
