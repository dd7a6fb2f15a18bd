"""A sizing study: screen many designs fast, then replay the best and keep their front."""

import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats, Period
from ems.site import Site
from ems.site.editing import with_values, write_site
from ems.site.sizing import Sizing
from ems.sizing.choosing import compromise
from ems.sizing.compression import compressed, default_steps
from ems.sizing.criteria import Criteria, criteria_of
from ems.sizing.designs import designed
from ems.sizing.enumeration import Enumerated, enumerated, grid_size
from ems.sizing.evolution import Search, State, load_state, save_state
from ems.sizing.finalists import front_of, replayed_rows
from ems.sizing.front import ALL_DESIGNS, Front, Row, write_front, write_table
from ems.sizing.refinement import refined
from ems.sizing.screen import Screen
from ems.sizing.search.archive import archived
from ems.sizing.search.population import Evaluate, Population, best
from ems.sizing.search.weighted_sum import adaptive_weighted_sum
from ems.sizing.space import Space
from ems.strategies.registry import strategy_for

log = logging.getLogger(__name__)

_EVALUATIONS = {"epsilon-moea": 200_000, "nsga2": 20_000, "genetic": 3_000}
_MOST_ENUMERATED_FRONT = 1000
_SAVE_EVERY_S = 10.0


@dataclass(frozen=True)
class Run:
    """How a study is run. Nothing here changes what it finds, but for a stop."""

    workers: int = 1
    checkpoint: Path | None = None
    resume: bool = False
    on_progress: Callable[[str, int, int], None] = lambda _stage, _done, _total: None
    stop: Event = field(default_factory=Event)


@dataclass(frozen=True)
class Outcome:
    searched: Site
    front: Front
    recommended: int
    period: Period
    """The recommended design's."""
    evaluations: int
    history: Floats | None
    enumerated: Enumerated | None

    @property
    def site(self) -> Site:
        return designed(self.searched, self.front.values(self.recommended))

    def write(self, folder: Path) -> None:
        write_front(folder, self.front, self.searched)
        write_site(self.site, folder / "site.yaml", f"The recommended design: row {self.recommended + 1} of front.csv.")
        (folder / ALL_DESIGNS).unlink(missing_ok=True)
        if self.enumerated:
            header = list(next(self.enumerated.ranked(1)))
            write_table(folder / ALL_DESIGNS, header, (row.values() for row in self.enumerated.ranked()))


class Study:
    """Making one checks the site and reads its data. It can then be sent to another machine and run there."""

    def __init__(self, site: Site, seed: int = 0) -> None:
        self.site, self.seed, self.sizing = site, seed, self._sizing(site)
        self.method, self.evolves = self.sizing.method, self.sizing.method in _EVALUATIONS
        self.plans = strategy_for(site).planner is not None
        screened = with_values(site, {"dispatch.strategy": "hub"}) if self.plans else site
        self.space = Space(screened, self.sizing, self.sizing.tune_controller and self.evolves)
        self.criteria = self._criteria()
        self.evaluations = (
            (self.sizing.evaluations or _EVALUATIONS[self.method]) if self.evolves else grid_size(self.space)
        )

    def _sizing(self, site: Site) -> Sizing:
        if not (site.sizing and site.sizing.varies):
            example = "sizing: {objectives: [lec], limits: {lolp: 0.001}, vary: {pv.NAME.rated_kw: {min: 0, max: 50}}}"
            raise InputError(f"{site.document.path}: nothing is listed to vary. Use `ems tune`, or add\n  {example}")
        return site.sizing

    def _criteria(self) -> Criteria:
        objectives, place = self.sizing.objectives, self.site.place("sizing.objectives")
        criteria = criteria_of(self.space.variants[0].site, objectives, self.sizing.limits)
        if self.sizing.epsilon and set(self.sizing.epsilon) != set(objectives):
            raise InputError(f"{self.site.place('sizing.epsilon')}: give one for each of {', '.join(objectives)}.")
        takes = {"genetic": 1, "weighted-sum": 2}.get(self.method, len(objectives))
        if len(objectives) < takes:
            raise InputError(f"{place}: {self.method} needs two objectives. Add one, or use the method enumerate.")
        if len(objectives) > takes:
            log.warning(
                f"{place}: {self.method} takes {takes}, so it searches {' and '.join(objectives[:takes])} only."
            )
        return Criteria(criteria.objectives[:takes], criteria.limits)

    def evaluator(self, workers: int, exact: bool) -> Evaluate:
        """Exact, or else as fast as the settings allow."""
        steps = default_steps(self.space.variants[0].period) if self.method == "genetic" else 1
        steps = 1 if exact else self.sizing.compress_steps or steps
        view = partial(compressed, steps=steps, seed=self.seed) if steps > 1 else None
        return Screen(self.space, self.criteria, workers, exact, view)

    def run(self, run: Run) -> Outcome:
        history, everything = None, None
        if self.evolves:
            state = self._evolve(run)
            evaluations, history = state.evaluations, state.history
            rechecked = self.evaluator(run.workers, exact=True)(state.archive.join(state.population).designs)
            finalists = archived(rechecked, epsilon=self._epsilon())
        else:
            everything = self._enumerate(run)
            evaluations, finalists = everything.population.size, best(everything.population)
            if self.method == "weighted-sum":
                finalists = finalists.take(adaptive_weighted_sum(finalists.objectives, self.sizing.offset))
            finalists = archived(finalists, _MOST_ENUMERATED_FRONT)
        front = front_of(self.space, self.criteria, self._rows(finalists, run))
        recommended = self._recommended(front)
        period = self.space.period_of(front.rows[recommended])
        return Outcome(self.site, front, recommended, period, evaluations, history, everything)

    def _recommended(self, front: Front) -> int:
        return compromise(front)

    def _epsilon(self) -> Floats | None:
        epsilon = self.sizing.epsilon
        return np.array([epsilon[name] for name in self.criteria.objectives]) if epsilon else None

    def _evolve(self, run: Run) -> State:
        space, size = self.space, self.sizing.population or (30 if self.method == "genetic" else 100)
        evaluate, share = self.evaluator(run.workers, exact=False), self.sizing.front_share
        search = Search(
            self.method, space.genome, evaluate, space.starting_points, size, self.seed, self._epsilon(), share
        )
        fingerprint, saved_at = self._fingerprint(), time.monotonic()
        state = load_state(run.checkpoint, fingerprint) if run.checkpoint and run.resume else None
        for latest in search.states(self.evaluations, state):
            state = latest
            run.on_progress("Searching", state.evaluations, self.evaluations)
            if run.stop.is_set():
                break
            if run.checkpoint and time.monotonic() - saved_at > _SAVE_EVERY_S:
                save_state(run.checkpoint, state, fingerprint)
                saved_at = time.monotonic()
        assert state is not None
        if run.checkpoint:
            save_state(run.checkpoint, state, fingerprint)
        return state

    def _fingerprint(self) -> str:
        """Of all that decides a score, so that a longer run may take up a shorter one."""
        settings = {key: value for key, value in self.sizing if key not in ("evaluations", "finalists", "sweeps")}
        site = {key: value for key, value in self.site.document.data.items() if key != "sizing"}
        digest = hashlib.sha256(repr((type(self).__name__, self.seed, settings, site)).encode())
        for _, period, _ in self.space.variants:
            for series in (period.load_kw, period.buy_per_kwh, period.sell_per_kwh, *period.output_per_kw.values()):
                digest.update(series.tobytes())
        return digest.hexdigest()

    def _enumerate(self, run: Run) -> Enumerated:
        def go_on(done: int) -> bool:
            run.on_progress("Enumerating", done, self.evaluations)
            return not run.stop.is_set()

        screen = Screen(self.space, self.criteria, run.workers, exact=True)
        return enumerated(self.space, screen, [*self.criteria.objectives, *self.criteria.limits], go_on)

    def _rows(self, finalists: Population, run: Run) -> list[Row]:
        if not self.plans:
            return replayed_rows(self.space, self.criteria, finalists.designs)
        rows, budget, stage = list[Row](), self.sizing.finalists, f"Replaying under {self.site.dispatch.strategy}"
        run.on_progress(stage, 0, budget)
        for row in refined(self.site, self.space, self.criteria, finalists, budget, run.workers):
            rows.append(row)
            run.on_progress(stage, len(rows), budget)
            if run.stop.is_set():
                break
        return rows
