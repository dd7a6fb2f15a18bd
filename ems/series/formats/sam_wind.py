"""SAM's wind resource files (.srw): a place, a description, then rows of names, units and heights."""

from itertools import dropwhile, islice

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.table import filled_rows, folded, table_of
from ems.series.timed import read_timed

NAME = "SAM wind resource"


def recognises(content: Content) -> bool:
    return content.has_row("temperature", "pressure", "speed", "direction") and content.has_row("atm", "ms")


def read(content: Content, layout: Layout) -> Recording:
    rows = dropwhile(lambda row: "speed" not in map(folded, row[1]), filled_rows(content.rows()))
    names, units, heights = ([cell.strip() for cell in cells] for _, cells in islice(rows, 3))
    header = [f"{name} {height} m [{unit}]" for name, unit, height in zip(names, units, heights, strict=False) if name]
    return read_timed(table_of(content.source, header, rows, content.separator), layout).known_as(NAME)
