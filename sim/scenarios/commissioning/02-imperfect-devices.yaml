# Devices as they come: late, noisy and coarse. The limits still hold, and nothing hunts.
version: 1
name: Load steps with imperfect devices
minutes: 25
soc_initial: 0.6
devices:
  all: {noise: 0.0005}
  grid: {lag_seconds: 2}
  pv: {response_seconds: 1, ramp_seconds: 4}
  battery: {response_seconds: 1, ramp_seconds: 2, soc_step: 0.01, taper_above_soc: 0.9}
  generator: {crank_seconds: 10, ramp_seconds: 10}
events:
  - {at_minutes: 3, for_minutes: 6, do: load_step, share: 0.6}
  - {at_minutes: 13, for_minutes: 6, do: weather, share: 1}
expect: {within_seconds: 60}
