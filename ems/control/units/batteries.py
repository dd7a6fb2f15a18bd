"""The batteries together: as the one that dispatch knows, and each one's share of the power."""

from collections.abc import Iterable

from ems.control.cycle import Cycle
from ems.control.records import Allocation, Bus, Estimate, Flow, Intent, Storage
from ems.control.saved import Saved, SavedBattery
from ems.control.tariff import Tariff
from ems.control.units.battery import BatteryUnit
from ems.control.units.kind import Share, fill_level
from ems.dispatch.balance import clip
from ems.dispatch.records import Battery
from ems.models.plant import plant_of
from ems.site import Site

_SPRINT_SETTLES = 2
"""Against a hard limit a battery gives whatever it can keep up for this long."""


class Batteries:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved, tariff: Tariff) -> None:
        self._cycle, self._site, self._tariff = cycle, site, tariff
        self.units = [
            BatteryUnit(cycle, site, unit, saved.batteries.get(unit.name, SavedBattery()))
            for unit in site.batteries
            if unit.device and unit.capacity_kwh > 0
        ]
        self.usable: list[BatteryUnit] = []
        self.rated = self._as_one()
        """Those in service, as the site file has them."""
        self._on_grid = False

    def watch(self, bus: Bus) -> list[Flow]:
        self._on_grid, terms = bus.grid_present, self._tariff.terms
        for unit in self.units:
            # On an island, the hours in which a genset runs anyway are the cheap ones.
            unit.watch(bus, cheap=terms.cheap if bus.on_grid else bus.genset_runs, dated=terms.dated)
        if (usable := [unit for unit in self.units if unit.usable]) != self.usable:
            self.usable = usable
            self.rated = self._as_one()
        return [unit.response.flow for unit in self.units]

    def _as_one(self) -> Battery:
        names = {unit.name for unit in self.usable}
        batteries = [unit for unit in self._site.batteries if unit.name in names]
        return plant_of(self._site.model_copy(update={"batteries": batteries})).battery

    @property
    def hold(self) -> bool:
        return any(unit.holds for unit in self.usable)

    @property
    def unasked_kw(self) -> float:
        """What they keep giving against their commands, as when they form an island. Nothing if one makes up for it."""
        total_kw = 0.0
        for unit in self.units:
            response, power_kw = unit.response, unit.power_kw or 0.0
            against = not response.expected_kw or (power_kw > 0.0 and response.miss_kw > 0.0)
            if response.stuck and against and abs(response.miss_kw) > 2 * response.bands.notice_kw and not unit.defiant:
                total_kw += abs(response.miss_kw)
            elif unit.usable and abs(power_kw) > response.bands.tolerance_kw:
                return 0.0
        return total_kw

    @property
    def soc(self) -> float | None:
        """As reported, over those that report."""
        known = [
            (soc, u.rated.capacity_kwh) for u in self.units if (soc := self._cycle.read(u.name, "soc")) is not None
        ]
        return sum(soc * kwh for soc, kwh in known) / sum(kwh for _, kwh in known) if known else None

    def storage(self, dt_h: float) -> Storage:
        units, capacity_kwh = self.usable, self.rated.capacity_kwh
        # An island cannot count on a battery that is out of our hands, not knowing how long it will last.
        foreign_kw = sum(u.power_kw or 0.0 for u in self.units if not u.usable) if self._on_grid else 0.0
        if not units:
            return Storage(self.rated, self.rated, 0.0, 0.0, False, 0.0, False, False, 0.0, foreign_kw)

        def mean(socs: Iterable[float]) -> float:
            return sum(soc * u.rated.capacity_kwh for soc, u in zip(socs, units, strict=True)) / capacity_kwh

        battery = self.rated._replace(
            charge_kw=sum(unit.most_kw(dt_h, discharging=False) for unit in units),
            discharge_kw=sum(unit.most_kw(dt_h, discharging=True) for unit in units),
            soc_max=mean(unit.soc_max for unit in units),
        )
        proven = battery._replace(
            discharge_kw=sum(unit.proven_kw(dt_h) for unit in units),
            soc_min=mean(unit.cut_off.floor_soc for unit in units),
            soc_max=mean(
                u.soc_max if u.top_soc is None else clip(u.charge.soc or 0.0, u.rated.soc_min, u.soc_max) for u in units
            ),
        )
        # One battery outside its band must not use up another's room.
        socs = (clip(u.charge.soc or 0.0, u.rated.soc_min, u.soc_max) for u in units)
        return Storage(
            battery,
            proven,
            stored_kwh=units[0].stored_kwh if len(units) == 1 else mean(socs) * capacity_kwh,
            soc_step=max(unit.charge.count for unit in units),
            forms=not all(unit.exhausted for unit in units),
            care_kw=sum(unit.care_kw for unit in units),
            wants_surplus=any(unit.full_charge.due for unit in units),
            stalled=all(unit.top_soc is not None for unit in units),
            power_kw=sum(unit.power_kw or 0.0 for unit in units),
            foreign_kw=foreign_kw,
        )

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        """By the energy that each has left to give or take, so that all reach their ends together."""
        units, total_kw = self.usable, intent.decision.battery_kw
        out, sprint_h = total_kw > 0.0, self._sprint_h
        caps_kw = [unit.most_kw(estimate.step_h, discharging=out) for unit in units]
        parts_kw = [0.0] * len(units)
        # Those that need charge for their health get theirs first.
        needs_kw = [0.0 if out else min(cap, unit.care_kw) for cap, unit in zip(caps_kw, units, strict=True)]
        for weights, tops_kw in ((needs_kw, needs_kw), ([u.energy_kwh(discharging=out) for u in units], caps_kw)):
            rooms_kw = [top - part for top, part in zip(tops_kw, parts_kw, strict=True)]
            level = fill_level(abs(total_kw) - sum(parts_kw), weights, rooms_kw)
            parts_kw = [p + min(room, level * w) for p, room, w in zip(parts_kw, rooms_kw, weights, strict=True)]
        return [
            Share(
                unit.name,
                kw if out else 0.0 - kw,
                -unit.most_kw(sprint_h, discharging=False),
                unit.most_kw(sprint_h, discharging=True),
                *unit.reach_kw(),
            )
            for unit, kw in zip(units, parts_kw, strict=True)
        ]

    @property
    def _sprint_h(self) -> float:
        return _SPRINT_SETTLES * self._cycle.settle_s / 3600

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        cycle = self._cycle
        for unit in self.usable:
            power_kw = allocation.asked_kw[unit.name]
            unit.send(power_kw)
            if abs(power_kw) > cycle.deadband_kw:
                lasts_h = unit.energy_kwh(discharging=power_kw > 0.0) / abs(power_kw)
                if lasts_h < 0.99 * estimate.step_h:
                    cycle.wake_at(cycle.monotonic_s + 3600 * (lasts_h - self._sprint_h))
        self._rest(unit for unit in self.units if not unit.usable)

    def make_safe(self, estimate: Estimate) -> None:
        self._rest(self.units)

    def _rest(self, units: Iterable[BatteryUnit]) -> None:
        """On grid they are held at 0 kW. On an island they go back to their own control, which keeps the lights on."""
        for unit in units:
            unit.send(0.0 if self._on_grid else None)
