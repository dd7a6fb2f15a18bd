"""Small tables that are not time series, such as component lists and power curves."""

import difflib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from ems.errors import InputError
from ems.series.content import Content
from ems.series.header import BEYOND_THE_HEAD
from ems.series.numbers import decimal_mark, not_a_number, number_in
from ems.series.table import HEAD_ROWS, Table, filled_rows, find_name, is_number, one_name, table_of
from ems.series.units import looks_like_unit
from ems.series.words import words
from ems.text import read_bytes

log = logging.getLogger(__name__)

MAX_BYTES = 16 * 2**20
_TOTALS = ("total", "totals", "sum", "summe", "gesamt")
_ALIKE = ("m km ft mi", "w kw mw", "var kvar mvar", "va kva mva", "v kv", "a ka", "s min h d", "ohm mohm pu")
"""Units that measure the same thing."""


@dataclass(frozen=True)
class Record:
    """One row. Columns go by the names that were asked for."""

    _table: Table
    _row: int
    _columns: dict[str, tuple[int, list[str]]]
    _decimals: dict[int, str]

    @property
    def place(self) -> str:
        return self._table.place(self._row)

    def has(self, column: str) -> bool:
        return column in self._columns

    def text(self, column: str) -> str:
        """Empty if the column is absent."""
        return self._columns[column][1][self._row].strip() if self.has(column) else ""

    def number(self, column: str, default: float | None = None) -> float:
        value: float | None = math.nan
        if self.text(column):
            index = self._columns[column][0]
            if index not in self._decimals:
                self._decimals[index] = decimal_mark(self._table, index)
            if (value := number_in(self.text(column), self._decimals[index])) is None:
                raise InputError(not_a_number(self._table, self._row, index, self._decimals[index]))
        if value is not None and not math.isnan(value):
            return value
        if default is None:
            raise InputError(f"{self.place}, column '{column}': there is no value. Give a number.")
        return default


def read_records(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> list[Record]:
    """The rows below the one that holds most of these names, in CSV or a workbook, however saved."""
    content = Content(read_bytes(path, MAX_BYTES), str(path))
    rows = filled_rows(content.rows())
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{path}: the file is empty. Give a header and rows.")
    names = [*required, *optional]
    found = [sum(bool(find_name(name, cells)) for name in names) for _, cells in head]
    if not any(found) and len(head) == HEAD_ROWS:
        raise InputError(f"{path}: no row names the columns, such as {names[0]}. {BEYOND_THE_HEAD}")
    at = found.index(max(found))
    header = [cell.strip() for cell in head[at][1]]
    wanted = [*required, *(name for name in optional if find_name(name, header))]
    indexes = {name: one_name(name, header, f"{path}, line {head[at][0]}") for name in wanted}
    absent = [name for name in optional if name not in indexes]
    for index, name in enumerate(header):
        if index not in indexes.values() and (close := difflib.get_close_matches(name.casefold(), absent, 1, 0.85)):
            log.warning("%s: the column '%s' is not used. Did you mean '%s'?", path, name, close[0])
    if len(head) > at + 1 and _is_unit_row(head[at + 1][1]):
        _check_units(f"{path}, line {head[at + 1][0]}", indexes, head.pop(at + 1)[1])
    if len(head) == at + 1:
        return []
    table = table_of(str(path), header, chain(head[at + 1 :], rows), content.separator)
    columns = {name: (index, list(table.cells(index))) for name, index in indexes.items()}
    has_total = table.cell(len(table) - 1, 0).casefold().rstrip(":") in _TOTALS
    if has_total:
        log.warning("%s is taken for a total and left out.", table.place(len(table) - 1))
    decimals: dict[int, str] = {}
    return [Record(table, row, columns, decimals) for row in range(len(table) - has_total)]


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if looks_like_unit(cell)]
    # Nodes may be called A or M, but a row of data begins with a name.
    is_plain = not words(cells[0]) or any(len(cell) > 1 for cell in units)
    return not any(map(is_number, filled)) and len(units) * 2 >= len(filled) and is_plain


def _check_units(place: str, indexes: dict[str, int], cells: list[str]) -> None:
    """A column's name fixes its unit."""
    for name, index in indexes.items():
        wanted, stated = name.rpartition("_")[2], "".join(cells[index : index + 1]).strip()
        if wanted != words(stated) and any({wanted, words(stated)} <= set(alike.split()) for alike in _ALIKE):
            raise InputError(f"{place}: the column '{name}' is in {stated}. Convert it to the unit in its name.")
