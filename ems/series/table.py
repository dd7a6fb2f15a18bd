"""A table of text cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice
from typing import Self

import numpy as np

from ems.errors import InputError, suggest
from ems.series.series import MAX_ROWS, Ints, Mask
from ems.series.stamps import SEPARATOR, is_date

MAX_COLUMNS = 2000
MAX_CELLS = 120_000_000
HEAD_ROWS = 300
"""The header is sought among these."""
_BLOCK_CELLS = 100_000
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\u00a0\u202f ]*(?:[eE][-+]?\d+)?\s*")

Row = tuple[int, list[str]]
"""A line number and its cells."""


def is_number(cell: str) -> bool:
    return len(cell) < 50 and _NUMBER.fullmatch(cell) is not None


def kind_of(cell: str) -> str:
    if is_number(cell):
        return "date" if cell.count(".") > 1 and is_date(cell) else "number"
    return "date" if is_date(cell) else "text" if cell.strip() else ""


def folded(name: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_name(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a name stands: as written, or else whatever its case and spacing, or else without its unit."""
    key = folded(wanted)
    for same in (
        lambda name: name == wanted,
        lambda name: key and folded(name) == key,
        lambda name: key and folded(re.sub(r"\[[^\[]*\]$", "", name)) == key,
        lambda name: key and folded(re.split(r"[\[(]", name)[0]) == key,
    ):
        if found := [index for index, name in enumerate(names) if same(name)]:
            return found
    return []


def one_name(wanted: str, names: Sequence[str], source: str, noun: str = "column") -> int:
    found = find_name(wanted, names)
    if not found:
        raise InputError(f"{source}: there is no {noun} '{wanted}'. {suggest(wanted, names)}")
    if len(found) > 1:
        listed = ", ".join(f"'{names[index]}'" for index in found[:5])
        raise InputError(f"{source}: several {noun}s match '{wanted}': {listed}. Name one in full.")
    return found[0]


@dataclass(frozen=True)
class Table:
    """Each column is kept as a few long strings, which cost no more memory than the file."""

    source: str
    header: list[str]
    blocks: list[list[str]]
    """By column: its cells, joined by `SEPARATOR` in blocks of rows."""
    lines: Ints
    separator: str = ""
    row_word: str = "line"
    notes: tuple[str, ...] = ()
    title: Sequence[Sequence[str]] = ()
    """The rows above the header."""

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, pattern: str) -> list[int]:
        """The columns whose folded names match."""
        return [index for index, name in enumerate(self.header) if re.fullmatch(pattern, folded(name))]

    def cells(self, column: int) -> Iterator[str]:
        return chain.from_iterable(block.split(SEPARATOR) for block in self.blocks[column])

    def cell(self, row: int, column: int) -> str:
        return next(islice(self.cells(column), row, None)).strip()

    def sample(self, column: int, count: int = 2000) -> list[str]:
        """Its first filled cells."""
        return list(islice(filter(None, map(str.strip, self.cells(column))), count))

    def texts(self, column: int, most: int) -> set[str]:
        """Its different filled cells. Once there are more than `most`, the rest are not looked at."""
        found: set[str] = set()
        for block in self.blocks[column]:
            if len(found) <= most:
                found |= set(map(str.strip, set(block.split(SEPARATOR)))) - {""}
        return found

    def codes(self, column: int) -> tuple[list[str], Ints]:
        """Its different texts, and which of them each row has."""
        texts: dict[str, int] = {}
        codes = (texts.setdefault(cell.strip(), len(texts)) for cell in self.cells(column))
        rows = np.fromiter(codes, np.int64, len(self))
        return list(texts), rows

    def kind(self, column: int) -> str:
        """What its first filled cells hold: `date`, `number`, `text`, or nothing."""
        kinds = Counter(map(kind_of, self.sample(column, 20)))
        return max(("date", "number"), key=kinds.__getitem__) if kinds.keys() - {"text"} else "text" if kinds else ""

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.lines[row]}"

    def blame(self, row: int, column: int) -> str:
        return f"{self.place(row)}, column '{self.header[column]}': {self.cell(row, column)[:60]!r}"

    def equals(self, column: int, text: str) -> Mask:
        wanted = text.strip().casefold()
        return np.fromiter((cell.strip().casefold() == wanted for cell in self.cells(column)), np.bool_, len(self))

    def with_cells(self, column: int, blocks: list[str]) -> Self:
        return replace(self, blocks=[*self.blocks[:column], blocks, *self.blocks[column + 1 :]])

    def with_columns(self, columns: range) -> Self:
        return replace(self, header=[self.header[at] for at in columns], blocks=[self.blocks[at] for at in columns])

    def keep(self, rows: Mask) -> Self:
        edges = np.cumsum([block.count(SEPARATOR) + 1 for block in self.blocks[0]])
        masks = np.split(rows, edges[:-1])
        blocks = [
            [
                block if mask.all() else SEPARATOR.join(compress(block.split(SEPARATOR), mask.tolist()))
                for block, mask in zip(column, masks, strict=True)
                if mask.any()
            ]
            for column in self.blocks
        ]
        return replace(self, blocks=blocks, lines=self.lines[rows])


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def table_of(
    source: str,
    header: list[str],
    rows: Iterable[Row],
    separator: str = "",
    key: int | None = None,
    row_word: str = "line",
) -> Table:
    """These rows under this header, less blank rows, comments and repeats of the header.

    A row with text in the column `key` is not data, and may be of any width.
    """
    width = len(header)
    if width > MAX_COLUMNS:
        raise InputError(f"{source}: it has more than the limit of {MAX_COLUMNS:,} columns. Remove some.")
    blocks: list[list[str]] = [[] for _ in header]
    lines: list[Ints] = []
    for numbers, cells in _batches(rows, header, key, source):
        lines.append(np.array(numbers, dtype=np.int64))
        if (count := len(lines[0]) * (len(lines) - 1) + len(numbers)) > MAX_ROWS or count * width > MAX_CELLS:
            limits = f"{MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            raise InputError(f"{source}: it has more than the limit of {limits}. Split it, or thin it out.")
        for index, column in enumerate(blocks):
            column.append(SEPARATOR.join(cells[index::width]))
    if not lines:
        raise InputError(f"{source}: there are no rows below the header. Export the file again.")
    names = [name or f"column {index}" for index, name in enumerate(header, start=1)]
    counts = Counter(names)
    names = [name if counts[name] == 1 else f"{name} (column {index})" for index, name in enumerate(names, start=1)]
    return Table(source, names, blocks, np.concatenate(lines), separator, row_word)


def _batches(
    rows: Iterable[Row], header: list[str], key: int | None, source: str
) -> Iterator[tuple[list[int], list[str]]]:
    """Line numbers, and the cells of those rows in one flat list, which gives the garbage collector no work."""
    width = len(header)
    first = min(key or 0, width - 1)
    lines: list[int] = []
    flat: list[str] = []
    for line, cells in rows:
        # Nearly every row is as wide as the header and begins with a digit.
        if (len(cells) == width and cells[first][:1].isdigit()) or _fit(line, cells, header, key, source):
            lines.append(line)
            flat += cells
            if len(flat) >= _BLOCK_CELLS:
                yield lines, flat
                lines, flat = [], []
    if lines:
        yield lines, flat


def _fit(line: int, cells: list[str], header: list[str], key: int | None, source: str) -> bool:
    """Pads or trims the row to the header's width. False if it holds no data."""
    text = "".join(cells).strip()
    if not text or text.lstrip("\ufeff").split() == "".join(header).split():
        return False
    # A name such as #1, or a spreadsheet's #N/A, stands beside values; a comment does not, or begins with a space.
    if text.startswith("# ") or (text[0] == "#" and not {"number", "date"} & set(map(kind_of, cells[1:]))):
        return False
    if "".join(cells[len(header) :]).strip() and (key is None or kind_of("".join(cells[key : key + 1])) != "text"):
        raise InputError(
            f"{source}, line {line}: it has {len(cells)} cells, but the header has {len(header)}. "
            "If numbers have decimal commas, save the file with semicolons between the columns."
        )
    cells[:] = (cells + [""] * len(header))[: len(header)]
    return True
