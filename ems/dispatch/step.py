"""One step of dispatch, put together from a strategy's two rules."""

from collections.abc import Callable
from functools import cache
from typing import Any

from ems.dispatch.balance import balance, commit
from ems.dispatch.battery import stored_after_kwh
from ems.dispatch.peak import after_billing
from ems.dispatch.records import BatteryRule, Decision, GeneratorRule, Memory, Moment, Plant

Step = Callable[[Any, Plant, Memory, Moment, float, bool], tuple[Decision, Memory]]


@cache
def step_of(generator_rule: GeneratorRule, battery_rule: BatteryRule) -> Step:
    """The whole step as one function, which a compiler can inline into a loop."""

    def step(
        settings: Any, plant: Plant, last: Memory, moment: Moment, retention: float, new_interval: bool
    ) -> tuple[Decision, Memory]:
        """`retention` is the share of its charge that the battery keeps over this step."""
        dt_h, stored_kwh = moment.dt_h, last.stored_kwh * retention
        memory = Memory(
            stored_kwh,
            last.stored_kwh - stored_kwh,
            last.run_h,
            last.rest_h,
            last.generator_wish_kw,
            last.billed_kwh,
            last.peak_kw,
            last.past_peaks_kw,
        )
        wish_kw = generator_rule(settings, plant, memory, moment) if new_interval else last.generator_wish_kw
        generator_kw, running_kw = commit(plant, memory, moment, wish_kw)
        state, battery_kw = battery_rule(settings, plant, memory, moment, moment.net_kw - generator_kw)
        decision = balance(plant, memory, moment, generator_kw, running_kw, state, battery_kw)
        billed_kwh, peak_kw, past_peaks_kw = after_billing(memory, moment.billing, decision.grid_kw, dt_h)
        return decision, Memory(
            stored_after_kwh(plant.battery, stored_kwh, decision.battery_kw, dt_h),
            0.0,
            last.run_h + dt_h if running_kw > 0.0 else 0.0,
            0.0 if running_kw > 0.0 else last.rest_h + dt_h,
            wish_kw,
            billed_kwh,
            peak_kw,
            past_peaks_kw,
        )

    return step
