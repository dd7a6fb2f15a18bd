"""Numbers as people spell them."""

import re

import numpy as np

from ems.errors import InputError
from ems.series.series import Floats
from ems.series.stamps import SEPARATOR
from ems.series.table import Table

LARGEST = 1e15
_MISSING = {"", "-", "--", "---", "\u2013", "n/a", "n/e", "na", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"unavailable", "unknown"}
_CODES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 2**31, 2**31 - 1, 2**32 - 1)
_CODES_BELOW = (*_CODES, 9900, 2**15)
_CODES_ABOVE = (*_CODES, 2**16 - 1)
_SPACING = "'\u2019\u00a0\u202f "
_PLAIN = b"0123456789.-+eE\0"
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,-+"}
_NAMES = {".": "point", ",": "comma"}


def _spelling(decimal: str) -> re.Pattern[str]:
    grouping = _SPACING + ("," if decimal == "." else ".")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{2,3}})*[{grouping}]\d{{3}})"
    return re.compile(rf"'?[-+\u2212]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_SPELLINGS = {decimal: _spelling(decimal) for decimal in _NAMES}
_CLEANING = {
    ".": str.maketrans("\u2212", "-", _SPACING + ","),
    ",": str.maketrans("\u2212,", "-.", _SPACING + "."),
}


def number_in(cell: str, decimal: str) -> float | None:
    """NaN for a cell that marks a missing value; None for one that is not a number."""
    cell = cell.strip().translate(_FULL_WIDTH)
    if _SPELLINGS[decimal].fullmatch(cell):
        value = float(cell.translate(_CLEANING[decimal]))
        return value if abs(value) <= LARGEST else None
    return np.nan if is_missing(cell) else None


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def without_codes(values: Floats, is_price: bool) -> tuple[Floats, tuple[str, ...]]:
    """Loggers write -999 and the like for a missing value. Such a number is one only if no other comes near it."""
    # Prices do fall to -99, and leap to limits such as 9999.
    below = _CODES_BELOW if is_price else (*_CODES_BELOW, 99, 99.9, 99.99)
    notes = []
    for sign, codes in ((-1, below), (1, () if is_price else _CODES_ABOVE)):
        if (marked := np.isin(values, np.multiply(sign, codes))).any():
            nearest = np.nanmax(sign * values[~marked], initial=0.0)
            marked &= sign * values > (5 if sign < 0 else 10) * nearest
            if marked.any() and (sign < 0 or nearest > 0):
                count = f"{marked.sum():,} time{'s' * int(marked.sum() > 1)}"
                notes.append(f"{values[marked][0]:.10g} is taken for the mark of a missing value, {count}.")
                values = np.where(marked, np.nan, values)
    return values, tuple(notes)


def read_numbers(table: Table, column: int, decimal: str | None = None) -> Floats:
    decimal = decimal or decimal_mark(table, column)
    parts: list[Floats] = []
    for block in table.blocks[column]:
        values = _plain(block, decimal)
        if values is None:
            cells = block.split(SEPARATOR)
            meaning = {cell: number_in(cell, decimal) for cell in set(cells)}
            if None in meaning.values():
                row = sum(map(len, parts)) + next(index for index, cell in enumerate(cells) if meaning[cell] is None)
                raise InputError(not_a_number(table, row, column, decimal))
            values = np.array([meaning[cell] for cell in cells])
        parts.append(values)
    return np.concatenate(parts)


def not_a_number(table: Table, row: int, column: int, decimal: str) -> str:
    return (
        f"{table.blame(row, column)} is not a number. "
        f"Write it with a decimal {_NAMES[decimal]}, without a unit, and below {LARGEST:g}."
    )


def _plain(block: str, decimal: str) -> Floats | None:
    """The quick way, for a block of nothing but ordinary numbers."""
    if decimal == ",":
        if "." in block:
            return None
        block = block.replace(",", ".")
    if not block.isascii() or block.encode().translate(None, _PLAIN):
        return None
    try:
        values = np.fromiter(map(float, [cell or "nan" for cell in block.split(SEPARATOR)]), np.float64)
    except ValueError:
        return None
    return None if (np.abs(values) > LARGEST).any() else values


def decimal_mark(table: Table, column: int) -> str:
    """The mark that this column shows, or else the rest of the table; 1,234 alone shows none."""
    marks = [mark for mark in _NAMES if any(mark in block for block in table.blocks[column])]
    if not marks or (marks == ["."] and table.separator != ";"):
        return "."
    others = (other for other in range(len(table.header)) if other != column and table.kind(other) == "number")
    for candidate in (column, *others):
        for cell in table.cells(candidate):
            fits = [mark for mark in _NAMES if _SPELLINGS[mark].fullmatch(cell.strip())]
            if len(fits) == 1:
                return fits[0]
    if marks == [","] and table.separator == ";":
        return ","
    row = next(index for index, cell in enumerate(table.cells(column)) if marks[0] in cell)
    if number_in(table.cell(row, column), marks[0]) is None:
        return marks[0]
    raise InputError(
        f"{table.blame(row, column)} is ambiguous: its {_NAMES[marks[0]]} may mark decimals or thousands. "
        "Set decimal to point or comma."
    )
