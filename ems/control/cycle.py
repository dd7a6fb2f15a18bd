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
        self.observing = observing
        self.lockouts: set[str] = set()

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
        self.urgent, self.in_motion, self.resends = False, False, set()
        self.idle_until_s = inf

    def read(self, name: str, quantity: str) -> float | None:
        """A fresh reading, or None."""
        device = self.snapshot.get(name)
        return None if device is None else device.get(quantity)

    def power_kw(self, name: str) -> float | None:
        """A device that says it sleeps gives no figure, and no power."""
        power_kw = self.read(name, "power_kw")
        return 0.0 if power_kw is None and self.read(name, "asleep") else power_kw

    def age_s(self, name: str) -> float:
        """How much older its power reading is than a poll's. Waits for a command to show are that much longer."""
        device = self.snapshot.get(name)
        reading = device.readings.get("power_kw") if device else None
        return max(0.0, reading.age_seconds - self.period_s) if reading else 0.0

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
