"""Day-ahead prices as exported from the ENTSO-E Transparency Platform's pages, in the old layout or the new."""

import re
from dataclasses import replace

import numpy as np

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed
from ems.series.zones import zone_named

NAME = "ENTSO-E web export"
_ZONES = {"UTC": "UTC", "CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
"""The old layout says CET, but follows summer time too."""


def recognises(content: Content) -> bool:
    return content.has_row("mtu(utc|[cew]et).*", ".*price.*")


def read(content: Content, layout: Layout) -> Recording:
    table = content.table
    time_column = table.header[table.find("mtu.*")[0]]
    for column in table.find("sequence") if not layout.where else ():
        # The second sequence is another auction for the same hours.
        table = table.keep(np.array([not re.search(r"\b[2-9]\b", cell) for cell in table.cells(column)]))
    zone = zone_named(next(name for key, name in _ZONES.items() if key in time_column.upper()))
    layout = layout._replace(time_column=time_column, date_order=layout.date_order or "dmy", stamps="start")
    recording = read_timed(table, layout, zone)
    prices = sorted(recording.named("price"), key=lambda column: "ahead" not in column.name.casefold())
    return replace(recording, columns=tuple(prices)).known_as(NAME, prices[0].name)
