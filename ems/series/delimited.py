"""Rows of cells from text, whatever stands between them."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from ems.errors import InputError
from ems.series.table import HEAD_ROWS, Row, kind_of

_PIECE = 1 << 20
_NONE = "\x1f"
_SAMPLE_LINES = 40
_CELL_LINES = 40


def lines_of(text: str) -> Iterator[str]:
    """Split a piece at a time, so that a large file is not held twice."""

    def pieces() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + _PIECE)
            end = len(text) if end < 0 else end
            if end - start > 2 * _PIECE:
                raise csv.Error
            yield text[start:end].split("\n")
            start = end + 1

    return chain.from_iterable(pieces())


def separator_of(text: str) -> str:
    """The one that yields the most dates and numbers, or failing those the most cells."""
    head = [line[:2000] for line in islice(filter(str.strip, lines_of(text[:_PIECE])), HEAD_ROWS)]
    sample = head[-_SAMPLE_LINES:]

    def score(separator: str) -> tuple[int, int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in sample]
        kinds = [kind_of(cell) for row in rows for cell in row]
        # Among numbers alone, a decimal comma would split well too, so the rarer separators win when every row has one.
        throughout = separator in ";\t" and all(len(row) > 1 for row in rows)
        return throughout, min(kinds.count("date"), len(rows)) + kinds.count("number"), len(kinds)

    if not sample or _is_one_column_with_decimal_commas(head):
        return _NONE
    best = max(",;\t|", key=score)
    alone = score(best)[2] <= len(sample) * 1.2
    return " " if alone and score(" ")[1] > 1.5 * max(score(best)[1], len(sample) / 2) else best


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    numbers = [re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) is not None for line in lines]
    first = numbers.index(True) if True in numbers else 0
    is_end_mark = 1 < first == len(lines) - 1
    return all(numbers[first:]) and not is_end_mark and (first == 0 or "," not in lines[first - 1])


def rows_of(text: str, separator: str, source: str) -> Iterator[Row]:
    # The blank lines make a quotation mark that is open at the end look like any other that is never closed.
    reader = csv.reader(chain(lines_of(text), [""] * _CELL_LINES), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num - line > _CELL_LINES:
                raise csv.Error
            line = reader.line_num
            yield line, cells
    except csv.Error:
        problem = "a quotation mark is never closed, or a line is far too long. Correct that line."
        raise InputError(f"{source}, line {line + 1}: {problem}") from None
