"""Home Assistant's download from the energy dashboard: a row for each entity and a column for each interval."""

from dataclasses import replace
from itertools import dropwhile

from ems.series.content import Content
from ems.series.recording import Column, Layout, Recording
from ems.series.table import filled_rows, folded, table_of
from ems.series.timed import read_timed
from ems.series.units import unit_named

NAME = "Home Assistant energy"
_QUANTITIES = {
    "calculated_total_consumption": "load",
    "grid_consumption": "grid_import",
    "grid_return": "grid_export",
    "solar_production": "pv_power",
}


def recognises(content: Content) -> bool:
    return content.has_row("entityid", "type", "unit", r"\d+t\d+z?")


def read(content: Content, layout: Layout) -> Recording:
    every = (cells for _, cells in filled_rows(content.rows()))
    header, *rows = dropwhile(lambda cells: folded(cells[0]) != "entityid", every)
    rows = [cells + [""] * (len(header) - len(cells)) for cells in rows if unit_named(cells[2])]
    known = {entity or kind: (_QUANTITIES.get(kind, ""), unit_named(unit)) for entity, kind, unit, *_ in rows}
    turned = ((at + 1, [cells[at] for cells in (header, *rows)]) for at in range(3, len(header)))
    names = ["start", *(cells[0] or cells[1] for cells in rows)]
    table = table_of(content.source, names, turned, content.separator, row_word="column")

    def describe(column: Column) -> Column:
        quantity, unit = known[column.name]
        return replace(column, quantity=quantity, unit=unit, counter=False)

    return read_timed(table, layout).describing(describe).known_as(NAME)
