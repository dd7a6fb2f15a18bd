"""The site's one bus: who takes up the mismatch, and what the meters see."""

import math
from collections.abc import Mapping, Sequence

from ems.site import Site
from ems.site.devices import PHASE_CURRENTS, PHASE_POWERS
from sim.plant.mains import NOMINAL_HZ, OVERLOAD, PHASE_V, Mains
from sim.plant.traits import Traits
from sim.plant.units import TINY_KW, BatteryUnit, DumpUnit, GeneratorUnit, RenewableUnit, SwitchedLoad, Unit

RESTART_S = 60.0
"""How long a flat battery waits before it tries to light a dark bus on sun or wind."""
_IDEAL = Traits()


class Plant:
    """Set the demand, the weather and the units' commands, then call `balance`. Flows hold until the next call."""

    def __init__(self, site: Site, traits: Mapping[str, Traits]) -> None:
        def of(name: str) -> Traits:
            return traits.get(name, _IDEAL)

        self.mains = Mains(site.grid, of("grid"))
        self.renewables = [RenewableUnit(unit, of(unit.name)) for unit in site.renewables]
        self.batteries = [BatteryUnit(unit, of(unit.name)) for unit in site.batteries]
        self.generators = [GeneratorUnit(unit, of(unit.name)) for unit in site.generators]
        self.switched = [SwitchedLoad(unit.name, unit.rated_kw, of(unit.name)) for unit in site.switchable_loads]
        self.dumps = [DumpUnit(unit.name, unit.rated_kw, of(unit.name)) for unit in site.dump_loads]
        every: list[Unit] = [*self.renewables, *self.batteries, *self.generators, *self.switched, *self.dumps]
        self.units = {unit.name: unit for unit in every}
        self._single_phase = [(unit.traits.phase - 1, unit) for unit in every if unit.traits.phase]
        self._autonomous = [unit for unit in self.batteries if unit.traits.autonomous]
        self._standby_kw = sum(each.standby_kw for each in traits.values())

        self.demand_kw = self.demand_kvar = 0.0
        self.blackout = False

        self.on_grid = site.grid is not None
        self.dark = False
        """Nothing forms the bus, so nothing flows."""
        self._dark_s = 0.0
        self.grid_kw = 0.0
        """Not clipped at the site's limits: holding them is the controller's job."""
        self.short_kw = 0.0
        """Load that nothing on an island could carry."""
        self.shed_kw = 0.0
        self.reverse_kw = 0.0
        """What would flow into a running generator, if the inverters did not back off by themselves."""
        self._counters_kwh = dict.fromkeys(("import", "export", "load"), 0.0)

    @property
    def _supplied(self) -> bool:
        """The grid meter has a voltage."""
        return self.mains.grid is not None and not self.blackout and not self.mains.breaker.open

    @property
    def served_kw(self) -> float:
        return 0.0 if self.dark else self.demand_kw - self.shed_kw - self.short_kw

    def balance(self) -> None:
        self.on_grid, self.dark = self._supplied and self.mains.acceptable, False
        switchable_kw = sum(unit.rated_kw for unit in self.switched)
        for load in self.switched:
            load.demand_kw = load.rated_kw * min(1.0, max(self.demand_kw, 0.0) / switchable_kw)
        for unit in self.units.values():
            unit.offer()
        self.shed_kw = sum(load.demand_kw for load in self.switched if not load.on)
        fixed_kw = self.demand_kw + self._standby_kw - sum(load.demand_kw for load in self.switched)
        followers = [unit for unit in self.generators if unit.running and unit.follows_load]
        lack_kw = _share(followers, fixed_kw - sum(unit.flow_kw for unit in self.units.values()))
        for battery in self._autonomous if self.on_grid else ():
            lack_kw = battery.take_up(lack_kw)
        self.reverse_kw = max(0.0, -lack_kw) if followers else 0.0
        self.grid_kw = self.short_kw = 0.0
        if self.on_grid and not self.reverse_kw:
            self.grid_kw = lack_kw
        else:
            self._island(lack_kw)
        self._stress_relays()

    def _island(self, lack_kw: float) -> None:
        """The equipment forms the grid, whatever its set points."""
        # Inverters back off for a start-stop-only set before its battery leaves its set point.
        lack_kw = _share(self.renewables, lack_kw) if self.reverse_kw else lack_kw
        lack_kw = _share(self.generators, _share(self.batteries, lack_kw))
        if any(unit.running for unit in self.generators):
            self.reverse_kw = max(self.reverse_kw, -lack_kw)
        lack_kw = _share(self.dumps, _share(self.renewables, lack_kw))
        if not self.on_grid and not self._formed(lack_kw):
            self.dark, self.short_kw = True, max(0.0, self.served_kw)
            for unit in self.units.values():
                unit.flow_kw = 0.0
        elif lack_kw > TINY_KW and self.served_kw > 0:
            # Every load that is still on sags alike.
            sag = min(1.0, lack_kw / self.served_kw)
            self.short_kw = sag * self.served_kw
            for load in self.switched:
                load.flow_kw *= 1 - sag

    def _formed(self, lack_kw: float) -> bool:
        if any(unit.forms for unit in self.units.values()):
            return True
        return lack_kw <= TINY_KW and not 0 < self._dark_s < RESTART_S and any(unit.idles for unit in self.batteries)

    def _stress_relays(self) -> None:
        mains = self.mains
        if mains.grid is not None:
            loading = [(self.grid_kw, max(mains.grid.import_limit_kw, mains.grid.export_limit_kw))]
            if (limit_kw := mains.phase_limit_kw) is not None:
                loading += [(phase_kw, limit_kw) for phase_kw in self.grid_phases_kw()]
            mains.breaker.stressed = any(abs(flow_kw) > OVERLOAD * rating_kw for flow_kw, rating_kw in loading)
        for unit in self.generators:
            unit.relay.stressed = unit.running and max(self.short_kw, self.reverse_kw) > (OVERLOAD - 1) * unit.rated_kw

    def next_change_s(self) -> float:
        """How long the flows can stay as they are, ramps apart."""
        restart_s = RESTART_S - self._dark_s if self.dark and self._dark_s < RESTART_S else math.inf
        units_s = (unit.next_change_s() for unit in self.units.values())
        return min(restart_s, self.mains.breaker.next_change_s(), *units_s)

    def advance(self, dt_s: float) -> None:
        self._counters_kwh["import" if self.grid_kw > 0 else "export"] += abs(self.grid_kw) * dt_s / 3600
        self._counters_kwh["load"] += max(self.served_kw, 0.0) * dt_s / 3600
        self._dark_s = self._dark_s + dt_s if self.dark else 0.0
        self.mains.breaker.advance(dt_s)
        for unit in self.units.values():
            unit.advance(dt_s)

    def grid_phases_kw(self) -> list[float]:
        """The import on each phase."""
        if not self.on_grid:
            return [0.0, 0.0, 0.0]
        own_kw = [self.mains.unbalance * self.served_kw, 0.0, 0.0]
        for index, unit in self._single_phase:
            own_kw[index] -= unit.flow_kw
        return _phases_kw(self.grid_kw, own_kw)

    def values(self, name: str) -> dict[str, float]:
        """What the device of this name would report, exactly."""
        counters, mains = self._counters_kwh, self.mains
        if name == "grid":
            supplied = self._supplied
            return _meter(self.grid_kw, self.grid_phases_kw(), 0.0, mains.voltage_v * supplied) | {
                "frequency_hz": mains.frequency_hz * supplied,
                "grid_present": float(self.on_grid),
                "import_kwh": counters["import"],
                "export_kwh": counters["export"],
            }
        bus = self._bus_values()
        if name == "load":
            phases_kw = _phases_kw(self.served_kw, [mains.unbalance * self.served_kw, 0.0, 0.0])
            meter = _meter(self.served_kw, phases_kw, self.demand_kvar * (not self.dark), bus["voltage_v"])
            return meter | bus | {"import_kwh": counters["load"], "export_kwh": 0.0}
        unit = self.units[name]
        if isinstance(unit, GeneratorUnit) and not unit.running:
            bus = dict.fromkeys(bus, 0.0)
        elif isinstance(unit, BatteryUnit) and mains.grid is not None:
            bus |= {"grid_present": float(self.on_grid)} | ({"grid_kw": self.grid_kw} if self.on_grid else {})
        return unit.values() | bus

    def _bus_values(self) -> dict[str, float]:
        if self.dark:
            return {"voltage_v": 0.0, "frequency_hz": 0.0}
        voltage_v, frequency_hz = (
            (self.mains.voltage_v, self.mains.frequency_hz) if self.on_grid else (PHASE_V, NOMINAL_HZ)
        )
        # Frequency is the only sign of load that an island cannot carry.
        sag_hz = 1.5 + 1.5 * self.short_kw / (self.served_kw + self.short_kw) if self.short_kw else 0.0
        return {"voltage_v": voltage_v, "frequency_hz": frequency_hz - sag_hz}


def _phases_kw(total_kw: float, own_kw: list[float]) -> list[float]:
    """Each phase carries what is its own, and a third of the rest."""
    third_kw = (total_kw - sum(own_kw)) / 3
    return [third_kw + kw for kw in own_kw]


def _meter(power_kw: float, phases_kw: list[float], reactive_kvar: float, voltage_v: float) -> dict[str, float]:
    values = {"power_kw": power_kw, "reactive_kvar": reactive_kvar, "voltage_v": voltage_v}
    for power, current, phase_kw in zip(PHASE_POWERS, PHASE_CURRENTS, phases_kw, strict=True):
        values[power] = phase_kw
        values[current] = math.hypot(phase_kw, reactive_kvar / 3) * 1000 / voltage_v if voltage_v else 0.0
    return values


def _share(units: Sequence[Unit], lack_kw: float) -> float:
    """Moves the units to cover a lack, or a surplus if negative, each by its headroom. Returns what remains."""
    rooms_kw = [(unit.high_kw if lack_kw > 0 else unit.low_kw) - unit.flow_kw for unit in units]
    room_kw = sum(rooms_kw)
    if not room_kw:
        return lack_kw
    used = min(1.0, lack_kw / room_kw)
    for unit, own_kw in zip(units, rooms_kw, strict=True):
        unit.flow_kw += used * own_kw
    return lack_kw - room_kw if used == 1 else 0.0
