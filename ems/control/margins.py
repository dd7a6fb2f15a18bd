"""How far inside a limit the plant aims, by what the meter has shown beyond it."""

from collections import deque
from math import inf

from ems.control.cycle import Cycle
from ems.dispatch.balance import clip

_MOST_SHARE = 0.1
_WINDOW_S, _CALM_S = 600.0, 150.0
_LEAST_EXCURSIONS = 6
_LEFT_SHARE = 0.3
"""The share of the energy that would pass the limit which the margin lets pass."""


class Trim:
    """For a steady error. It moves only once the plant has settled, and only so far, so it cannot hunt or wind up."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self.kw = cycle, 0.0

    def watch(self, excess_kw: float, *, planned_within: bool) -> None:
        cycle = self._cycle
        over = excess_kw > cycle.deadband_kw and planned_within and not (cycle.in_motion or cycle.observing)
        settle_s = 2 * cycle.settle_s + cycle.age_s("grid")
        tighten = cycle.every((self, "over"), over, settle_s)
        # The wider band is for devices that take set points in whole percent.
        loosen = cycle.every((self, "under"), self.kw > 0.0 and excess_kw < -5 * cycle.deadband_kw, settle_s)
        if tighten or loosen:
            self.kw = clip(self.kw + excess_kw, 0.0, _MOST_SHARE * cycle.largest_kw)


class Margin:
    """For a load or a sun that moves faster than the plant can answer, and so passes the limit again and again."""

    def __init__(self, cycle: Cycle, most_kw: float | None) -> None:
        self._cycle, self.kw = cycle, 0.0
        self._most_kw = _MOST_SHARE * cycle.largest_kw if most_kw is None else most_kw
        self._excesses: deque[tuple[float, float]] = deque()
        """Each excess that there would have been without the margin."""
        self._excursions_s: deque[float] = deque(maxlen=_LEAST_EXCURSIONS)
        self._beyond, self._next_s = False, -inf
        self._recent_kw = deque([0.0], maxlen=3)
        """The last few margins, of which only the least has surely taken effect."""

    def watch(self, excess_kw: float, kept_kw: float, *, by_inputs: bool) -> None:
        """`kept_kw` is how much of the margin was kept. An excess counts only if it may be `by_inputs` that moved."""
        cycle, now_s = self._cycle, self._cycle.monotonic_s
        excess_kw = excess_kw + min(kept_kw, *self._recent_kw) if by_inputs and not cycle.observing else 0.0
        beyond = excess_kw > 4 * cycle.deadband_kw
        if beyond and not self._beyond:
            self._excursions_s.append(now_s)
        self._beyond = beyond
        if excess_kw > cycle.deadband_kw:
            self._excesses.append((now_s, excess_kw))
        while self._excesses and self._excesses[0][0] < now_s - _WINDOW_S:
            self._excesses.popleft()
        often = len(self._excursions_s) == _LEAST_EXCURSIONS and self._excursions_s[0] > now_s - _WINDOW_S
        if not often or cycle.reached(self._excursions_s[-1] + _CALM_S):
            self.kw = 0.0
            self._recent_kw.append(0.0)
        elif now_s >= self._next_s:
            self._next_s = now_s + cycle.settle_s
            self.kw += (min(self._level_kw(), self._most_kw) - self.kw) / 4
            self._recent_kw.append(self.kw)

    def _level_kw(self) -> float:
        """The level above which lies `_LEFT_SHARE` of the excess."""
        sizes_kw = sorted((kw for _, kw in self._excesses), reverse=True)
        left_kw, above_kw = _LEFT_SHARE * sum(sizes_kw), 0.0
        for count, (kw, next_kw) in enumerate(zip(sizes_kw, [*sizes_kw[1:], 0.0], strict=False), start=1):
            above_kw += kw
            if above_kw - count * next_kw >= left_kw:
                return (above_kw - left_kw) / count
        return 0.0
