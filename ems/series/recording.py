"""What a file holds, once its format is known, and what a user may say to settle how it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from ems.series.series import Series
from ems.series.units import Unit


class Layout(NamedTuple):
    """The keys of a site file's series that concern the whole file."""

    timezone: str | None = None
    site_timezone: str | None = None
    """For timestamps without an offset, where neither `timezone` nor the format gives a zone."""
    time_column: str | None = None
    date_order: str | None = None
    decimal: Literal["point", "comma"] | None = None
    stamps: Literal["start", "end"] | None = None
    sheet: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    """Columns and their texts. A column that is named twice may have either."""
    path: str | None = None
    is_feed: bool = False
    """A feed's reply may begin at any time of day, so its span does not show what its stamps mark."""


class Station(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float = 0.0
    sample_s: float | None = None
    """When in each interval irradiance was sampled; None if it is the interval's mean."""


Role = Literal["value", "other", "label"]
"""`other` is a measure that no series holds, such as a cost; `label` is no measure, such as a meter's number."""


@dataclass(frozen=True)
class Column:
    name: str
    read: Callable[[], Series]
    """The values as written."""
    quantity: str = ""
    unit: Unit | None = None
    counter: bool | None = None
    """Whether it is a running total, where the format says."""
    height_m: float | None = None
    """Of a wind speed."""
    role: Role = "value"
    rows: str = ""
    """The label of its rows, where a table lists several series under one header."""

    @property
    def full_name(self) -> str:
        return f"{self.name}: {self.rows}" if self.rows else self.name


@dataclass(frozen=True)
class Recording:
    source: str
    format: str
    columns: tuple[Column, ...]
    main: str | None = None
    """The column, or sum of columns, that is read if none is named."""
    station: Station | None = None
    rated_kw: float | None = None
    """Of the plant whose output it holds."""
    is_download: bool = True
    """In a provider's format: short gaps are the provider's, not slips in editing, and so are filled by default."""

    def known_as(self, name: str, main: str | None = None) -> Self:
        return replace(self, format=name, main=main, is_download=True)

    def describing(self, describe: Callable[[Column], Column | None]) -> Self:
        """With each column as the format knows it, or left out."""
        return replace(self, columns=tuple(filter(None, map(describe, self.columns))))

    def holding(self, quantity: str, unit: Unit | None) -> Self:
        """With every column in this unit."""
        return self.describing(lambda column: replace(column, quantity=quantity, unit=unit))

    def named(self, quantity: str) -> list[Column]:
        return [column for column in self.columns if column.quantity == quantity]
