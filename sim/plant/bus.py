"""The site's one bus: who takes up the mismatch, and what the meters see."""

import math
from collections.abc import Mapping, Sequence

from ems.site import Site
from sim.plant.traits import Traits
from sim.plant.units import TINY_KW, BatteryUnit, DumpUnit, GeneratorUnit, Relay, RenewableUnit, SwitchedLoad, Unit

PHASE_V = 230.0
_NOMINAL_HZ = 50.0
_OVERLOAD = 1.1


class Plant:
    """Set the demand, the weather and the units' commands, then call `balance`. Flows hold until the next call."""

    def __init__(self, site: Site, traits: Mapping[str, Traits]) -> None:
        def of(name: str) -> Traits:
            return traits.get(name) or Traits()

        self.grid = site.grid
        self.renewables = [RenewableUnit(unit.name, unit.rated_kw, of(unit.name)) for unit in site.renewables]
        self.batteries = [BatteryUnit(unit, of(unit.name)) for unit in site.batteries]
        self.generators = [GeneratorUnit(unit, of(unit.name)) for unit in site.generators]
        self.switched = [SwitchedLoad(unit.name, unit.rated_kw, of(unit.name)) for unit in site.switchable_loads]
        self.dumps = [DumpUnit(unit.name, unit.rated_kw, of(unit.name)) for unit in site.dump_loads]
        every: list[Unit] = [*self.renewables, *self.batteries, *self.generators, *self.switched, *self.dumps]
        self.units = {unit.name: unit for unit in every}
        self.breaker = Relay(of("grid").trip_seconds)
        self.unbalance = of("grid").unbalance
        self._standby_kw = sum(each.standby_kw for each in traits.values())

        self.demand_kw = self.demand_kvar = 0.0
        self.blackout = False

        self.grid_kw = 0.0
        """Not clipped at the site's limits: holding them is the controller's job."""
        self.short_kw = 0.0
        """Load that nothing on an island could carry."""
        self.shed_kw = 0.0
        self.reverse_kw = 0.0
        """What would flow into a running generator, if the inverters did not back off by themselves."""
        self._counters_kwh = dict.fromkeys(("import", "export", "load"), 0.0)

    @property
    def on_grid(self) -> bool:
        return self.grid is not None and not self.blackout and not self.breaker.open

    @property
    def served_kw(self) -> float:
        return self.demand_kw - self.shed_kw - self.short_kw

    def balance(self) -> None:
        switchable_kw = sum(unit.rated_kw for unit in self.switched)
        for load in self.switched:
            load.demand_kw = load.rated_kw * min(1.0, max(self.demand_kw, 0.0) / switchable_kw)
        for unit in self.units.values():
            unit.offer()
        self.shed_kw = sum(load.demand_kw for load in self.switched if not load.on)
        fixed_kw = self.demand_kw + self._standby_kw - sum(load.demand_kw for load in self.switched)
        followers = [unit for unit in self.generators if unit.running and unit.follows_load]
        lack_kw = _share(followers, fixed_kw - sum(unit.flow_kw for unit in self.units.values()))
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
        if lack_kw > TINY_KW and self.served_kw > 0:
            # Every load that is still on sags alike.
            sag = min(1.0, lack_kw / self.served_kw)
            self.short_kw = sag * self.served_kw
            for load in self.switched:
                load.flow_kw *= 1 - sag

    def _stress_relays(self) -> None:
        if self.grid is not None:
            rating_kw = max(self.grid.import_limit_kw, self.grid.export_limit_kw)
            self.breaker.stressed = abs(self.grid_kw) > _OVERLOAD * rating_kw
        for unit in self.generators:
            unit.relay.stressed = unit.running and max(self.short_kw, self.reverse_kw) > (_OVERLOAD - 1) * unit.rated_kw

    def next_change_s(self) -> float:
        """How long the flows can stay as they are, ramps apart."""
        return min([self.breaker.next_change_s(), *(unit.next_change_s() for unit in self.units.values())])

    def advance(self, dt_s: float) -> None:
        self._counters_kwh["import" if self.grid_kw > 0 else "export"] += abs(self.grid_kw) * dt_s / 3600
        self._counters_kwh["load"] += max(self.served_kw, 0.0) * dt_s / 3600
        self.breaker.advance(dt_s)
        for unit in self.units.values():
            unit.advance(dt_s)

    def values(self, name: str) -> dict[str, float]:
        """What the device of this name would report, exactly."""
        counters = self._counters_kwh
        if name == "grid":
            present = float(self.on_grid)
            return self._meter(self.grid_kw, 0.0, PHASE_V * present) | {
                "frequency_hz": _NOMINAL_HZ * present,
                "grid_present": present,
                "import_kwh": counters["import"],
                "export_kwh": counters["export"],
            }
        # Frequency is the only sign of load that an island cannot carry.
        sag_hz = 1.5 + 1.5 * self.short_kw / (self.served_kw + self.short_kw) if self.short_kw else 0.0
        bus = {"voltage_v": PHASE_V, "frequency_hz": _NOMINAL_HZ - sag_hz}
        if name == "load":
            energy = {"import_kwh": counters["load"], "export_kwh": 0.0}
            return self._meter(self.served_kw, self.demand_kvar, PHASE_V) | bus | energy
        unit = self.units[name]
        if isinstance(unit, GeneratorUnit) and not unit.running:
            bus = dict.fromkeys(bus, 0.0)
        elif isinstance(unit, BatteryUnit) and self.grid is not None:
            bus |= {"grid_present": float(self.on_grid)} | ({"grid_kw": self.grid_kw} if self.on_grid else {})
        return unit.values() | bus

    def _meter(self, power_kw: float, reactive_kvar: float, voltage_v: float) -> dict[str, float]:
        single_kw = self.unbalance * self.served_kw if voltage_v else 0.0
        values = {"power_kw": power_kw, "reactive_kvar": reactive_kvar, "voltage_v": voltage_v}
        for phase in (1, 2, 3):
            phase_kw = (power_kw - single_kw) / 3 + single_kw * (phase == 1)
            values[f"power_l{phase}_kw"] = phase_kw
            values[f"current_l{phase}_a"] = math.hypot(phase_kw, reactive_kvar / 3) * 1000 / PHASE_V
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
