"""Renewables.ninja's PV, wind and weather series, as CSV."""

import re
from dataclasses import replace
from datetime import UTC

from ems.series.content import Content
from ems.series.formats.weather import Meaning, station_at
from ems.series.recording import Column, Layout, Recording
from ems.series.timed import read_timed
from ems.series.units import CELSIUS, KW, M_S, W_M2, Unit

NAME = "Renewables.ninja"
_MEANINGS: dict[str, Meaning] = {
    **dict.fromkeys(("irradiance_direct", "irradiance_diffuse"), ("", Unit("W/m2", 1e3))),
    **dict.fromkeys(("swgdn", "radiation_surface"), ("ghi", W_M2)),
    **dict.fromkeys(("temperature", "t2m"), ("temp_air", CELSIUS)),
    "wind_speed": ("wind_speed", M_S),
}


def recognises(content: Content) -> bool:
    return content.has_row("renewablesninja.*")


def read(content: Content, layout: Layout) -> Recording:
    given = {key: float(value) for key, value in re.findall(r'(\w+)"*: "*(-?\d+\.?\d*)', content.heading)}
    output = "wind_power" if re.search(r"ninja Wind", content.heading, re.IGNORECASE) else "pv_power"
    meanings = _MEANINGS | {"electricity": (output, KW)}

    def describe(column: Column) -> Column:
        quantity, unit = meanings.get(column.name.casefold(), ("", None))
        return replace(column, quantity=quantity, unit=unit, height_m=given.get("height"))

    recording = read_timed(content.table, layout._replace(time_column="time", stamps="start"), UTC).describing(describe)
    main = next((column.name for column in recording.named(output)), None)
    station = station_at(given["lat"], given["lon"]) if "lat" in given else None
    return replace(recording.known_as(NAME, main), station=station, rated_kw=given.get("capacity"))
