# Its answers come after their deadlines, and must not be taken for answers to later requests.
version: 1
name: Slow battery
minutes: 20
soc_initial: 0.5
events:
  - {at_minutes: 2, for_minutes: 5, do: slow, device: battery, seconds: 3}
  - {at_minutes: 4, for_minutes: 6, do: load_step, share: 0.3}
