"""Australia's NEM12 meter data: for each channel a 200 record, then a 300 record for each day."""

from dataclasses import replace

from ems.series.content import Content
from ems.series.formats.aemo import MARKET_TIME
from ems.series.recording import Layout, Recording
from ems.series.table import Row, filled_rows, table_of
from ems.series.timed import read_timed
from ems.series.units import unit_named

NAME = "NEM12"
_QUANTITIES = {"E": "grid_import", "B": "grid_export", "Q": "reactive"}


def recognises(content: Content) -> bool:
    return content.has_row("100", "nem12") or content.has_row("200", r"[eb]\d", "[km]?wh", "0*(1|5|10|15|30|60)")


def read(content: Content, layout: Layout) -> Recording:
    channels: dict[tuple[str, str, str], list[Row]] = {}
    day: list[Row] = []
    for line, written in filled_rows(content.rows()):
        cells = [cell.strip() for cell in written]
        if cells[0] == "200":
            rows, minutes = channels.setdefault((cells[1], cells[4], cells[7]), []), int(cells[8])
        elif cells[0] == "300" and channels:
            starts = enumerate(range(0, 24 * 60, minutes), start=2)
            day = [(line, [f"{cells[1]} {start // 60:02}:{start % 60:02}", cells[at]]) for at, start in starts]
            rows += day
            _blank(day, "".join(cells[2 + len(day) :][:1]))
        elif cells[0] == "400":
            _blank(day[int(cells[1]) - 1 : int(cells[2])], cells[3])
    several = len({meter for meter, _, _ in channels}) > 1
    columns = []
    for (meter, suffix, unit), rows in channels.items():
        table = table_of(content.source, ["start", f"{meter} {suffix}" if several else suffix], rows, content.separator)
        (column,) = read_timed(table, Layout(decimal=layout.decimal), MARKET_TIME).columns
        columns.append(replace(column, quantity=_QUANTITIES.get(suffix[0], ""), unit=unit_named(unit), counter=False))
    imports = [column.name for column in columns if column.quantity == "grid_import"]
    return Recording(content.source, NAME, tuple(columns), " + ".join(imports) if imports and not several else None)


def _blank(rows: list[Row], quality: str) -> None:
    """Intervals that were never read are written as 0, with the quality N."""
    for _, cells in rows if quality == "N" else ():
        cells[1] = ""
