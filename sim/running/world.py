"""The plant in time: recorded demand and weather, a scenario's events, and the terminals that the servers show."""

import math
from collections.abc import Callable

from ems.devices.equipment import equipment_of
from ems.site import Site
from sim.plant.bus import Plant
from sim.plant.mains import NOMINAL_HZ, PHASE_V
from sim.plant.terminal import Terminal
from sim.plant.traits import Traits
from sim.plant.units import GeneratorUnit
from sim.scenarios.movement import Mover
from sim.scenarios.recording import Recording
from sim.scenarios.scenario import CONDITIONS, LINK_FAULTS, Event
from sim.scenarios.script import Script, Timeline

_RAMP_STEP_S = 0.25
_SHORTEST_STEP_S = 1e-6


class World:
    """It does no I/O and reads no clock."""

    def __init__(self, site: Site, recording: Recording, script: Script) -> None:
        self.recording = recording
        self.plant = Plant(site, script.traits)
        self.timeline = Timeline(script.events)
        equipment = equipment_of(site)
        traits = {each.name: script.traits.get(each.name) or Traits() for each in equipment}
        peak_kw = float(recording.period.load_kw.max())
        # A meter's range is the load's.
        ratings_kw = {each.name: peak_kw if each.is_meter else each.rated_kw for each in equipment}
        self.terminals = {
            name: Terminal(self.plant, name, rated_kw, traits[name], script.seed)
            for name, rated_kw in ratings_kw.items()
        }
        self.noise_kw = math.hypot(*(traits[name].noise * rated_kw for name, rated_kw in ratings_kw.items()))
        self.watchers: list[Callable[[float], None]] = []
        """Each is told for how many seconds the present flows will hold."""
        self.next_look_s: Callable[[], float] = lambda: math.inf
        """The watchers are told again then, even if nothing has changed."""
        self.elapsed_s = 0.0
        self.step = -1
        """The index into the recorded period."""
        self.event_s = 0.0
        """When an event last began or ended."""
        self.cut_off: set[str] = set()
        """The devices that an event keeps from the controller."""
        self._ended_s: dict[str, float] = {}
        self._peak_kw = peak_kw
        self._mover = Mover(script.movement, recording, script.seed) if script.movement else None
        self._wind = {unit.name for unit in site.wind}
        self._lag_s = max((each.lag_seconds for each in traits.values()), default=0.0)
        self.delay_s = self._lag_s + max((each.response_seconds for each in traits.values()), default=0.0)
        """The longest dead time and the longest lag together."""
        self._addresses = {each.name: (link.endpoint, link.unit) for each in equipment if (link := each.device.modbus)}
        self._on_mqtt = {each.name for each in equipment if each.device.uses_mqtt}
        self._balance()
        self._sample()

    @property
    def time_s(self) -> float:
        """The true time, since 1970 UTC."""
        return self.recording.time_s(self.elapsed_s)

    @property
    def troubled_s(self) -> dict[str, float]:
        """When a fault last touched each device; the site's own faults go by the empty name."""
        faults = [event for event in self.timeline.active if event.do not in CONDITIONS]
        return self._ended_s | {event.device or "": self.elapsed_s for event in faults}

    def still_until_s(self) -> float:
        """Until when nothing changes but the charge levels, given the commands so far."""
        self._balance()
        if self._ramping() or any(terminal.lagging for terminal in self.terminals.values()):
            return self.elapsed_s
        return min(self._flows_until_s(), self.timeline.next_edge_s)

    def advance(self, until_s: float) -> tuple[list[Event], list[Event]]:
        """Moves on to `until_s`, or to the next event before that. Returns the events that begin and end there."""
        until_s = min(until_s, self.timeline.next_edge_s)
        if self._lag_s and until_s - self._lag_s > self.elapsed_s:
            # What a lagging meter will show on arrival.
            self._flow(until_s - self._lag_s)
            self._sample()
        self._flow(until_s)
        begun, ended = self.timeline.reach(until_s)
        if begun or ended:
            self._ended_s |= {event.device or "": until_s for event in ended if event.do not in CONDITIONS}
            self._apply_events()
        self._sample()
        return begun, ended

    def _flow(self, until_s: float) -> None:
        self._balance()
        while self.elapsed_s < until_s:
            ramp_s = self.elapsed_s + _RAMP_STEP_S if self._ramping() else math.inf
            next_s = min(self._flows_until_s(), ramp_s, self.next_look_s())
            end_s = min(until_s, max(next_s, self.elapsed_s + _SHORTEST_STEP_S))
            for watcher in self.watchers:
                watcher(end_s - self.elapsed_s)
            self.plant.advance(end_s - self.elapsed_s)
            self.elapsed_s = end_s
            self._balance()

    def _ramping(self) -> bool:
        return any(unit.ramping for unit in self.plant.units.values())

    def _flows_until_s(self) -> float:
        holds_s = min([self.plant.next_change_s(), *(each.next_change_s() for each in self.terminals.values())])
        return min(self.elapsed_s + holds_s, self.recording.next_step_s(self.elapsed_s, 1 if self._mover else None))

    def _balance(self) -> None:
        step = self.recording.index(self.elapsed_s)
        if (self._mover and self._mover.reach(self.elapsed_s)) or step != self.step:
            self.step = step
            self._set_inputs()
        for terminal in self.terminals.values():
            terminal.obey(self.elapsed_s)
        self.plant.balance()

    def _sample(self) -> None:
        for terminal in self.terminals.values():
            terminal.sample()

    def _set_inputs(self) -> None:
        plant, period, find = self.plant, self.recording.period, self.timeline.find
        recorded_kw = float(period.load_kw[self.step])
        mean_kw, mover = max(recorded_kw + self._size_kw("load_step"), min(recorded_kw, 0.0)), self._mover
        plant.demand_kw = (mover.load_kw(mean_kw) if mover else mean_kw) - self._size_kw("unlisted_generation")
        plant.demand_kvar = 0.0 if period.reactive_kvar is None else float(period.reactive_kvar[self.step])
        weather = find("weather")
        for unit in plant.renewables:
            share = (weather[-1].share or 0.0) if weather else float(period.output_per_kw[unit.name][self.step])
            role = "wind" if unit.name in self._wind else "pv"
            unit.available_kw = unit.rated_kw * (mover.output_per_kw(role, share) if mover else share)

    def _size_kw(self, kind: str) -> float:
        return sum((event.kw or 0.0) + (event.share or 0.0) * self._peak_kw for event in self.timeline.find(kind))

    def _apply_events(self) -> None:
        find, self.event_s = self.timeline.find, self.elapsed_s
        self.plant.blackout = bool(find("blackout"))
        sags, mains = find("brownout")[::-1], self.plant.mains
        mains.voltage_v = next((event.voltage_v for event in sags if event.voltage_v), PHASE_V)
        mains.frequency_hz = next((event.frequency_hz for event in sags if event.frequency_hz), NOMINAL_HZ)
        for name, unit in self.plant.units.items():
            unit.tripped, unit.local = bool(find("trip", device=name)), bool(find("local_mode", device=name))
            if isinstance(unit, GeneratorUnit):
                unit.fails_to_start = bool(find("failed_start", device=name))
        for name, terminal in self.terminals.items():
            terminal.reversed = bool(find("reversed", device=name))
        self.cut_off = {event.device for event in find(*LINK_FAULTS) if event.device}
        # The parts of a hybrid inverter share one address, and so its faults.
        struck = [self._addresses[name] for name in self.cut_off if name in self._addresses]
        self.cut_off |= {name for name, address in self._addresses.items() if address in struck}
        self.cut_off |= self._on_mqtt if find("broker_down") else set()
        self._set_inputs()
        self._balance()
