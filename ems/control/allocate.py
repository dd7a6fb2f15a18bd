"""The third stage: from one decision for an ideal plant to a power for each unit as it is."""

from collections.abc import Sequence
from math import inf

from ems.control.cycle import Cycle
from ems.control.margins import Margin, Trim
from ems.control.records import ANY, Allocation, Estimate, Intent, Range
from ems.control.sharing import Conductor, Sheet, Tier
from ems.control.units.kind import Share
from ems.control.units.plant import Units
from ems.dispatch.balance import clip
from ems.dispatch.peak import import_allowance_kw
from ems.dispatch.records import CHARGE, DISCHARGE, EPS
from ems.site import Site


class Allocator:
    def __init__(self, cycle: Cycle, site: Site, units: Units) -> None:
        self._cycle, self._units, self._grid = cycle, units, site.grid
        self._interval_h = site.dispatch.live_interval_minutes / 60
        # For the export limit, then the import limit.
        self._trims = Trim(cycle), Trim(cycle)
        self._margins = Margin(cycle, site.service.max_margin_kw), Margin(cycle, site.service.max_margin_kw)
        self._genset_margin = Margin(cycle, site.service.max_margin_kw)
        self._kept_kw: Range | None = None
        """How far inside each limit the last allocation came to lie."""

    def interrupt(self) -> None:
        """A cycle passes without an allocation."""
        self._kept_kw = None

    def allocate(self, estimate: Estimate, intent: Intent) -> Allocation:
        units = self._units
        shares = {kind: kind.shares(estimate, intent) for kind in units.kinds}
        renewables, batteries, gensets = shares[units.renewables], shares[units.batteries], shares[units.gensets]
        storage = [Tier(batteries, to_zero=True), Tier(batteries)]
        dumps = [Tier([share]) for share in shares[units.dumping]]
        every = [share for own in shares.values() for share in own]
        sheet = Sheet(
            every,
            raising=[Tier(renewables), *storage, Tier(gensets), *reversed(dumps)],
            lowering=[Tier(gensets), *storage, Tier(renewables), *dumps],
        )
        limits = Conductor(intent.load_kw, intent.grid_kw)
        aim, margin_kw = self._aim(estimate, intent)
        phases = _phases(estimate, every)

        _make_up(sheet, intent, renewables, batteries, gensets)
        sheet.hold(aim, phases)
        # A margin that cannot be kept is no breach, and on an island one that is kept is no shortage.
        excess_kw = min(sheet.excess_kw(limits), sheet.excess_kw(aim), key=abs)
        short_kw = max([0.0, excess_kw, *(sheet.excess_kw(phase) for phase in phases)])
        if any(share.prompt_kw != share.reach_kw for share in every):
            # The slow units are on their way now. Those that can move at once stand in for them meanwhile.
            sheet.prompt = True
            _make_up(sheet, intent, renewables, batteries, gensets)
            sheet.hold(aim, phases)
        _cover(sheet, estimate, aim, renewables, storage)

        import_kw = sheet.import_kw(aim)
        self._kept_kw = (import_kw - intent.grid_kw[0], intent.grid_kw[1] - import_kw) if estimate.bus.on_grid else None
        export_room_kw = min(
            [import_kw - aim.import_kw[0], *(sheet.import_kw(phase) - phase.import_kw[0] for phase in phases)]
        )
        plant_room_kw = sum(sheet.room_kw(share, -1.0) for share in (*batteries, *gensets))
        return Allocation(
            asked_kw={share.name: share.kw for share in every},
            short_kw=self._short_kw(estimate, intent, short_kw),
            surplus_kw=max(0.0, -excess_kw),
            spare_kw=self._spare_kw(estimate, intent, gensets),
            export_room_kw=max(0.0, export_room_kw),
            plant_room_kw=plant_room_kw,
            phase_held=any(abs(sheet.import_kw(phase)) >= phase.import_kw[1] - 1e-6 for phase in phases),
            margin_kw=margin_kw,
        )

    def _aim(self, estimate: Estimate, intent: Intent) -> tuple[Conductor, float]:
        """The connection, with limits that are tighter than the site's where the meter has shown an excess."""
        low_kw, high_kw = intent.grid_kw
        if self._grid is None or not estimate.bus.on_grid:
            return self._island_aim(estimate, intent)
        if (grid_kw := estimate.grid_kw) is not None:
            grid_kw += estimate.test_kw
            excesses_kw = -grid_kw - self._grid.export_limit_kw, grid_kw - self._grid.import_limit_kw
            for side, excess_kw in enumerate(excesses_kw):
                kept_kw = -inf if self._kept_kw is None else self._kept_kw[side]
                within, margin = kept_kw > -EPS, self._margins[side]
                kept_kw = clip(kept_kw - self._trims[side].kw, 0.0, margin.kw)
                self._trims[side].watch(excess_kw + kept_kw, planned_within=within)
                margin.watch(excess_kw, kept_kw, planned_within=within)
        (export_trim, import_trim), (export_margin, import_margin) = self._trims, self._margins
        # A margin never buys more than the load takes, nor sets a new peak.
        billed = intent.moment.billing.interval_h > 0.0
        most_kw = min(intent.load_kw, import_allowance_kw(intent.memory, intent.moment.billing) if billed else inf)
        limit_kw = -self._grid.export_limit_kw + export_trim.kw
        low_kw = max(low_kw, limit_kw, min(limit_kw + export_margin.kw, most_kw))
        high_kw = max(low_kw, high_kw - import_trim.kw - import_margin.kw) if low_kw < high_kw else high_kw
        aim = Conductor(intent.load_kw, (min(low_kw, high_kw), high_kw))
        return aim, max(export_margin.kw, import_margin.kw)

    def _island_aim(self, estimate: Estimate, intent: Intent) -> tuple[Conductor, float]:
        """A genset that forms the bus alone is the island's meter, and reverse power is its limit."""
        margin, gensets = self._genset_margin, self._units.gensets
        alone = not (estimate.bus.grid_present or estimate.bus.battery_holds) and gensets.underload_kw > -inf
        margin.watch(gensets.underload_kw, margin.kw, planned_within=alone)
        kept_kw = min(margin.kw, estimate.weather.available_kw) * alone
        return Conductor(intent.load_kw - kept_kw, intent.grid_kw), 0.0

    def _short_kw(self, estimate: Estimate, intent: Intent, short_kw: float) -> float:
        """With no genset on its way, that is the load which cannot be kept to the end of the interval."""
        if estimate.generation.on_their_way:
            return short_kw
        return max(short_kw, intent.decision.unserved_kw, 2 * self._cycle.deadband_kw * estimate.overloaded)

    def _spare_kw(self, estimate: Estimate, intent: Intent, gensets: Sequence[Share]) -> float:
        """On sun that is there, and on a battery that could carry it for a whole interval."""
        if not self._units.shedding.shed_s:
            return 0.0
        battery_kw = self._units.batteries.storage(self._interval_h).proven.discharge_kw
        genset_kw = sum(min(share.high_kw, share.reach_kw[1]) for share in gensets)
        spare_kw = intent.grid_kw[1] + battery_kw - intent.moment.net_kw - estimate.weather.hoped_kw
        return min(spare_kw, -estimate.phase_lack_kw) + genset_kw


def _phases(estimate: Estimate, shares: Sequence[Share]) -> list[Conductor]:
    """Units out of our hands count as part of each phase's load."""
    phases, ours = estimate.phases, {share.name for share in shares}
    conductors = []
    for index, (load_kw, limit_kw) in enumerate(zip(phases.loads_kw, phases.limits_kw, strict=True)):
        weights = {name: each[index] for name, each in phases.weights.items()}
        load_kw -= sum(w * (estimate.measured_kw[name] or 0.0) for name, w in weights.items() if name not in ours)
        conductors.append(Conductor(load_kw, (-limit_kw, limit_kw), weights))
    return conductors


def _make_up(
    sheet: Sheet, intent: Intent, renewables: Sequence[Share], batteries: Sequence[Share], gensets: Sequence[Share]
) -> None:
    """What a unit cannot give falls to others of its kind, and then to a battery that is balancing the site."""
    decision = intent.decision
    if all(share.reach_kw == share.prompt_kw == ANY for share in (*renewables, *batteries, *gensets)):
        return
    sheet.shift([Tier(gensets)], decision.generator_kw - sheet.total_kw(gensets))
    import_kw = sheet.import_kw(Conductor(intent.load_kw, ANY))
    balancing = decision.state in (CHARGE, DISCHARGE) and abs(decision.grid_kw) <= EPS and not decision.spilled_kw
    lack_kw = import_kw if balancing else decision.battery_kw - sheet.total_kw(batteries)
    sheet.shift([Tier(batteries, to_zero=True)], lack_kw)
    import_kw = sheet.import_kw(Conductor(intent.load_kw, ANY))
    lack_kw = import_kw if balancing else decision.battery_kw - sheet.total_kw(batteries)
    if all(lack_kw * sheet.counted_kw(share) >= -EPS for share in batteries):
        sheet.shift([Tier(batteries)], lack_kw)
    # Fuel is not burnt for a battery that does not take it.
    unsold_kw = sheet.import_kw(Conductor(intent.load_kw, ANY)) - min(0.0, decision.grid_kw)
    sheet.shift([Tier(gensets)], min(0.0, unsold_kw))


def _cover(
    sheet: Sheet, estimate: Estimate, aim: Conductor, renewables: Sequence[Share], storage: Sequence[Tier]
) -> None:
    """The battery holds the import limit in case the sun that is hoped for does not come."""
    if not estimate.weather.hoped_kw:
        return
    import_kw, (low_kw, high_kw) = sheet.import_kw(aim), aim.import_kw
    unproven_kw = sheet.total_kw(renewables) - estimate.weather.available_kw + estimate.weather.hoped_kw
    # If it does come, the grid must be able to take the difference.
    sheet.shift(storage, max(0.0, min(import_kw + unproven_kw - high_kw, unproven_kw, import_kw - low_kw)))
