"""Replay under a planner, which is told only what the site could have known at the time."""

from collections import Counter
from collections.abc import Callable
from math import ceil

import numpy as np

from ems.dispatch.records import Memory
from ems.models.calendar import local_time
from ems.models.period import Floats, Period, Seconds
from ems.models.plant import plant_of
from ems.replay.conditions import Conditions
from ems.replay.loop import Record, Setting, Supply, loop_of
from ems.site import Site
from ems.site.grid import Price
from ems.strategies.base import PUBLISHED_AT_MINUTE, Outlook, Plan, PlanningFailed, Strategy


class _Foresight:
    """Builds each step's outlook from copies, so that a planner cannot reach the rest of the period."""

    def __init__(self, site: Site, period: Period, supply: Supply, horizon_h: float, history_h: float) -> None:
        self._site, self._period, self._plant = site, period, plant_of(site)
        self._renewable_kw, self._pv_kw = np.array(supply.renewable_kw), np.array(supply.pv_kw)
        self._ahead, self._back = ceil(horizon_h / period.step_h), ceil(history_h / period.step_h)
        self._published = self._published_ends()

    def _published_ends(self) -> Seconds:
        """For each step, the index of the first spot price not yet published."""
        if self._site.grid and self._site.grid.price_notice == "none":
            return np.arange(1, self._period.steps + 1)
        local = local_time(self._period.start_s, self._site.zone)
        last_day = local.day + (local.minute >= PUBLISHED_AT_MINUTE)
        return np.searchsorted(np.maximum.accumulate(local.day), last_day, side="right")

    def _prices(self, index: int, price: Price | None, per_kwh: Floats) -> Floats:
        end = min(index + self._ahead, self._published[index] if price and price.is_spot else len(per_kwh))
        known = np.full(self._ahead, np.nan)
        known[: end - index] = per_kwh[index:end]
        return known

    def outlook(self, index: int, memory: Memory) -> Outlook:
        period, grid = self._period, self._site.grid
        past = slice(max(0, index - self._back), index + 1)
        return Outlook(
            start_s=int(period.start_s[index]),
            step_h=period.step_h,
            plant=self._plant,
            memory=memory,
            on_grid=grid is not None,
            past_load_kw=period.load_kw[past].copy(),
            past_renewable_kw=self._renewable_kw[past].copy(),
            past_buy_per_kwh=period.buy_per_kwh[past].copy(),
            past_sell_per_kwh=period.sell_per_kwh[past].copy(),
            buy_per_kwh=self._prices(index, grid.buy if grid else None, period.buy_per_kwh),
            sell_per_kwh=self._prices(index, grid.sell if grid else None, period.sell_per_kwh),
            past_pv_kw=self._pv_kw[past].copy(),
            live=False,
        )


def follow_plans(
    site: Site,
    period: Period,
    strategy: Strategy,
    memory: Memory,
    setting: Setting,
    given: Conditions,
    supply: Supply,
    out: Record,
    on_progress: Callable[[float], None] | None,
) -> tuple[Memory, list[str]]:
    """Fills `out`. Returns the last memory, and a note for each way in which planning failed."""
    planner, plant = strategy.planner, plant_of(site)
    assert planner is not None
    foresight = _Foresight(site, period, supply, planner.horizon_h, planner.history_h)
    failures: Counter[str] = Counter()
    plan: Plan | None = None
    last_round = None
    for index, start_s in enumerate(period.start_s.tolist()):
        if (this_round := start_s // round(planner.replan_h * 3600)) != last_round:
            last_round = this_round
            try:
                plan = planner.plan(foresight.outlook(index, memory))
            except PlanningFailed as failure:
                plan = None
                failures[str(failure)] += 1
            if on_progress:
                on_progress(index)
        policy = (plan and plan.policy_at(start_s)) or strategy.policy
        now = setting._replace(accepted_peak_kw=max(setting.accepted_peak_kw, plan.accepted_peak_kw if plan else 0.0))
        loop = loop_of(policy.generator_rule, policy.battery_rule)
        memory = loop(policy.settings, plant, memory, now, given, supply, out, index, index + 1)
    return memory, [f"hub took over from {count:,} plans: {why}" for why, count in failures.items()]
