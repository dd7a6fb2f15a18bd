# No unit gives exactly what it is told. Both limits still hold against the meter, and steady inputs settle.
version: 1
name: Gain errors
minutes: 40
soc_initial: 0.5
devices:
  grid: {lag_seconds: 1}
  pv: {gain: 0.97, response_seconds: 1, unreported: [available_kw]}
  battery: {gain: 1.06, response_seconds: 1}
  generator: {gain: 0.95}
events:
  - {at_minutes: 0, for_minutes: 15, do: weather, share: 1}
  - {at_minutes: 15, do: weather, share: 0}
  - {at_minutes: 25, do: load_step, share: 0.8}
