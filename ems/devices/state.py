"""What the controller sees of a device: an immutable picture, in the site's units and signs."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from ems.site.devices import ControlName

Role = Literal["grid", "load", "pv", "wind", "battery", "generator", "switchable", "dump"]
Problem = Literal["offline", "unsupported", "implausible", "frozen", "fault", "refused", "write-budget"]


class Reading(NamedTuple):
    value: float
    age_seconds: float


class DeviceState(NamedTuple):
    name: str
    role: Role
    online: bool
    """It has at least one fresh reading or, if it only takes commands, can be reached."""
    readings: Mapping[str, Reading]
    """Only those that are fresh and plausible, by the names in `ems.site.devices.QUANTITIES`."""
    locked: bool
    """It is in stop, manual or local mode at its own panel, so nothing is written to it."""
    controls: frozenset[ControlName]
    """What it can be told in principle. For SunSpec this is empty until the device has been found."""
    usable: frozenset[ControlName]
    """What it can be told now: not while it is offline, locked, refusing commands or out of write budget."""
    timed: frozenset[ControlName]
    """The controls that revert by themselves when the controller falls silent."""
    problems: Mapping[Problem, str]
    """A sentence for each thing that should be an alarm. It goes when its cause does."""
    errors: int
    """Failed polls and rejected readings since the start."""
    stored_writes_today: int
    held_back: bool = False
    """Its last command waits for the pause between writes to flash memory."""

    def get(self, quantity: str) -> float | None:
        reading = self.readings.get(quantity)
        return None if reading is None else reading.value


Snapshot = Mapping[str, DeviceState]


class Order(NamedTuple):
    """One command for one control. A value or fallback of None hands control back to the device."""

    value: float | None
    fallback: float | None = None
    urgent: bool = False
    lasting: bool = False


class Outline(NamedTuple):
    """How a device is read, as far as is known yet."""

    description: str
    quantities: tuple[str, ...]
    falls_back: frozenset[ControlName]
    """The controls that can revert to a given value, rather than just end."""
    doubts: tuple[str, ...] = ()
    """Where what it says of itself is far from the site file."""
