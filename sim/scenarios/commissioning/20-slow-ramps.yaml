# A grid code lets the battery move by a sixth of its rating each minute. It is healthy, and stays in service.
version: 1
name: Slow ramps
minutes: 35
soc_initial: 0.6
devices:
  battery: {ramp_seconds: 360}
  pv: {ramp_seconds: 60}
events:
  - {at_minutes: 0, for_minutes: 20, do: weather, share: 0}
  - {at_minutes: 5, for_minutes: 10, do: load_step, share: 0.8}
  - {at_minutes: 20, do: weather, share: 1}
