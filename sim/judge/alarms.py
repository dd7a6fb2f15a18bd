"""Judges what the controller reports: alarms that come in time, and that go again."""

import math
from dataclasses import dataclass, field

from ems.telemetry.status import Alarm, Status
from sim.judge.findings import MOST_KEPT, Breach, Findings
from sim.running.world import World
from sim.scenarios.scenario import CONDITIONS, LINK_FAULTS, ON_A_DEVICE, Event

# These follow from the state of the plant, and may rightly outlast the fault that led to it.
_OF_THE_PLANT = ("import_limit", "export_limit", "load_", "soc_", "surplus", "generator_underload", "hunting")

# These blame a device, and need one of these faults behind them.
_CAUSES = {
    "meter_frozen": ("frozen", "reversed"),
    "power_balance": ("frozen", "reversed"),
    "fail_safe": (*ON_A_DEVICE, "broker_down", "controller_killed", "blackout", "brownout"),
    "device_offline": (*LINK_FAULTS, "broker_down", "controller_killed"),
}


def _of_the_plant(alarm: Alarm, event: Event) -> bool:
    """An outage also brings a unit's own weakness to light, which does not end with it."""
    return alarm.key.startswith(_OF_THE_PLANT) or (event.do in ("blackout", "brownout") and ":" in alarm.key)


@dataclass
class _Case:
    event: Event
    before: set[str]
    """The keys in force when it began."""
    awaited: bool
    """It has yet to raise the alarm that it must."""
    raised: set[str] = field(default_factory=set)

    @property
    def wanted(self) -> str:
        """Text that the alarm must hold."""
        return self.event.alarm or (self.event.do in ("silent", "slow", "garbled") and self.event.device) or ""

    @property
    def alarm_due_s(self) -> float:
        return self.event.start_s + (self.event.alarm_within_seconds or 0.0) if self.awaited else math.inf

    @property
    def recovery_due_s(self) -> float:
        return self.event.end_s + self.event.recover_within_seconds


class AlarmWatch:
    def __init__(self, world: World, findings: Findings) -> None:
        self._world, self._findings = world, findings
        self._waiting = sorted(world.timeline.events, key=lambda event: event.start_s)[::-1]
        self._cases: list[_Case] = []
        self._felt_until_s: dict[str, float] = {}
        self._in_force: dict[str, Alarm] = {}
        self.raised: list[tuple[float, Alarm]] = []
        """The first alarms of the run, each with its time from the start."""
        self.count = 0
        self.recovered = 0

    def next_deadline_s(self) -> float:
        deadlines = [due_s for case in self._cases for due_s in (case.alarm_due_s, case.recovery_due_s)]
        return min((due_s for due_s in deadlines if due_s > self._world.elapsed_s), default=math.inf)

    def see(self, status: Status) -> None:
        now_s = self._world.elapsed_s
        while self._waiting and self._waiting[-1].start_s <= now_s:
            event = self._waiting.pop()
            case = _Case(event, set(self._in_force), event.alarm_within_seconds is not None)
            self._cases.append(case)
            self._felt_until_s[event.do] = max(case.recovery_due_s, self._felt_until_s.get(event.do, 0.0))
        for alarm in status.alarms:
            if alarm.key not in self._in_force:
                self.count += 1
                self.raised += [(now_s, alarm)] if self.count <= MOST_KEPT else []
                causes = _CAUSES.get(alarm.key.partition(":")[0])
                if causes and all(now_s > self._felt_until_s.get(kind, -1.0) for kind in causes):
                    self._findings.add(Breach("false_alarm", now_s, alarm.cause))
        self._in_force = {alarm.key: alarm for alarm in status.alarms}
        self._cases = [case for case in self._cases if self._still_open(case, status, now_s)]

    def finish(self) -> None:
        for case in self._cases:
            if case.alarm_due_s <= self._world.elapsed_s:
                self._missed(case)
            elif case.awaited:
                self._findings.note(f"The run ended before the alarm for {case.event} was due.")

    def _still_open(self, case: _Case, status: Status, now_s: float) -> bool:
        event = case.event
        new = [alarm for alarm in status.alarms if alarm.key not in case.before]
        if now_s <= event.end_s:
            case.raised.update(alarm.key for alarm in new if not _of_the_plant(alarm, event))
        if any(case.wanted.casefold() in f"{alarm.key} {alarm.cause}".casefold() for alarm in new):
            case.awaited = False
        elif now_s >= case.alarm_due_s:
            self._missed(case)
        if now_s < event.end_s or case.awaited:
            return True
        if event.do in CONDITIONS:
            return False
        left = [self._in_force[key].cause for key in sorted(case.raised) if key in self._in_force]
        left += [f"{d.name} is offline." for d in status.devices if d.name == event.device and not d.online]
        if not left:
            self.recovered += 1
            return False
        # While a later fault lasts, its alarms cannot be told from this one's.
        if now_s < max(self._world.troubled_s.values()) + event.recover_within_seconds:
            return True
        detail = f"{event.recover_within_seconds:g} s after {event} had ended: {left[0]}"
        self._findings.add(Breach("recovery", event.end_s, detail))
        return False

    def _missed(self, case: _Case) -> None:
        event, case.awaited = case.event, False
        about = f" about '{case.wanted}'" if case.wanted else ""
        detail = f"no alarm{about} within {event.alarm_within_seconds:g} s of {event}"
        self._findings.add(Breach("alarm", event.start_s, detail))
