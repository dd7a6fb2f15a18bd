"""What the plant could still do, so that the controller is blamed only for what it could have prevented."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sim.plant.units import TINY_KW, BatteryUnit, DumpUnit, GeneratorUnit, RenewableUnit, Unit

UP, DOWN = 1, -1
"""More supply or less demand, and the opposite."""
_SOC_MARGIN = 0.005


class Room(NamedTuple):
    """Power to spare in one direction."""

    prompt_kw: float = 0.0
    """Of units that are at work, and stand still."""
    coming_kw: float = 0.0
    """Of units that are on their way as fast as they can: ramping, starting or warming up."""
    cold_kw: float = 0.0
    """Of generators that nobody has started."""

    def relief_kw(self, excess_kw: float) -> float:
        """How much of an excess is left unanswered. No generator need start for what is already on its way."""
        return max(min(excess_kw, self.prompt_kw), min(excess_kw - self.coming_kw, self.prompt_kw + self.cold_kw))


def total(rooms: Iterable[Room]) -> Room:
    return Room(*map(sum, zip(*rooms, strict=True)))


def soc_margin(battery: BatteryUnit) -> float:
    """How far the controller may be wrong about the charge level."""
    return _SOC_MARGIN + battery.traits.soc_step


def spare_kwh(battery: BatteryUnit, way: int, floor: float = 0.0) -> float:
    """What it could give to the bus, or take from it, within its band."""
    spec, traits = battery.spec, battery.traits
    if way == UP:
        share, efficiency = battery.soc - max(spec.soc_min, traits.cutoff_soc, floor), spec.discharge_efficiency
    else:
        share, efficiency = min(spec.soc_max, traits.full_soc) - battery.soc, 1.0
    return max(0.0, share - soc_margin(battery)) * spec.capacity_kwh * efficiency


def room_of(unit: Unit, way: int, reaction_s: float, most_kw: float) -> Room:
    """Of a unit that is at work. `reaction_s` is how long it may take to be told to stop; `most_kw` bounds its move."""
    room_kw = min(most_kw, way * (_reach_kw(unit, way, reaction_s) - unit.flow_kw))
    if room_kw <= 0:
        return Room()
    heading_kw = way * unit.heading_kw
    return Room(coming_kw=min(room_kw, heading_kw)) if heading_kw > TINY_KW else Room(room_kw)


def _reach_kw(unit: Unit, way: int, reaction_s: float) -> float:
    """The furthest that a sound command could take its flow."""
    if isinstance(unit, BatteryUnit):
        if way == UP:
            return min(unit.high_kw, unit.delivered_kw(unit.spec.discharge_kw), _stoppable_kw(unit, UP, reaction_s))
        return max(unit.low_kw, unit.delivered_kw(-unit.spec.charge_kw), -_stoppable_kw(unit, DOWN, reaction_s))
    if isinstance(unit, RenewableUnit):
        return unit.available_kw if way == UP else max(0.0, unit.delivered_kw(0.0))
    if isinstance(unit, GeneratorUnit):
        if way == UP:
            return min(unit.rated_kw, unit.delivered_kw(unit.rated_kw))
        least_kw = unit.spec.min_load * unit.running_kw
        return max(least_kw, unit.delivered_kw(least_kw))
    return 0.0 if isinstance(unit, DumpUnit) and way == UP else unit.flow_kw


def _stoppable_kw(battery: BatteryUnit, way: int, reaction_s: float) -> float:
    """The most power from which it could still be told to stop, and ramp down, before it leaves its band."""
    spare_kws = 3600 * spare_kwh(battery, way)
    s_per_kw = battery.traits.ramp_seconds / battery.rated_kw if battery.rated_kw else 0.0
    return 2 * spare_kws / (reaction_s + math.sqrt(reaction_s**2 + 2 * s_per_kw * spare_kws))
