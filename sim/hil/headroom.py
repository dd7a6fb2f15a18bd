"""What the plant could still do, so that the controller is blamed only for what it could have prevented."""

from collections.abc import Container
from typing import NamedTuple

from sim.plant.bus import Plant
from sim.plant.units import BatteryUnit

_SOC_MARGIN = 0.005


class Headroom(NamedTuple):
    up_kw: float
    """More supply, or less demand, at once."""
    starting_kw: float
    """More supply from generators, once they have started and warmed up."""
    down_kw: float


def soc_margin(battery: BatteryUnit) -> float:
    """How far the controller may be wrong about the charge level."""
    return _SOC_MARGIN + battery.traits.soc_step


def headroom(plant: Plant, usable: Container[str], interval_h: float) -> Headroom:
    """Of the usable units. A battery counts with what it could keep up for a whole dispatch interval."""
    up_kw = starting_kw = down_kw = 0.0
    for battery in plant.batteries:
        if battery.name in usable:
            spec, per_h = battery.spec, battery.spec.capacity_kwh / interval_h
            floor = max(spec.soc_min, battery.traits.cutoff_soc)
            give_kw = max(0.0, battery.soc - floor - soc_margin(battery)) * per_h * spec.discharge_efficiency
            take_kw = max(0.0, spec.soc_max - battery.soc - soc_margin(battery)) * per_h
            up_kw += max(0.0, min(battery.high_kw, give_kw) - battery.flow_kw)
            down_kw += max(0.0, battery.flow_kw - max(battery.low_kw, -take_kw))
    for renewable in plant.renewables:
        if renewable.name in usable and not plant.dark:
            up_kw += renewable.available_kw - renewable.flow_kw
            down_kw += renewable.flow_kw
    for dump in plant.dumps:
        if dump.name in usable:
            up_kw -= dump.flow_kw
    for generator in plant.generators:
        if generator.name in usable:
            starting_kw += generator.rated_kw - generator.flow_kw
            down_kw += max(0.0, generator.flow_kw - generator.spec.min_load * generator.running_kw)
    return Headroom(up_kw, starting_kw, down_kw)
