"""Energinet's Elspotprices and DayAheadPrices, as CSV, Excel or JSON."""

from dataclasses import replace
from datetime import UTC

from ems.series.content import Content
from ems.series.json_tables import table_of_objects
from ems.series.recording import Column, Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import Unit

NAME = "Energi Data Service"


def recognises(content: Content) -> bool:
    if content.has_keys("records"):
        return '"PriceArea"' in content.text
    return content.has_row("(hour|time)utc", "(spot|dayahead)price(eur|dkk)")


def read(content: Content, layout: Layout) -> Recording:
    table = table_of_objects(content.source, content.json["records"]) if content.syntax == "json" else content.table

    def describe(column: Column) -> Column | None:
        currency = column.name[-3:].upper()
        return replace(column, quantity="price", unit=Unit(f"{currency}/kWh", 1e-3)) if currency in "EUR DKK" else None

    layout = layout._replace(time_column=table.header[table.find("(hour|time)utc")[0]], stamps="start")
    return read_timed(table, layout, UTC).describing(describe).known_as(NAME)
