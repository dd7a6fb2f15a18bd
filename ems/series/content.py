"""A file or a reply, opened within limits as a table, JSON or XML."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self
from xml.etree.ElementTree import Element

import numpy as np

from ems.errors import InputError
from ems.series.delimited import rows_of, separator_of
from ems.series.series import MAX_ROWS
from ems.series.stamps import is_date
from ems.series.table import MAX_COLUMNS, Row, Table, filled_rows, find_table, folded
from ems.series.workbook import sheet_rows
from ems.text import decode, read_bytes

MAX_BYTES = 512 * 2**20
MAX_DOCUMENT_BYTES = 64 * 2**20
"""For JSON and XML, which take many times their size in memory."""
MAX_DEPTH = 32
_HEAD_ROWS = 60
_NOT_DATA = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "a gzip archive. Unpack it.",
    b"%PDF": "a PDF. Export the data as CSV or .xlsx.",
}


class Content:
    def __init__(self, data: bytes, source: str, sheet: str | None = None) -> None:
        self.source = source
        self.text = ""
        self._sheet: list[Row] | None = None
        self._notes: tuple[str, ...] = ()
        for mark, problem in _NOT_DATA.items():
            if data.startswith(mark):
                raise InputError(f"{source}: it is {problem}")
        if data.startswith(b"PK\x03\x04"):
            self._sheet, self._notes = sheet_rows(data, source, sheet)
            return
        if data.count(b"\n") > MAX_ROWS + _HEAD_ROWS:
            raise InputError(f"{source}: it has more than the limit of {MAX_ROWS:,} rows. Split it, or thin it out.")
        self.text = decode(data, source, legacy="cp1252").rstrip("\0\x1a")
        if (at := self.text.find("\0")) >= 0:
            line = self.text.count("\n", 0, at) + 1
            raise InputError(f"{source}, line {line}: it holds binary data, not text. Export it as CSV or .xlsx.")

    @classmethod
    def of_file(cls, path: Path, sheet: str | None = None) -> Self:
        return cls(read_bytes(path, MAX_BYTES), str(path), sheet)

    @cached_property
    def syntax(self) -> str:
        if re.match(r"\s*<", self.text):
            return "xml"
        return "json" if re.match(r'\s*(\{|\[\s*[\[{"\]\d-])', self.text) else "table"

    @cached_property
    def separator(self) -> str:
        return "" if self._sheet is not None else separator_of(self.text)

    def rows(self) -> Iterator[Row]:
        if self._sheet is not None:
            return ((line, list(cells)) for line, cells in self._sheet)
        return rows_of(self.text, self.separator, self.source)

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        return [cells[:MAX_COLUMNS] for _, cells in islice(filled_rows(self.rows()), _HEAD_ROWS)]

    @cached_property
    def _head(self) -> list[set[str]]:
        return [{folded(cell[:200]) for cell in cells} for cells in self._first_rows if not is_date(cells[0])]

    @property
    def heading(self) -> str:
        """The first rows as text, for what a format writes above its table."""
        return "\n".join(" ".join(cells)[:2000] for cells in self._first_rows)

    def has_row(self, *patterns: str) -> bool:
        """Whether one of the first rows has, for each pattern, a cell whose folded text matches it."""
        return self.syntax == "table" and any(
            all(any(re.fullmatch(pattern, cell) for cell in row) for pattern in patterns) for row in self._head
        )

    def has_keys(self, *keys: str) -> bool:
        """Whether it is a JSON object with these keys."""
        return self.syntax == "json" and isinstance(self.json, dict) and all(key in self.json for key in keys)

    @cached_property
    def table(self) -> Table:
        table = find_table(self.source, self.rows(), self.separator)
        return replace(table, notes=self._notes + table.notes)

    @cached_property
    def json(self) -> Any:
        """Numbers stay text, as in a table."""
        self._check_size()
        unquoted = re.sub(r'"[^"]*"', "", re.sub(r"\\.", "", self.text))
        marks = np.frombuffer(unquoted.encode("ascii", "ignore").translate(None, _NOT_BRACKETS), dtype=np.uint8)
        self._check_depth(int(np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0)))
        try:
            return json.loads(self.text, parse_float=str, parse_int=str, parse_constant=str)
        except json.JSONDecodeError as error:
            problem = f"the JSON is damaged ({error.msg.lower()}). Download it again."
            raise InputError(f"{self.source}, line {error.lineno}: {problem}") from None

    @cached_property
    def xml(self) -> Element:
        """The root, with namespaces dropped from every tag."""
        from defusedxml import DefusedXmlException, ElementTree

        self._check_size()
        if re.match(r"\s*<(!doctype html|html)", self.text, re.IGNORECASE):
            raise InputError(f"{self.source}: it is a web page, not data. Download the data file itself.")
        depth = 0
        try:
            events = ElementTree.iterparse(io.StringIO(self.text.lstrip()), ("start", "end"), forbid_dtd=True)
            for event, element in events:
                depth += 1 if event == "start" else -1
                self._check_depth(depth)
                element.tag = element.tag.rpartition("}")[2]
        except DefusedXmlException:
            raise InputError(f"{self.source}: XML with a DOCTYPE or entities is refused. Remove them.") from None
        except ElementTree.ParseError as error:
            raise InputError(f"{self.source}: the XML is damaged ({error}). Download it again.") from None
        root: Element = events.root
        return root

    def _check_size(self) -> None:
        if len(self.text) > MAX_DOCUMENT_BYTES:
            limit = f"{MAX_DOCUMENT_BYTES >> 20} MiB for {self.syntax.upper()}"
            raise InputError(f"{self.source}: it is larger than the limit of {limit}. Give a shorter period, or CSV.")

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.source}: it is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")


_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
