"""Exports with a column for each time of day and a row for each day or series, or with a column for each day."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice, pairwise

from ems.errors import InputError
from ems.series.clocks import PERIODS_A_DAY, is_clock, period_number
from ems.series.content import Content
from ems.series.numbers import is_missing
from ems.series.recording import Layout, Recording
from ems.series.series import MAX_ROWS
from ems.series.stamps import is_date
from ems.series.table import Row, filled_rows, find_name, folded, kind_of, table_of
from ems.series.timed import read_timed
from ems.series.title import Title

NAME = "a row for each day"
_DATE, _TIME, _VALUES = "date", "time of day", ("value", "quantity")
_FEWEST = 23


def recognises(content: Content) -> bool:
    return content.syntax == "table" and _header_at(content.first_rows) is not None


def _header_at(rows: list[list[str]]) -> int | None:
    for at, (cells, below) in enumerate(pairwise(rows)):
        # Columns numbered from 1 are meters, if the rows have times of their own.
        if _times_in(cells) and not any(re.search(r"\d:(?!00(:00)?$)\d\d|[1-9]:00", cell) for cell in below):
            return at
        if len(_days_in(cells)) > 1 and _times_in([row[0] for row in rows[at + 1 :]]):
            return at
    return None


def _times_in(cells: list[str]) -> list[int]:
    """Where these cells name the times of a whole day, in order."""
    cells = [cell.strip() for cell in cells]
    if len(cells) < _FEWEST or any(map(is_date, cells)):
        return []
    clocks = [at for at, cell in enumerate(cells) if is_clock(cell)]
    if len({cells[at] for at in clocks}) >= _FEWEST:
        return clocks
    numbers = {at: number for at, cell in enumerate(cells) if (number := period_number(cell)) is not None}
    counted = [number for number, _ in groupby(numbers.values())]
    is_count = len(counted) >= _FEWEST and counted[0] <= 1 and sum(b - a != 1 for a, b in pairwise(counted)) <= 1
    return list(numbers) if is_count else []


def _days_in(cells: list[str]) -> list[int]:
    return [at for at, cell in enumerate(cells) if at and is_date(cell.strip())]


def read(content: Content, layout: Layout) -> Recording:
    at = _header_at(content.first_rows)
    assert at is not None
    *title, header = ([cell.strip() for cell in cells] for cells in content.first_rows[: at + 1])
    # Without a row that fits, all are kept, so that the message can list what there is.
    body = _body(content, at, header, layout.where) or _body(content, at, header, ())
    if times := _times_in(header):
        names, long = _from_rows(content.source, header, times, body, Title(title))
    else:
        names, long, title = [_DATE, _TIME, _VALUES[0]], _from_columns(header, body), [*title, header[:1]]
    table = replace(table_of(content.source, names, long, content.separator), title=title, notes=content.notes)
    return read_timed(table, layout).known_as(NAME, names[-1] if names[-1] in _VALUES else None)


def _body(content: Content, at: int, header: list[str], where: Sequence[tuple[str, str]]) -> list[Row]:
    """Each row becomes many, so those of other meters are dropped first."""
    wanted: dict[int, set[str]] = {}
    for name, text in where:
        for column in find_name(name, header)[:1]:
            wanted.setdefault(column, set()).add(text.strip().casefold())
    body = []
    for line, written in islice(filled_rows(content.rows()), at + 1, None):
        cells = [cell.strip() for cell in written[: len(header)]] + [""] * (len(header) - len(written))
        if cells != header and all(cells[column].casefold() in texts for column, texts in wanted.items()):
            body.append((line, cells))
            if len(body) * len(header) > MAX_ROWS:
                limit = f"the limit of {MAX_ROWS:,} values"
                raise InputError(
                    f"{content.source}: it has more than {limit}. Set where to pick one series, or split it."
                )
    return body


def _from_columns(header: list[str], body: list[Row]) -> Iterator[Row]:
    body = [body[at] for at in _times_in([cells[0] for _, cells in body])]
    names = [cells[0] for _, cells in body]
    for day in _days_in(header):
        values = [cells[day] for _, cells in body]
        yield from ((body[at][0], [header[day], names[at], values[at]]) for at in _of_the_day(names, values))


def _from_rows(
    source: str, header: list[str], times: list[int], body: list[Row], title: Title
) -> tuple[list[str], Iterator[Row]]:
    names = [header[at] for at in times]
    labels = [at for at in range(len(header)) if at not in times and (header[at] or at < times[0])]
    day: list[str] = []
    if dated := [at for at in labels if any(is_date(cells[at]) for _, cells in body[:3])]:
        body = [row for row in body if kind_of(row[1][dated[0]]) == "date" or row[1][dated[0]][:1].isdigit()]
    elif len(day := sorted(title.days())) != 1:
        raise InputError(f"{source}: neither its rows nor its title name one day. Add a first column of dates.")
    else:
        body = [row for row in body if any(row[1][at] for at in times)]
    if day and len(labels) == 1:
        turned = ((body[0][0], [*day, header[at], *(cells[at] for _, cells in body)]) for at in times)
        return [_DATE, _TIME, *(cells[labels[0]] for _, cells in body)], (row for row in turned if any(row[1][2:]))
    long = (
        (line, [*day, *(cells[at] for at in labels), names[at], cells[times[at]]])
        for line, cells in body
        for at in _of_the_day(names, [cells[at] for at in times])
    )
    value = _VALUES[_VALUES[0] in map(folded, header)]
    return [*[_DATE] * len(day), *(header[at] for at in labels), _TIME, value], long


def _of_the_day(names: list[str], cells: list[str]) -> list[int]:
    """All but the places that are kept for a longer day than this one."""
    if is_clock(names[0]):
        counts = Counter(names)
        return [at for at, cell in enumerate(cells) if counts[names[at]] == 1 or not is_missing(cell)]
    usual = min(PERIODS_A_DAY, key=lambda count: abs(count - len(names))) - (period_number(names[0]) == 0)
    filled = [at for at, cell in enumerate(cells) if not is_missing(cell)]
    return [at for at in filled if cells[at].strip("-0.,") or (period_number(names[at]) or 0) <= usual]
