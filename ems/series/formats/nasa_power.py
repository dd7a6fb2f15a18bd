"""NASA POWER's hourly point data, as CSV."""

import re
from dataclasses import replace

import numpy as np

from ems.series.content import Content
from ems.series.formats.weather import Meaning, station_at
from ems.series.recording import Column, Layout, Recording
from ems.series.series import Series
from ems.series.timed import read_timed
from ems.series.units import CELSIUS, M_S, W_M2, unit_in
from ems.series.zones import fixed_zone

NAME = "NASA POWER"
_MEANINGS: dict[str, Meaning] = {
    "ALLSKY_SFC_SW_DWN": ("ghi", W_M2),
    "ALLSKY_SFC_SW_DNI": ("dni", W_M2),
    "ALLSKY_SFC_SW_DIFF": ("dhi", W_M2),
    "T2M": ("temp_air", CELSIUS),
    **dict.fromkeys(("WS2M", "WS10M", "WS50M"), ("wind_speed", M_S)),
}
_MISSING = -999


def recognises(content: Content) -> bool:
    return content.has_row("beginheader") or content.has_row("nasapower.*")


def read(content: Content, layout: Layout) -> Recording:
    heading = content.heading
    (latitude, longitude), *_ = re.findall(r"latitude\s+(\S+)\s+longitude\s+(\S+)", heading, re.IGNORECASE)
    station = station_at(latitude, longitude, *re.findall(r"= (-?[\d.]+) meters", heading)[:1])
    if not content.has_row("hr"):
        raise ValueError("it has no hours; choose hourly data")
    # LST is local solar time, in whole hours from the longitude.
    zone = fixed_zone(round(station.longitude / 15) if re.search(r"\bin LST\b", heading) else 0)

    def describe(column: Column) -> Column:
        def without_marks() -> Series:
            series = column.read()
            return replace(series, values=np.where(series.values <= _MISSING, np.nan, series.values))

        quantity, unit = _MEANINGS.get(column.name.upper(), ("", None))
        legend = re.search(rf"^{re.escape(column.name)} .*(\(.*\))", heading, re.MULTILINE)
        if unit is W_M2 and legend:
            unit = unit_in(legend[1]) or unit
        return replace(column, read=without_marks, quantity=quantity, unit=unit, counter=False)

    recording = read_timed(content.table, layout._replace(stamps="start"), zone).describing(describe)
    return replace(recording.known_as(NAME), station=station)
