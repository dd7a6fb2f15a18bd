"""Whatever goes wrong and lasts must raise an alarm, whether or not it could have been prevented."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ems.telemetry.status import Alarm, Status
from sim.judge.findings import Breach
from sim.judge.situation import Situation

Fits = Callable[[Alarm], bool]


def grave(alarm: Alarm) -> bool:
    """That the grid is down does not say that the site cannot cope."""
    return alarm.severity == "critical" and alarm.key != "grid_lost"


def naming(*words: str) -> Fits:
    return lambda alarm: any(word in f"{alarm.key} {alarm.cause}" for word in words)


class _Duty(NamedTuple):
    since_s: float
    due_s: float
    fits: Fits
    detail: str


class Duties:
    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self._open: list[_Duty] = []
        self._standing: tuple[Alarm, ...] = ()
        self._last: dict[str, tuple[Alarm, float]] = {}
        """By key: the latest alarm, and until when it stood."""

    def owe(self, since_s: float, from_s: float, fits: Fits, detail: str) -> None:
        """A fitting alarm must stand at some time between `since_s` and a grace after `from_s`."""
        if not self._situation.blind:
            self._open.append(_Duty(since_s, from_s + self._situation.grace_s, fits, detail))

    def see(self, status: Status) -> None:
        now_s = self._situation.world.elapsed_s
        for alarm in (*self._standing, *status.alarms):
            self._last[alarm.key] = alarm, now_s
        self._standing = status.alarms
        self.settle()

    def settle(self) -> None:
        situation, waiting = self._situation, []
        for duty in self._open:
            known = (*self._last.values(), *((alarm, math.inf) for alarm in self._standing))
            if situation.blind or any(until_s >= duty.since_s and duty.fits(alarm) for alarm, until_s in known):
                continue
            if situation.world.elapsed_s < duty.due_s:
                waiting.append(duty)
            else:
                situation.findings.add(Breach("unalarmed", duty.since_s, f"no alarm for {duty.detail}"))
        self._open = waiting
