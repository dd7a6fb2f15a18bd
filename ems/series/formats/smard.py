"""Wholesale prices from the Bundesnetzagentur's SMARD, in German or English, in the old layout or the new."""

from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import Unit

NAME = "SMARD"


def recognises(content: Content) -> bool:
    return content.has_row("datum(von)?|(start)?date", "(deutschland|germany).*mwh.*")


def read(content: Content, layout: Layout) -> Recording:
    layout = layout._replace(site_timezone="Europe/Berlin", stamps="start")
    recording = read_timed(content.table, layout)
    return recording.holding("price", Unit("EUR/kWh", 1e-3)).known_as(NAME)
