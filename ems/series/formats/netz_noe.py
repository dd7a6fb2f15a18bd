"""Netz Niederösterreich's smart-meter export, whose stamps end each quarter hour."""

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed

NAME = "Netz NÖ"


def recognises(content: Content) -> bool:
    return content.has_row("messzeitpunkt", ".*(verbrauch|einspeisung|menge)kwh")


def read(content: Content, layout: Layout) -> Recording:
    layout = layout._replace(site_timezone="Europe/Vienna", stamps=layout.stamps or "end")
    recording = read_timed(content.table, layout)
    return recording.known_as(NAME, recording.columns[0].name)
