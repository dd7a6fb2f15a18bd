"""How long a site carries its critical load if the grid fails, for an outage that begins at each hour of the period.

The outage finds the battery as the replay left it and the generators stopped. From then on the site's own strategy
runs it as an island. Fuel does not run out, and an outage that outlasts the period goes on at its beginning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ems.dispatch.compiler import can_compile, compiled
from ems.dispatch.records import EPS, LONG_AGO_H, BatteryRule, GeneratorRule, Memory, Plant, Policy
from ems.dispatch.step import step_of
from ems.models.period import Floats, Period, Seconds
from ems.models.plant import initial_kwh, plant_of
from ems.replay.conditions import Conditions, conditions_of
from ems.replay.loop import Setting, Supply, moment_at
from ems.replay.result import Result
from ems.replay.run import setting_of
from ems.site import Site

WEEK_H = 168.0


@dataclass(frozen=True)
class Survival:
    start_s: Seconds
    """When each outage begins."""
    carried_h: Floats
    """For each, how long the critical load is carried in full, in whole steps; followed for `longest_h` only."""
    longest_h: float

    def probability(self, hours: float) -> float:
        """The share of outages this long that are carried to their end."""
        if hours > self.longest_h:
            raise ValueError(f"outages were followed for {self.longest_h:g} h only")
        return float(np.mean(self.carried_h >= hours - EPS))

    def curve(self) -> dict[int, float]:
        """The probability for each whole number of hours."""
        return {hours: self.probability(hours) for hours in range(1, int(self.longest_h) + 1)}


def survival(result: Result, policy: Policy, longest_h: float = WEEK_H) -> Survival:
    given = island_conditions(result.site, result.period)
    return survival_of(result.site, result.period, policy, result.record.stored_kwh, given, longest_h)


def island_conditions(site: Site, period: Period) -> Conditions:
    """The period without a grid and with the critical load alone. One serves every design."""
    given, share = conditions_of(site.model_copy(update={"grid": None}), period), site.load.critical_share
    free = np.zeros(period.steps)
    return given._replace(
        load_kw=given.load_kw * share, reactive_kvar=given.reactive_kvar * share, buy_per_kwh=free, sell_per_kwh=free
    )


def survival_of(
    site: Site, period: Period, policy: Policy, stored_kwh: Floats, given: Conditions, longest_h: float
) -> Survival:
    """`stored_kwh` is at each step's end, and `given` comes from `island_conditions`."""
    setting = setting_of(site.model_copy(update={"grid": None}), period.step_h)
    supply = Supply(period.renewable_kw(site), period.pv_kw(site))
    starts = np.arange(0, period.steps, max(1, round(1 / period.step_h)))
    opening_kwh = np.append(initial_kwh(site), stored_kwh)[starts]
    longest = math.ceil(longest_h / period.step_h - EPS)
    follow = outages_of(policy.generator_rule, policy.battery_rule)
    if can_compile():
        follow = compiled(follow)
    ends = follow(policy.settings, plant_of(site), setting, given, supply, starts, opening_kwh, longest)
    return Survival(period.start_s[starts], np.minimum(ends - starts, longest) * period.step_h, longest_h)


@cache
def outages_of(generator_rule: GeneratorRule, battery_rule: BatteryRule) -> Callable[..., Any]:
    step = step_of(generator_rule, battery_rule)

    def follow(
        settings: Any,
        plant: Plant,
        setting: Setting,
        given: Conditions,
        supply: Supply,
        starts: Any,
        opening_kwh: Any,
        longest: int,
    ) -> Any:
        """For each start, the step at which the load is first lost, or one at least `longest` steps on."""
        steps = len(given.load_kw)
        ends = np.empty(len(starts), np.int64)
        # Outages soon reach a state that a later one has passed through, such as a full battery, and then end as
        # that one did. So the latest goes first, and each step remembers its last visitor.
        visitor = np.full(steps + longest, -1, np.int64)
        seen = np.empty((steps + longest, 2))
        for outage in range(len(starts) - 1, -1, -1):
            memory = at_rest(opening_kwh[outage])
            ends[outage] = starts[outage] + longest
            for at in range(starts[outage], starts[outage] + longest):
                timer_h = _timer_h(plant, memory)
                if visitor[at] >= 0 and seen[at, 0] == memory.stored_kwh and seen[at, 1] == timer_h:
                    ends[outage] = ends[visitor[at]]
                    break
                visitor[at], seen[at, 0], seen[at, 1] = outage, memory.stored_kwh, timer_h
                index = at if at < steps else at % steps
                moment = moment_at(index, setting, given, supply.renewable_kw[index], supply.pv_kw[index])
                decision, memory = step(settings, plant, memory, moment, setting.retention, True)
                if decision.unserved_kw > 0.0 or decision.unserved_kvar > EPS:
                    ends[outage] = at
                    break
        return ends

    return follow


def at_rest(stored_kwh: float) -> Memory:
    """`Memory(stored_kwh)` for compiled code, which knows no defaults."""
    return Memory(stored_kwh, 0.0, 0.0, LONG_AGO_H, 0.0, 0.0, 0.0, 0.0)


def _timer_h(plant: Plant, memory: Memory) -> float:
    """All that the generators' past still decides: above 0 while they run, and constant once a minimum has passed."""
    if memory.run_h > 0.0:
        return 1.0 + min(memory.run_h, plant.min_run_h)
    return -min(memory.rest_h, plant.min_rest_h)
