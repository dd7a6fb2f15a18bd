"""NASA POWER's hourly point data, as CSV or JSON."""

import re
from dataclasses import replace

from ems.series.content import Content
from ems.series.formats.weather import Meaning, station_at
from ems.series.json_tables import table_of_objects
from ems.series.recording import Column, Layout, Recording, Station
from ems.series.table import Table
from ems.series.timed import read_timed
from ems.series.units import CELSIUS, M_S, W_M2, unit_named
from ems.series.zones import fixed_zone

NAME = "NASA POWER"
_MEANINGS: dict[str, Meaning] = {
    "ALLSKY_SFC_SW_DWN": ("ghi", W_M2),
    "ALLSKY_SFC_SW_DNI": ("dni", W_M2),
    "ALLSKY_SFC_SW_DIFF": ("dhi", W_M2),
    "T2M": ("temp_air", CELSIUS),
    **dict.fromkeys(("WS2M", "WS10M", "WS50M"), ("wind_speed", M_S)),
}


def recognises(content: Content) -> bool:
    return content.has_row("beginheader|nasapower.*") or content.has_keys("geometry", "properties", "parameters")


def read(content: Content, layout: Layout) -> Recording:
    table, station, is_solar_time, units = _from_json(content) if content.syntax == "json" else _from_csv(content)
    # LST is local solar time, in whole hours from the longitude.
    zone = fixed_zone(round(station.longitude / 15) if is_solar_time else 0)

    def describe(column: Column) -> Column:
        quantity, unit = _MEANINGS.get(column.name.upper().replace(" ", "_"), ("", None))
        if unit is W_M2:
            unit = unit_named(units.get(column.name, "")) or unit
        return replace(column, quantity=quantity, unit=unit, counter=False)

    recording = read_timed(table, layout._replace(stamps="start"), zone).describing(describe)
    return replace(recording.known_as(NAME), station=station)


def _from_csv(content: Content) -> tuple[Table, Station, bool, dict[str, str]]:
    heading = content.heading
    (latitude, longitude), *_ = re.findall(r"latitude\s+(\S+)\s+longitude\s+(\S+)", heading, re.IGNORECASE)
    station = station_at(latitude, longitude, *re.findall(r"= (-?[\d.]+) meters", heading)[:1])
    if not content.has_row("hr"):
        raise ValueError("it has no hours; choose hourly data")
    units = dict(re.findall(r"^(\w+) .*\((.*)\)", heading, re.MULTILINE))
    return content.table, station, re.search(r"\bin LST\b", heading) is not None, units


def _from_json(content: Content) -> tuple[Table, Station, bool, dict[str, str]]:
    series = content.json["properties"]["parameter"]
    longitude, latitude, *altitude_m = content.json["geometry"]["coordinates"]
    hours = dict.fromkeys(hour for values in series.values() for hour in values)
    rows = [{"time": f"{hour}00"} | {name: values.get(hour) for name, values in series.items()} for hour in hours]
    units = {name: about["units"] for name, about in content.json["parameters"].items()}
    is_solar_time = {"LST": True, "UTC": False}[content.json["header"]["time_standard"].strip().upper()]
    return table_of_objects(content.source, rows), station_at(latitude, longitude, *altitude_m), is_solar_time, units
