"""Solving a planning problem against the clock, and naming the limit that makes one infeasible."""

from contextlib import suppress
from math import inf
from time import monotonic
from typing import NamedTuple, NoReturn

from pyomo.core import value

from ems.errors import InputError
from ems.milp.model import NoSolution, Outcome, OutOfTime, Term, values
from ems.planning.brief import AT_LEAST
from ems.planning.design import Sizes
from ems.planning.problem import Problem

# Out of time without any plan, the search goes on for up to this long, and takes a rough one.
_GRACE_S, _ROUGH_GAP = 60.0, 0.05
_DIAGNOSIS_S = 20.0
_MARGINS = {
    "quiet_hours": ("generators.0.quiet_hours", "the generators would give {} kWh a year in quiet hours"),
    "reserve": ("planning.reserve", "{} kWh a year of reserve would be missing"),
    "budgets": ("planning.budgets", "{} kWh a year of possible shortfall would have no cover"),
}


class Found(NamedTuple):
    sizes: Sizes
    cost: float
    integers: list[tuple[Term, float]]


class Search:
    """Keeps the best plan so far. The solver is slow to find good ones unaided, so it is first given one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Found | None = None
        self._bound = -inf
        self._held = problem.within_limits
        self._gap = problem.brief.planning.gap

    def operate(self, sizes: Sizes, time_limit_s: float, target_gap: float | None = None) -> Outcome:
        """The cost of one design. Raises `NoSolution`."""
        fixed = self._held + self.problem.design.fixed_at(sizes)
        gap = self._gap / 3 if target_gap is None else target_gap
        return self._keep(self.problem.model.solve(time_limit_s, gap, fixed=fixed))

    def run(self, deadline_s: float, insist: bool = True) -> Outcome:
        """Leaves the best plan in the variables. `insist` overruns the deadline rather than find none.

        Raises `NoSolution`.
        """
        with suppress(OutOfTime):
            self._improve(deadline_s, self._gap)
        if insist and (self.best is None or self._bound == -inf):
            with suppress(OutOfTime):
                self._improve(monotonic() + _GRACE_S, max(self._gap, _ROUGH_GAP))
        if self.best is None:
            raise OutOfTime("the solver found no plan in time")
        cost = self.problem.model.solve(inf, fixed=self._held + self.best.integers).objective
        return Outcome(cost, min(cost, self._bound))

    def _improve(self, deadline_s: float, gap: float) -> None:
        problem, model = self.problem, self.problem.model

        def share_s(share: float) -> float:
            return share * (deadline_s - monotonic())

        # With fractions of generators the problem is easy. That gives a bound, and a design worth trying.
        rough = model.solve(share_s(0.5), gap / 4, relaxed=problem.hourly_integers, fixed=self._held)
        self._bound = max(self._bound, rough.bound)
        with suppress(NoSolution):
            self.operate(problem.design.chosen(), share_s(0.4), gap / 3)
        if self.best is None or Outcome(self.best.cost, self._bound).gap > max(gap, 1e-9):
            start = self.best.integers if self.best else ()
            whole = self._keep(model.solve(share_s(1.0), gap, fixed=self._held, start=start))
            self._bound = max(self._bound, whole.bound)

    def _keep(self, outcome: Outcome) -> Outcome:
        if self.best is None or outcome.objective < self.best.cost:
            integers = self.problem.model.integers
            whole = list(zip(integers, values(integers).round().tolist(), strict=True))
            self.best = Found(self.problem.design.chosen(), outcome.objective, whole)
        return outcome


def refuse(problem: Problem) -> NoReturn:
    """Holds the limits one more at a time, and names the first that cannot be met."""
    model, site = problem.model, problem.brief.site
    for relaxed in (problem.hourly_integers, []):
        met: list[str] = []
        for name, overrun in problem.held.items():
            model.minimise(overrun)
            with suppress(NoSolution):
                held = [(problem.held[earlier], 0.0) for earlier in met]
                if model.solve(_DIAGNOSIS_S, 0.01, relaxed=relaxed, fixed=held).bound > 1e-7:
                    raise InputError(_unmet(problem, name, met))
            met.append(name)
    limits = ", ".join(problem.held) or "the site's constraints"
    raise InputError(f"{site.place('planning')}: no plan meets these together: {limits}. Ease one, or widen the menus.")


def _unmet(problem: Problem, name: str, met: list[str]) -> str:
    brief, limit = problem.brief, problem.limits[name]
    reached = value(limit.top) / (value(limit.bottom) or 1.0)
    beside = f" together with {', '.join(met)}" if met else ""
    if name in _MARGINS:
        key, words = _MARGINS[name]
        finding = f"no plan on the menus can keep this{beside}: at best, {words.format(_short(reached))}"
    else:
        wanted, key = brief.limits[name]
        side, reached = ("at least", 1 - reached) if name in AT_LEAST else ("at most", reached)
        finding = f"no plan on the menus has a {name} of {side} {_short(wanted)}{beside}: the best is {_short(reached)}"
    if name in ("lolp", *_MARGINS):
        finding += f", and the hardest day is {max(problem.runs, key=lambda run: value(run.figures[name][0])).day.name}"
    return f"{brief.site.place(key)}: {finding}. Ease the limit, or widen the menus."


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
