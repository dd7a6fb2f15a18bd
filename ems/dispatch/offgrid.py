"""Rules that ignore prices: the battery takes the mismatch, and the generator follows one of four habits.

After F. A. Bhuiyan, PhD thesis, University of Western Ontario, 2014. The four share one rule and differ only in
their settings, so a search can treat the strategy as a gene.
"""

from math import inf
from typing import NamedTuple

from ems.dispatch.envelope import envelope
from ems.dispatch.generators import least_kw, rated_kw, staged_kw
from ems.dispatch.records import CHARGE, DISCHARGE, EPS, Memory, Moment, Plant

_TOLERANCE_KWH = 1e-6


class OffgridSettings(NamedTuple):
    """The defaults are load following: the generator runs only when nothing else can keep the load."""

    soc_stop: float = 0.0
    """A running generator charges the battery up to this level."""
    critical_kw: float = inf
    """From this net load up, the generator serves it rather than the battery."""
    cycle_charge_kw: float = 0.0
    """Below this net load, a generator that runs also charges the battery."""


def offgrid_generator_kw(rule: OffgridSettings, plant: Plant, memory: Memory, moment: Moment) -> float:
    battery = plant.battery
    on = envelope(plant, memory, moment, rated_kw(plant))
    full_kw = moment.net_kw + on.charge_max_kw
    # Where there is a grid, the generator stands in only for what the grid cannot give.
    short_kw = moment.net_kw - moment.import_limit_kw

    ended_kwh = memory.stored_kwh + memory.leaked_kwh
    stop_kwh = min(rule.soc_stop, battery.soc_max) * battery.capacity_kwh
    latched = memory.run_h > 0.0 and ended_kwh < stop_kwh - _TOLERANCE_KWH
    if short_kw <= EPS:
        least = min(on.generator_min_kw, least_kw(plant, staged_kw(plant, 0.0)))
        return full_kw if latched and full_kw >= least else 0.0
    empty = memory.stored_kwh <= battery.soc_min * battery.capacity_kwh + _TOLERANCE_KWH
    if latched or (empty and rule.soc_stop > 0.0):
        return full_kw
    critical = short_kw >= rule.critical_kw
    runs = critical or short_kw > envelope(plant, memory, moment, 0.0).discharge_max_kw + EPS
    if runs and short_kw < rule.cycle_charge_kw:
        return full_kw
    return short_kw if critical else 0.0


def no_generator_kw(_settings: OffgridSettings, _plant: Plant, _memory: Memory, _moment: Moment) -> float:
    return 0.0


def take_mismatch(
    _settings: OffgridSettings, _plant: Plant, _memory: Memory, _moment: Moment, mismatch_kw: float
) -> tuple[int, float]:
    return (DISCHARGE if mismatch_kw > 0.0 else CHARGE), mismatch_kw
