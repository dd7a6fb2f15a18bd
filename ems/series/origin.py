"""Where a series came from and how it was read, in the words of `ems check`, `ems inspect` and the reports."""

from typing import NamedTuple

from ems.series.series import Series

_YEAR_H = 8760
_TOTALS = {"kW": (1, "kWh"), "kvar": (1, "kvarh"), "kW/kW": (1, "kWh/kW"), "W/m2": (1e-3, "kWh/m2")}


class Origin(NamedTuple):
    key: str
    """In the site file."""
    file: str
    column: str
    unit: str
    """Of the file's numbers."""
    stamps: str
    mean: float
    mean_unit: str
    yearly_total: float | None
    """The mean over 365 days. None for what does not add up, such as a price."""
    yearly_unit: str | None


def origin_of(key: str, series: Series, mean: float) -> Origin:
    factor, total_unit = _TOTALS.get(series.unit, (None, None))
    unit = (series.written_unit or "not stated") + ", assumed" * series.unit_is_assumed
    total = None if factor is None else mean * _YEAR_H * factor
    return Origin(key, series.source, series.name, unit, _stamps(series), mean, series.unit, total, total_unit)


def _stamps(series: Series) -> str:
    if series.calendar == "none":
        return f"none; from 1 January, 00:00 {series.clock}"
    if series.bridged is not None:
        return f"readings of a running total, {series.clock}"
    return f"{'end' if series.stamped_at_end else 'start'} of interval, {series.clock}"
