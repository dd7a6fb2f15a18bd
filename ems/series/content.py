"""A file or a reply, opened within limits as a table, JSON or XML."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self
from xml.etree.ElementTree import Element

from ems.errors import InputError
from ems.series.archives import GZIP, ZIP, unpacked
from ems.series.delimited import rows_of, separator_of
from ems.series.header import find_table
from ems.series.json_text import MAX_DEPTH, parse_json, too_deep
from ems.series.series import MAX_ROWS
from ems.series.stamps import is_date
from ems.series.table import MAX_COLUMNS, Row, Table, filled_rows, find_name, folded, kind_of
from ems.series.workbook import OLD_EXCEL, Found, web_page_rows, workbook_rows, xml_workbook_rows
from ems.text import decode, read_bytes

MAX_BYTES = 512 * 2**20
MAX_DOCUMENT_BYTES = 64 * 2**20
"""For JSON, XML and web pages."""
_HEAD_ROWS = 60
_WEB_PAGE = r"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|body|style|div|table)"


def is_text(data: bytes) -> bool:
    return not data.startswith((ZIP, GZIP, OLD_EXCEL))


class Content:
    """`sheet` names a workbook's sheet, or one of several files in an archive."""

    def __init__(self, data: bytes, source: str, sheet: str | None = None) -> None:
        data, member, self.notes = unpacked(data, source, sheet, MAX_BYTES)
        self.source = source = f"{source} ({member})" if member else source
        self.text = ""
        self._sheet: list[Row] | None = None
        if member and sheet is not None and find_name(sheet, [member]):
            sheet = None
        if data.startswith(b"%PDF"):
            raise InputError(f"{source}: it is a PDF. Export the data as CSV or .xlsx.")
        if data.startswith((ZIP, OLD_EXCEL)):
            self._take(workbook_rows(data, source, sheet))
            return
        if data.count(b"\n") > MAX_ROWS + _HEAD_ROWS:
            raise InputError(f"{source}: it has more than the limit of {MAX_ROWS:,} rows. Split it, or thin it out.")
        self.text = decode(data, source, legacy="cp1252").rstrip("\0\x1a")
        if (at := self.text.find("\0")) >= 0:
            line = self.text.count("\n", 0, at) + 1
            raise InputError(f"{source}, line {line}: it holds binary data, not text. Export it as CSV or .xlsx.")
        if re.match(_WEB_PAGE, self.text, re.IGNORECASE):
            self._check_size()
            rows = web_page_rows(self.text)
            if sum(any(kind_of(cell) == "number" for cell in cells) for _, cells in rows) < 2:
                raise InputError(f"{source}: it is a web page, not data. Download the data file itself.")
            self._take((rows, ()))
        elif "office:spreadsheet" in self.text[:2000] and self.text.lstrip().startswith("<"):
            self._take(xml_workbook_rows(self.xml, source, sheet))

    def _take(self, found: Found) -> None:
        self.text, self._sheet, self.notes = "", found[0], self.notes + found[1]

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
    def first_rows(self) -> list[list[str]]:
        return [cells[:MAX_COLUMNS] for _, cells in islice(filled_rows(self.rows()), _HEAD_ROWS)]

    @cached_property
    def _head(self) -> list[set[str]]:
        return [{folded(cell[:200]) for cell in cells} for cells in self.first_rows if not is_date(cells[0])]

    @property
    def heading(self) -> str:
        """The first rows as text, for what a format writes above its table."""
        return "\n".join(" ".join(cells)[:2000] for cells in self.first_rows)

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
        return replace(table, notes=self.notes + table.notes)

    @cached_property
    def json(self) -> Any:
        self._check_size()
        return parse_json(self.text, self.source)

    @cached_property
    def xml(self) -> Element:
        """The root, with namespaces dropped from every tag."""
        from defusedxml import DefusedXmlException, ElementTree

        self._check_size()
        depth = 0
        try:
            events = ElementTree.iterparse(io.StringIO(self.text.lstrip()), ("start", "end"), forbid_dtd=True)
            for event, element in events:
                depth += 1 if event == "start" else -1
                if depth > MAX_DEPTH:
                    raise too_deep(self.source)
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
