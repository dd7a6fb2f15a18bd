"""What an operator has asked for: an override that expires, lockouts, and the clearing of latched alarms."""

from ems.control.cycle import Cycle
from ems.control.picture import Picture
from ems.control.saved import Saved
from ems.telemetry.controls import Refused
from ems.telemetry.status import Override, OverrideMode

_LONGEST_RESUMED_S = 24 * 3600.0


class Operator:
    def __init__(self, cycle: Cycle, picture: Picture, saved: Saved) -> None:
        self._cycle, self._picture = cycle, picture
        cycle.lockouts.update(saved.lockouts)
        self.override = saved.override
        self._until_s: float | None = None
        self.latched: dict[str, str] = {}
        """Causes by key, of alarms that only an operator ends."""

    def watch(self, *, date_plausible: bool) -> None:
        cycle = self._cycle
        if self.override is not None and self._until_s is None:
            # From before a restart. If its age cannot be told, it is over.
            left_s = self.override.until_s - cycle.time_s
            self._until_s = cycle.monotonic_s + (left_s if date_plausible and left_s <= _LONGEST_RESUMED_S else 0.0)
        if self._until_s is not None and cycle.reached(self._until_s):
            self.clear_override()
        for key, cause in self.latched.items():
            cycle.alarm(key, cause, "critical", latched=True)

    def set_override(self, mode: OverrideMode, power_kw: float | None, duration_s: float) -> None:
        cycle, picture = self._cycle, self._picture
        if picture.starting or picture.load_kw is None:
            raise Refused("The load is not known, so no limit could be held. Try again when the meters are back.")
        if mode != "generator" and picture.batteries.rated.capacity_kwh == 0:
            raise Refused("No battery can be commanded now.")
        if mode == "generator" and not picture.generators.ready:
            raise Refused("No generator can be started now: there is none, or it is locked out, failed or resting.")
        self.override = Override(mode, cycle.time_s + duration_s, power_kw)
        self._until_s = cycle.monotonic_s + duration_s

    def clear_override(self) -> None:
        self.override = self._until_s = None

    def set_lockout(self, device: str, locked: bool) -> None:
        if not locked:
            self._cycle.lockouts.discard(device)
        elif device in ("grid", "load") or device not in self._cycle.snapshot:
            raise Refused(f"There is no device '{device}' that takes commands.")
        else:
            self._cycle.lockouts.add(device)

    def clear_alarm(self, key: str) -> None:
        for genset in self._picture.generators.sets:
            if genset.latched is not None and key == f"generator_failed:{genset.name}":
                genset.clear()
                return
        if self.latched.pop(key, None) is None:
            raise Refused("No such alarm is latched. Others end by themselves when their cause does.")
