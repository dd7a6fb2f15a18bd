"""Rows of cells from an Excel workbook, or from the web page or XML that portals save under the name .xls."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import partial
from html.parser import HTMLParser
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from ems.errors import InputError
from ems.series.archives import ZIP
from ems.series.table import HEAD_ROWS, MAX_COLUMNS, Row, one_name

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 256 * 2**20
_EXCEL_ROWS = 2**20

Sheets = dict[str, Callable[[], Iterable[Sequence[object]]]]
"""By name, what gives each sheet's rows of values."""
Found = tuple[list[Row], tuple[str, ...]]


def workbook_rows(data: bytes, source: str, sheet: str | None) -> Found:
    """The rows of the named sheet, or else of the first that is longest, with a note on that choice."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _chosen(_xlsx(data, source) if data.startswith(ZIP) else _xls(data), source, sheet)
    except (InputError, ModuleNotFoundError):
        raise
    except Exception:  # both libraries let through whatever their parsers raise
        raise InputError(
            f"{source}: the workbook is damaged or has a password. Save it again, as .xlsx or CSV."
        ) from None


def _xlsx(data: bytes, source: str) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES >> 20} MiB"
            raise InputError(f"{source}: it unpacks to more than the limit of {limit}. Save the sheet as CSV.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs write wrong ones
    return {page.title: partial(page.iter_rows, values_only=True) for page in book.worksheets}


def _xls(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value <= 1:
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value + 0.5 / 86_400, book.datemode).replace(microsecond=0)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() else cell.value

    def rows(page: Any) -> Iterator[list[object]]:
        return (list(map(value, row)) for row in page.get_rows())

    return {page.name: partial(rows, page) for page in book.sheets()}


def xml_workbook_rows(root: Element, source: str, sheet: str | None) -> Found:
    """Of Excel 2003's XML."""

    def attribute(element: Element, name: str) -> str:
        return next((value for key, value in element.items() if key.rpartition("}")[2] == name), "")

    def rows(page: Element) -> Iterator[list[str]]:
        for row in page.iter("Row"):
            cells: list[str] = []
            for cell in row.iter("Cell"):
                cells += [""] * (_count(attribute(cell, "Index")) - 1 - len(cells))
                # A time of day is written as one on the day before Excel's first.
                cells.append(cell.findtext("Data", "").removeprefix("1899-12-31T"))
                cells += [""] * _count(attribute(cell, "MergeAcross"))
                del cells[MAX_COLUMNS + 1 :]
            yield cells

    return _chosen({attribute(page, "Name"): partial(rows, page) for page in root.iter("Worksheet")}, source, sheet)


def _count(text: str | None) -> int:
    return min(int(text), MAX_COLUMNS) if text and re.fullmatch(r"[0-9]{1,6}", text) else 0


class _Page(HTMLParser):
    """The rows of every table on it, one below the other."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = [[]]
        self._cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._cell = None
        elif tag in ("td", "th") and len(self.rows[-1]) <= MAX_COLUMNS:
            self._cell = len(self.rows[-1])
            self.rows[-1] += [""] * max(_count(dict(attrs).get("colspan")), 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self.rows[-1][self._cell] += data


def web_page_rows(text: str) -> list[Row]:
    page = _Page()
    page.feed(text)
    return list(_rows([cell.strip() for cell in row] for row in page.rows[1:]))


def _chosen(sheets: Sheets, source: str, sheet: str | None) -> Found:
    names = list(sheets)
    if sheet is not None:
        return list(_rows(sheets[names[one_name(sheet, names, source, "sheet")]]())), ()
    lengths = {name: sum(1 for _ in islice(_rows(sheets[name]()), HEAD_ROWS)) for name in names}
    if not any(lengths.values()):
        return [], ()
    chosen = max(names, key=lengths.__getitem__)
    note = f"the sheet '{chosen}' is read; set sheet for another."
    return list(_rows(sheets[chosen]())), (note,) if sum(map(bool, lengths.values())) > 1 else ()


def _rows(values: Iterable[Sequence[object]]) -> Iterator[Row]:
    for line, row in enumerate(islice(values, _EXCEL_ROWS), start=1):
        if filled := [at for at, value in enumerate(row[: MAX_COLUMNS + 1]) if value not in (None, "")]:
            yield line, [_text(value) for value in row[: filled[-1] + 1]]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value).replace("\0", "")
