"""The excess over one limit, judged by how long it lasts and by its energy."""

import math

from sim.judge.duties import Duties, Fits
from sim.judge.findings import Breach
from sim.judge.situation import Situation

WINDOW_S = 600.0
"""The time constant of the running mean by which an excess that comes and goes is judged."""
# An excess needs an alarm once it is this many times the slack, for this many times the grace.
_ALARM_FACTOR = 2


class Gauge:
    """`way` is the move that mends an excess. One that `fits` an alarm needs it."""

    def __init__(self, situation: Situation, duties: Duties, check: str, way: int, fits: Fits | None) -> None:
        self._situation, self._duties, self._check, self._way, self._fits = situation, duties, check, way, fits
        self._spell: Breach | None = None
        self._mean_kw = self._large_s = 0.0
        self._failed = False

    def within(self, dt_s: float) -> None:
        self._spell, self._large_s = None, 0.0
        if self._mean_kw:
            self._average(0.0, dt_s)
            self._failed &= self._mean_kw > self._situation.slack_kw / 2

    def beyond(self, excess_kw: float, relief_kw: float, dt_s: float, detail: str) -> None:
        """Of `excess_kw`, the plant could take `relief_kw` away."""
        situation, slack_kw, now_s = self._situation, self._situation.slack_kw, self._situation.world.elapsed_s
        blamed_kw = 0.0
        if relief_kw > 0:
            new_kw, new_s = situation.surprise(self._way)
            new_s, blamed_kw = min(new_s, dt_s), min(relief_kw, max(0.0, excess_kw - new_kw))
            self._average(blamed_kw, new_s)
            blamed_kw = relief_kw if new_s < dt_s else blamed_kw
            self._average(blamed_kw, dt_s - new_s)
        else:
            self._average(0.0, dt_s)
        self._spell = spell = (self._spell or Breach(self._check, now_s, "")) if relief_kw > slack_kw else None
        if spell is not None:
            spell.duration_s += dt_s
        if self._failed:
            self._failed = spell is not None or self._mean_kw > slack_kw / 2
        elif spell is not None and spell.duration_s > situation.patience_s and blamed_kw > slack_kw:
            spell.detail, self._failed = detail, True
            situation.findings.add(spell)
        elif self._mean_kw > slack_kw:
            self._failed, text = True, f"{detail}, and {self._mean_kw:,.2f} kW too much on average"
            situation.findings.add(Breach(self._check, now_s, text))
            self._owe(now_s - WINDOW_S, now_s + situation.grace_s, text)
        self._watch_size(excess_kw, dt_s, detail)

    def _average(self, power_kw: float, dt_s: float) -> None:
        self._mean_kw = power_kw + (self._mean_kw - power_kw) * math.exp(-dt_s / WINDOW_S)

    def _watch_size(self, excess_kw: float, dt_s: float, detail: str) -> None:
        situation, before_s = self._situation, self._large_s
        self._large_s = before_s + dt_s if excess_kw > _ALARM_FACTOR * situation.slack_kw else 0.0
        if before_s <= (lasting_s := _ALARM_FACTOR * situation.grace_s) < self._large_s:
            since_s = situation.world.elapsed_s - before_s
            self._owe(since_s, since_s + lasting_s, detail)

    def _owe(self, since_s: float, from_s: float, detail: str) -> None:
        if self._fits is not None:
            self._duties.owe(max(0.0, since_s), from_s, self._fits, detail)
