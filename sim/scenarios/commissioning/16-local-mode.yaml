# Someone is working on the set. Nothing may be sent to it, however much it is needed.
version: 1
name: Generator in local mode
minutes: 30
soc_initial: 0
events:
  - {at_minutes: 0, for_minutes: 15, do: local_mode, device: generator}
  - {at_minutes: 2, for_minutes: 10, do: weather, share: 0}
  - {at_minutes: 2, for_minutes: 10, do: load_step, share: 2}
