"""The site as one cycle sees it: each part brought up to date with the readings, and the load worked out."""

from ems.control.batteries import Batteries
from ems.control.cycle import Cycle
from ems.control.generators import Generators
from ems.control.loads import Dumping, Shedding
from ems.control.mains import Mains
from ems.control.metering import LoadEstimate, MeterCheck
from ems.control.renewables import Renewables
from ems.control.saved import Saved
from ems.control.setpoint import Flow
from ems.devices.equipment import equipment_of
from ems.errors import InputError
from ems.site import Site


def check_metered(site: Site) -> None:
    if site.grid is not None and site.grid.device is None and site.load.device is None:
        raise InputError(
            f"{site.place('grid')}: the controller needs a meter. Add a device to grid, or to load, such as "
            "device: {profile: sunspec, modbus: {host: 192.168.1.20}}. To try the site without any, use ems hil."
        )
    if site.grid is None and not any(each.role in ("battery", "generator") for each in equipment_of(site)):
        raise InputError(
            f"{site.document.path}: no battery or generator names a device, so there is nothing to control. Add one, "
            "such as device: {profile: sunspec, modbus: {host: 192.168.1.20}}. To try the site without, use ems hil."
        )


class Picture:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle, self._stale_s = cycle, site.service.stale_seconds
        self.mains = Mains(cycle, site, was_lost=saved.grid_lost)
        self.batteries = Batteries(cycle, site)
        self.generators = Generators(cycle, site, saved)
        self.renewables = Renewables(cycle, site)
        self.shedding = Shedding(cycle, site, saved)
        self.dumping = Dumping(cycle, site)
        self._estimate, self._check = LoadEstimate(cycle), MeterCheck(cycle)
        self._all_metered = len(site.units) == sum(unit.device is not None for unit in site.units)
        self.starting = True
        """Devices that matter have not had their chance to answer."""
        self.flows: list[Flow] = []
        self.grid_kw: float | None = None
        """By its meter, if that can be trusted."""
        self.load_kw: float | None = None
        """What the units that are read must supply: the load, less the output of any that are not. None if unknown."""
        self.last_load_kw = 0.0

    def watch(self) -> None:
        cycle, mains = self._cycle, self.mains
        mains.watch(battery_carries=self.batteries.carries, grid_feeds=self._grid_feeds())
        self.generators.watch(on_grid=mains.present)
        self.batteries.watch(on_grid=mains.present, forming=not mains.present and not self.generators.turning)
        for genset in self.generators.sets:
            genset.buffered = self.buffered
        self.renewables.watch()
        self.flows = [
            *(unit.flow for unit in self.renewables.units),
            *(unit.setpoint.flow for unit in self.batteries.units),
            *(genset.setpoint.flow for genset in self.generators.sets),
            *self.dumping.flows(),
        ]
        self.load_kw = self._load_kw()
        if self.load_kw is not None:
            self.last_load_kw = self.load_kw
        if self.starting:
            awaited = any(
                device.role in ("grid", "load", "battery", "generator") and not (device.online or device.problems)
                for device in cycle.snapshot.values()
            )
            self.starting = awaited and not cycle.lasted((self, "start"), True, self._stale_s)

    @property
    def buffered(self) -> bool:
        return self.mains.present or self.batteries.rated.capacity_kwh > 0.0

    @property
    def measured_kw(self) -> dict[str, float | None]:
        """The flows by name, without those that are only assumed."""
        assumed = (unit.name for unit in self.batteries.units if unit.assumed)
        return {flow.name: flow.kw for flow in self.flows} | dict.fromkeys(assumed)

    @property
    def import_kw(self) -> float | None:
        """By the grid meter, or else what the load meter leaves."""
        if self.grid_kw is not None or self.load_kw is None or None in self.measured_kw.values():
            return self.grid_kw
        return self.load_kw - sum(flow.kw or 0.0 for flow in self.flows)

    @property
    def overloaded(self) -> bool:
        """An island's meters show only the load that is served. With every source at its end, more may be wanting."""
        if self.mains.present or self.renewables.held_back:
            return False
        spare_kw = [unit.high_kw - (unit.power_kw or 0.0) for unit in self.batteries.units]
        spare_kw += [s.unit.rated_kw - (s.power_kw or 0.0) for s in self.generators.sets if s.turning]
        return all(kw < self._cycle.deadband_kw for kw in spare_kw)

    def _grid_feeds(self) -> bool:
        cycle, metered_kw = self._cycle, self._cycle.read("load", "power_kw")
        if self.mains.present or metered_kw is None or not self._complete:
            return False
        gap_kw = abs(metered_kw - sum(flow.kw or 0.0 for flow in self.flows))
        return cycle.lasted((self, "feeds"), gap_kw > max(10 * cycle.deadband_kw, 0.1 * metered_kw), cycle.settle_s)

    @property
    def _complete(self) -> bool:
        return self._all_metered and None not in self.measured_kw.values()

    def _load_kw(self) -> float | None:
        cycle = self._cycle
        grid_kw, metered_kw = cycle.read("grid", "power_kw"), cycle.read("load", "power_kw")
        complete = self._complete
        if not self.mains.present:
            self.grid_kw = 0.0
            # Whatever forms the island takes up every error, so its power must be known.
            unseen = any(unit.power_kw is None for unit in self.batteries.units)
            if self.generators.lost_sight:
                metered_kw = None
            elif not unseen:
                load_kw = self._estimate.update(0.0, self.flows)
                self._check.island(load_kw, self.flows, metered_kw, complete=complete)
                return load_kw
        elif grid_kw is not None and self._check.trusts(grid_kw, self.flows, metered_kw, complete=complete):
            self.grid_kw = grid_kw
            return self._estimate.update(grid_kw, self.flows)
        else:
            self.grid_kw = None
        self._estimate.forget()
        if metered_kw is not None and metered_kw < -10 * cycle.deadband_kw:
            cycle.alarm("power_balance", "The load meter shows a negative load. Check its sign.", "critical")
            return None
        return metered_kw
