"""Runs a strategy's planner off the control cycle, and falls back on `hub` while there is no plan."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from math import ceil, inf
from typing import Protocol

import numpy as np

from ems.control.controller import Controller, Course
from ems.control.cycle import INSTANT_S
from ems.control.dispatch import run_h
from ems.control.tariff import Market
from ems.dispatch.records import Memory, Plant
from ems.models.calendar import local_time
from ems.models.period import Floats, Seconds
from ems.models.plant import plant_of
from ems.models.tariff import Side
from ems.strategies.base import PUBLISHED_AT_MINUTE, Outlook, Plan, Planner, PlanningFailed, Strategy
from ems.telemetry.sink import Past
from ems.telemetry.status import PlanStatus

log = logging.getLogger(__name__)

LATE_S = 20.0
_RETRY_S = 300.0
_LEAST_GAP_S = 30.0

History = Callable[[int, int, int], Awaitable[Past]]


class Forecasts(Market, Protocol):
    def pv_per_kw(self, name: str, instants_s: Seconds, step_s: int = 0) -> Floats: ...


class Planning:
    def __init__(self, controller: Controller, strategy: Strategy, feeds: Forecasts, history: History) -> None:
        self._controller, self._strategy, self._feeds, self._history = controller, strategy, feeds, history
        self._name = controller.site.dispatch.strategy
        self._plan: Plan | None = None
        self.status: PlanStatus | None = None
        self.task: asyncio.Task[None] | None = None
        self._failure = ""
        self._began_s = self._retry_s = -inf
        self._occasion: object = None
        self._news: object = None
        self._past, self._past_end_s = np.empty((len(Past._fields), 0)), 0

    def look_ahead(self) -> None:
        """Starts a plan if one is due: in each round, when the plant changes, and when new prices come."""
        planner, controller = self._strategy.planner, self._controller
        cycle, estimate, units = controller.cycle, controller.estimate, controller.units
        if planner is None or estimate.starting or estimate.load_kw is None or not controller.tariff.terms.dated:
            return
        if self.task is not None and not self.task.done():
            return
        replan_s = round(planner.replan_h * 3600)
        this_round = int((cycle.time_s + INSTANT_S) // replan_s)
        cycle.wake_at(cycle.to_monotonic_s((this_round + 1) * replan_s))
        occasion = this_round, estimate.bus.on_grid
        news = self._feeds.revision, units.batteries.rated, [genset.ours for genset in units.gensets.units]
        if (
            occasion != self._occasion
            or (news != self._news and cycle.reached(self._began_s + _LEAST_GAP_S))
            or (self._plan is None and cycle.reached(self._retry_s))
        ):
            self._occasion, self._news, self._began_s = occasion, news, cycle.monotonic_s
            self._retry_s = cycle.monotonic_s + _RETRY_S
            self.task = asyncio.create_task(self._make_plan(planner), name="planner")

    def course(self) -> Course:
        cycle, plan, fallback = self._controller.cycle, self._plan, self._strategy.policy
        if self._strategy.planner is None:
            return Course(fallback, self._name)
        busy = self.task is not None and not self.task.done()
        awaited = busy and not cycle.reached(self._began_s + LATE_S)
        policy = plan.policy_at(cycle.time_s + INSTANT_S) if plan and self._controller.tariff.terms.dated else None
        if plan is not None and policy is not None:
            return Course(policy, self._name, accepted_peak_kw=plan.accepted_peak_kw, awaited=awaited)
        self.status = None
        if awaited and not self._failure:
            return Course(fallback, "hub", "The plan is being made", awaited=True)
        why = "The plan is late" if busy and not awaited else self._failure or "There is no plan"
        if busy or self._failure:
            cycle.alarm("planner", f"{why}, so hub is in charge.")
        return Course(fallback, "hub", why)

    async def _make_plan(self, planner: Planner) -> None:
        try:
            plan = await asyncio.to_thread(planner.plan, await self._outlook(planner))
        except Exception as error:  # whatever goes wrong in a planner, control goes on
            if not isinstance(error, PlanningFailed) and not self._failure:
                log.exception("the planner failed")
            self._plan, self._failure = None, f"Planning failed ({str(error).rstrip('.') or type(error).__name__})"
            return
        self._plan, self._failure = plan, ""
        self.status = PlanStatus(
            plan.start_s, plan.step_h * 3600, tuple(plan.soc), tuple(plan.buy_per_kwh), plan.reason
        )
        self._controller.dispatcher.reconsider()

    async def _outlook(self, planner: Planner) -> Outlook:
        controller, step_s = self._controller, self._controller.interval_s
        estimate, units, now_s = controller.estimate, controller.units, controller.cycle.time_s + INSTANT_S
        start_s = int(now_s // step_s) * step_s
        ahead_s = start_s + step_s * np.arange(ceil(planner.horizon_h * 3600 / step_s), dtype=np.int64)
        buy, sell = self._prices("buy", ahead_s), self._prices("sell", ahead_s)
        available_kw = units.renewables.available_kw()
        renewable_kw = sum(kw or 0.0 for kw in available_kw.values())
        pv_kw = sum(available_kw[unit.name] or 0.0 for unit in units.renewables.units if unit.is_pv)
        present = [estimate.last_load_kw + units.shedding.shed_kw, renewable_kw, pv_kw, buy[0], sell[0]]
        plant, memory = self._in_service()
        pv = controller.site.pv
        forecast_kw = sum(
            (u.rated_kw * self._feeds.pv_per_kw(u.name, ahead_s, step_s) for u in pv), np.zeros(len(ahead_s))
        )

        earlier = await self._earlier(start_s, step_s, ceil(planner.history_h * 3600 / step_s))
        past = Past(*np.column_stack([earlier, present]))
        return Outlook(
            start_s=start_s,
            step_h=step_s / 3600,
            plant=plant,
            memory=memory,
            on_grid=estimate.bus.on_grid,
            past_load_kw=past.load_kw,
            past_renewable_kw=past.renewable_kw,
            past_buy_per_kwh=past.buy_per_kwh if controller.site.grid else np.zeros(len(past.load_kw)),
            past_sell_per_kwh=past.sell_per_kwh if controller.site.grid else np.zeros(len(past.load_kw)),
            buy_per_kwh=buy,
            sell_per_kwh=sell,
            pv_forecast_kw=forecast_kw if pv and not np.isnan(forecast_kw).all() else None,
            past_pv_kw=past.pv_kw,
        )

    def _in_service(self) -> tuple[Plant, Memory]:
        """As the site file has it, but with a rating of 0 for each generator that is out. One that rests is not."""
        controller, site = self._controller, self._controller.site
        batteries, sets = controller.units.batteries, [s for s in controller.units.gensets.units if s.ours]
        names, plant = {genset.name for genset in sets}, plant_of(site)
        generators = tuple(
            machine._replace(rated_kw=machine.rated_kw * (unit.name in names))
            for unit, machine in zip(site.generators, plant.generators, strict=False)
        )
        estimate, peak = controller.estimate, controller.peak
        memory = Memory(
            estimate.storage.stored_kwh, run_h=run_h(estimate), billed_kwh=peak.billed_kwh, peak_kw=peak.peak_kw
        )
        if memory.run_h > 0.0:
            memory = memory._replace(rest_h=0.0)
        elif sets and (wait_s := min(genset.wait_s for genset in sets)) > 0.0:
            memory = memory._replace(rest_h=max(0.0, plant.min_rest_h - wait_s / 3600))
        return plant._replace(battery=batteries.rated, generators=generators or plant.generators), memory

    def _prices(self, side: Side, ahead_s: Seconds) -> Floats:
        """A recorded series holds prices that would not be published yet. They are withheld, as in replay."""
        site = self._controller.site
        if site.grid is None:
            return np.zeros(len(ahead_s))
        prices, _ = self._controller.tariff.prices(side, ahead_s, self._controller.interval_s)
        price = getattr(site.grid, side)
        if price.series is not None and price.feed is None:
            local = local_time(ahead_s, site.zone)
            last_day = local.day[0] + (local.minute[0] >= PUBLISHED_AT_MINUTE)
            prices[slice(1, None) if site.grid.price_notice == "none" else local.day > last_day] = np.nan
        return prices

    async def _earlier(self, end_s: int, step_s: int, steps: int) -> Floats:
        """The site's history from its first known step. Only what is new since the last plan is read."""
        # The step that was newest last time may have been incomplete then.
        new = (end_s - self._past_end_s) // step_s + 1
        if not 1 <= new <= self._past.shape[1] or np.isnan(self._past[0]).all():
            new, self._past = steps, self._past[:, :0]
        read = np.array(await self._history(end_s - new * step_s, step_s, new))
        self._past, self._past_end_s = np.hstack([self._past[:, :-1], read])[:, -steps:], end_s
        known = np.flatnonzero(~np.isnan(self._past[0]))
        return self._past[:, known[0] if len(known) else steps :]
