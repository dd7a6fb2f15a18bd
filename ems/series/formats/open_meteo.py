"""Open-Meteo's forecasts and archives, as JSON or CSV."""

import re
from dataclasses import replace
from itertools import islice
from typing import Any

from ems.series.content import Content
from ems.series.formats.weather import station_at
from ems.series.json_tables import table_of_lists
from ems.series.recording import Column, Layout, Recording
from ems.series.series import HOUR_S
from ems.series.table import Table, filled_rows, table_of
from ems.series.timed import read_timed
from ems.series.units import unit_named
from ems.series.zones import fixed_zone

NAME = "Open-Meteo"
_QUANTITIES = {
    "shortwave_radiation": "ghi",
    "direct_normal_irradiance": "dni",
    "diffuse_radiation": "dhi",
    "global_tilted_irradiance": "plane_of_array_irradiance",
    "temperature_2m": "temp_air",
    r"wind_?speed_\d+m": "wind_speed",
}


def recognises(content: Content) -> bool:
    return content.has_keys("latitude", "utc_offset_seconds") or content.has_row("latitude", "utcoffsetseconds")


def read(content: Content, layout: Layout) -> Recording:
    meta, table, units = _from_json(content) if content.syntax == "json" else _from_csv(content)

    def describe(column: Column) -> Column:
        name = column.name.partition(" ")[0]
        quantity = next((each for pattern, each in _QUANTITIES.items() if re.fullmatch(pattern, name)), "")
        return replace(column, quantity=quantity, unit=unit_named(units[name]) if name in units else column.unit)

    # One offset holds for the whole reply, even across a change of the clocks. Radiation is the mean of the step
    # before its stamp; the other values are samples at the stamp, and go with that step too.
    zone = fixed_zone(float(meta["utc_offset_seconds"]) / HOUR_S)
    recording = read_timed(table, layout._replace(stamps="end"), zone).describing(describe)
    station = station_at(meta["latitude"], meta["longitude"], meta.get("elevation") or 0)
    return replace(recording.known_as(NAME), station=station)


def _from_json(content: Content) -> tuple[dict[str, Any], Table, dict[str, str]]:
    block = "hourly" if "hourly" in content.json else "minutely_15"
    return content.json, table_of_lists(content.source, content.json[block]), content.json[f"{block}_units"]


def _from_csv(content: Content) -> tuple[dict[str, Any], Table, dict[str, str]]:
    rows = filled_rows(content.rows())
    (_, names), (_, values) = islice(rows, 2)
    blocks: list[list[tuple[int, list[str]]]] = []
    for row in rows:
        if row[1][0] == "time":
            blocks.append([])
        blocks[-1].append(row)
    # Current and daily values may come in blocks of their own.
    (_, header), *body = max(blocks, key=len)
    meta = {name: value.replace(",", ".") for name, value in zip(names, values, strict=False)}
    return meta, table_of(content.source, header, body, content.separator), {}
