"""Power that swings to and fro by more than load and weather explain: at the meter, on a phase, or at a unit."""

import math
from collections import deque

from sim.judge.duties import Duties, naming
from sim.judge.findings import Breach
from sim.judge.situation import Situation

_TURNS, _CYCLES = 20, 1200
_SWING_SLACKS = 2
# A controller that is late can double a move of the inputs, and a gain error adds to that.
_SWING_PER_INPUT = 3


class Hunting:
    def __init__(self, situation: Situation, duties: Duties) -> None:
        self._situation, self._plant, self._duties = situation, situation.plant, duties
        self._units = [*self._plant.batteries, *self._plant.generators]
        by_phase = any(unit.traits.phase for unit in self._plant.units.values())
        self._phases = ("L1", "L2", "L3") if by_phase else ()
        self._names = ["the meter", *self._phases, *(unit.name for unit in self._units)]
        self._swings = [_Swings() for _ in self._names]
        self._window_s = _CYCLES * situation.site.service.cycle_seconds
        self._step, self._since_s = -1, 0.0
        self._ranges_kw = [math.inf, -math.inf] * 2
        """The least and the most of the load, then of the weather, since `_since_s`."""
        self._breach: Breach | None = None

    def watch(self) -> None:
        situation, plant, now_s = self._situation, self._plant, self._situation.world.elapsed_s
        least_kw = _SWING_SLACKS * situation.slack_kw
        large_kw = least_kw + _SWING_PER_INPUT * self._inputs_span_kw(least_kw)
        flows_kw = [plant.grid_kw, *(plant.grid_phases_kw() if self._phases else ()), *(u.flow_kw for u in self._units)]
        for name, swings, flow_kw in zip(self._names, self._swings, flows_kw, strict=True):
            first_s = swings.follow(flow_kw, large_kw, now_s)
            if first_s > max(self._since_s, now_s - self._window_s):
                self._found(first_s, f"the power at {name} swings to and fro by {swings.size_kw:,.1f} kW")

    def _inputs_span_kw(self, least_kw: float) -> float:
        """The count begins anew at an event, and at a step of the data that brings a real change."""
        situation, world = self._situation, self._situation.world
        _, load_kw, weather_kw = situation.inputs
        old = self._ranges_kw
        new = [min(old[0], load_kw), max(old[1], load_kw), min(old[2], weather_kw), max(old[3], weather_kw)]
        span_kw = new[1] - new[0] + new[3] - new[2]
        if situation.blind or world.event_s > self._since_s or (world.step != self._step and span_kw > least_kw):
            self._since_s, new, span_kw = world.elapsed_s, [load_kw, load_kw, weather_kw, weather_kw], 0.0
        self._step, self._ranges_kw = world.step, new
        return span_kw

    def _found(self, first_s: float, detail: str) -> None:
        now_s, breach = self._situation.world.elapsed_s, self._breach
        if breach is None or first_s > breach.elapsed_s + breach.duration_s:
            self._breach = breach = Breach("hunting", first_s, detail)
            self._situation.findings.add(breach)
            self._duties.owe(first_s, now_s, naming("settle_seconds"), "hunting")
        breach.duration_s = now_s - breach.elapsed_s


class _Swings:
    """The turns of a signal that are followed by a large move."""

    def __init__(self) -> None:
        self._extreme_kw = self._turned_kw = self.size_kw = 0.0
        self._direction = 1.0
        self._turns_s = deque([-math.inf], maxlen=_TURNS)

    def follow(self, flow_kw: float, large_kw: float, now_s: float) -> float:
        """At a turn, the time of the first of the last `_TURNS`; otherwise minus infinity."""
        move_kw = (flow_kw - self._extreme_kw) * self._direction
        if move_kw >= -large_kw:
            self._extreme_kw = flow_kw if move_kw > 0 else self._extreme_kw
            return -math.inf
        self.size_kw, self._turned_kw = abs(self._extreme_kw - self._turned_kw), self._extreme_kw
        self._direction, self._extreme_kw = -self._direction, flow_kw
        self._turns_s.append(now_s)
        return self._turns_s[0]
