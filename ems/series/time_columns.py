"""Which columns of a table tell the time, and what they say."""

import re
from datetime import UTC, tzinfo
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.clocks import HOUR_NAMES, clock_columns, marks_in, read_clock
from ems.series.numbers import read_numbers
from ems.series.recording import Layout
from ems.series.series import DAY_S, Floats, Ints
from ems.series.stamps import NO_OFFSET, Stamps, days_since_1970, is_range, parse_stamps
from ems.series.table import Table, one_name
from ems.series.words import says
from ems.series.zones import zone_in

YEARS = {8760: 2018, 8784: 2024}
"""For data without a year, by their hours: years that begin on a Monday, as other tools assume."""
_TIME_NAMES = r".*(time|date|datum|zeit|stamp|epoch|unix|fecha).*|dat[ao]|ts?|start\w*|from|end\w*|to"
_PARTS = (
    "year|yr|yyyy|jahr|jaar|ann[eé]e|a[nñ]o|anno|rok",
    "month|mo|monat|maand|mois|m[eê]s|mese",
    "day|dy|tag|dag|jour|d[ií]a|giorno",
)
_BOOKKEEPING = r"revis\w+|creat\w+|updated?|modified|publi\w+|issued?|insert\w+|export\w*|download\w*|report|version"
_DASHED = re.compile(r"(?<=[ T])(\d\d?)(?::(\d\d))? ?-(\d\d?)(?::(\d\d))?(?![\d:])")
_EXCEL_DAYS_TO_1970 = 25_569


class Times(NamedTuple):
    stamps: Stamps
    column: int
    used: frozenset[int]
    zone: tzinfo | None = None
    """As the header names it."""
    marks: str | None = None
    """`start` or `end`, as the header or the layout of the cells says."""
    end_s: Ints | None = None
    counted: tuple[Ints, Ints] | None = None
    """Of numbered periods: each one's day, and how much of that has passed when it ends."""
    has_year: bool = True


def side_by_side(table: Table) -> list[Table]:
    """Some exports give each series timestamps of its own, under the same header, and end each where it ends."""
    dated = [column for column in range(len(table.header)) if table.kind(column) == "date"]
    names = [re.sub(r" \(column \d+\)$|\.\d+$", "", table.header[column]) for column in dated]
    firsts = [column for column, name in zip(dated, names, strict=True) if name == names[0]]
    if all(table.blocks[column] == table.blocks[firsts[0]] for column in firsts):
        return [table]
    parts = [table.with_columns(range(first, end)) for first, end in pairwise([*firsts, len(table.header)])]
    if not all("number" in map(part.kind, range(len(part.header))) for part in parts):
        return [table]
    return [part.keep(~part.equals(0, "")) for part in parts]


def read_times(table: Table, layout: Layout) -> Times | None:
    """None if no column tells the time."""
    dated = [column for column in range(len(table.header)) if table.kind(column) == "date"]
    clocks = clock_columns(table)
    if layout.time_column is not None:
        column = one_name(layout.time_column, table.header, table.source)
    elif dated:
        column = max(dated, key=lambda each: _preference(table, each, has_clock=bool(clocks)))
    elif (times := _from_parts(table, clocks)) is not None:
        return times
    elif (found := _undated_time_column(table)) is not None:
        column = found
    else:
        return None
    table = _with_ranges_apart(table, column)
    marks = "start" if is_range(table.cell(0, column)) else marks_in(table.header[column])
    times = Times(
        _read(table, column, layout), column, frozenset({column, *dated}), zone_in(table.header[column]), marks
    )
    times = _with_clock(table, times)
    ends = [each for each in range(len(table.header)) if each != column and marks_in(table.header[each]) == "end"]
    ends = [each for each in ends if each in dated or _scale(table, each)]
    if ends and times.marks != "end":
        times = times._replace(marks="start", end_s=_exact_ends(table, ends[0], layout))
    return times._replace(used=times.used | {*ends, *clocks})


def _preference(table: Table, column: int, has_clock: bool) -> tuple[bool, ...]:
    first, name = table.sample(column, 20_000), table.header[column]
    varies = len(set(first)) > 1
    has_time = varies and any(re.search(r"[ T](?!00:00)\d\d?:\d\d", cell) for cell in first)
    has_offset = re.search(r":\d\d(\.\d+)?\s?(Z|[-+]\d\d:?\d\d)\s*$", first[0]) is not None
    return (
        (varies or has_clock) and not says(name, _BOOKKEEPING),
        has_time,
        varies or has_clock,
        marks_in(name) != "end",
        has_offset or zone_in(name) is UTC,
        varies,
    )


def _with_ranges_apart(table: Table, column: int) -> Table:
    """In `2024-01-01 01:00-02:00`, the end looks like an offset. It is none if it moves along with the start."""
    matches = [_DASHED.search(cell) for cell in set(table.sample(column))]
    ends = [(int(m[1]) * 60 + int(m[2] or 0), int(m[3]) * 60 + int(m[4] or 0)) for m in matches if m]
    moving = {end for start, end in ends if 0 < (end - start) % (24 * 60) <= 60}
    if len(moving) < 2 or len(moving) * 2 < len({start for start, _ in ends}):
        return table
    apart = [_DASHED.sub(lambda match: match[0].replace("-", " - "), block) for block in table.blocks[column]]
    return table.with_cells(column, apart)


def _with_clock(table: Table, times: Times) -> Times:
    """Dates alone take the time of day from another column, if one has it."""
    dates = times.stamps
    if (dates.wall_s % DAY_S).any() or (clock := read_clock(table, dates.wall_s, set(times.used))) is None:
        return times
    return times._replace(
        stamps=clock.stamps._replace(wall_s=dates.wall_s + clock.stamps.wall_s, notes=dates.notes + clock.stamps.notes),
        used=times.used | set(clock.columns),
        zone=zone_in(f"{table.header[times.column]} {table.header[clock.columns[0]]}"),
        marks=clock.marks,
        counted=None if clock.until_s is None else (dates.wall_s, clock.until_s),
    )


def _undated_time_column(table: Table) -> int | None:
    """One that counts seconds or Excel's days, or one meant to hold dates, so that its first fault is named."""
    named = table.find(_TIME_NAMES)
    for column in (*named, 0):
        if len(table.header) > 1 and _scale(table, column):
            return column
    for column in range(1, len(table.header)):
        if _scale(table, column) == "digits" and len(set(table.sample(column))) > 1:
            return column
    texts = [column for column in (*named, 0) if table.kind(column) == "text"]
    return texts[0] if texts and len(table) % 8760 and len(table) % 8784 else None


def _scale(table: Table, column: int) -> str | None:
    """How a column of numbers tells the time, judged by its first cells."""
    first = [cell.strip() for cell in islice(table.cells(column), 2)]
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", first[0]):
        return "digits"
    # Ten digits are seconds, unless they count the hours of a date.
    if all(re.fullmatch(r"(19|20)\d\d[01]\d{5}", cell) for cell in first) and abs(int(first[0]) - int(first[-1])) == 1:
        return "digits"
    if re.fullmatch(r"\d{9,10}(\d{3}){0,3}([.,]\d*)?", first[0]):
        return "unix"
    days = [float(cell.replace(",", ".")) for cell in first if re.fullmatch(r"[2-7]\d{4}([.,]\d*)?", cell)]
    return "excel" if len(days) == 2 and 0 < abs(days[1] - days[0]) <= 1 else None


def _read(table: Table, column: int, layout: Layout) -> Stamps:
    blame = partial(table.blame, column=column)
    scale = _scale(table, column)
    if scale in (None, "digits"):
        return parse_stamps(table.blocks[column], blame, layout.date_order)
    if scale == "excel":
        seconds = (read_numbers(table, column) - _EXCEL_DAYS_TO_1970) * DAY_S
    else:
        # Milli-, micro- and nanoseconds are cut to seconds.
        blocks = [re.sub(r"(?<![\d.,])(\d{9,10})(?:\d{3}){1,3}(?!\d)", r"\1", block) for block in table.blocks[column]]
        seconds = read_numbers(table.with_cells(column, blocks), column)
    wall_s = _whole(table, column, np.round(seconds), 0, 7e9)
    return Stamps(wall_s, np.full(len(wall_s), NO_OFFSET if scale == "excel" else 0))


def _whole(table: Table, column: int, values: Floats, low: float, high: float) -> Ints:
    valid = (values >= low) & (values <= high) & (values == np.floor(values))
    if not valid.all():
        raise InputError(f"{table.blame(int(valid.argmin()), column)} is not a time. Correct it.")
    return values.astype(np.int64)


def _exact_ends(table: Table, column: int, layout: Layout) -> Ints | None:
    """Only ends with an offset: downloads often get local ones wrong where the clocks change."""
    stamps = _read(table, column, layout) if all(map(str.strip, table.cells(column))) else None
    return None if stamps is None or (stamps.offset_s == NO_OFFSET).any() else stamps.wall_s - stamps.offset_s


def _begins_with_parts(table: Table) -> bool:
    """Without a header, a row may still begin with the year, the month and the day. A whole year needs no dates."""
    if len(table.header) < 5 or table.header[0] != "column 1" or not all(len(table) % hours for hours in YEARS):
        return False
    return re.fullmatch(r"(19|20)\d\d [01]?\d [0-3]?\d", " ".join(table.cell(0, at) for at in range(3))) is not None


def _from_parts(table: Table, clocks: list[int]) -> Times | None:
    """From a column each for the year, the month and the day. A typical year has only the last two."""
    years, months, days = (table.find(names) for names in _PARTS)
    if _begins_with_parts(table):
        years, months, days = [0], [1], [2]
    elif not (months and days and (clocks or table.find(HOUR_NAMES))):
        return None
    if not years:
        # Days of the week or of the year, and months by name, leave a bare year.
        texts = {cell.strip() for column in (months[0], days[0]) for cell in table.cells(column)}
        if not (all(map(str.isdecimal, texts)) and 28 <= max(map(int, texts)) <= 31):
            return None

    def whole(column: int, high: int) -> Ints:
        return _whole(table, column, read_numbers(table, column), 0, high)

    month, day = whole(months[0], 12), whole(days[0], 31)
    usual = YEARS[8784 if ((month == 2) & (day == 29)).any() else 8760]
    year = whole(years[0], 9999) if years else np.full(len(table), usual)
    wall_s = days_since_1970(year, month, day, partial(table.blame, column=days[0])) * DAY_S
    used = frozenset({*years[:1], months[0], days[0]})
    times = Times(Stamps(wall_s, np.full(len(wall_s), NO_OFFSET)), days[0], used, has_year=bool(years))
    times = _with_clock(table, times)
    return times._replace(used=times.used | set(clocks))
