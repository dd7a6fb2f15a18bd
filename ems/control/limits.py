"""The limits that allocation aims for: the site's, tightened where the meter has shown an excess."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ems.control.cycle import Cycle
from ems.control.margins import Margin, Trim
from ems.control.records import Estimate, Intent, Range
from ems.control.sharing import Conductor
from ems.control.units.kind import Share
from ems.dispatch.balance import clip
from ems.dispatch.peak import import_allowance_kw
from ems.dispatch.records import EPS
from ems.site import Site
from ems.site.grid import Grid

_MOST_PHASE_MARGIN = 0.2


class Aims(NamedTuple):
    whole: Conductor
    phases: list[Conductor]
    margin_kw: float
    phase_margin_kw: float


class Limits:
    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._grid = cycle, site.grid
        self._export_trim, self._import_trim = Trim(cycle), Trim(cycle)
        self._export, self._import, self._phase, self._genset = (
            Margin(cycle, site.service.max_margin_kw) for _ in range(4)
        )
        self._inside_kw: Range | None = None
        self._phases_held = False

    def note(self, inside_kw: Range | None, phase_excess_kw: float | None) -> None:
        """How far inside the export and import limits the allocation came to lie, and how far beyond any phase's."""
        self._inside_kw = inside_kw
        self._phases_held = phase_excess_kw is not None and phase_excess_kw <= self._cycle.deadband_kw

    def aims(self, estimate: Estimate, intent: Intent, shares: Sequence[Share], underload_kw: float) -> Aims:
        phase_margin_kw = self._phase_margin_kw(estimate)
        phases = _phases(estimate, shares, phase_margin_kw)
        if self._grid is None or not estimate.bus.on_grid:
            return Aims(self._island(estimate, intent, underload_kw), phases, 0.0, phase_margin_kw)
        self._watch(estimate, self._grid)
        whole = Conductor(intent.load_kw, self._import_kw(intent, self._grid))
        return Aims(whole, phases, max(self._export.kw, self._import.kw), phase_margin_kw)

    def _watch(self, estimate: Estimate, grid: Grid) -> None:
        if estimate.grid_kw is None:
            return
        grid_kw = estimate.grid_kw + estimate.test_kw
        export_inside_kw, import_inside_kw = self._inside_kw or (-inf, -inf)
        for trim, margin, inside_kw, excess_kw in (
            (self._export_trim, self._export, export_inside_kw, -grid_kw - grid.export_limit_kw),
            (self._import_trim, self._import, import_inside_kw, grid_kw - grid.import_limit_kw),
        ):
            kept_kw, within = clip(inside_kw - trim.kw, 0.0, margin.kw), inside_kw > -EPS
            trim.watch(excess_kw + kept_kw, planned_within=within)
            margin.watch(excess_kw, kept_kw, by_inputs=within and estimate.disturbed)

    def _import_kw(self, intent: Intent, grid: Grid) -> Range:
        """A margin never buys more than the load takes. Nothing but dispatch itself sets a new billed peak."""
        (low_kw, high_kw), billing = intent.grid_kw, intent.moment.billing
        allowed_kw = import_allowance_kw(intent.memory, billing) if billing.interval_h else inf
        limit_kw = self._export_trim.kw - grid.export_limit_kw
        low_kw = min(high_kw, max(low_kw, limit_kw, min(limit_kw + self._export.kw, intent.load_kw, allowed_kw)))
        high_kw = min(high_kw - self._import_trim.kw - self._import.kw, max(allowed_kw, intent.decision.grid_kw))
        return low_kw, max(low_kw, high_kw)

    def _phase_margin_kw(self, estimate: Estimate) -> float:
        margin, phases = self._phase, estimate.phases
        if not phases.limits_kw:
            return 0.0
        margin.watch(phases.excess_kw, margin.kw, by_inputs=estimate.disturbed and self._phases_held)
        return min(margin.kw / len(phases.limits_kw), _MOST_PHASE_MARGIN * min(phases.limits_kw))

    def _island(self, estimate: Estimate, intent: Intent, underload_kw: float) -> Conductor:
        """A genset that forms the bus alone is the island's meter, and reverse power is its limit."""
        alone = not (estimate.bus.grid_present or estimate.bus.battery_holds) and underload_kw > -inf
        self._genset.watch(underload_kw, self._genset.kw, by_inputs=alone and estimate.disturbed)
        return Conductor(intent.load_kw - min(self._genset.kw, estimate.weather.available_kw) * alone, intent.grid_kw)


def _phases(estimate: Estimate, shares: Sequence[Share], margin_kw: float) -> list[Conductor]:
    """Units out of our hands count as part of each phase's load."""
    phases, conductors = estimate.phases, []
    for index, (load_kw, limit_kw) in enumerate(zip(phases.loads_kw, phases.limits_kw, strict=True)):
        weights = {name: each[index] for name, each in phases.weights.items()}
        foreign = weights.keys() - {share.name for share in shares}
        load_kw -= sum(weights[name] * (estimate.measured_kw[name] or 0.0) for name in sorted(foreign))
        conductors.append(Conductor(load_kw, (margin_kw - limit_kw, limit_kw - margin_kw), weights))
    return conductors
