"""Which columns of a table tell the time, and what they say."""

import re
from datetime import UTC, tzinfo
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.numbers import read_numbers
from ems.series.recording import Layout
from ems.series.series import DAY_S, HOUR_S, Floats, Ints
from ems.series.stamps import NO_OFFSET, SEPARATOR, Stamps, days_since_1970, parse_stamps
from ems.series.table import Table, folded, one_name
from ems.series.units import words
from ems.series.zones import zone_named

_TIME_NAMES = r".*(time|date|datum|zeit|stamp|epoch|unix).*|ts?|start\w*|from|end\w*|to"
_START = re.compile(r"\b(start\w*|from|von|ab|begin\w*|van|fra)\b")
_END = re.compile(r"\b(end|ends|ending|ende|endtime|enddate|to|till|until|bis|tot|til|fin)\b")
_PARTS = ("year|jahr|yyyy", "month|monat|mo", "day|tag|dy", "hour|stunde|hr", "minute|min")
_CLOCK = re.compile(r"\s*\d\d?[:h]\d\d.*|\s*\d\d? ?[ap]m\s*", re.IGNORECASE)
_CLOCK_NAMES = r"hour\w*|hr|he|stunde|time|uhrzeit|zeit"
_EXCEL_DAYS_TO_1970 = 25_569


class Times(NamedTuple):
    stamps: Stamps
    column: int
    used: frozenset[int]
    zone: tzinfo | None = None
    """As the header names it."""
    marks: str | None = None
    """`start` or `end`, as the header says."""
    end_s: Ints | None = None


def read_times(table: Table, layout: Layout) -> Times | None:
    """None if no column tells the time."""
    dated = [column for column in range(len(table.header)) if table.kind(column) == "date"]
    if layout.time_column is not None:
        column = one_name(layout.time_column, table.header, table.source)
    elif dated:
        column = max(dated, key=lambda each: _preference(table, each))
    elif all(parts := [table.find(names) for names in _PARTS[:4]]):
        return _from_parts(table, [found[0] for found in (*parts, table.find(_PARTS[4])) if found])
    elif (found := _undated_time_column(table)) is not None:
        column = found
    else:
        return None
    stamps, used, marks = _read(table, column, layout), {column, *dated}, _marks(table.header[column])
    title = table.header[column]
    if not (stamps.wall_s % DAY_S).any() and (clock := _clock_column(table, used)) is not None:
        stamps = _with_clock(table, stamps, clock)
        used, marks, title = used | {clock}, _marks(table.header[clock]), f"{title} {table.header[clock]}"
    ends = [each for each in range(len(table.header)) if each != column and _marks(table.header[each]) == "end"]
    ends = [each for each in ends if each in dated or _scale(table, each)]
    end_s = _exact_ends(table, ends[0], layout) if ends and marks != "end" else None
    return Times(
        stamps, column, frozenset({*used, *ends}), _zone_in(title), marks or ("start" if ends else None), end_s
    )


def _preference(table: Table, column: int) -> tuple[bool, ...]:
    first = list(islice(table.cells(column), 200))
    name = table.header[column]
    has_offset = re.search(r":\d\d(\.\d+)?\s?(Z|[-+]\d\d:?\d\d)\s*$", first[0]) is not None
    return len(set(first)) > 1, _marks(name) != "end", has_offset or _zone_in(name) is UTC


def _marks(name: str) -> str | None:
    text = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return "start" if _START.search(text) else "end" if _END.search(text) else None


def _zone_in(name: str) -> tzinfo | None:
    if match := re.search(r"(?:UTC|GMT) ?([-+](?:1[0-4]|0?\d)(?::[0-5]\d)?)", name, re.IGNORECASE):
        return zone_named(f"UTC{match[1]}")
    for pattern, zone in (("cet|cest|mez|mesz", "Europe/Brussels"), ("eet|eest", "Europe/Helsinki")):
        if len(re.findall(rf"\b({pattern})\b", words(name))) > 1:
            return zone_named(zone)
    return UTC if re.search("utc|gmt", folded(name)) else None


def _undated_time_column(table: Table) -> int | None:
    """One that counts seconds or Excel's days, or one meant to hold dates, so that its first fault is named."""
    named = table.find(_TIME_NAMES)
    for column in (*named, 0):
        if len(table.header) > 1 and _scale(table, column):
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


def _clock_column(table: Table, used: set[int]) -> int | None:
    free = [column for column in range(len(table.header)) if column not in used]
    clocks = [column for column in free if _CLOCK.fullmatch(table.cell(0, column))]
    clocks += [column for column in table.find(_CLOCK_NAMES) if column in free]
    return min(clocks, key=lambda column: _marks(table.header[column]) == "end", default=None)


def _with_clock(table: Table, dates: Stamps, column: int) -> Stamps:
    def as_stamp(cell: str) -> str:
        # Excel shows 24:00 as the start of its day one; a range is known by its start.
        cell = re.sub(r"^1900-01-01T00", "24", cell.strip())
        return "1970-01-01 " + re.sub(r"^(\d\d?(:\d\d)?) ?[-\u2013] ?\d\d?(:\d\d)?$", r"\1", cell)

    spelt = {cell: as_stamp(cell) for cell in set(table.cells(column))}
    blocks = (SEPARATOR.join(map(spelt.__getitem__, block.split(SEPARATOR))) for block in table.blocks[column])
    clock = parse_stamps(blocks, partial(table.blame, column=column), None)
    return clock._replace(wall_s=dates.wall_s + clock.wall_s, notes=dates.notes)


def _from_parts(table: Table, columns: list[int]) -> Times:
    year, month, day, hour, *minute = (
        _whole(table, column, read_numbers(table, column), 0, high)
        for column, high in zip(columns, (9999, 12, 31, 24, 59), strict=False)
    )
    days = days_since_1970(year, month, day, partial(table.blame, column=columns[2]))
    wall_s = days * DAY_S + hour * HOUR_S + (minute[0] * 60 if minute else 0)
    return Times(
        Stamps(wall_s, np.full(len(wall_s), NO_OFFSET), bool(hour.max() == 24)), columns[3], frozenset(columns)
    )
