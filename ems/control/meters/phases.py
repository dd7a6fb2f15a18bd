"""The load on each phase of the connection, and the phase that each unit acts on."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import copysign, inf, sqrt

from ems.control.cycle import Cycle
from ems.control.meters.load import LoadEstimate
from ems.control.meters.mains import DEAD_V
from ems.control.records import Phases
from ems.dispatch.balance import clip
from ems.site import Site
from ems.site.devices import PHASE_CURRENTS, PHASE_POWERS

Weights = tuple[float, ...]
_USUAL_PHASE_V, _HIGHEST_PHASE_V = 230.0, 300.0
_MOVE_DEADBANDS = 8
_MISFIT_SHARE = 0.25
_MOST_MOVERS = 4


class PhaseWatch:
    """A unit that names no phase is taken to act in full on every one, until a move shows where it does act.

    That errs towards small steps, so the limit is reached without swinging.
    """

    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._limit_a = cycle, site.grid.phase_limit_a if site.grid else None
        self._named = {unit.name: unit.phase for unit in (*site.renewables, *site.batteries) if unit.phase}
        self._phases: list[int] = []
        self._weights: dict[str, Weights] = {}
        self._loads_kw: list[float] | None = None
        self._before: tuple[float, Sequence[float], Mapping[str, float]] | None = None

    def watch(
        self, grid_kw: float | None, load_kw: float, powers_kw: Mapping[str, float], estimate: LoadEstimate
    ) -> Phases:
        measured = self._measure(grid_kw) if grid_kw is not None and self._limit_a is not None else None
        if measured is None:
            self._loads_kw = self._before = None
            return Phases()
        phases, import_kw, limits_kw = measured
        if phases != self._phases:
            self._phases, self._weights, self._loads_kw, self._before = phases, {}, None, None
        for name in powers_kw.keys() - self._weights.keys():
            named = self._named.get(name) if len(phases) > 1 else None
            self._weights[name] = tuple(float(named in (None, phase)) for phase in phases)
        changed = self._identify(load_kw, import_kw, powers_kw, afresh=estimate.afresh)

        def load_on(index: int, units_kw: Mapping[str, float]) -> float:
            return import_kw[index] + sum(self._weights[name][index] * kw for name, kw in units_kw.items())

        if self._loads_kw is None or changed or estimate.afresh:
            self._loads_kw = [load_on(index, powers_kw) for index in range(len(phases))]
        lows_kw, highs_kw = ({name: ends[end] for name, ends in estimate.units_kw.items()} for end in (0, 1))
        self._loads_kw = [clip(kw, load_on(i, lows_kw), load_on(i, highs_kw)) for i, kw in enumerate(self._loads_kw)]
        return Phases(tuple(import_kw), tuple(limits_kw), tuple(self._loads_kw), dict(self._weights))

    def _measure(self, grid_kw: float) -> tuple[list[int], list[float], list[float]] | None:
        """The phases that are reported, the real power on each, and the most that its reactive current leaves."""
        cycle = self._cycle
        volts = cycle.read("grid", "voltage_v") or 0.0
        volts = _USUAL_PHASE_V if volts <= DEAD_V else volts / sqrt(3) if volts > _HIGHEST_PHASE_V else volts
        phases, import_kw, limits_kw, most_kva = [], [], [], (self._limit_a or 0.0) * volts / 1000
        for phase, (current, power) in enumerate(zip(PHASE_CURRENTS, PHASE_POWERS, strict=True), start=1):
            if (amps := cycle.read("grid", current)) is not None:
                kva, kw = amps * volts / 1000, cycle.read("grid", power)
                kw = copysign(kva, grid_kw) if kw is None else kw
                phases.append(phase)
                import_kw.append(kw)
                limits_kw.append(sqrt(max(0.0, most_kva**2 - kva**2 + kw**2)))
        if not phases:
            cycle.alarm("phase_currents", "The grid meter reports no phase currents, so phase_limit_a is not held.")
            return None
        return phases, import_kw, limits_kw

    def _identify(
        self, load_kw: float, import_kw: Sequence[float], powers_kw: Mapping[str, float], *, afresh: bool
    ) -> bool:
        """Looks for phases that explain the meter's change since the load last moved. Returns whether any are new."""
        cycle, now = self._cycle, (load_kw, import_kw, powers_kw)
        if self._before is None or afresh:
            self._before = now
        before_load_kw, before_kw, before_powers_kw = self._before
        moves_kw = {name: kw - before_powers_kw.get(name, kw) for name, kw in powers_kw.items()}
        changes_kw = [now - then for now, then in zip(import_kw, before_kw, strict=True)]
        least_kw = _MOVE_DEADBANDS * cycle.deadband_kw
        movers = [name for name, kw in moves_kw.items() if abs(kw) > least_kw and name not in self._named]
        # Two units that move against each other can be told apart only if one is known.
        unknown = [name for name in movers if min(self._weights[name]) == 1.0]
        found = self._explain(changes_kw, moves_kw, unknown)
        if not found and unknown != movers:
            found = self._explain(changes_kw, moves_kw, movers)
        if found or abs(load_kw - before_load_kw) > _MOVE_DEADBANDS * cycle.deadband_kw / 2:
            self._before = now
        changed = any(self._weights[name] != weights for name, weights in found.items())
        self._weights |= found
        return changed

    def _explain(
        self, changes_kw: Sequence[float], moves_kw: Mapping[str, float], movers: list[str]
    ) -> dict[str, Weights]:
        """Tries every choice of phases for the units that moved most, and returns those that are beyond doubt."""
        least_kw, count = _MOVE_DEADBANDS * self._cycle.deadband_kw, len(changes_kw)
        movers = sorted(movers, key=lambda name: -abs(moves_kw[name]))[:_MOST_MOVERS]
        # The phases' sum does not depend on the choice. While it is off, the meter has not shown the whole move.
        unshown_kw = abs(sum(changes_kw) + sum(moves_kw.values()))
        if not movers or unshown_kw > _MISFIT_SHARE * abs(moves_kw[movers[0]]):
            return {}
        even = (1 / count,) * count
        known = {name: even if min(weights) == 1.0 else weights for name, weights in self._weights.items()}
        left_kw = [
            kw + sum(known[name][index] * move for name, move in moves_kw.items() if name not in movers)
            for index, kw in enumerate(changes_kw)
        ]
        choices = {even, *(tuple(float(i == j) for j in range(count)) for i in range(count))}
        misfits_kw = {
            choice: sum(
                abs(kw + sum(weights[index] * moves_kw[name] for name, weights in zip(movers, choice, strict=True)))
                for index, kw in enumerate(left_kw)
            )
            for choice in product(sorted(choices), repeat=len(movers))
        }
        best, found = min(misfits_kw, key=misfits_kw.__getitem__), {}
        for index, name in enumerate(movers):
            other_kw = min((kw for choice, kw in misfits_kw.items() if choice[index] != best[index]), default=inf)
            if misfits_kw[best] + least_kw / 8 < _MISFIT_SHARE * min(abs(moves_kw[name]) + least_kw, other_kw):
                found[name] = best[index]
        return found
