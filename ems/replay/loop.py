"""The loop over steps. Like the step itself, it runs as plain Python or compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ems.dispatch.envelope import left_by_pv_kvar
from ems.dispatch.generators import fuel_l_per_h, least_kw, share_kw
from ems.dispatch.records import BatteryRule, Billing, Decision, GeneratorRule, Memory, Moment, Plant
from ems.dispatch.step import step_of
from ems.replay.conditions import Conditions

TALLIES = FUEL_L, RUNNING_KW_HOURS, STARTS, LAST_RUNNING_KW = range(4)


class Setting(NamedTuple):
    """What stays the same from step to step."""

    dt_h: float
    retention: float
    on_grid: float
    import_limit_kw: float
    export_limit_kw: float
    accepted_peak_kw: float
    pv_rated_kw: float
    forming_pv_kw: float
    """The rating of the PV that can form an island's voltage, and below the same for wind."""
    forming_wind_kw: float


class Supply(NamedTuple):
    renewable_kw: Any
    pv_kw: Any


class Record(NamedTuple):
    """What the loop fills in: an array or list for each of `Decision`'s fields, and two more."""

    generator_kw: Any
    running_kw: Any
    battery_kw: Any
    grid_kw: Any
    spilled_kw: Any
    unserved_kw: Any
    unserved_kvar: Any
    state: Any
    limit: Any
    stored_kwh: Any
    """At each step's end."""
    tallies: Any
    """`TALLIES` for each generator in turn."""


Loop = Callable[[Any, Plant, Memory, Setting, Conditions, Supply, Record, int, int], Memory]


def moment_at(index: int, setting: Setting, given: Conditions, renewable_kw: float, pv_kw: float) -> Moment:
    load_kvar = given.reactive_kvar[index]
    billing = Billing(
        given.billing_interval_h[index], given.billing_left_h[index], setting.accepted_peak_kw, given.month_share[index]
    )
    forming = setting.forming_pv_kw * pv_kw + setting.forming_wind_kw * (renewable_kw - pv_kw)
    return Moment(
        setting.dt_h,
        given.load_kw[index] - renewable_kw,
        given.buy_per_kwh[index],
        given.sell_per_kwh[index],
        setting.on_grid,
        setting.import_limit_kw,
        setting.export_limit_kw,
        given.quiet[index],
        left_by_pv_kvar(load_kvar, pv_kw, setting.pv_rated_kw) if load_kvar > 0.0 else 0.0,
        billing,
        0.0 if setting.on_grid + forming > 0.0 else renewable_kw,
    )


@cache
def loop_of(generator_rule: GeneratorRule, battery_rule: BatteryRule) -> Loop:
    step = step_of(generator_rule, battery_rule)

    def loop(
        settings: Any,
        plant: Plant,
        memory: Memory,
        setting: Setting,
        given: Conditions,
        supply: Supply,
        out: Record,
        first: int,
        end: int,
    ) -> Memory:
        for index in range(first, end):
            moment = moment_at(index, setting, given, supply.renewable_kw[index], supply.pv_kw[index])
            was_running = memory.run_h > 0.0
            decision, memory = step(settings, plant, memory, moment, setting.retention, given.new_interval[index] > 0)
            out.generator_kw[index] = decision.generator_kw
            out.running_kw[index] = decision.running_kw
            out.battery_kw[index] = decision.battery_kw
            out.grid_kw[index] = decision.grid_kw
            out.spilled_kw[index] = decision.spilled_kw
            out.unserved_kw[index] = decision.unserved_kw
            out.unserved_kvar[index] = decision.unserved_kvar
            out.state[index] = decision.state
            out.limit[index] = decision.limit
            out.stored_kwh[index] = memory.stored_kwh
            if was_running or decision.running_kw > 0.0:
                tally(plant, decision, setting.dt_h, out.tallies)
        return memory

    return loop


def tally(plant: Plant, decision: Decision, dt_h: float, tallies: Any) -> None:
    all_least_kw = least_kw(plant, decision.running_kw)
    left_kw, at = decision.running_kw, 0
    for generator in plant.generators:
        own_kw = min(generator.rated_kw, left_kw)
        output_kw = decision.generator_kw
        if len(plant.generators) > 1:
            output_kw = share_kw(own_kw, generator.min_load, output_kw, decision.running_kw, all_least_kw)
        tallies[at + FUEL_L] += fuel_l_per_h(generator, own_kw, output_kw) * dt_h
        tallies[at + RUNNING_KW_HOURS] += own_kw * dt_h
        tallies[at + STARTS] += max(0.0, own_kw - tallies[at + LAST_RUNNING_KW]) / generator.unit_kw
        tallies[at + LAST_RUNNING_KW] = own_kw
        left_kw -= own_kw
        at += 4
