"""What the formats that pvlib reads have in common."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import dropwhile
from typing import Any

import numpy as np

from ems.errors import InputError
from ems.series.content import Content
from ems.series.intervals import usual_step_s
from ems.series.recording import Column, Recording, Station
from ems.series.series import DAY_S, HOUR_S, Floats, Ints, Series
from ems.series.stamps import FIRST_YEAR, LAST_YEAR
from ems.series.table import filled_rows, folded, is_number
from ems.series.units import CELSIUS, M_S, W_M2, Unit
from ems.series.zones import fixed_zone

Meaning = tuple[str, Unit]

PVLIB_NAMES: dict[str, Meaning] = {
    **{name: (name, W_M2) for name in ("ghi", "dni", "dhi")},
    "temp_air": ("temp_air", CELSIUS),
    "wind_speed": ("wind_speed", M_S),
}
_PLAUSIBLE = {"W/m2": (-50, 2000), "C": (-90, 70), "m/s": (0, 100)}
"""Beyond these lie the marks for missing values, such as 99.9, 999 and -9900."""


def tidy_lines(content: Content, first_cell: str) -> list[str]:
    """The file as pvlib expects it, even after a spreadsheet has saved it: from the row whose first cell matches."""
    rows = (cells for _, cells in filled_rows(content.rows()))
    lines = []
    for cells in dropwhile(lambda cells: not re.fullmatch(first_cell, folded(cells[0])), rows):
        line = ",".join(cells)
        if line.count(",") >= len(cells):
            line = ",".join(cell.replace(",", "." if is_number(cell) else "") for cell in cells)
        lines.append(re.sub(r" +,", ",", line).rstrip(", "))
    return lines


def through_pvlib(reader: str, *arguments: Any, **options: Any) -> tuple[Any, dict[str, Any]]:
    from pvlib import iotools

    with warnings.catch_warnings(action="ignore"):
        read: Callable[..., tuple[Any, dict[str, Any]]] = getattr(iotools, reader)
        return read(*arguments, **options)


def wall_seconds(frame: Any) -> Ints:
    wall_s: Ints = frame.index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    return wall_s


def station_at(latitude: Any, longitude: Any, altitude_m: Any = 0.0, sample_s: float | None = None) -> Station:
    station = Station(float(latitude), float(longitude), float(altitude_m), sample_s)
    if not (abs(station.latitude) <= 90 and abs(station.longitude) <= 360 and abs(sample_s or 0) <= DAY_S):
        raise ValueError("its location is not on earth")
    return station._replace(altitude_m=station.altitude_m if -500 < station.altitude_m < 9000 else 0.0)


def weather_recording(
    content: Content,
    name: str,
    frame: Any,
    wall_s: Ints,
    utc_offset_h: float,
    station: Station,
    meanings: Mapping[str, Meaning] = PVLIB_NAMES,
    stamped_at_end: bool = False,
) -> Recording:
    """`wall_s` is each row's start. Rows from mixed years are a typical year, and take the year of the first."""
    step_s = usual_step_s(wall_s)
    years = wall_s.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970
    if years.min() < FIRST_YEAR or years.max() > LAST_YEAR or not step_s or abs(utc_offset_h) > 14:
        raise ValueError("its dates or its zone are impossible")
    typical = bool((np.abs(np.diff(wall_s)) > 300 * DAY_S).any())
    wall_s, rows = _in_first_year(wall_s) if typical else (wall_s, np.arange(len(wall_s)))
    start_s = wall_s - round(utc_offset_h * HOUR_S)
    axis = Series(start_s, start_s + step_s, np.empty(0), content.source, clock=fixed_zone(utc_offset_h))
    if (early := np.diff(start_s) < step_s).any():
        when = axis.when(start_s[1:][early][0])
        raise InputError(f"{content.source}: the row for {when} is a duplicate or out of order. Download it again.")
    axis = replace(axis, calendar="typical" if typical else "real", stamped_at_end=stamped_at_end)
    columns = []
    for column, (quantity, unit) in meanings.items():
        if column in frame:
            values = _plausible(frame[column].to_numpy(dtype=np.float64)[rows], unit)
            read = partial(replace, axis, name=column, values=values)
            columns.append(Column(column, read, quantity, unit, False, 10.0 if quantity == "wind_speed" else None))
    return Recording(content.source, name, tuple(columns), station=station)


def _plausible(values: Floats, unit: Unit) -> Floats:
    low, high = _PLAUSIBLE.get(unit.label, (-1e15, 1e15))
    return np.where((values >= low) & (values <= high), values + 0.0, np.nan)


def _in_first_year(wall_s: Ints) -> tuple[Ints, Ints]:
    stamps = wall_s.astype("datetime64[s]")
    months = stamps.astype("datetime64[M]")
    new_months = months[0].astype("datetime64[Y]").astype("datetime64[M]") + months.astype(np.int64) % 12
    moved = new_months.astype("datetime64[s]") + (stamps - months.astype("datetime64[s]"))
    rows = np.flatnonzero(moved.astype("datetime64[M]") == new_months)  # all but a 29 February with no place
    return moved[rows].astype(np.int64), rows
