"""What an operator can ask of the controller."""

from typing import Protocol

from ems.telemetry.status import OverrideMode


class Refused(Exception):
    """A command that cannot be obeyed now. The message tells the operator why."""


class Controls(Protocol):
    """Called on the event loop with checked arguments. Each returns at once, or raises `Refused`."""

    def set_override(self, mode: OverrideMode, power_kw: float | None, duration_s: float) -> str | None:
        """Returns a sentence if something keeps it from taking full effect."""

    def clear_override(self) -> None: ...
    def set_lockout(self, device: str, locked: bool, switched_off: bool = False) -> None: ...
    def clear_alarm(self, key: str) -> None: ...
