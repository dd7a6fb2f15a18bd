"""Tells hunting from a load that pulses, and cures it."""

from collections import deque
from itertools import pairwise
from math import ceil, inf

from ems.control.cycle import Cycle

_SWING_DEADBANDS = 8
_REGULAR_TURNS, _RESTLESS_TURNS, _RESTLESS_S = 7, 12, 600.0
_SAME_PERIOD, _SAME_SWING = 1.35, 2.0
_LONGEST_PERIOD_S, _LONGEST_SETTLE_S = 150.0, 300.0
_TRIAL_PERIODS = 4
_PAUSE_S, _KEPT_S = 1800.0, 24 * 3600.0


class Turns:
    """When a signal has turned and then moved far, and at what value."""

    def __init__(self, swing_kw: float) -> None:
        self._swing_kw = swing_kw
        self._extreme_kw, self._direction = 0.0, 1.0
        self.turns: deque[tuple[float, float]] = deque(maxlen=_RESTLESS_TURNS)

    def watch(self, kw: float, now_s: float) -> bool:
        move_kw = (kw - self._extreme_kw) * self._direction
        turned = move_kw < -self._swing_kw
        if turned:
            self._direction = -self._direction
            self.turns.append((now_s, self._extreme_kw))
        if turned or move_kw > 0.0:
            self._extreme_kw = kw
        return turned

    def since(self, time_s: float) -> int:
        return sum(turn_s >= time_s for turn_s, _ in self.turns)


class Hunting:
    """A meter that swings while the load stands still is hunting. One that swings with the load may be too, since a
    meter that is later than allowed for makes the plant's own moves look like the load's.

    Waiting longer ends such swings, and not those of a load that really pulses. So that is tried, and kept if it helps.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._usual_s = cycle, (cycle.settle_s, cycle.least_wait_s)
        swing_kw = _SWING_DEADBANDS * cycle.deadband_kw
        self._meter, self._commands, self._load = Turns(swing_kw), Turns(swing_kw), Turns(swing_kw / 2)
        self._before_s = self._usual_s
        self._period_s, self._trial_end_s, self._pause_end_s = 0.0, inf, -inf
        self._kept_until_s = self._restless_until_s = self._in_step_s = -inf

    def watch(self, meter_kw: float, commanded_kw: float, load_kw: float, *, in_step: bool | None) -> None:
        """`in_step` says that the meter has been seen to answer the plant's moves in good time."""
        cycle, now_s = self._cycle, self._cycle.monotonic_s
        self._in_step_s = now_s if in_step else self._in_step_s
        self._commands.watch(commanded_kw, now_s)
        self._load.watch(load_kw, now_s)
        turned = self._meter.watch(meter_kw, now_s)
        if turned and self._meter.since(now_s - _RESTLESS_S) == _RESTLESS_TURNS:
            first_s = self._meter.turns[0][0]
            if not self._load.since(first_s - cycle.settle_s):
                self._restless_until_s = now_s + (now_s - first_s) / 2
        if self._trial_end_s < inf:
            if cycle.reached(self._trial_end_s):
                self._end_trial()
        elif turned and not in_step and now_s >= self._pause_end_s and (period_s := self._period_to_try_s(in_step)):
            self._before_s, self._period_s = (cycle.settle_s, cycle.least_wait_s), period_s
            cycle.settle_s = cycle.least_wait_s = min(max(ceil(period_s / 2), 2 * cycle.settle_s), _LONGEST_SETTLE_S)
            self._trial_end_s = now_s + 4 * cycle.settle_s + _TRIAL_PERIODS * period_s
        elif self._kept_until_s > -inf and cycle.reached(self._kept_until_s):
            (cycle.settle_s, cycle.least_wait_s), self._kept_until_s = self._usual_s, -inf

        if not cycle.reached(self._restless_until_s):
            cause = "The power swings to and fro while the load is steady"
            cycle.alarm("hunting", f"{cause}. Raise service.settle_seconds, or look for another controller.")
        elif self._kept_until_s > -inf:
            cause = "The power swung to and fro until the devices were given longer to answer"
            cycle.alarm("hunting", f"{cause}. Set service.settle_seconds to {cycle.settle_s:g}.")

    def _period_to_try_s(self, in_step: bool | None) -> float:
        """Swings that are not regular count only if the meter has failed to answer in time throughout."""
        now_s, first_s = self._cycle.monotonic_s, self._meter.turns[0][0]
        restless = self._meter.since(now_s - _RESTLESS_S) == _RESTLESS_TURNS and self._commands.since(first_s) > 3
        if in_step is False and restless and self._in_step_s < first_s:
            return 2 * (now_s - first_s) / _RESTLESS_TURNS
        return self._regular_period_s()

    def _regular_period_s(self) -> float:
        turns = list(self._meter.turns)[-_REGULAR_TURNS:]
        if len(turns) < _REGULAR_TURNS or self._commands.since(turns[0][0]) < _REGULAR_TURNS // 2:
            return 0.0
        periods_s = [later[0] - earlier[0] for earlier, later in zip(turns, turns[2:], strict=False)]
        swings_kw = [abs(later[1] - earlier[1]) for earlier, later in pairwise(turns)]
        regular = max(periods_s) <= min(_SAME_PERIOD * min(periods_s), _LONGEST_PERIOD_S)
        return max(periods_s) if regular and max(swings_kw) <= _SAME_SWING * min(swings_kw) else 0.0

    def _end_trial(self) -> None:
        cycle, now_s = self._cycle, self._cycle.monotonic_s
        self._trial_end_s = inf
        if self._meter.since(now_s - _TRIAL_PERIODS * self._period_s) <= _TRIAL_PERIODS // 2:
            self._kept_until_s = now_s + _KEPT_S
        else:
            (cycle.settle_s, cycle.least_wait_s), self._pause_end_s = self._before_s, now_s + _PAUSE_S
