"""The first stage: from readings to the site's state, and what each unit can do now."""

from collections.abc import Mapping, Sequence
from math import inf

from ems.control.cycle import Cycle
from ems.control.meters.blackout import Blackout
from ems.control.meters.checks import MeterCheck
from ems.control.meters.load import LoadEstimate
from ems.control.meters.mains import Mains
from ems.control.meters.phases import PhaseWatch
from ems.control.records import Bus, Estimate, Flow, Phases, Weather
from ems.control.saved import Saved
from ems.control.units.plant import Units
from ems.devices.equipment import equipment_of
from ems.dispatch.envelope import left_by_pv_kvar
from ems.errors import InputError
from ems.site import Site

_SHORTEST_STEP_S = 60.0
_DISTURBING_DEADBANDS, _DISTURBED_SETTLES = 2, 3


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


class Estimator:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved, units: Units) -> None:
        self._cycle, self._site, self._units = cycle, site, units
        self._mains, self._blackout = Mains(cycle, site, was_lost=saved.grid_lost), Blackout(cycle)
        self._load, self._check, self._phases = LoadEstimate(cycle), MeterCheck(cycle), PhaseWatch(cycle, site)
        self._all_metered = len(site.units) == sum(unit.device is not None for unit in site.units)
        self._starting, self._dark, self._grid_feeds = True, False, False
        self._last_load_kw = self._weather_kw = self._calm_kw = 0.0
        self._disturbed_s = -inf

    def estimate(self, left_s: float) -> Estimate:
        """`left_s` is what remains of the dispatch interval."""
        cycle, units, mains = self._cycle, self._units, self._mains
        bus, flows = self._watch_units()
        assumed = (unit.name for unit in units.batteries.units if unit.assumed)
        measured_kw = {flow.name: flow.kw for flow in flows} | dict.fromkeys(assumed)
        all_read = None not in measured_kw.values()
        grid_kw, load_kw = self._read_meters(bus, flows, complete=self._all_metered and all_read)
        supply_kw = sum(flow.kw or 0.0 for flow in flows)
        import_kw = load_kw - supply_kw if grid_kw is None and load_kw is not None and all_read else grid_kw
        self._remember(bus, load_kw, supply_kw)

        # The step never gets shorter than a genset's start, so one is called before the battery runs out.
        step_h = max(left_s, _SHORTEST_STEP_S, units.gensets.lead_s) / 3600
        storage, generation = units.batteries.storage(step_h), units.gensets.generation(bus)
        spare_import_kw = self._site.grid.import_limit_kw * bus.on_grid if self._site.grid else 0.0
        weather = units.renewables.weather(
            (load_kw or 0.0) - generation.foreign_kw, spare_import_kw if bus.grid_present else inf
        )
        read_kw = {flow.name: flow.kw for flow in flows if flow.kw is not None}
        phases = self._phases.watch(grid_kw if bus.grid_present else None, load_kw or 0.0, read_kw, self._load)
        estimate = Estimate(
            starting=self._starting,
            bus=bus,
            step_h=step_h,
            measured_kw=measured_kw,
            grid_kw=grid_kw,
            import_kw=import_kw,
            load_kw=load_kw,
            last_load_kw=self._last_load_kw,
            disturbed=self._disturbed(flows),
            settled=self._load.settled,
            in_step=self._load.in_step if bus.grid_present else None,
            test_kw=self._check.zero.step_kw if bus.grid_present else mains.test_kw(),
            reactive_kvar=0.0 if bus.grid_present else self._reactive_kvar(weather),
            phases=phases,
            phase_lack_kw=self._phase_lack_kw(phases, read_kw, step_h),
            overloaded=not bus.grid_present and self._spare_kw() < cycle.deadband_kw,
            waiting_kw=0.0,
            storage=storage,
            generation=generation,
            weather=weather,
        )
        waiting_kw = units.shedding.waiting_kw(estimate.island_soc) if units.shedding.shed_s else 0.0
        return estimate._replace(waiting_kw=waiting_kw) if waiting_kw else estimate

    def _watch_units(self) -> tuple[Bus, list[Flow]]:
        units, mains = self._units, self._mains
        # With PV held down, a meter at zero may be the controller's own doing.
        unasked_kw = 0.0 if units.renewables.held else units.batteries.unasked_kw
        mains.watch(unasked_kw=unasked_kw, grid_feeds=self._grid_feeds)
        dark = self._dark and not mains.present
        bus = Bus(mains.present, mains.on_grid, mains.certain, dark, units.gensets.turning, units.batteries.hold)
        flows = [flow for kind in units.kinds for flow in kind.watch(bus)]
        self._dark = self._blackout.dark(
            flows, grid_present=bus.grid_present, load_kw=self._last_load_kw, formed=units.gensets.turning
        )
        if self._dark != dark:
            self._cycle.wake_at(self._cycle.monotonic_s)
        return bus._replace(dark=self._dark), flows

    def _read_meters(self, bus: Bus, flows: Sequence[Flow], *, complete: bool) -> tuple[float | None, float | None]:
        """The grid's power if its meter can be trusted, and the load."""
        cycle, units = self._cycle, self._units
        grid_kw, metered_kw = cycle.read("grid", "power_kw"), cycle.read("load", "power_kw")
        gap_kw = abs(metered_kw - sum(flow.kw or 0.0 for flow in flows)) if complete and metered_kw is not None else 0.0
        feeds = not bus.grid_present and gap_kw > max(10 * cycle.deadband_kw, 0.1 * (metered_kw or 0.0))
        self._grid_feeds = cycle.lasted((self, "feeds"), feeds, cycle.settle_s)
        if bus.grid_present and grid_kw is not None:
            load_kw = self._load.on_grid(grid_kw, flows)
            if self._check.trusts(grid_kw, self._load, flows, metered_kw, complete=complete):
                return grid_kw, load_kw
        elif bus.grid_present:
            self._load.forget()
        # Whatever forms an island takes up every error, so its power must be known.
        elif units.gensets.lost_sight or any(unit.power_kw is None for unit in units.batteries.units):
            self._load.forget()
            metered_kw = None if units.gensets.lost_sight else metered_kw
        else:
            formers = [unit.name for unit in units.batteries.units] + [s.name for s in units.gensets.units if s.turning]
            load_kw = self._load.on_island(flows, formers, oversupplied=units.gensets.underload_kw > 0.0)
            self._check.island(flows, metered_kw, complete=complete)
            return 0.0, load_kw
        if metered_kw is not None and metered_kw < -10 * cycle.deadband_kw:
            cycle.alarm("power_balance", "The load meter shows a negative load. Check its sign.", "critical")
            metered_kw = None
        return None if bus.grid_present else 0.0, metered_kw

    def _remember(self, bus: Bus, load_kw: float | None, supply_kw: float) -> None:
        cycle = self._cycle
        if load_kw is None and not bus.grid_present:
            # A genset that leaves its set point is forming the island, and so shows the load.
            running = [genset for genset in self._units.gensets.units if genset.turning]
            if any(genset.off_set_point for genset in running):
                self._last_load_kw = sum(genset.power_kw or 0.0 for genset in running)
        elif load_kw is not None and (bus.grid_present or abs(supply_kw) > 2 * cycle.deadband_kw):
            self._last_load_kw = load_kw
        if self._starting:
            awaited = any(
                device.role in ("grid", "load", "battery", "generator") and not (device.online or device.problems)
                for device in cycle.snapshot.values()
            )
            self._starting = awaited and not cycle.lasted((self, "start"), True, self._site.service.stale_seconds)

    def _disturbed(self, flows: Sequence[Flow]) -> bool:
        cycle = self._cycle
        self._weather_kw += sum(flow.moved_kw for flow in flows if flow.by_weather)
        if abs(self._last_load_kw - self._weather_kw - self._calm_kw) > _DISTURBING_DEADBANDS * cycle.deadband_kw:
            self._calm_kw, self._disturbed_s = self._last_load_kw - self._weather_kw, cycle.monotonic_s
        return cycle.monotonic_s - self._disturbed_s <= _DISTURBED_SETTLES * cycle.settle_s

    def _phase_lack_kw(self, phases: Phases, read_kw: Mapping[str, float], step_h: float) -> float:
        if not phases.loads_kw:
            return -inf
        units = self._units
        most_kw = {**read_kw, **{unit.name: unit.proven_kw(step_h) for unit in units.batteries.usable}}
        most_kw |= {genset.name: 0.0 for genset in units.gensets.ready if genset.name in read_kw}
        return len(phases.loads_kw) * max(
            load_kw - limit_kw - sum(phases.weights[name][index] * kw for name, kw in most_kw.items())
            for index, (load_kw, limit_kw) in enumerate(zip(phases.loads_kw, phases.limits_kw, strict=True))
        )

    def _spare_kw(self) -> float:
        """The most that any source has left to give."""
        units = self._units
        spare_kw = [unit.high_kw - (unit.power_kw or 0.0) for unit in units.batteries.units if not unit.exhausted]
        spare_kw += [s.unit.rated_kw - (s.power_kw or 0.0) for s in units.gensets.units if s.turning]
        spare_kw += [unit.planned_kw - (unit.power_kw or 0.0) for unit in units.renewables.units]
        return max(spare_kw, default=0.0)

    def _reactive_kvar(self, weather: Weather) -> float:
        """From the load meter, or else from the power factor that replay uses."""
        load_kvar = self._cycle.read("load", "reactive_kvar")
        if load_kvar is None:
            load_kvar = self._last_load_kw * (self._site.load.power_factor**-2 - 1) ** 0.5
        return left_by_pv_kvar(load_kvar, weather.pv_kw, weather.pv_rated_kw)
