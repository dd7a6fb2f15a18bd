# The voltage sags and the inverters open their relay. No device says so, and the battery is nearly empty.
version: 1
name: Brownout
minutes: 60
soc_initial: 0.03
devices:
  all: {unreported: [grid_present]}
events:
  - {at_minutes: 0, do: weather, share: 0}
  - {at_minutes: 2, for_minutes: 45, do: brownout, voltage_v: 160, alarm: grid, alarm_within_seconds: 120}
