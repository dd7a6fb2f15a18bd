# It dies while charging and curtailing. Each device with a timer falls back by itself.
version: 1
name: Controller killed
minutes: 25
soc_initial: 0.5
events:
  - {at_minutes: 0, do: weather, share: 1}
  - {at_minutes: 1, for_minutes: 12, do: override, mode: charge}
  - {at_minutes: 3, for_minutes: 8, do: controller_killed}
