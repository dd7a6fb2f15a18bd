"""What every part of the controller works with: the cycle's readings and time, its timers, commands and alarms."""

from collections.abc import Hashable
from math import inf
from typing import Literal, NamedTuple

from ems.devices.state import Snapshot
from ems.site import Site
from ems.site.devices import ControlName
from ems.telemetry.status import Alarm

INSTANT_S = 1e-3
"""Times closer than this are the same, whatever rounding has done to them."""
_SETTLE_CYCLES = 6
_DEADBAND_SHARE = 0.0025
_LEAST_DEADBAND_KW = 0.02


class Command(NamedTuple):
    value: float | None
    """None hands the device back to its own control."""
    safe: float | None = None
    """What it should do instead if the controller falls silent or shuts down."""


class Cycle:
    """One object for the controller's life, begun anew for each cycle. It does no I/O and reads no clock."""

    def __init__(self, site: Site, *, observing: bool) -> None:
        ratings = [unit.rated_kw for unit in (*site.renewables, *site.generators)]
        self.largest_kw = max([*ratings, *(max(b.charge_kw, b.discharge_kw) for b in site.batteries)], default=0.0)
        self.deadband_kw = site.service.deadband_kw or max(_LEAST_DEADBAND_KW, _DEADBAND_SHARE * self.largest_kw)
        self.period_s = site.service.cycle_seconds
        self.settle_s = site.service.settle_seconds or _SETTLE_CYCLES * max(self.period_s, 0.5)
        """How long a command may take to show. It grows if the plant is found to hunt."""
        self.least_wait_s = site.service.settle_seconds or 0.0
        """The same, where it outranks the delay that is measured."""
        self.observing = observing
        self.lockouts: set[str] = set()
        self.switched_off: set[str] = set()
        """Those of them that the operator has declared to give no power."""
        self.cleared: set[str] = set()
        """Latched alarms that the operator has cleared, until their owners have heard of it."""

        self.snapshot: Snapshot = {}
        self.time_s = 0.0
        """UTC, which may jump."""
        self.monotonic_s = -inf
        self.elapsed_s = 0.0
        self.fresh_interval = False
        """A dispatch interval has just begun, so no deadband holds an older value."""
        self.commands: dict[tuple[str, ControlName], Command] = {}
        self.urgent = False
        """The commands hold a limit, so they may not wait for a device's write budget."""
        self.in_motion = False
        """Some unit is still far from its command, and not yet known to be stuck."""
        self.resends: set[str] = set()
        self.alarms: dict[str, Alarm] = {}
        self.idle_until_s = inf
        self._ages_s: dict[str, float] = {}
        self._gaps: dict[str, tuple[float, float]] = {}
        self._commands_before = self.commands
        self._alarms_before = self.alarms
        self._since_s: dict[Hashable, float] = {}
        self._since_before_s = self._since_s

    def begin(self, snapshot: Snapshot, time_s: float, monotonic_s: float) -> None:
        self.elapsed_s = 0.0 if self.monotonic_s == -inf else monotonic_s - self.monotonic_s
        self.snapshot, self.time_s, self.monotonic_s = snapshot, time_s, monotonic_s
        self._commands_before, self.commands = self.commands, {}
        self._alarms_before, self.alarms = self.alarms, {}
        self._since_before_s, self._since_s = self._since_s, {}
        self._note_ages()
        self.urgent, self.in_motion, self.resends = False, False, set()
        self.idle_until_s = inf

    def _note_ages(self) -> None:
        self._ages_s = {}
        for name, device in self.snapshot.items():
            reading = device.readings.get("power_kw")
            if reading is not None and (age_s := reading.age_seconds - self.period_s) > 0.0:
                self._ages_s[name] = age_s
                age_s = max(age_s, self.gap_s(name))
                self._gaps[name] = age_s, self.monotonic_s + self.settle_s
        self._gaps = {name: gap for name, gap in self._gaps.items() if gap[1] > self.monotonic_s}

    def read(self, name: str, quantity: str) -> float | None:
        """A fresh reading, or None."""
        device = self.snapshot.get(name)
        return None if device is None else device.get(quantity)

    def power_kw(self, name: str) -> float | None:
        """A device that says it sleeps, or is declared switched off, gives no figure and no power."""
        power_kw = self.read(name, "power_kw")
        return 0.0 if power_kw is None and (self.read(name, "asleep") or name in self.switched_off) else power_kw

    def age_s(self, name: str) -> float:
        """How much older its power reading is than a poll's. Waits for a command to show are that much longer."""
        return self._ages_s.get(name, 0.0)

    def gap_s(self, name: str) -> float:
        """The same at its oldest of late, for a device that reports only now and then."""
        return self._gaps.get(name, (0.0, 0.0))[0]

    def locked(self, name: str) -> bool:
        return name in self.lockouts or self.snapshot[name].locked

    def can(self, name: str, control: ControlName) -> bool:
        return control in self.snapshot[name].usable and not self.locked(name)

    def command(self, name: str, control: ControlName, value: float | None, safe: float | None = None) -> None:
        if self.locked(name) or control not in self.snapshot[name].controls:
            return
        before = self._commands_before.get((name, control))
        if before is None or before.value != value:
            self.wake_at(self.monotonic_s)
        self.commands[name, control] = Command(value, safe)

    def commanded(self, name: str, control: ControlName) -> float | None:
        """What the cycle before asked for."""
        before = self._commands_before.get((name, control))
        return None if before is None else before.value

    def alarm(
        self, key: str, cause: str, severity: Literal["warning", "critical"] = "warning", *, latched: bool = False
    ) -> None:
        """An alarm lasts for as long as each cycle raises it."""
        before = self._alarms_before.get(key)
        self.alarms[key] = Alarm(key, cause, before.started_s if before else self.time_s, severity, latched)

    def latched(self, key: str, cause: str, severity: Literal["warning", "critical"] = "critical") -> bool:
        """Raises an alarm that an operator can clear. Returns False, once, if that has been done."""
        if key in self.cleared:
            self.cleared.remove(key)
            return False
        self.alarm(key, cause, severity, latched=True)
        return True

    def wake_at(self, monotonic_s: float) -> None:
        """Something will change then, even if the readings do not."""
        self.idle_until_s = min(self.idle_until_s, monotonic_s)

    def reached(self, monotonic_s: float) -> bool:
        if self.monotonic_s >= monotonic_s - INSTANT_S:
            return True
        self.wake_at(monotonic_s)
        return False

    def lasted(self, key: Hashable, condition: bool, seconds: float) -> bool:
        """Whether `condition` has held in every cycle for this long. A cycle that does not ask ends the count."""
        if not condition:
            return False
        self._since_s[key] = self._since_before_s.get(key, self.monotonic_s)
        return self.reached(self._since_s[key] + seconds)

    def every(self, key: Hashable, condition: bool, seconds: float) -> bool:
        """True once for each span of `seconds` through which `condition` holds."""
        due = self.lasted(key, condition, seconds)
        if due:
            self._since_s[key] = self.monotonic_s
            self.wake_at(self.monotonic_s + seconds)
        return due

    def to_monotonic_s(self, time_s: float) -> float:
        return self.monotonic_s + (time_s - self.time_s)
