"""The third stage: from one decision for an ideal plant to a power for each unit as it is."""

from collections.abc import Sequence
from math import inf

from ems.control.cycle import Cycle
from ems.control.limits import Aims, Limits
from ems.control.records import ANY, Allocation, Estimate, Intent
from ems.control.sharing import Conductor, Sheet, Tier
from ems.control.units.kind import Share
from ems.control.units.plant import Units
from ems.dispatch.records import CHARGE, DISCHARGE, EPS
from ems.site import Site

_LEAST_ROOM_DEADBANDS = _MOST_DOUBT_DEADBANDS = 10


class Allocator:
    def __init__(self, cycle: Cycle, site: Site, units: Units) -> None:
        self._cycle, self._units, self._limits = cycle, units, Limits(cycle, site)
        self._interval_h = site.dispatch.live_interval_minutes / 60

    def interrupt(self) -> None:
        """A cycle passes without an allocation."""
        self._limits.note(None, None)

    def allocate(self, estimate: Estimate, intent: Intent) -> Allocation:
        units = self._units
        shares = {kind: kind.shares(estimate, intent) for kind in units.kinds}
        renewables, batteries, gensets = shares[units.renewables], shares[units.batteries], shares[units.gensets]
        storage = [Tier(batteries, to_zero=True), Tier(batteries, together=True)]
        dumps = [Tier([share]) for share in shares[units.dumping]]
        every = [share for own in shares.values() for share in own]
        sheet = Sheet(
            every,
            raising=[Tier(renewables), *storage, Tier(gensets), *reversed(dumps)],
            lowering=[Tier(gensets), *storage, Tier(renewables), *dumps],
        )
        aims = self._limits.aims(estimate, intent, every, units.gensets.underload_kw)
        whole, phases = aims.whole, aims.phases

        _make_up(sheet, intent, renewables, batteries, gensets)
        sheet.hold(whole, phases)
        # A margin that cannot be kept is no breach, and on an island one that is kept is no shortage.
        excess_kw = min(sheet.excess_kw(Conductor(intent.load_kw, intent.grid_kw)), sheet.excess_kw(whole), key=abs)
        excesses_kw = [sheet.excess_kw(phase) for phase in phases]
        lasting_room_kw = sum(sheet.room_kw(share, -1.0) for share in (*batteries, *gensets))
        if any(share.prompt_kw != share.reach_kw for share in every):
            # The slow units are on their way now. Those that can move at once stand in for them meanwhile.
            sheet.prompt = True
            _make_up(sheet, intent, renewables, batteries, gensets)
            sheet.hold(self._inside(whole, every) if estimate.bus.on_grid else whole, phases)
        _cover(sheet, estimate, whole, renewables, storage)

        import_kw = sheet.import_kw(whole)
        inside_kw = import_kw - intent.grid_kw[0], intent.grid_kw[1] - import_kw
        self._limits.note(inside_kw if estimate.bus.on_grid else None, max(map(abs, excesses_kw), default=None))
        export_room_kw, plant_room_kw = self._rooms_kw(sheet, aims, [*batteries, *gensets], lasting_room_kw)
        short_kw = max([0.0, excess_kw, *(kw - aims.phase_margin_kw for kw in excesses_kw)])
        return Allocation(
            asked_kw={share.name: share.kw for share in every},
            short_kw=self._short_kw(estimate, intent, short_kw),
            surplus_kw=max(0.0, -excess_kw),
            spare_kw=self._spare_kw(estimate, intent, gensets),
            export_room_kw=export_room_kw,
            plant_room_kw=plant_room_kw,
            phase_held=any(abs(sheet.import_kw(phase)) >= phase.import_kw[1] - 1e-6 for phase in phases),
            margin_kw=aims.margin_kw,
        )

    def _inside(self, whole: Conductor, shares: Sequence[Share]) -> Conductor:
        """How far a ramp will have come by the time that another unit answers is known only roughly."""
        ramps = [share.prompt_kw for share in shares if not share.prompt_kw[0] <= share.kw <= share.prompt_kw[1]]
        doubt_kw = sum((high - low) / 4 for low, high in ramps if high - low < inf)
        low_kw, high_kw = whole.import_kw
        doubt_kw = min(doubt_kw, _MOST_DOUBT_DEADBANDS * self._cycle.deadband_kw, (high_kw - low_kw) / 2)
        return whole._replace(import_kw=(low_kw + doubt_kw, high_kw - doubt_kw))

    def _rooms_kw(self, sheet: Sheet, aims: Aims, plant: Sequence[Share], lasting_kw: float) -> tuple[float, float]:
        """How much more sun the grid could take, and beyond that the plant."""
        phase_kw = min((sheet.import_kw(phase) - phase.import_kw[0] for phase in aims.phases), default=inf)
        export_kw = max(0.0, min(sheet.import_kw(aims.whole) - aims.whole.import_kw[0], phase_kw))
        plant_kw = min(sum(sheet.room_kw(share, -1.0) for share in plant), phase_kw - export_kw)
        # A limit has to stand clear of the output to show that the weather holds it.
        return export_kw, max(plant_kw, min(lasting_kw, _LEAST_ROOM_DEADBANDS * self._cycle.deadband_kw))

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
        spare_kw = intent.moment.import_limit_kw + battery_kw - intent.moment.net_kw - estimate.weather.hoped_kw
        return min(spare_kw, -estimate.phase_lack_kw) + genset_kw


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
