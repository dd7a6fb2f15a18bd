"""AEMO's aggregated price and demand data."""

from dataclasses import replace

from ems.series.content import Content
from ems.series.recording import Column, Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import Unit
from ems.series.zones import fixed_zone

NAME = "AEMO"
_MEANINGS = {"RRP": ("price", Unit("AUD/kWh", 1e-3)), "TOTALDEMAND": ("load", Unit("kW", 1e3))}
MARKET_TIME = fixed_zone(10)


def recognises(content: Content) -> bool:
    return content.has_row("settlementdate", "rrp")


def read(content: Content, layout: Layout) -> Recording:
    def describe(column: Column) -> Column:
        quantity, unit = _MEANINGS.get(column.name.upper(), ("", None))
        return replace(column, quantity=quantity, unit=unit)

    layout = layout._replace(time_column="SETTLEMENTDATE", stamps="end")
    return read_timed(content.table, layout, MARKET_TIME).describing(describe).known_as(NAME, "RRP")
