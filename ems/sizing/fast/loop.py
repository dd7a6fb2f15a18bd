"""One row of a period for a block of designs: the very step that replay and the gateway run, and what it adds up to.

These functions only ever run on symbols.
"""

from functools import cache
from typing import Any, NamedTuple

from ems.dispatch.records import BatteryRule, GeneratorRule, Memory, Moment, Plant
from ems.dispatch.step import step_of
from ems.replay.conditions import Conditions
from ems.replay.loop import LAST_RUNNING_KW, TALLIES, Setting, moment_at, tally
from ems.sizing.fast.kernel import Program


class Constants(NamedTuple):
    settings: Any
    plant: Plant
    setting: Setting
    pv_kw: tuple[Any, ...]
    wind_kw: tuple[Any, ...]
    noise_kw: Any
    """A shortfall up to this is rounding."""
    depths_kwh: tuple[Any, ...]
    """Where the battery's damage curve bends."""
    outage_steps: tuple[Any, ...]
    """The lengths of outage whose survival is asked for."""


class Outage(NamedTuple):
    memory: Memory
    holding: Any = 1.0
    carried_steps: Any = 0.0


class State(NamedTuple):
    memory: Memory
    running_kw: tuple[Any, ...]
    slack_kwh: tuple[tuple[Any, Any], ...]
    outage: Outage


class Row(NamedTuple):
    given: Conditions
    pv_per_kw: tuple[Any, ...]
    wind_per_kw: tuple[Any, ...]
    islanded: Any
    """The conditions in an outage, or nothing."""


class Amounts(NamedTuple):
    unserved_kw: Any
    short: Any
    spilled_kw: Any
    generator_kw: Any
    running: Any
    import_kw: Any
    grid_kw: Any
    discharge_kw: Any
    battery_kw: Any
    purchases_per_h: Any
    sales_per_h: Any
    peaks_kw: Any
    generators: tuple[tuple[Any, ...], ...]
    travel_kwh: tuple[Any, ...]
    """Of the charge itself, then of a follower for each depth."""
    survived: tuple[Any, ...]


@cache
def program_of(generator_rule: GeneratorRule, battery_rule: BatteryRule, outages: bool) -> Program:
    step = step_of(generator_rule, battery_rule)

    def on_grid(fixed: Constants, last: State, row: Row) -> tuple[State, Amounts]:
        plant, setting = fixed.plant, fixed.setting
        moment = _moment(fixed, setting, row.given, row)
        did, memory = step(fixed.settings, plant, last.memory, moment, setting.retention, row.given.new_interval > 0.0)
        tallies = [each for running_kw in last.running_kw for each in (0.0, 0.0, 0.0, running_kw)]
        tally(plant, did, setting.dt_h, tallies)
        each = [tuple(tallies[at : at + len(TALLIES)]) for at in range(0, len(tallies), len(TALLIES))]
        dragged = [_dragged(memory.stored_kwh, *pair) for pair in zip(fixed.depths_kwh, last.slack_kwh, strict=True)]
        import_kw, short = max(did.grid_kw, 0.0), max(did.unserved_kw, did.unserved_kvar) > fixed.noise_kw
        amounts = Amounts(
            _only(short, did.unserved_kw),
            _only(short, 1.0),
            did.spilled_kw,
            did.generator_kw,
            _only(did.running_kw > 0.0, 1.0),
            import_kw,
            did.grid_kw,
            max(did.battery_kw, 0.0),
            did.battery_kw,
            import_kw * moment.buy_per_kwh,
            (import_kw - did.grid_kw) * moment.sell_per_kwh,
            memory.past_peaks_kw,
            tuple(own[:LAST_RUNNING_KW] for own in each),
            (abs(memory.stored_kwh - last.memory.stored_kwh), *(travel for _, travel in dragged)),
            tuple(_only(last.outage.carried_steps >= steps, 1.0) for steps in fixed.outage_steps),
        )
        running_kw, slack_kwh = tuple(own[LAST_RUNNING_KW] for own in each), tuple(slack for slack, _ in dragged)
        return State(
            memory._replace(past_peaks_kw=0.0), running_kw, slack_kwh, Outage(Memory(memory.stored_kwh))
        ), amounts

    def islanded(fixed: Constants, last: State, row: Row) -> State:
        setting = fixed.setting._replace(on_grid=0.0, import_limit_kw=0.0, export_limit_kw=0.0)
        moment = _moment(fixed, setting, row.islanded, row)
        did, memory = step(fixed.settings, fixed.plant, last.outage.memory, moment, setting.retention, True)
        holding = _only(max(did.unserved_kw, did.unserved_kvar) <= fixed.noise_kw, last.outage.holding)
        return last._replace(outage=Outage(memory, holding, last.outage.carried_steps + holding))

    return Program(on_grid, islanded if outages else None)


def _moment(fixed: Constants, setting: Setting, given: Conditions, row: Row) -> Moment:
    pv_kw = sum(kw * share for kw, share in zip(fixed.pv_kw, row.pv_per_kw, strict=True))
    wind_kw = sum(kw * share for kw, share in zip(fixed.wind_kw, row.wind_per_kw, strict=True))
    return moment_at(0, setting, Conditions._make((value,) for value in given), pv_kw + wind_kw, pv_kw)


def _only(condition: bool, value: float) -> float:
    return value if condition else 0.0


def _dragged(stored_kwh: float, depth_kwh: float, slack: tuple[float, float]) -> tuple[tuple[float, float], float]:
    """Rainflow without a stack: the charge drags a follower that may lag it by up to `depth_kwh`.

    The follower travels just as far as all rainflow half cycles exceed that depth. Until it first moves it could be
    anywhere within `slack`, which then closes to a point.
    """
    low, high = slack
    bottom = stored_kwh - depth_kwh
    raised, lowered = max(high, bottom), min(low, stored_kwh)
    return (max(lowered, bottom), min(raised, stored_kwh)), (raised - high) + (low - lowered)
