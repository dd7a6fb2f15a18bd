"""The machines on the bus. Each offers a flow, and bounds within which the bus may move it."""

import math

from ems.site.devices import ControlName
from ems.site.plant import Battery, Generator
from ems.site.series import Renewable
from sim.plant.traits import Traits

TINY_KW = 1e-6
RESET_S = 300.0
# A battery this near its end counts as there, or self-discharge would reopen it every instant.
_END_BAND = 1e-5
_TAPER_FLOOR = 0.1
_TAPER_STEP_SOC = 0.005
_INVERTER_EFFICIENCY = 0.96


class Relay:
    """Opens after `trip_s` of unbroken stress, and closes again after `RESET_S`."""

    def __init__(self, trip_s: float | None) -> None:
        self.open = False
        self.stressed = False
        self._trip_s = trip_s or math.inf
        self._timer_s = 0.0

    def next_change_s(self) -> float:
        if self.open:
            return RESET_S - self._timer_s
        return self._trip_s - self._timer_s if self.stressed else math.inf

    def advance(self, dt_s: float) -> None:
        if dt_s >= self.next_change_s():
            self.open, self._timer_s = not self.open, 0.0
        else:
            self._timer_s = self._timer_s + dt_s if self.open or self.stressed else 0.0


class Unit:
    """`flow_kw` is what it feeds into the bus, from `low_kw` to `high_kw`."""

    def __init__(self, name: str, rated_kw: float, traits: Traits) -> None:
        self.name, self.rated_kw, self.traits = name, rated_kw, traits
        self.commands: dict[ControlName, float] = {}
        self.flow_kw = self.low_kw = self.high_kw = 0.0
        self.tripped = False
        """Its breaker is open."""
        self.local = False
        """It is stopped at its own panel, and ignores commands."""
        self.measured_kw: float | None = None
        """The flow of the real device that stands in for it."""
        self._level_kw = self._aim_kw = 0.0

    @property
    def out(self) -> bool:
        return self.tripped or self.local

    @property
    def heading_kw(self) -> float:
        """How much further its ramp will move its flow."""
        return self._aim_kw - self._level_kw

    @property
    def ramping(self) -> bool:
        return abs(self._aim_kw - self._level_kw) > 1e-9

    @property
    def forms(self) -> bool:
        """It can hold up an island's voltage alone."""
        return False

    @property
    def asleep(self) -> bool:
        """It has no power to run its own electronics on."""
        return False

    def delivered_kw(self, told_kw: float) -> float:
        """What it makes of a set point or a limit, if nothing else holds it."""
        return self.traits.gain * told_kw + self.traits.offset_kw

    def offer(self) -> None:
        """Sets the flow and its bounds, before the bus is balanced."""
        if self.measured_kw is not None:
            self.flow_kw = self.low_kw = self.high_kw = self.measured_kw
        elif self.out:
            self.flow_kw = self.low_kw = self.high_kw = self._level_kw = self._aim_kw = 0.0
        else:
            self._offer()

    def _offer(self) -> None:
        raise NotImplementedError

    def _set_point_kw(self) -> float:
        told_kw = self.commands.get("power_kw")
        return 0.0 if told_kw is None else self.delivered_kw(told_kw)

    def _toward(self, aim_kw: float) -> float:
        self._aim_kw = aim_kw
        if not self.traits.ramp_seconds:
            self._level_kw = aim_kw
        return self._level_kw

    def next_change_s(self) -> float:
        """How long its flow can stay as it is, ramps apart."""
        return math.inf

    def advance(self, dt_s: float) -> None:
        if self.ramping:
            reach_kw = self.rated_kw * dt_s / self.traits.ramp_seconds
            self._level_kw = min(max(self._aim_kw, self._level_kw - reach_kw), self._level_kw + reach_kw)

    def values(self) -> dict[str, float]:
        """What it would report, exactly."""
        return {"power_kw": self.flow_kw, "locked": float(self.local), "fault": float(self.tripped)}

    def permitted(self, control: ControlName) -> tuple[float, float]:
        """The range of a sound command."""
        return (0.0, 1.0) if control in ("run", "on") else (0.0, self.rated_kw)


class RenewableUnit(Unit):
    def __init__(self, spec: Renewable, traits: Traits) -> None:
        super().__init__(spec.name, spec.rated_kw, traits.on(spec))
        self.spec = spec
        self.available_kw = 0.0
        self._level_kw = spec.rated_kw

    @property
    def forms(self) -> bool:
        return self.spec.grid_forming and self.available_kw > 0 and not self.out

    @property
    def asleep(self) -> bool:
        return self.traits.sleeps and self.available_kw <= 0

    def _offer(self) -> None:
        # Recorded output may pass the nameplate, and a limit of 100% is no limit.
        limit_kw = self.commands.get("limit_kw", self.rated_kw)
        aim_kw = self.rated_kw if limit_kw >= self.rated_kw else max(self.delivered_kw(limit_kw), 0.0)
        # A ramp down begins at the output, not at a ceiling far above it.
        self._level_kw = min(self._level_kw, max(aim_kw, self.available_kw))
        ceiling_kw = self._toward(min(aim_kw, self.rated_kw))
        self.flow_kw = self.available_kw if ceiling_kw >= self.rated_kw else min(self.available_kw, ceiling_kw)
        self.low_kw, self.high_kw = 0.0, self.flow_kw

    def values(self) -> dict[str, float]:
        scale = 1 / _INVERTER_EFFICIENCY if self.traits.dc_side else 1.0
        available_kw = 0.0 if self.out else self.available_kw
        return super().values() | {"power_kw": scale * self.flow_kw, "available_kw": scale * available_kw}


class BatteryUnit(Unit):
    def __init__(self, spec: Battery, traits: Traits) -> None:
        super().__init__(spec.name, max(spec.charge_kw, spec.discharge_kw), traits.on(spec))
        self.spec = spec
        self.soc = min(max(0.5, spec.soc_min), spec.soc_max) if spec.soc_initial is None else spec.soc_initial
        converter_kw = (math.inf if spec.converter_kva is None else spec.converter_kva) if spec.capacity_kwh else 0.0
        self._charge_kw, self._discharge_kw = min(spec.charge_kw, converter_kw), min(spec.discharge_kw, converter_kw)

    @property
    def forms(self) -> bool:
        return self.high_kw > 0 or self.measured_kw is not None

    @property
    def idles(self) -> bool:
        """Even when flat, it holds up the voltage for as long as it need give nothing."""
        return self._discharge_kw > 0 and not self.out

    def _offer(self) -> None:
        traits, knee = self.traits, self.traits.taper_above_soc
        taper = max(_TAPER_FLOOR, (1 - self.soc) / (1 - knee)) if self.soc > knee else 1.0
        full = self.soc >= traits.full_soc - _END_BAND
        self.low_kw = 0.0 if full else -min(self.spec.charge_kw * taper, self._charge_kw)
        self.high_kw = self._discharge_kw if self.soc > traits.cutoff_soc + _END_BAND else 0.0
        self._aim_at(0.0 if traits.autonomous else self._set_point_kw())

    def take_up(self, lack_kw: float) -> float:
        """Heads for the power at which the meter would show nothing. Returns what the meter shows meanwhile."""
        wanted_kw = self.flow_kw + lack_kw
        self._aim_at(min(max(wanted_kw, self.low_kw), self.high_kw))
        return wanted_kw - self.flow_kw

    def _aim_at(self, aim_kw: float) -> None:
        level_kw = self._toward(min(max(aim_kw, -self.spec.charge_kw), self.spec.discharge_kw))
        self.flow_kw = min(max(level_kw, self.low_kw), self.high_kw)

    def _cells_kw(self) -> float:
        spec = self.spec
        return self.flow_kw * (1 / spec.discharge_efficiency if self.flow_kw > 0 else spec.charge_efficiency)

    def soc_per_s(self) -> float:
        capacity_kwh = self.spec.capacity_kwh
        return -(self._cells_kw() + self.traits.drain_kw) / 3600 / capacity_kwh if capacity_kwh else 0.0

    def next_change_s(self) -> float:
        rate, traits = self.soc_per_s(), self.traits
        if abs(self.flow_kw) < TINY_KW or self.measured_kw is not None or rate * self.flow_kw >= 0:
            return math.inf
        if rate < 0:
            return (traits.cutoff_soc - self.soc) / rate
        return (min(traits.full_soc, max(self.soc + _TAPER_STEP_SOC, traits.taper_above_soc)) - self.soc) / rate

    def advance(self, dt_s: float) -> None:
        kept = (1 - self.spec.self_discharge_per_hour) ** (dt_s / 3600)
        self.soc = min(max(self.soc * kept + self.soc_per_s() * dt_s, 0.0), 1.0)
        super().advance(dt_s)

    def values(self) -> dict[str, float]:
        traits, step = self.traits, self.traits.soc_step
        return super().values() | {
            "power_kw": self._cells_kw() if traits.dc_side else self.flow_kw,
            "soc": min(1.0, round(self.soc / step) * step) if step else self.soc,
            "charge_limit_kw": self._charge_kw if traits.fixed_limits else abs(self.low_kw),
            "discharge_limit_kw": self._discharge_kw if traits.fixed_limits else self.high_kw,
        }

    def permitted(self, control: ControlName) -> tuple[float, float]:
        return -self.spec.charge_kw, self.spec.discharge_kw


class GeneratorUnit(Unit):
    def __init__(self, spec: Generator, traits: Traits) -> None:
        super().__init__(spec.name, spec.rated_kw, traits)
        self.spec = spec
        self.follows_load = spec.follows_load
        self.relay = Relay(traits.trip_seconds)
        self.fails_to_start = False
        self.running = False
        self.fuel_level = traits.fuel_level
        self._cranked_s = self._run_h = 0.0

    @property
    def out(self) -> bool:
        return super().out or self.relay.open

    @property
    def forms(self) -> bool:
        return (self.running and self.rated_kw > 0) or bool(self.measured_kw)

    @property
    def able(self) -> bool:
        """It runs, or would if it were started."""
        return not self.out and self.fuel_level > 0 and (self.running or not self.fails_to_start)

    @property
    def _cranking(self) -> bool:
        return bool(self.commands.get("run")) and not self.running and self.able

    @property
    def machines(self) -> float:
        """How many of a group's machines run: the group's own controller stages them."""
        if not self.running or not self.spec.unit_kw:
            return float(self.running)
        return max(1, math.ceil(self.flow_kw / self.spec.unit_kw - 1e-4))

    @property
    def running_kw(self) -> float:
        return min(self.rated_kw, self.machines * (self.spec.unit_kw or self.rated_kw))

    def fuel_l_per_h(self) -> float:
        running_kw = self.running_kw
        load = self.flow_kw / running_kw if running_kw else 0.0
        return max(0.0, running_kw * sum(c * load**power for power, c in enumerate(self.spec.fuel_curve)))

    def offer(self) -> None:
        if not (self.commands.get("run") and self.able):
            self.running, self._cranked_s, self._level_kw = False, 0.0, 0.0
        elif self._cranking and self._cranked_s >= self.traits.crank_seconds - 1e-9:
            self.running = True
        super().offer()

    def _offer(self) -> None:
        self.low_kw, self.high_kw = 0.0, self.rated_kw if self.running else 0.0
        wanted_kw = 0.0 if self.follows_load else self._set_point_kw()
        self.flow_kw = self._toward(min(max(wanted_kw, 0.0), self.high_kw))

    def _tank_per_s(self) -> float:
        return self.fuel_l_per_h() / 3600 / self.traits.tank_l if self.traits.tank_l else 0.0

    def next_change_s(self) -> float:
        crank_s = self.traits.crank_seconds - self._cranked_s if self._cranking else math.inf
        dry_s = self.fuel_level / rate if (rate := self._tank_per_s()) else math.inf
        return min(crank_s, dry_s, self.relay.next_change_s())

    def advance(self, dt_s: float) -> None:
        self._cranked_s += dt_s * self._cranking
        self._run_h += dt_s / 3600 * self.running
        self.fuel_level = max(0.0, self.fuel_level - self._tank_per_s() * dt_s)
        self.relay.advance(dt_s)
        super().advance(dt_s)

    def values(self) -> dict[str, float]:
        return super().values() | {
            "running": float(self.running),
            "fault": float(self.tripped or self.relay.open),
            "rpm": 1500.0 if self.running else 200.0 * self._cranking,
            "run_hours": self._run_h,
            "fuel_level": self.fuel_level,
        }


class SwitchedLoad(Unit):
    """A part of the recorded load, which is on unless it is told otherwise."""

    demand_kw = 0.0

    @property
    def on(self) -> bool:
        return bool(self.commands.get("on", 1.0)) and not self.out

    def _offer(self) -> None:
        self.flow_kw = self.low_kw = -self.demand_kw * self.on
        self.high_kw = 0.0

    def values(self) -> dict[str, float]:
        return super().values() | {"power_kw": abs(self.flow_kw), "on": float(self.on)}


class DumpUnit(Unit):
    @property
    def heading_kw(self) -> float:
        return -super().heading_kw

    def _offer(self) -> None:
        on = self.commands.get("on")
        wanted_kw = self.commands.get("power_kw", self.rated_kw if on else 0.0) * (on != 0)
        self.flow_kw = self.low_kw = -self._toward(min(max(wanted_kw, 0.0), self.rated_kw))
        self.high_kw = 0.0

    def values(self) -> dict[str, float]:
        return super().values() | {"power_kw": abs(self.flow_kw), "on": float(self.low_kw < 0)}
