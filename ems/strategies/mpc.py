"""The `mpc` strategy: a rolling MILP that commits generators, turned into orders that survive a wrong forecast."""

from dataclasses import replace
from datetime import datetime
from math import ceil
from typing import NamedTuple

import numpy as np

from ems.dispatch.balance import clip
from ems.dispatch.levels import Levels, levels_states
from ems.dispatch.records import EPS, Battery, Memory, Moment, Plant, Policy
from ems.dispatch.worth import Terms
from ems.milp.installed import equipment_of, grid_limits, reserve_floor_kwh
from ems.milp.model import WHOLE, NoSolution
from ems.milp.rolling import Course, Prices, Rolling, Schedule, Shape
from ems.models.calendar import local_time
from ems.models.period import Floats
from ems.models.tariff import billing_of
from ems.site import Site
from ems.strategies.base import Outlook, Plan, PlanningFailed, Strategy
from ems.strategies.forecast import Forecast, forecast
from ems.strategies.hub import hub
from ems.strategies.peak import PeakTarget
from ems.strategies.terms import UNPRICED_FUEL, terms_of

_COMMIT_H = 4.0
_TIE = 1e-7
_IDLING_KW = 1e-3


class Orders(NamedTuple):
    """One step of a schedule, as a policy's settings."""

    levels: Levels
    generator_kw: float
    running_kw: float
    net_kw: float
    """The net load that was planned for."""
    follows: float
    """The generators are between their limits, so they and not the battery take up a forecast error."""


def ordered_generator_kw(orders: Orders, _plant: Plant, _memory: Memory, moment: Moment) -> float:
    if orders.running_kw == 0.0:
        return 0.0
    return clip(orders.generator_kw + orders.follows * (moment.net_kw - orders.net_kw), _IDLING_KW, orders.running_kw)


def ordered_states(
    orders: Orders, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float
) -> tuple[int, float]:
    return levels_states(orders.levels, plant, memory, moment, mismatch_kw)


def mpc(site: Site) -> Strategy:
    planner = Mpc(site)
    return Strategy(hub(site).policy, site.dispatch.mpc.model_dump() | {"commit_hours": planner.commit_h}, planner)


class Mpc:
    def __init__(self, site: Site) -> None:
        self._site, self._settings = site, site.dispatch.mpc
        self._peak = PeakTarget(site)
        self._rolling: Rolling | None = None
        self._last: Plan | None = None
        self.replan_h = self._settings.replan_minutes / 60
        self.history_h = 24.0 * self._settings.history_days
        written_h = self._settings.commit_hours
        self.commit_h = max(self.replan_h, _COMMIT_H * bool(site.generators) if written_h is None else written_h)
        self.horizon_h = max(self._settings.horizon_hours, self.commit_h)

    def plan(self, outlook: Outlook) -> Plan:
        coming = forecast(outlook, self._site.zone)
        shape = self._shape(outlook)
        if self._rolling is None or self._rolling.shape != shape:
            self._rolling = Rolling(shape)
        terms = terms_of(self._site, outlook.plant, outlook.on_grid, float(coming.buy_per_kwh.max()))
        accepted_kw, terms = self._peak.weigh(outlook, terms)
        courses = self._courses(outlook, shape, coming, accepted_kw, terms)
        prices = _prices(terms, coming, outlook.on_grid)
        before = self._last.policy_at(outlook.start_s - 1) if self._last else None
        limits = self._settings.time_limit_seconds, self._settings.gap
        try:
            schedule = self._rolling.solve(
                outlook.memory, before.settings.running_kw if before else 0.0, courses, prices, *limits
            )
        except NoSolution as error:
            raise PlanningFailed(str(error)) from None
        orders = _orders(schedule, courses[0], outlook.plant.battery, terms, prices.holding_per_kwh_h * shape.step_h)
        policies = [Policy(ordered_generator_kw, ordered_states, each) for each in orders]
        # The last step's orders stand a step longer, for the moments in which the next plan is being made.
        policies = [policy for policy in policies for _ in range(round(shape.step_h / outlook.step_h))] + policies[-1:]
        if schedule.peak_excess_kw > WHOLE:
            accepted_kw = max(accepted_kw, float(courses[0].free_import_kw.min()) + schedule.peak_excess_kw)
        self._last = Plan(outlook.start_s, outlook.step_h, policies, accepted_kw)
        return self._explained(self._last, outlook, shape, schedule, coming) if outlook.live else self._last

    def _shape(self, outlook: Outlook) -> Shape:
        """The schedule is in quarter hours at the finest, and the futures in hours."""
        site, step_h, ahead = self._site, outlook.step_h, len(outlook.buy_per_kwh)
        fine, coarse = max(1, round(0.25 / step_h)), max(1, round(1 / step_h))
        steps = min(ceil(self.commit_h / (fine * step_h) - EPS), ahead // fine)
        future_steps = (ahead - steps * fine) // coarse
        equipment = equipment_of(site, outlook.plant)
        priced = [replace(unit, fuel_price_per_l=unit.fuel_price_per_l or UNPRICED_FUEL) for unit in equipment.machines]
        grid = site.grid if outlook.on_grid else None
        return Shape(
            equipment=equipment._replace(machines=priced),
            steps=steps,
            step_h=fine * step_h,
            futures=self._settings.scenarios if future_steps else 0,
            future_steps=future_steps,
            future_step_h=coarse * step_h,
            on_grid=grid is not None,
            per_peak_kw=grid.demand_charge.per_kw_month if grid and grid.demand_charge else 0.0,
            has_reserve=bool(grid and equipment.stores and outlook.plant.battery.outage_soc > 0),
            has_quiet_hours=bool(priced and site.generators[0].quiet_hours),
        )

    def _courses(
        self, outlook: Outlook, shape: Shape, coming: Forecast, accepted_kw: float, terms: Terms
    ) -> list[Course]:
        """The schedule faces the mean of the forecast, and each future one kind of its scenarios."""
        fine, coarse = round(shape.step_h / outlook.step_h), round(shape.future_step_h / outlook.step_h)
        border = shape.steps * fine
        free_kw, quiet = self._calendar(outlook, shape, accepted_kw)
        rows = np.stack(coming)

        def course(given: Floats, first: int, steps: int, each: int, before_kwh: float) -> Course:
            def by_step(row: Floats) -> Floats:
                return row[..., first : first + steps * each].reshape(*row.shape[:-1], steps, each)

            net_kw, buy, sell = by_step(given).mean(axis=-1)
            limits = grid_limits(self._site, shape.equipment, np.maximum(net_kw, 0.0), -net_kw, sell)
            # A future has no integers to keep it from buying only to sell.
            sell = np.minimum(sell, buy) if first else sell
            free = by_step(free_kw).min(axis=-1)
            floor_kwh = np.zeros(steps)
            if shape.has_reserve:
                spare_kw = np.minimum(limits.import_kw - net_kw, np.maximum(free - net_kw, 0.0))
                store, soc = shape.equipment.stores[0], outlook.plant.battery.outage_soc
                floor_kwh = reserve_floor_kwh(store, soc, before_kwh, spare_kw, each * outlook.step_h)
            # Dearer than any source but cheaper than shedding: in quiet hours it runs only to keep the load.
            noise = by_step(quiet).max(axis=-1) * terms.unserved_per_kwh / 2
            return Course(net_kw, buy, sell, *limits, free, floor_kwh, noise)

        battery = outlook.plant.battery
        usable_kwh = max(0.0, outlook.memory.stored_kwh - battery.soc_min * battery.capacity_kwh)
        now = course(rows.mean(axis=1), 0, shape.steps, fine, usable_kwh)
        futures = _kinds(rows, border, shape.futures, outlook.step_h)
        return [now, *(course(each, border, shape.future_steps, coarse, now.floor_kwh[-1]) for each in futures)]

    def _calendar(self, outlook: Outlook, shape: Shape, accepted_kw: float) -> tuple[Floats, Floats]:
        """For each step ahead, the import that sets no new peak, and whether it is in quiet hours."""
        site, count = self._site, len(outlook.buy_per_kwh)
        instants_s = outlook.start_s + np.round(np.arange(count) * outlook.step_h * 3600).astype(np.int64)
        free_kw, quiet = np.full(count, site.grid.import_limit_kw if site.grid else 0.0), np.zeros(count)
        if shape.per_peak_kw > 0 and site.grid and (charge := site.grid.demand_charge):
            month = local_time(instants_s, site.zone).month
            peak_kw = np.maximum(max(accepted_kw, charge.accepted_kw), outlook.memory.peak_kw * (month == month[0]))
            free_kw = np.where(billing_of(charge, site.zone, instants_s, outlook.step_h)[0] > 0, peak_kw, free_kw)
        if shape.has_quiet_hours:
            quiet += local_time(instants_s, site.zone).within(site.generators[0].quiet_hours)
        return free_kw, quiet

    def _explained(self, plan: Plan, outlook: Outlook, shape: Shape, schedule: Schedule, coming: Forecast) -> Plan:
        def clock(hours: float) -> str:
            return f"{datetime.fromtimestamp(outlook.start_s + round(hours * 3600), self._site.zone):%H:%M}"

        battery, clauses, soc = outlook.plant.battery, [], np.zeros(0)
        if len(running := np.flatnonzero(schedule.running_kw > WHOLE)):
            first, end = running[0], running[0] + np.count_nonzero(running - running[0] == np.arange(len(running)))
            until = f"until {'at least ' * bool(end == shape.steps)}{clock(end * shape.step_h)}"
            clauses.append(f"running the generator {f'from {clock(first * shape.step_h)} ' if first else ''}{until}")
        if battery.capacity_kwh > 0:
            ends_h = np.cumsum([0.0, *[shape.step_h] * shape.steps, *[shape.future_step_h] * len(schedule.later_kwh)])
            levels = battery.soc_min + np.append(schedule.usable_kwh, schedule.later_kwh) / battery.capacity_kwh
            levels = np.append(outlook.memory.stored_kwh / battery.capacity_kwh, levels)
            soc = np.interp(outlook.step_h * np.arange(1, len(outlook.buy_per_kwh) + 1), ends_h, levels)
            worth = f"{schedule.worth_per_kwh[0] + 0.0:.3g} {self._site.currency}"
            clauses.append(
                f"aiming for {levels[shape.steps]:.0%} at {clock(ends_h[shape.steps])}, with a stored kWh worth {worth}"
            )
        if schedule.gap > self._settings.gap + WHOLE:
            clauses.append(f"time ran out with the schedule within {schedule.gap:.1%} of the best")
        reason = "; ".join(clauses) or "there is nothing to schedule"
        buy = coming.buy_per_kwh.mean(axis=0).tolist() if outlook.on_grid else []
        return replace(plan, soc=soc.tolist(), buy_per_kwh=buy, reason=f"{reason[0].upper()}{reason[1:]}.")


def _kinds(rows: Floats, first: int, count: int, step_h: float) -> list[Floats]:
    """The scenarios in `count` equal groups, from the poorest in energy to the richest, each as its mean."""
    if count == 0:
        return []
    net_kw = rows[0, :, first:]
    order = np.argsort(net_kw @ np.exp(-np.arange(net_kw.shape[1]) * step_h / 12), kind="stable")
    return [rows[:, members].mean(axis=1) for members in np.array_split(order, count)]


def _prices(terms: Terms, coming: Forecast, on_grid: bool) -> Prices:
    """Energy left at the horizon is valued between what it could be sold for and what it would save."""
    source = terms.generator_per_kwh if terms.generator_max_kw > 0 else terms.unserved_per_kwh / 2
    saved = float(coming.buy_per_kwh.mean()) if on_grid else source
    sold = min(saved, float(coming.sell_per_kwh.mean())) if terms.export_kw > 0 else 0.0
    short = float(np.mean(coming.net_kw > 0))
    left = (short * saved + (1 - short) * sold - terms.wear_per_kwh) * terms.discharge_efficiency
    return Prices(terms.unserved_per_kwh, max(0.0, left), 1e-5 * max(abs(saved), 0.1))


def _orders(schedule: Schedule, course: Course, battery: Battery, terms: Terms, trifle: float) -> list[Orders]:
    """Trade with the grid stops at the planned level. Serving the load and storing a surplus go as far as the real
    flows take them wherever the worth of stored energy says that they pay."""
    orders = []
    tie = _TIE + trifle / 2
    for t, worth in enumerate(schedule.worth_per_kwh.tolist()):
        soc = battery.soc_min + float(schedule.usable_kwh[t]) / (battery.capacity_kwh or 1.0)
        to_store, to_use = worth * battery.charge_efficiency, worth / battery.discharge_efficiency + terms.wear_per_kwh
        buy = float(course.buy_per_kwh[t])
        sell = float(course.sell_per_kwh[t]) if course.export_max_kw[t] > 0 else 0.0
        net_kw, output_kw = float(course.net_kw[t]), float(schedule.generator_kw[t])
        grid_kw = net_kw - output_kw - schedule.battery_kw[t]
        levels = Levels(
            soc_sell_floor=soc if schedule.battery_kw[t] > WHOLE and grid_kw < -WHOLE else 1.0,
            soc_reserve=0.0 if to_use < buy - tie else soc,
            soc_surplus_ceiling=1.0 if to_store > sell + tie else soc,
            soc_grid_target=soc if schedule.battery_kw[t] < -WHOLE and grid_kw > WHOLE else 0.0,
        )
        running_kw = float(schedule.running_kw[t]) * (schedule.running_kw[t] > WHOLE)
        follows = schedule.least_kw[t] + WHOLE < output_kw < running_kw - WHOLE
        orders.append(Orders(levels, output_kw, float(running_kw), net_kw, float(follows)))
    return orders
