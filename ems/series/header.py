"""Finds a table among title rows, headers of several rows, blank rows and footers."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice, takewhile, zip_longest

import numpy as np

from ems.errors import InputError
from ems.series.stamps import SEPARATOR
from ems.series.table import HEAD_ROWS, MAX_COLUMNS, Row, Table, filled_rows, folded, is_number, kind_of, table_of
from ems.series.time_columns import side_by_side
from ems.series.units import looks_like_unit

BEYOND_THE_HEAD = f"The header is sought only in the first {HEAD_ROWS} rows, which is the limit: remove those above it."
_HEADER_ROWS = 8
_FOOTER_ROWS = 50


def find_table(source: str, rows: Iterable[Row], separator: str) -> Table:
    """The table of dates or numbers in these rows."""
    rows = iter(rows)
    head = list(islice(filled_rows(rows), HEAD_ROWS))
    kinds = [[kind_of(cell) for cell in cells[:MAX_COLUMNS]] for _, cells in head]
    counts = Counter((kind, column) for row in kinds for column, kind in enumerate(row) if kind in ("date", "number"))
    if len(head) == HEAD_ROWS and not any("date" in row for row in kinds[-3:]):
        further = list(islice(filled_rows(rows), 10 * HEAD_ROWS))
        is_dated = ["date" in map(kind_of, cells[:MAX_COLUMNS]) for _, cells in further[-5:]]
        if further and (not counts or sum(is_dated) > 2):
            raise InputError(f"{source}: no table begins in its first rows. {BEYOND_THE_HEAD}")
        rows = chain(further, rows)
    if not counts:
        what = "holds no dates or numbers" if head else "is empty"
        raise InputError(f"{source}: the file {what}. Give a header, and rows of values below it.")
    # Dates mark the data even below a title with more numbers than the table has rows.
    most = max(counts.values())
    kind, key = min(pair for pair, count in counts.items() if count * 2 >= most or (pair[0] == "date" and count > 20))
    first = _first_data_row(kinds, kind, key)
    width = max(len(cells) for _, cells in head[max(first - 1, 0) : first + 1])
    above = [[" ".join(cell.split()) for cell in cells[: MAX_COLUMNS + 1]] for _, cells in head[:first]]
    header, title = _header(above, _kinds_of_columns(kinds[first:]))
    table = table_of(source, header or [""] * width, chain(head[first:], rows), separator, key)
    return _without_footer(replace(table, title=title), key)


def _first_data_row(kinds: list[list[str]], kind: str, key: int) -> int:
    is_data = [row[key : key + 1] == [kind] for row in kinds]
    first = is_data.index(True)
    # A title may hold a date too. Then a row of names follows it, unlike any above.
    early = [index for index, data in enumerate(is_data) if data][: min(sum(is_data) // 3, 5) + 1]
    for index in range(first, early[-1]) if kinds[first] != kinds[early[-1]] else ():
        row = kinds[index]
        if set(row) - {""} == {"text"} and row.count("text") > 1 and row not in kinds[:first]:
            first = is_data.index(True, index)
    # A first row with a damaged date is still data, and will be refused as such.
    while first > 1 and "number" in kinds[first - 1] and kinds[first - 1][key + 1 :] == kinds[first][key + 1 :] != []:
        first -= 1
    return first


def _kinds_of_columns(rows: list[list[str]]) -> list[str]:
    """As in the first row. A logger may begin with cells that are missing, and fill them once its device wakes."""
    later = [set(column) for column in zip_longest(*rows)]
    return [
        "number" if kind != "date" and "number" in seen else kind for kind, seen in zip(rows[0], later, strict=False)
    ]


def _header(above: list[list[str]], data_kinds: list[str]) -> tuple[list[str], list[list[str]]]:
    """Each column's name, with its unit if a row gives those; and the rows that are left, which are the title."""
    needed = min(2, sum(map(bool, data_kinds)))
    rows = [row for row in above[-_HEADER_ROWS:] if len(row) >= needed and not re.fullmatch(r"[-=_ ]*", "".join(row))]
    if not rows or (len(rows[-1]) < sum(map(bool, data_kinds)) and not any(rows[-1][1:])):
        return [], above
    values = [column for column, kind in enumerate(data_kinds) if kind == "number"]
    # The rows of one header are as wide as each other, and as the data.
    width = max(len(rows[-1]), len(data_kinds))
    fitting = takewhile(lambda row: len(row) >= len(rows[-1]) and not any(row[width:]), reversed(rows))
    block = list(fitting)
    # Above the names, a row with a figure is a part of the title that happens to state a unit.
    unlike_title = (row for row in block if row is block[0] or not any(map(is_number, row)))
    units = next((row for row in unlike_title if _is_unit_row(_cells(row, values))), None)
    if units is rows[-1] and len(rows) > 1 and len(block) == 1 and len(rows[-2]) >= len(units):
        block.append(rows[-2])
    naming = [row for row in block if row is not units and any(_cells(row, values))]
    if not naming:
        naming, units = [rows[-1]], None
    own = _row_of_names(naming, values, [column for column, kind in enumerate(data_kinds) if kind == "date"])
    names = [own[0].lstrip("# "), *own[1:]]
    for row in naming:
        names = _told_apart(names, row)
    is_below = units is not None and block.index(units) < block.index(own)
    for column, cell in enumerate(units[: len(names)] if units else ()):
        if (folded(cell) or "%" in cell) and (is_below or column in values):
            names[column] = f"{names[column]} [{cell.strip('[]()')}]" if names[column] else cell
    return names, [row for row in above if row is not own and row is not units]


def _cells(row: list[str], columns: list[int]) -> list[str]:
    return [row[column] if column < len(row) else "" for column in columns]


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and sum(map(looks_like_unit, filled)) * 2 >= len(filled)


def _row_of_names(rows: list[list[str]], values: list[int], dates: list[int]) -> list[str]:
    """Of these, listed upwards, the lowest that tells most columns apart."""

    def telling(row: list[str]) -> tuple[int, bool]:
        return len({cell for cell in _cells(row, values) if cell and not is_number(cell)}), all(_cells(row, dates))

    is_whole = len(set(_cells(rows[0], values)) - {""}) == len(values) and all(_cells(rows[0], dates))
    return rows[0] if is_whole else max(rows, key=telling)


def _told_apart(names: list[str], row: list[str]) -> list[str]:
    """Like names take what another row says of them. A merged cell there stands for the empty ones after it."""
    spread = _cells(row, list(range(len(names))))
    for column in range(1, len(spread)):
        spread[column] = spread[column] or spread[column - 1]
    said: dict[str, set[str]] = {}
    for name, cell in zip(names, spread, strict=True):
        said.setdefault(name, set()).add(cell)
    return [
        f"{cell} {name}" if name and len(said[name]) > 1 else name for name, cell in zip(names, spread, strict=True)
    ]


def _without_footer(table: Table, key: int) -> Table:
    key = min(key, len(table.header) - 1)
    if len(side_by_side(table)) > 1:
        return table
    tail = SEPARATOR.join(table.blocks[key][-2:]).split(SEPARATOR)[-_FOOTER_ROWS:]
    footer = 0
    while footer < len(tail) - 1 and kind_of(cell := tail[-1 - footer]) in ("text", "") and not cell[:1].isdigit():
        footer += 1
    if not footer:
        return table
    note = f"the rows from line {table.lines[-footer]} on are taken for a footer and left out."
    return replace(table.keep(np.arange(len(table)) < len(table) - footer), notes=(note,))
