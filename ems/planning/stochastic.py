"""The two-stage stochastic plan, and what planning for uncertainty, or being rid of it, is worth."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np
from pyomo.core import value

from ems.milp.model import NoSolution, Outcome
from ems.planning.brief import Brief
from ems.planning.days import Day
from ems.planning.design import Sizes
from ems.planning.problem import Problem
from ems.planning.scenarios import joint_scenarios, mean_day
from ems.planning.search import Search


class Worth(NamedTuple):
    """Expected yearly costs, with `ws <= rp <= eev`. One that time or a limit did not allow is None."""

    rp: float
    """Of the stochastic plan."""
    eev: float | None
    """Of the design that is best for each season's mean day."""
    ws: float | None
    """If each scenario could have its own design."""
    ws_gap: float | None
    mean_sizes: Sizes | None
    unserved_cost_per_kwh: float

    @property
    def vss(self) -> float | None:
        """The value of the stochastic solution."""
        return None if self.eev is None else self.eev - self.rp

    @property
    def evpi(self) -> float | None:
        """The expected value of perfect information."""
        return None if self.ws is None else self.rp - self.ws


def with_priced_shortfall(brief: Brief, per_kwh: float) -> Brief:
    """A design made for mean days has no finite cost unless unserved energy has a price. What `lolp` allows is free."""
    if "lolp" in brief.limits and brief.limits["lolp"].value > 0:
        return replace(brief, overrun_per_kwh=per_kwh)
    limits = {name: wanted for name, wanted in brief.limits.items() if name != "lolp"}
    return replace(brief, limits=limits, unserved_per_kwh=per_kwh)


def plan_in_two_stages(search: Search, seasons: Sequence[Sequence[Day]], deadline_s: float) -> tuple[Outcome, Worth]:
    """`search` is over all the seasons' days, in their order."""

    def part_s(share: float) -> float:
        return share * (deadline_s - monotonic())

    brief, mean_sizes, eev = search.problem.brief, None, None
    with suppress(NoSolution):
        on_means = Search(Problem(brief, [mean_day(season) for season in seasons]))
        on_means.run(monotonic() + part_s(0.1), insist=False)
        mean_sizes = on_means.problem.design.chosen()
        eev = search.operate(mean_sizes, part_s(0.15)).objective
    outcome = search.run(monotonic() + part_s(0.7))
    if search.problem.design.chosen() == mean_sizes:
        eev = outcome.objective
    ws = None
    with suppress(NoSolution):
        ws = _wait_and_see(search.problem, seasons, outcome.objective, deadline_s)
    price = brief.overrun_per_kwh or brief.unserved_per_kwh
    return outcome, Worth(outcome.objective, eev, ws and ws.objective, ws and ws.gap, mean_sizes, price)


def _wait_and_see(solved: Problem, seasons: Sequence[Sequence[Day]], rp: float, deadline_s: float) -> Outcome:
    """Each scenario takes the share of the year's limits that it has in the stochastic plan, which it can then always
    fall back on."""
    limits = {name: limit.most for name, limit in solved.limits.items() if name in solved.runs[0].figures}

    def of_day(index: int) -> list[float]:
        run = solved.runs[index]
        return [value(run.cost), *(value(run.figures[n][0] - most * run.figures[n][1]) for n, most in limits.items())]

    daily = np.array([of_day(index) for index in range(len(solved.runs))])
    expected = np.array([run.day.weight for run in solved.runs]) @ daily
    firsts = np.cumsum([0, *map(len, seasons)])
    wholes = [mean_day(season) for season in seasons]
    years = list(joint_scenarios(seasons, np.split(daily[:, 0], firsts[1:-1])))
    objective = bound = 0.0
    for done, (probability, places) in enumerate(years):
        extra_cost, *allowances = np.array([whole.weight for whole in wholes]) @ daily[firsts[:-1] + places] - expected
        days = [replace(w, profile=season[at].profile) for w, season, at in zip(wholes, seasons, places, strict=True)]
        # Most take less than an even share of the time, so each may have three.
        until_s = monotonic() + (deadline_s - monotonic()) * min(1.0, 3 / (len(years) - done + 2))
        own = Search(Problem(solved.brief, days, dict(zip(limits, allowances, strict=True)))).run(until_s, insist=False)
        objective += probability * min(own.objective, rp + extra_cost)
        bound += probability * min(own.bound, rp + extra_cost)
    return Outcome(min(float(objective), rp), float(bound))
