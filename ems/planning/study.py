"""A whole plan: from the site and its recorded period to a design that a replay has checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

import numpy as np
from pyomo.core import value

from ems.errors import InputError
from ems.milp.model import Infeasible, NoSolution, Outcome, OutOfTime, total, values
from ems.models.lifecycle import YEAR_H, annuity_factor
from ems.models.period import Floats, Period
from ems.models.plant import plant_of
from ems.planning.brief import Brief, limits_of
from ems.planning.check import Checked, checked, raised
from ems.planning.days import BUY, LOAD, RENEWABLES, Day, History, duration_errors, history_of, representative_days
from ems.planning.design import Sizes, check_names
from ems.planning.menus import designed, items_of
from ems.planning.pricing import tangent
from ems.planning.problem import Problem, Run
from ems.planning.scenarios import scenarios_of, with_spreads
from ems.planning.search import Search, refuse
from ems.planning.stochastic import Worth, plan_in_two_stages, with_priced_shortfall
from ems.site import Site
from ems.site.planning import Planning
from ems.strategies.terms import terms_of

# On top of the planners' default, so that a stochastic plan sheds next to nothing.
_SHORTFALL_FACTOR = 10.0


@dataclass(frozen=True)
class Planned:
    """The MILP's own answer."""

    sizes: Sizes
    outcome: Outcome
    """Of the yearly cost."""
    capital: float
    days: Sequence[Day]
    schedules: Sequence[dict[str, Floats]]
    """For each day, the columns of a replay's trace."""
    fuel_l: float
    worth: Worth | None
    seconds: float

    def yearly_kwh(self, column: str, sign: int = 1) -> float:
        pairs = zip(self.days, self.schedules, strict=True)
        return sum(day.weight * float(np.maximum(sign * schedule[column], 0.0).sum()) for day, schedule in pairs)


@dataclass(frozen=True)
class Study:
    brief: Brief
    history: History
    planned: Planned
    first_check: Checked
    """The replay of the planned sizes."""
    final: Checked
    """The same, or that of larger sizes which meet the limits."""
    remarks: Sequence[str]

    def replayed_cost(self, check: Checked) -> float:
        """A year's share of the net present cost, which is what the plan minimises."""
        return float(check.npc / annuity_factor(self.brief.site.economics))

    def summary(self) -> dict[str, Any]:
        """What `ems plan --json` prints."""
        site, planned = self.brief.site, self.planned
        served_kwh = planned.yearly_kwh("load_kw") - planned.yearly_kwh("unserved_kw")
        plan = {
            "sizes": planned.sizes,
            "annual_cost": planned.outcome.objective,
            "bound": planned.outcome.bound,
            "capital": planned.capital,
            "lec": planned.outcome.objective / served_kwh if served_kwh > 0 else None,
            "fuel_l": planned.fuel_l,
            "unserved_kwh": planned.yearly_kwh("unserved_kw"),
            "replayed_annual_cost": self.replayed_cost(self.first_check),
            "replayed_lolp": self.first_check.result.summary["lolp"],
        }
        summary = {
            "method": self.brief.planning.method,
            "strategy": site.dispatch.strategy,
            "currency": site.currency,
            "sizes": self.final.sizes,
            "annual_cost": self.replayed_cost(self.final),
            "gap": planned.outcome.gap,
            "solve_seconds": planned.seconds,
            "limits": {name: wanted.value for name, wanted in self.brief.limits.items()},
            "missed_limits": list(self.final.missed),
            "plan": plan,
            "days": [{"day": day.name, "weight": day.weight} for day in planned.days],
            "duration_errors": duration_errors(site, self.history, planned.days),
            "replay": self.final.result.summary,
        }
        if worth := planned.worth:
            summary["stochastic"] = worth._asdict() | {"vss": worth.vss, "evpi": worth.evpi}
        return summary


def plan(site: Site, period: Period, seed: int = 0, on_progress: Callable[[float], None] = lambda _: None) -> Study:
    """Follows the site's `planning` section. Progress counts from 0 to 2."""
    history = history_of(site, period)
    brief, remarks = brief_of(site, period)
    planned = solve(brief, history, seed)
    on_progress(1)
    started_s = monotonic()
    first = checked(brief, period, planned.sizes)
    return Study(brief, history, planned, first, raised(brief, period, first, monotonic() - started_s), remarks)


def brief_of(site: Site, period: Period) -> tuple[Brief, list[str]]:
    """With remarks on what was assumed."""
    planning, peak_kw = site.planning or Planning(), max(0.0, float(period.load_kw.max()))
    items, remarks = items_of(site, planning, peak_kw)
    check_names(site, planning, items)
    limits, more = limits_of(site, planning)
    tangents = [tangent(site, item) for item in items]
    unserved = site.dispatch.unserved_cost_per_kwh or 0.0
    return Brief(site, planning, tangents, limits, peak_kw, period.hours / YEAR_H, unserved), remarks + more


def solve(brief: Brief, history: History, seed: int = 0) -> Planned:
    site, planning, started_s = brief.site, brief.planning, monotonic()
    deadline_s = started_s + planning.time_limit_seconds
    days, seasons, worth = representative_days(history, planning.days), [], None
    try:
        brief = _repriced(brief, days)
        if planning.method == "stochastic":
            seasons = scenarios_of(site, history, planning, seed)
            days, brief = [day for season in seasons for day in season], _shortfall_priced(brief, history)
        elif planning.method == "robust" and any(planning.budgets.model_dump().values()):
            days = with_spreads(days, history, planning.seasons)
        search = Search(problem := Problem(brief, days))
        try:
            outcome, worth = (
                plan_in_two_stages(search, seasons, deadline_s) if seasons else (search.run(deadline_s), None)
            )
        except Infeasible:
            refuse(problem)
    except OutOfTime as error:
        raise InputError(f"{site.place('planning')}: {error}. Give it more time, or fewer days or scenarios.") from None
    except NoSolution as error:
        raise InputError(
            f"{site.place('planning')}: {error}. Check that sizes and prices are of a usual order."
        ) from None
    sizes = problem.design.chosen()
    return Planned(
        sizes=sizes,
        outcome=outcome,
        capital=float(value(problem.design.capital)),
        days=days,
        schedules=[_schedule(site, sizes, run) for run in problem.runs],
        fuel_l=sum(run.day.weight * float(value(run.figures["fuel_l"][0])) for run in problem.runs),
        worth=worth,
        seconds=monotonic() - started_s,
    )


def _repriced(brief: Brief, days: Sequence[Day]) -> Brief:
    """Moves each tangent to the use that its unit gets in the linear programme. Every method prices alike."""
    problem = Problem(brief, days)
    model, design = problem.model, problem.design
    try:
        model.solve(
            max(10.0, brief.planning.time_limit_seconds / 4), relaxed=model.integers, fixed=problem.within_limits
        )
    except Infeasible:
        refuse(problem)
    except OutOfTime:
        return brief
    uses = dict.fromkeys(design.size, 0.0)
    for day, operation, _, _ in problem.runs:
        for unit, storage in zip(brief.site.batteries, operation.storages, strict=True):
            uses[f"batteries.{unit.name}.capacity_kwh"] += day.weight * value(total(storage.discharge_kw))
        for item, group in zip(design.generator_items, operation.commitments, strict=True):
            uses[item.path] += day.weight * value(total(group.running_kw))
    sizes = dict(zip(design.size, values(design.size.values()).tolist(), strict=True))
    moved = [
        tangent(brief.site, line.item, uses[path] / sizes[path]) if line.use and sizes[path] > 1e-6 else line
        for line, path in zip(brief.tangents, design.size, strict=True)
    ]
    return replace(brief, tangents=moved)


def _shortfall_priced(brief: Brief, history: History) -> Brief:
    items = brief.items
    largest = designed(brief.site, items, {item.path: item.sizes[-1] for item in items})
    usual = terms_of(largest, plant_of(largest), True, float(history.profiles[:, BUY].max())).unserved_per_kwh
    return with_priced_shortfall(brief, brief.unserved_per_kwh or _SHORTFALL_FACTOR * usual)


def _schedule(site: Site, sizes: Sizes, run: Run) -> dict[str, Floats]:
    operation, profile, zeros = run.operation, run.day.profile, np.zeros(len(run.operation.steps))
    rated_kw = [sizes[f"{kind}.{unit.name}.rated_kw"] for kind in ("pv", "wind") for unit in getattr(site, kind)]
    stores = operation.storages
    stored_kwh = sum((values(s.usable_kwh) + s.store.soc_min * value(s.store.capacity_kwh) for s in stores), zeros)
    return {
        "load_kw": profile[LOAD],
        "renewable_kw": np.array(rated_kw) @ profile[RENEWABLES:],
        "generator_kw": values(operation.generator_kw),
        "battery_kw": sum((values(s.discharge_kw) - values(s.charge_kw) for s in stores), zeros),
        "grid_kw": values(operation.import_kw) - values(operation.export_kw),
        "spilled_kw": values(operation.spilled_kw) + values(operation.dc_spilled_kw),
        "unserved_kw": values(operation.unserved_kw),
        "soc": stored_kwh / (sum(value(s.store.capacity_kwh) for s in stores) or 1.0),
    }
