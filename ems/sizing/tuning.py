"""The controller alone, for a plant as it stands. Every fourth week is held out, to show what the tuning is worth."""

from functools import partial
from typing import Any

import numpy as np

from ems.errors import InputError
from ems.models.period import Period
from ems.site import Site
from ems.site.sizing import Sizing
from ems.sizing.criteria import Criteria
from ems.sizing.finalists import Finalist, figures_of
from ems.sizing.front import Front, Limit, Row
from ems.sizing.screen import Screen
from ems.sizing.search.population import Evaluate, Population
from ems.sizing.study import Outcome, Run, Study
from ems.sizing.variables import SECTIONS, is_plant

_WEEK_H, _DAY_H = 168, 24
_EVERY = 4
_EVALUATIONS = 50_000
# Room for rounding, where no controller can change what goes unserved.
_AS_BEFORE = 1.001


class Tuning(Study):
    """Objectives are scored on the tuning weeks alone. Limits must hold over the whole period."""

    def _sizing(self, site: Site) -> Sizing:
        if site.dispatch.strategy not in SECTIONS:
            problem = (
                f"{site.dispatch.strategy} has nothing to tune. Give --strategy with one of: {', '.join(SECTIONS)}."
            )
            raise InputError(f"{site.place('dispatch.strategy')}: {problem}")
        given = site.sizing or Sizing()
        update = {
            "objectives": given.objectives if "objectives" in given.model_fields_set else ["operating_cost"],
            "vary": {key: values for key, values in given.vary.items() if not is_plant(key)},
            "evaluations": given.evaluations or _EVALUATIONS,
        }
        return given.model_copy(update=update | {"catalogue": {}, "method": "epsilon-moea", "tune_controller": True})

    def _criteria(self) -> Criteria:
        criteria, period = super()._criteria(), self.space.variants[0].period
        if not self.space.variables:
            raise InputError(f"{self.site.place('dispatch')}: this plant leaves the strategy nothing to decide.")
        if period.hours < _EVERY * _DAY_H:
            raise InputError(f"{self.site.place('load')}: tuning needs at least {_EVERY} days of data. Give more.")
        self._untuned = figures_of(Finalist(self.site, period, criteria.outages))
        if {"lolp", "lpsp", "unserved_kwh", "unserved_hours"} & {*criteria.objectives, *criteria.limits}:
            return criteria
        # Shedding load is cheap, and must not pass for a gain.
        return Criteria(criteria.objectives, {**criteria.limits, "lolp": Limit(max=self._untuned["lolp"] * _AS_BEFORE)})

    def evaluator(self, workers: int, exact: bool) -> Evaluate:
        aims = Criteria(self.criteria.objectives, {})
        tuning = Screen(self.space, aims, workers, exact, partial(_part, held_out=False))
        whole = Screen(self.space, self.criteria, workers, exact)
        return lambda designs: Population(designs, tuning(designs).objectives, whole(designs).violation)

    def _rows(self, finalists: Population, run: Run) -> list[Row]:
        """The controller as written competes too, so tuning never makes a site worse. Its cells stay empty."""
        return [dict.fromkeys(self.space.keys) | self._untuned, *super()._rows(finalists, run)]

    def _recommended(self, front: Front) -> int:
        """The best in the first objective."""
        return 0

    def gains(self, outcome: Outcome) -> dict[str, Any]:
        """For the weeks held out and those tuned on, each objective before and after."""
        period, gains = outcome.period, {}
        for name, held_out in (("held_out", True), ("tuned_on", False)):
            part = _part(self.site, period, held_out)
            before, after = (figures_of(Finalist(s, part, self.criteria.outages)) for s in (self.site, outcome.site))
            figures = dict.fromkeys(("operating_cost", *self.criteria.objectives, *self.criteria.limits))
            gains[name] = {
                "days": part.hours / _DAY_H,
                "gain": before["operating_cost"] - after["operating_cost"],
                "before": {figure: before[figure] for figure in figures},
                "after": {figure: after[figure] for figure in figures},
            }
        return gains


def _part(_site: Site, period: Period, held_out: bool) -> Period:
    """Under four weeks of data, every fourth day is held out instead."""
    block_h = _WEEK_H if period.hours >= _EVERY * _WEEK_H else _DAY_H
    held = (period.start_s - period.start_s[0]) // (3600 * block_h) % _EVERY == _EVERY - 1
    return period.part(np.flatnonzero(held == held_out))
