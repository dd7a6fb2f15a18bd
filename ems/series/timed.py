"""A table as series: its rows put in order on intervals in UTC, and its other columns as values."""

import re
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from functools import cache, partial
from itertools import islice

import numpy as np

from ems.errors import InputError, suggest
from ems.series.intervals import is_regular, lengths_s, usual_step_s, without_jitter
from ems.series.numbers import number_in, read_numbers
from ems.series.recording import Column, Layout, Recording
from ems.series.series import DAY_S, HOUR_S, Ints, Mask, Series, duration
from ems.series.stamps import NO_OFFSET
from ems.series.table import Table, one_name
from ems.series.time_columns import Times, read_times
from ems.series.units import Unit, quantity_in, unit_in, unit_named
from ems.series.zones import fixed_zone, localise, standard_offset_s, zone_named

_DECIMALS = {"point": ".", "comma": ",", None: None}
_ONE_ROW = "one row does not show the step. Give at least two."
_YEARS = {8760: 2018, 8784: 2024}
"""By their hours: years that begin on a Monday, as other tools assume of a bare column."""


def read_timed(table: Table, layout: Layout, zone: tzinfo | None = None) -> Recording:
    """`zone` is the one that the file's format states, which then overrides the layout's."""
    table = _only(table, layout.where)
    times = read_times(table, layout)
    axis, rows = _bare_year(table, layout) if times is None else _axis(table, times, layout, zone)
    axis = replace(axis, source=table.source, notes=table.notes + axis.notes)
    unit = _unit_column(table)

    def read(column: int) -> Series:
        values = read_numbers(table, column, _DECIMALS[layout.decimal])
        return replace(axis, name=table.header[column], values=values[rows])

    columns = tuple(
        Column(name, cache(partial(read, index)), quantity_in(name), unit_in(name) or unit, height_m=_height_m(name))
        for index, name in enumerate(table.header)
        if (times is None or index not in times.used) and (_holds_values(table, index) or unit_in(name))
    )
    if not columns:
        raise InputError(f"{table.source}: no column holds numbers. Give values without units, beside the timestamps.")
    return Recording(table.source, "table", columns, is_download=False)


def _holds_values(table: Table, column: int) -> bool:
    kind = table.kind(column)
    if kind != "text":
        return kind == "number" or bool(quantity_in(table.header[column]))
    cells = set(islice(table.cells(column), 10_000))
    return any(re.match(r"\W{0,3}\d", cell) or (cell and number_in(cell, ".") is not None) for cell in cells)


def _height_m(name: str) -> float | None:
    match = re.search(r"(?<![\d.])([1-9]\d{0,2}) ?m(?![a-z/])", name, re.IGNORECASE)
    return float(match[1]) if match and quantity_in(name) == "wind_speed" else None


def _unit_column(table: Table) -> Unit | None:
    """Some exports state the unit on every row."""
    for column in table.find("units?|einheit|uom|eenheid|unitofmeasure(ment)?"):
        units = {unit_named(cell) for cell in set(table.cells(column)) if cell.strip()}
        if len(units) > 1:
            name = table.header[column]
            raise InputError(f"{table.source}: the column '{name}' names several units. Set where to pick one.")
        return units.pop() if units else None
    return None


def _only(table: Table, where: tuple[tuple[str, str], ...]) -> Table:
    for name, text in where:
        column = one_name(name, table.header, table.source)
        if not (rows := table.equals(column, text)).any():
            choices = sorted(set(islice(table.cells(column), 5000)))
            raise InputError(f"{table.source}: no row has '{text}' under '{name}'. {suggest(text, choices)}")
        table = table.keep(rows)
    return table


def _bare_year(table: Table, layout: Layout) -> tuple[Series, slice]:
    for hours, year in _YEARS.items():
        if len(table) % hours == 0 and 60 % (len(table) // hours) == 0:
            step_s = HOUR_S * hours // len(table)
            zone = zone_named(layout.timezone or layout.site_timezone or "UTC")
            new_year_s = int(datetime(year, 1, 1, tzinfo=UTC).timestamp())
            offset_s = standard_offset_s(zone, new_year_s)
            start_s = new_year_s - offset_s + step_s * np.arange(len(table))
            note = f"without timestamps, it is read as a year in steps of {duration(step_s)} from 1 January, 00:00."
            clock = fixed_zone(offset_s / HOUR_S)
            axis = Series(start_s, start_s + step_s, np.empty(0), lines=table.lines, clock=clock, calendar="none")
            return axis.noting(note), slice(None)
    raise InputError(
        f"{table.source}: no column holds timestamps, and {len(table):,} rows are not a year of 8,760 or 8,784 hours. "
        "Add timestamps such as 2024-01-31 13:00, or set time_column."
    )


def _axis(table: Table, times: Times, layout: Layout, stated: tzinfo | None) -> tuple[Series, Ints]:
    """The intervals, and the table's row for each."""
    if len(table) < 2 and times.end_s is None:
        raise InputError(f"{table.place(0)}: {_ONE_ROW}")
    wall_s, offset_s, _, notes = times.stamps
    rows = np.arange(len(table))
    if np.sign(np.diff(wall_s)).sum() < 0:
        rows = rows[::-1]
    is_local = bool((offset_s == NO_OFFSET).any())
    zone = stated or times.zone or zone_named(layout.timezone or layout.site_timezone or "UTC")
    if is_local and not (stated or times.zone or layout.timezone or layout.site_timezone):
        notes += ("the timestamps carry no offset and are read as UTC; set timezone if they are local.",)
    at_end, note = _stamped_at_end(times, layout, is_local)
    instants_s, skipped = _instants_s(wall_s[rows], offset_s[rows], zone, at_end)
    if skipped.any():
        _refuse_values_in_skipped_hour(table, times, rows[skipped], zone)
        rows, instants_s = rows[~skipped], instants_s[~skipped]
    order = np.argsort(instants_s, kind="stable")
    rows, instants_s = rows[order], instants_s[order]
    if not np.diff(instants_s).all():
        at = int(np.diff(instants_s).argmin())
        raise InputError(_duplicate(table, times, int(rows[at]), int(rows[at + 1]), is_local))
    if times.end_s is not None and _follow_on(instants_s, times.end_s[rows]):
        start_s, end_s = instants_s, times.end_s[rows]
    else:
        start_s, end_s = _intervals(table, times, rows, instants_s, at_end)
        notes += _uneven(end_s - start_s)
    clock = zone if is_local or len(np.unique(offset_s)) > 1 else fixed_zone(offset_s[0] / HOUR_S)
    axis = Series(start_s, end_s, np.empty(0), lines=table.lines[rows], clock=clock, stamped_at_end=at_end)
    return axis.noting(*notes, *note), rows


def _stamped_at_end(times: Times, layout: Layout, is_local: bool) -> tuple[bool, tuple[str, ...]]:
    if marks := layout.stamps or times.marks:
        return marks == "end", ()
    wall_s = times.stamps.wall_s
    first_s, last_s = ((int(second) + 30) // 60 * 60 % DAY_S for second in (wall_s.min(), wall_s.max()))
    if not first_s or last_s or not (is_local or times.stamps.reaches_24) or first_s != usual_step_s(wall_s):
        return False, ()
    seen = "the timestamps run from one step after midnight to midnight"
    # Hourly data in UTC look the same on a clock that is one hour ahead.
    if first_s == HOUR_S and not times.stamps.reaches_24:
        return False, (f"{seen}. They are read as starts; set stamps to end if they end each interval.",)
    return True, (f"{seen}, so they are read as the ends of intervals; stamps settles it.",)


def _instants_s(wall_s: Ints, offset_s: Ints, zone: tzinfo, at_end: bool) -> tuple[Ints, Mask]:
    local = offset_s == NO_OFFSET
    if not local.any():
        return wall_s - offset_s, local
    instants_s, skipped = localise(wall_s, zone)
    if at_end and (skipped.any() or (np.diff(instants_s) != usual_step_s(wall_s)).any()):
        # Some meters show an interval's end on the clock of its start.
        step_s = usual_step_s(wall_s)
        start_s, start_skipped = localise(wall_s - step_s, zone)
        if (np.diff(start_s) != step_s).sum() + start_skipped.sum() < (
            np.diff(instants_s) != step_s
        ).sum() + skipped.sum():
            instants_s, skipped = start_s + step_s, start_skipped
    return np.where(local, instants_s, wall_s - offset_s), skipped & local


def _refuse_values_in_skipped_hour(table: Table, times: Times, rows: Ints, zone: tzinfo) -> None:
    """Some downloads keep an empty row for the hour that the clocks skip."""
    mask = np.isin(np.arange(len(table)), rows)
    skipped = table.keep(mask)
    if mask.all() or any(skipped.kind(each) == "number" for each in range(len(table.header)) if each not in times.used):
        standard = fixed_zone(standard_offset_s(zone, int(times.stamps.wall_s[rows[0]])) / HOUR_S)
        raise InputError(
            f"{skipped.blame(0, times.column)} does not exist in {zone}, where the clocks skip it. "
            f"If the file ignores summer time, set timezone to {standard}, or to UTC if that is its zone."
        )


def _duplicate(table: Table, times: Times, first: int, second: int, is_local: bool) -> str:
    mend = "Remove one" + (", or set timezone if the clocks go back there." if is_local else " of the two rows.")
    for column in set(range(len(table.header))) - times.used:
        if table.kind(column) == "text" and (text := table.cell(first, column)) != table.cell(second, column):
            mend = f"The rows hold several series: set where to pick one, as in {{{table.header[column]}: {text}}}."
    earlier = f"{table.row_word} {table.lines[first]}"
    return f"{table.blame(second, times.column)} is a duplicate of the timestamp on {earlier}. {mend}"


def _uneven(length_s: Ints) -> tuple[str, ...]:
    if length_s.min() == length_s.max():
        return ()
    span = f"{duration(length_s.min())} to {duration(length_s.max())}"
    return (f"its steps range from {span}, and each value is taken to hold for its own step.",)


def _follow_on(start_s: Ints, end_s: Ints) -> bool:
    return bool((end_s > start_s).all() and (end_s[:-1] <= start_s[1:]).all() and not (end_s % 60).any())


def _intervals(table: Table, times: Times, rows: Ints, instants_s: Ints, at_end: bool) -> tuple[Ints, Ints]:
    if len(instants_s) < 2:
        raise InputError(f"{table.place(0)}: {_ONE_ROW}")
    instants_s = without_jitter(instants_s)
    length_s = lengths_s(instants_s, at_end)
    start_s, end_s = (instants_s - length_s, instants_s) if at_end else (instants_s, instants_s + length_s)
    if is_regular(instants_s) and (early := start_s[1:] < end_s[:-1]).any():
        at = int(early.argmax())
        raise InputError(
            f"{table.blame(int(rows[at + 1]), times.column)} comes {duration(instants_s[at + 1] - instants_s[at])} "
            f"after the row before, but the step is {duration(length_s[at])}. Correct or remove it."
        )
    return start_s, end_s
