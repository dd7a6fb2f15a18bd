"""Rows of cells from an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from ems.errors import InputError, suggest
from ems.series.table import HEAD_ROWS, MAX_COLUMNS, Row, find_name

MAX_UNPACKED_BYTES = 256 * 2**20
_EXCEL_ROWS = 2**20


def sheet_rows(data: bytes, source: str, sheet: str | None) -> tuple[list[Row], tuple[str, ...]]:
    """The rows of the named sheet, or else of the first that is longest, with a note on that choice."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{source}: it is an archive, not an .xlsx workbook. Unpack it, or save it as CSV.")
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES >> 20} MiB"
                raise InputError(f"{source}: it unpacks to more than the limit of {limit}. Save the sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            pages, names = book.worksheets, [page.title for page in book.worksheets]
            if sheet is not None:
                if not (found := find_name(sheet, names)):
                    raise InputError(f"{source}: there is no sheet '{sheet}'. {suggest(sheet, names)}")
                return list(_rows(pages[found[0]])), ()
            lengths = [sum(1 for _ in islice(_rows(page), HEAD_ROWS)) for page in pages]
            chosen = lengths.index(max(lengths))
            note = f"the sheet '{names[chosen]}' is read; set sheet for another."
            return list(_rows(pages[chosen])), (note,) if sum(map(bool, lengths)) > 1 else ()
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{source}: the workbook is damaged. Save it again, as .xlsx or CSV.") from None


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs write wrong ones
    values = enumerate(islice(page.iter_rows(values_only=True), _EXCEL_ROWS), start=1)
    for line, row in values:
        if filled := [at for at, value in enumerate(row[: MAX_COLUMNS + 1]) if value is not None]:
            yield line, [_text(value) for value in row[: filled[-1] + 1]]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value)
