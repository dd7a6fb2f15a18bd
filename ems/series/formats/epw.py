"""EnergyPlus weather files."""

import io
import re

import numpy as np

from ems.series.content import Content
from ems.series.formats.weather import station_at, through_pvlib, tidy_lines, wall_seconds, weather_recording
from ems.series.recording import Layout, Recording
from ems.series.series import HOUR_S

NAME = "EPW"


def recognises(content: Content) -> bool:
    return content.has_row("location") and content.has_row("dataperiods")


def read(content: Content, layout: Layout) -> Recording:
    lines = tidy_lines(content, "location")
    frame, meta = through_pvlib("read_epw", io.StringIO("\n".join(lines)))
    utc_offset_h, sample_s = meta["TZ"], None
    if offset := re.search(r"Irradiance Time Offset \(h\): ?(-?[\d.]+)", "\n".join(lines[:8])):
        # PVGIS writes its rows in UTC, whatever zone the first line names.
        utc_offset_h, sample_s = 0, (1 + float(offset[1])) * HOUR_S
    wall_s = wall_seconds(frame)
    if (per_hour := int((wall_s == wall_s[0]).sum())) > 1:
        wall_s = wall_s + np.arange(len(wall_s)) % per_hour * (HOUR_S // per_hour)
    station = station_at(meta["latitude"], meta["longitude"], meta["altitude"], sample_s)
    return weather_recording(content, NAME, frame, wall_s, utc_offset_h, station, stamped_at_end=True)
