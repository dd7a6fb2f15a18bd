"""Meter exports with a row for each day and a column for each time of day."""

import re
from collections.abc import Iterator

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.table import Row, table_of
from ems.series.timed import read_timed

NAME = "a row for each day"
_CLOCK = re.compile(r"\d\d?:\d\d.*")


def recognises(content: Content) -> bool:
    return content.has_row("0?100(00)?(am)?", "0?200(00)?(am)?", "1100(00)?(am)?", "(2300(00)?|1100(00)?pm)")


def read(content: Content, layout: Layout) -> Recording:
    table = content.table
    clocks = [index for index, name in enumerate(table.header) if _CLOCK.fullmatch(name)]
    labels = [index for index in range(len(table.header)) if index not in clocks and table.kind(index) != "number"]
    names = [table.header[index] for index in clocks]
    if re.match(r"0?0:00|12:00(:00)? ?am", names[-1], re.IGNORECASE):
        names[-1] = "24:00"

    def rows() -> Iterator[Row]:
        days = zip(*map(table.cells, labels + clocks), strict=True)
        for line, cells in zip(table.lines.tolist(), days, strict=True):
            for name, value in zip(names, cells[len(labels) :], strict=True):
                yield line, [*cells[: len(labels)], name, value]

    header = [*(table.header[index] for index in labels), "time of day", "value"]
    return read_timed(table_of(table.source, header, rows(), table.separator), layout).known_as(NAME, "value")
