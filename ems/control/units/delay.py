"""The commands that are still on their way to a device's reading, and how long they take, as measured."""

from collections import deque
from itertools import accumulate
from math import copysign, inf
from typing import NamedTuple

from ems.control.cycle import INSTANT_S, Cycle
from ems.control.records import Range
from ems.control.units.calibration import Bands

_JITTER_CYCLES = 1.5
_LONGEST_SETTLES = 3


class _Timing(NamedTuple):
    """A step whose first effect is awaited."""

    sent_s: float
    mark_kw: float
    direction: float


class Delay:
    """Each command is kept as the power that it should come to."""

    def __init__(self, cycle: Cycle, name: str, bands: Bands) -> None:
        self._cycle, self._name, self._bands = cycle, name, bands
        self._measured_s: float | None = None
        self._sent: deque[tuple[float, float]] = deque()
        self._steps: deque[tuple[float, float]] = deque()
        self._timing: _Timing | None = None

    def __bool__(self) -> bool:
        return bool(self._sent)

    @property
    def answer_s(self) -> float:
        """As measured, or else the least that it can be."""
        return self._measured_s or self._cycle.period_s

    @property
    def lead_s(self) -> float:
        """The longest by which its power can be ahead of its reading."""
        cycle = self._cycle
        return inf if self._measured_s is None else self._measured_s - 1.25 * cycle.period_s + cycle.gap_s(self._name)

    def wait_s(self, settles: int = 1) -> float:
        """The longest that a command takes to show; until that is measured, so many settling times."""
        cycle, measured_s = self._cycle, self._measured_s
        wait_s = settles * cycle.settle_s if measured_s is None else measured_s + _JITTER_CYCLES * cycle.period_s
        return max(wait_s, cycle.least_wait_s)

    @property
    def due_s(self) -> float:
        """When the last command must have shown."""
        return self._sent[-1][0] + self.wait_s() + self._cycle.age_s(self._name)

    def in_force(self, within_s: float) -> list[float]:
        """Each command that has stood in this much time before the reading, newest first."""
        since_s, powers_kw = self._cycle.monotonic_s - self._cycle.age_s(self._name) - within_s + INSTANT_S, []
        for sent_s, kw in reversed(self._sent):
            powers_kw.append(kw)
            if sent_s <= since_s:
                break
        return powers_kw

    def recent_kw(self) -> list[float]:
        """All that the reading may still show, newest first. Older ones are dropped."""
        recent_kw = self.in_force(self.wait_s(2))
        while len(self._sent) > len(recent_kw):
            self._sent.popleft()
        return recent_kw

    def lowest_kw(self) -> float:
        """The lowest command that a prompt answer could still show. Where the power stood before is no command."""
        recent_kw = self.in_force(self.answer_s + _JITTER_CYCLES * self._cycle.period_s)
        return min(recent_kw[: len(self._sent) - (self._sent[0][0] == -inf)], default=inf) if recent_kw else inf

    def stir_kw(self) -> float:
        """How far the commands have moved it whose effect another unit's reading may not show yet."""
        cycle, steps = self._cycle, self._steps
        while steps and steps[0][0] <= cycle.monotonic_s - self.wait_s() - cycle.settle_s - cycle.age_s(self._name):
            steps.popleft()
        totals_kw = list(accumulate((kw for _, kw in steps), initial=0.0))
        return max(totals_kw) - min(totals_kw)

    def restart(self, from_kw: float | None, sent_s: float = -inf) -> None:
        self._sent.clear()
        if from_kw is not None:
            self._sent.append((sent_s, from_kw))

    def record(self, expected_kw: float, step_kw: float, timed_from_kw: float | None) -> None:
        """`step_kw` is how far the command can move the device. It is timed if its present power is given."""
        self.note_step(step_kw)
        if self._sent and self._sent[-1][1] == expected_kw:
            return
        if self._timing and (expected_kw - self._timing.mark_kw) * self._timing.direction <= 0.0:
            self._timing = None
        if self._timing is None and timed_from_kw is not None:
            self._time(expected_kw, timed_from_kw)
        self._sent.append((self._cycle.monotonic_s, expected_kw))

    def note_step(self, step_kw: float) -> None:
        if step_kw:
            self._steps.append((self._cycle.monotonic_s, step_kw))

    def _time(self, expected_kw: float, power_kw: float) -> None:
        """Only a step beyond all recent commands can be told from their effects."""
        bands, direction = self._bands, copysign(1.0, expected_kw - power_kw)
        edge_kw = direction * max(direction * kw for kw in (power_kw, *(kw for _, kw in self._sent)))
        if abs(edge_kw - power_kw) <= bands.tolerance_kw and (expected_kw - edge_kw) * direction > 3 * bands.notice_kw:
            self._timing = _Timing(self._cycle.monotonic_s, edge_kw + direction * bands.notice_kw, direction)

    def watch(self, power_kw: float | None) -> None:
        """Without a power that answers to its commands, nothing is measured."""
        cycle, timing = self._cycle, self._timing
        if timing is None:
            return
        waited_s = max(cycle.period_s, cycle.monotonic_s - cycle.age_s(self._name) - timing.sent_s)
        if power_kw is None or waited_s > _LONGEST_SETTLES * cycle.settle_s or cycle.snapshot[self._name].held_back:
            self._timing = None
        elif (power_kw - timing.mark_kw) * timing.direction > 0.0:
            # A longer delay is believed at once, and a shorter one by degrees.
            self._measured_s, self._timing = max(waited_s, (3 * (self._measured_s or 0.0) + waited_s) / 4), None


def between_kw(recent_kw: list[float]) -> Range:
    """How far a device can be from its reading, if that shows one of these commands and it is at any later one."""
    low_kw = high_kw = 0.0
    lowest_kw = highest_kw = recent_kw[0]
    for kw in recent_kw:
        lowest_kw, highest_kw = min(lowest_kw, kw), max(highest_kw, kw)
        low_kw, high_kw = min(low_kw, lowest_kw - kw), max(high_kw, highest_kw - kw)
    return low_kw, high_kw
