"""NREL's National Solar Radiation Database, which is also SAM's weather CSV."""

import io
from dataclasses import replace

from ems.series.content import Content
from ems.series.formats.weather import (
    PVLIB_NAMES,
    station_at,
    through_pvlib,
    tidy_lines,
    wall_seconds,
    weather_recording,
)
from ems.series.intervals import usual_step_s
from ems.series.recording import Layout, Recording
from ems.series.units import CELSIUS, M_S, W_M2

NAME = "NSRDB"
_SAM_NAMES = {"Tdry": ("temp_air", CELSIUS), "Wspd": ("wind_speed", M_S), "Beam": ("dni", W_M2)}


def recognises(content: Content) -> bool:
    return content.has_row("source", "latitude", "longitude", "timezone") and content.has_row("year", "month", "hour")


def read(content: Content, layout: Layout) -> Recording:
    names, values, header, *rows = tidy_lines(content, "source")
    meta = dict(zip(names.split(","), values.split(","), strict=False))
    # pvlib insists on whole numbers here and on a column of minutes; India's zone and SAM's files have neither.
    heading = ["Local Time Zone,Time Zone,Latitude,Longitude,Elevation", "0,0,0,0,0"]
    if "Minute" not in header.split(","):
        header, rows = f"Minute,{header}", [f"30,{row}" for row in rows]
    frame, _ = through_pvlib("read_nsrdb_psm4", io.StringIO("\n".join([*heading, header, *rows])))
    wall_s = wall_seconds(frame)
    step_s = usual_step_s(wall_s)
    # Values are samples at their stamps, which in hourly files stand at half past.
    sample_s = int(wall_s[0] % step_s)
    station = station_at(meta["Latitude"], meta["Longitude"], meta.get("Elevation") or 0, sample_s)
    zone_h = float(meta["Time Zone"])
    recording = weather_recording(content, NAME, frame, wall_s - sample_s, zone_h, station, PVLIB_NAMES | _SAM_NAMES)
    if meta["Source"] != "NSRDB":
        return recording
    return recording.describing(lambda column: replace(column, height_m=column.height_m and 2.0))
