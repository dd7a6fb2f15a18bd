"""HomeWizard's export: the meter's running totals, by tariff register."""

from dataclasses import replace

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed

NAME = "HomeWizard"


def recognises(content: Content) -> bool:
    return content.has_row("time", "importt1kwh", "exportt1kwh")


def read(content: Content, layout: Layout) -> Recording:
    recording = read_timed(content.table, layout._replace(stamps="start")).known_as(NAME)
    return recording.describing(lambda column: replace(column, counter=bool(column.unit and column.unit.is_energy)))
