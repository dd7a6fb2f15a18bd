"""The `lookahead` strategy: a planner moves the charge levels that drive the hub's states.

Levels stay right when the forecast is wrong, where a schedule of powers does not.
"""

from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from ems.dispatch.compiler import can_compile
from ems.dispatch.worth import Stage
from ems.site import Site
from ems.strategies.base import Outlook, Plan, Strategy
from ems.strategies.by_worth import Valued, levels_at, worth_policy
from ems.strategies.forecast import forecast
from ems.strategies.hub import hub
from ems.strategies.peak import PeakTarget
from ems.strategies.terms import terms_of
from ems.strategies.valuation import Valuation

_FINE_H = 4.0


def lookahead(site: Site) -> Strategy:
    return Strategy(hub(site).policy, site.dispatch.lookahead.model_dump(), Lookahead(site))


class Lookahead:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._peak = PeakTarget(site)
        self.horizon_h = site.dispatch.lookahead.horizon_hours
        self.history_h = 24.0 * site.dispatch.lookahead.history_days
        self.replan_h = site.dispatch.lookahead.replan_hours

    def plan(self, outlook: Outlook) -> Plan:
        site, step_h = self._site, outlook.step_h
        coming = forecast(outlook, site.zone)
        steps = coming.net_kw.shape[1]
        first_steps, counts = _stages(step_h, steps)
        rows = [*coming, self._peak.billed(outlook, 0, steps)[None]]
        if len(counts) < steps:
            rows = [np.add.reduceat(row, first_steps, axis=1) / counts for row in rows]
        net_kw, buy, sell, billed = rows
        # One meter cannot buy and sell at once, so a sell price above the buy price is no arbitrage.
        stages = Stage(net_kw, buy, np.minimum(sell, buy), billed)
        terms = terms_of(site, outlook.plant, outlook.on_grid, float(buy.max()))
        accepted_kw, terms = self._peak.weigh(outlook, terms, coming.net_kw)
        stage_of, due = np.arange(len(counts)).repeat(counts).tolist(), ceil(self.replan_h / step_h - 1e-9)
        exact_stages = stage_of[:due][-1] + 1
        valuation = Valuation(terms, counts * step_h, stages, exact_stages, not outlook.live and can_compile())
        # Live, a plan also covers the time that it takes to make the next. That may not change the steps before.
        held = stage_of[: due + outlook.live]
        start_cost = site.generators[0].start_cost if site.generators else 0.0
        valued = [Valued(terms, valuation.worth_after(stage), start_cost) for stage in range(held[-1] + 1)]
        plan = Plan(outlook.start_s, step_h, [worth_policy(valued[stage]) for stage in held], accepted_kw)
        if not outlook.live or outlook.plant.battery.capacity_kwh == 0:
            return plan
        course_kwh = np.append(outlook.memory.stored_kwh, valuation.course_kwh(outlook.memory.stored_kwh).mean(axis=0))
        soc = np.interp(np.arange(steps) + 1, np.append(first_steps, steps), course_kwh)
        soc /= outlook.plant.battery.capacity_kwh
        buy = coming.buy_per_kwh.mean(axis=0)
        reason = self._reason(outlook, valued[0], soc, buy)
        return replace(plan, soc=soc.tolist(), buy_per_kwh=buy.tolist() if outlook.on_grid else (), reason=reason)

    def _reason(self, outlook: Outlook, valued: Valued, soc: Any, buy: Any) -> str:
        battery, currency = outlook.plant.battery, self._site.currency
        now = outlook.memory.stored_kwh / battery.capacity_kwh
        levels = levels_at(valued, outlook.plant, buy[0], np.nan_to_num(outlook.sell_per_kwh[0]))

        def clock(step: int) -> str:
            return f"{datetime.fromtimestamp(outlook.start_s + step * outlook.step_h * 3600, self._site.zone):%H:%M}"

        day = soc[: max(1, round(24 / outlook.step_h))]
        low = int(day.argmin())
        course = f"the charge is expected to be lowest at {clock(low + 1)}, at {day[low]:.0%}"
        if not outlook.on_grid:
            return f"Running the generator only where that is cheapest over the next day; {course}."
        falls = -np.diff(day, prepend=now)
        dear = int(np.argmax(np.where(falls > 0.1 * falls.max(), buy[: len(day)], -np.inf)))
        about = "is expected to cost" if np.isnan(outlook.buy_per_kwh[dear]) else "costs"
        purpose = f"for {clock(dear)}, when power {about} {buy[dear]:.3g} {currency}/kWh"
        if buy[dear] <= buy[0]:
            purpose = "for load that the grid alone may not cover"
        if levels.soc_grid_target > now + 0.005:
            return f"Charging to {levels.soc_grid_target:.0%} {purpose}."
        if levels.soc_sell_floor < now - 0.005:
            return f"Selling down to {levels.soc_sell_floor:.0%}, as the rest is worth less later than now."
        surplus = outlook.past_renewable_kw[-1] > outlook.past_load_kw[-1]
        if surplus and levels.soc_surplus_ceiling < now + 0.005 < battery.soc_max:
            return "Selling the surplus, and leaving room for a later one that would fetch less."
        if levels.soc_reserve > valued.terms.empty_kwh / battery.capacity_kwh + 0.005:
            return f"Holding {min(levels.soc_reserve, now):.0%} {purpose}."
        return f"Using the battery freely, as its energy is worth no more later; {course}."


@lru_cache(maxsize=8)
def _stages(step_h: float, steps: int) -> tuple[Any, Any]:
    """The first step of each stage, and its number of steps: quarter hours at the finest, and then hours."""
    fine, coarse = max(1, round(0.25 / step_h)), max(1, round(1 / step_h))
    border = min(steps, round(_FINE_H / step_h))
    first_steps = np.concatenate([np.arange(0, border, fine), np.arange(border, steps, coarse)])
    return first_steps, np.diff(first_steps, append=steps)
