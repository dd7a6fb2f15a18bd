"""What a simulated machine offers to the servers, and how its link can fail."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from ems.site.devices import ControlName


class Machine(Protocol):
    def read(self) -> Mapping[str, float]:
        """Its values now, by the names in `ems.site.devices.QUANTITIES`, in the site's units and signs.

        What is left out is served as not implemented, but for `locked` and `fault`, which then are 0. A battery
        behind a profile that steers the grid's power, such as victron-gx, also gives `grid_kw` while there is a grid.
        """

    def command(self, control: ControlName, value: float | None) -> None:
        """Takes a command as it was received, unclamped; `run` and `on` are 1 or 0. None ends remote control."""


class Fault(NamedTuple):
    kind: Literal["silent", "slow", "garbled", "frozen"]
    delay_seconds: float = 0.0
    """How late a slow device answers, in real time."""
