"""DSMR-reader's export of a Dutch or Belgian meter: kWh in each hour, by tariff register."""

from dataclasses import replace

from ems.series.content import Content
from ems.series.recording import Column, Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import KWH

NAME = "DSMR-reader"


def recognises(content: Content) -> bool:
    return content.has_row("hourstart", "electricity1.*", "electricity2.*")


def read(content: Content, layout: Layout) -> Recording:
    def describe(column: Column) -> Column | None:
        name = column.name.casefold()
        quantity = "grid_export" if "returned" in name else "grid_import"
        return replace(column, quantity=quantity, unit=KWH, counter=False) if "electricity" in name else None

    recording = read_timed(content.table, layout).describing(describe)
    return recording.known_as(NAME, " + ".join(column.name for column in recording.named("grid_import")))
