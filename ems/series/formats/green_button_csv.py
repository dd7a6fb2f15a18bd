"""Green Button's CSV, with one block of rows for each direction of flow and none of them labelled."""

from dataclasses import replace

import numpy as np

from ems.series.content import Content
from ems.series.recording import Column, Layout, Recording
from ems.series.stamps import is_date
from ems.series.table import Row, filled_rows, folded, table_of
from ems.series.timed import read_timed

NAME = "Green Button CSV"
_HEADER = "energyconsumptiontimeperiod"


def recognises(content: Content) -> bool:
    return content.has_row(_HEADER)


def read(content: Content, layout: Layout) -> Recording:
    blocks: list[tuple[list[str], list[Row]]] = []
    is_new = True
    for line, cells in filled_rows(content.rows()):
        # One meter reading may come in many blocks, a day or a month each.
        is_new |= folded(cells[0]) == "meterreadinginformation"
        if folded(cells[0]) == _HEADER and is_new:
            blocks.append(([cell.strip() for cell in cells[:2]], []))
            is_new = False
        elif blocks and not is_new and cells[0].strip()[:1].isdigit() and (is_date(cells[0]) or len(cells) > 1):
            blocks[-1][1].append((line, cells[:2]))
    layout = layout._replace(stamps="start")
    tables = (table_of(content.source, header, rows, content.separator) for header, rows in blocks if rows)
    columns = [read_timed(table, layout).columns[0] for table in tables]
    names = _names(columns)
    named = (
        replace(column, name=name, quantity=f"grid_{name}", counter=False)
        for column, name in zip(columns, names, strict=True)
    )
    return Recording(content.source, NAME, tuple(named), main="import" if "import" in names else None)


def _names(columns: list[Column]) -> list[str]:
    """Exports are negative, and the net flow is the sum of the other two."""
    values = [column.read().values for column in columns]
    if len(values) == 1:
        return ["import"]
    signs = ["export" if not (each > 0).any() else "net" if (each < 0).any() else "import" for each in values]
    if signs.count("import") == 2 and "export" in signs:
        # A site that never exports more than it imports has a positive net flow too, which is the smaller.
        imports = [index for index, sign in enumerate(signs) if sign == "import"]
        signs[min(reversed(imports), key=lambda index: float(np.nansum(values[index])))] = "net"
    return signs if len(set(signs)) == len(signs) else [f"block {index + 1}" for index in range(len(signs))]
