"""A power command to one device, and whether the device follows it."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ems.control.cycle import Cycle
from ems.dispatch.balance import clip
from ems.site.devices import ControlName

_TOLERANCE_SHARE = 0.05
_PATIENCE_CYCLES = 1.5
_RESENDS = 2


class Flow(NamedTuple):
    """What one unit gives the bus."""

    name: str
    kw: float | None
    moved_kw: float = 0.0
    """How far commands have moved it since the cycle before. The meter may show that only later."""
    pending_kw: float = 0.0
    """The part of recent commands that `kw` does not show yet."""
    reacts: bool = False
    """It may follow the load by itself."""


class Setpoint:
    """Commands are worked out afresh each cycle and never summed, so there is nothing to wind up."""

    def __init__(self, cycle: Cycle, name: str, control: ControlName, rated_kw: float) -> None:
        self._cycle, self._name, self._control, self._rated_kw = cycle, name, control, rated_kw
        self._tolerance_kw = max(2 * cycle.deadband_kw, _TOLERANCE_SHARE * rated_kw)
        self.nudge_kw = 2 * self._tolerance_kw
        """Asked of a device beyond where it is stuck, so that its recovery shows and is gentle."""
        self.flow = Flow(name, None)
        self.miss_kw = 0.0
        """How far its power lies above every command that may still be taking effect, or below if negative."""
        self.given_up = False
        """It still misses, though its commands have been written anew."""
        # Where it was before each recent command, with the time by which it should have left there.
        self._earlier: deque[tuple[float, float]] = deque()
        self._resends = 0

    @property
    def kw(self) -> float | None:
        """What the cycle before asked for."""
        return self._cycle.commanded(self._name, self._control)

    def watch(self, power_kw: float | None, *, steered: bool, island: bool = False) -> None:
        """On an `island` any unit may take up a change in the load, until the next commands even that out."""
        cycle, is_limit = self._cycle, self._control == "limit_kw"
        asked_kw = self._rated_kw if is_limit and self.kw is None else self.kw
        age_s, span_before_kw = cycle.age_s(self._name), self._span_kw(asked_kw or 0.0)
        while self._earlier and self._earlier[0][0] <= cycle.monotonic_s - age_s:
            self._earlier.popleft()
        miss_kw = moved_kw = pending_kw = 0.0
        if steered and power_kw is not None and asked_kw is not None and not cycle.observing:
            low_kw, high_kw = self._span_kw(asked_kw)
            explained_kw = clip(power_kw, low_kw, high_kw)
            miss_kw, pending_kw = power_kw - explained_kw, asked_kw - explained_kw
            if self.flow.kw is not None:
                moved_kw = clip(power_kw, *span_before_kw) - clip(self.flow.kw, *span_before_kw)
            if is_limit:
                miss_kw, pending_kw = max(0.0, miss_kw) * (high_kw < self._rated_kw), min(0.0, pending_kw)
            if abs(pending_kw) > self._tolerance_kw:
                cycle.in_motion = True
                cycle.wake_at(self._earlier[0][0])
        self.flow = Flow(self._name, power_kw, moved_kw, pending_kw, reacts=not steered and not is_limit)
        self._judge(miss_kw, _PATIENCE_CYCLES * cycle.period_s + island * cycle.settle_s + age_s)

    def _span_kw(self, asked_kw: float) -> tuple[float, float]:
        recent_kw = [asked_kw, *(kw for _, kw in self._earlier)]
        return min(recent_kw), max(recent_kw)

    def _judge(self, miss_kw: float, patience_s: float) -> None:
        cycle, misses = self._cycle, abs(miss_kw) > self._tolerance_kw
        self.miss_kw = miss_kw if cycle.lasted((self, "miss"), misses, 0.0 if self.miss_kw else patience_s) else 0.0
        cycle.in_motion |= misses and self.miss_kw == 0.0
        if self.miss_kw == 0.0 or cycle.snapshot[self._name].held_back:
            self._resends = 0
        elif self._resends <= _RESENDS and cycle.every((self, "resend"), True, cycle.settle_s):
            self._resends += 1
            if self._resends <= _RESENDS:
                cycle.resends.add(self._name)
        self.given_up = self._resends > _RESENDS

    def send(self, kw: float | None, low_kw: float = 0.0, high_kw: float = inf, safe_kw: float | None = None) -> None:
        """A change within the deadband is not sent, unless it is to zero or the old value is out of bounds."""
        cycle, before_kw = self._cycle, self.kw
        if kw and before_kw is not None and not cycle.fresh_interval and abs(kw - before_kw) < cycle.deadband_kw:
            kw = before_kw
        if kw is not None:
            kw = clip(kw, low_kw, high_kw)
        from_kw = self.flow.kw if before_kw is None else before_kw
        if kw != before_kw and from_kw is not None:
            self._earlier.append((cycle.monotonic_s + cycle.settle_s, from_kw))
        cycle.command(self._name, self._control, kw, safe_kw)


def fill_level(total: float, weights: Sequence[float], caps: Sequence[float]) -> float:
    """The level at which shares of `min(cap, level * weight)` add up to `total`, or at which all reach their caps."""
    level = 0.0
    rising = sorted((cap / weight, weight, cap) for weight, cap in zip(weights, caps, strict=True) if weight > 0.0)
    for index, (level, _, cap) in enumerate(rising):
        open_weight = sum(weight for _, weight, _ in rising[index:])
        if total < level * open_weight:
            return max(0.0, total) / open_weight
        total -= cap
    return level
