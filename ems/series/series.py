"""One quantity over time."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

HOUR_S = 3600
DAY_S = 86_400
MAX_ROWS = 6_000_000
"""Over eleven years at one minute."""


class Gaps(NamedTuple):
    start_s: Ints
    end_s: Ints

    def within(self, start_s: int, end_s: int) -> "Gaps":
        inside = (self.end_s > start_s) & (self.start_s < end_s)
        return Gaps(self.start_s[inside], self.end_s[inside])


@dataclass(frozen=True)
class Series:
    """Values over rising intervals that do not overlap. They may differ in length and leave gaps."""

    start_s: Ints
    """Seconds since 1970 UTC."""
    end_s: Ints
    values: Floats
    """NaN where unknown."""
    source: str = ""
    name: str = ""
    unit: str = ""
    lines: Ints | None = None
    """Where each interval stands in its file."""
    clock: tzinfo = UTC
    """The zone in which the file tells time."""
    calendar: Literal["real", "typical", "yearless", "none"] = "real"
    """A typical year has months of several years, a yearless table only months and days, and a bare column nothing."""
    stamped_at_end: bool = False
    bridged: Gaps | None = None
    """Where a counter has no readings: the energy is known, but not its course."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it, for the user to check."""
    quantity: str = ""
    written_unit: str = ""
    """The unit of the file's numbers."""
    unit_is_assumed: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_year(self) -> bool:
        return self.calendar in ("real", "typical")

    @cached_property
    def step_s(self) -> int | None:
        """The shortest interval, if all lie on its grid; None for a log at irregular times."""
        lengths_s = self.end_s - self.start_s
        step_s = int(lengths_s.min())
        if step_s == lengths_s.max():
            return step_s
        on_grid = not (step_s % 60 or (lengths_s % step_s).any() or ((self.start_s - self.start_s[0]) % step_s).any())
        return step_s if on_grid and lengths_s.sum() // step_s <= MAX_ROWS else None

    def evenly(self) -> Self:
        """With longer intervals cut to the step, where there is one."""
        if self.step_s is None or (parts := (self.end_s - self.start_s) // self.step_s).max() == 1:
            return self
        whole = self.part(np.repeat(np.arange(len(self)), parts))
        start_s = whole.start_s + (np.arange(len(whole)) - np.repeat(np.cumsum(parts) - parts, parts)) * self.step_s
        return replace(whole, start_s=start_s, end_s=start_s + self.step_s)

    def part(self, rows: slice | Ints | Mask) -> Self:
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, start_s=self.start_s[rows], end_s=self.end_s[rows], values=self.values[rows], lines=lines)

    def known(self) -> Self:
        unknown = np.isnan(self.values)
        return self.part(~unknown) if unknown.any() else self

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def place(self, row: int) -> str:
        return self.source if self.lines is None else f"{self.source}, line {self.lines[row]}"

    def when(self, instant_s: float) -> str:
        """An instant as the file would show it."""
        return datetime.fromtimestamp(int(instant_s), self.clock).isoformat(" ", "minutes")


def duration(seconds: float) -> str:
    for name, size in (("day", DAY_S), ("hour", HOUR_S), ("minute", 60), ("second", 1)):
        if seconds >= 3 * size or seconds % size == 0:
            count = round(seconds / size, 1)
            return f"{count:g} {name}{'' if count == 1 else 's'}"
    return f"{seconds:g} seconds"
