"""NREL's third typical meteorological years."""

import io

from ems.series.content import Content
from ems.series.formats.weather import station_at, through_pvlib, tidy_lines, wall_seconds, weather_recording
from ems.series.recording import Layout, Recording
from ems.series.series import DAY_S, HOUR_S

NAME = "TMY3"


def recognises(content: Content) -> bool:
    return content.has_row("datemmddyyyy", "timehhmm", "ghiwm2")


def read(content: Content, layout: Layout) -> Recording:
    frame, meta = through_pvlib("read_tmy3", io.StringIO("\n".join(tidy_lines(content, r"\d+"))))
    # Stamps end the hour. pvlib moves the end of a leap year's 28 February to 1 March, which is undone here.
    wall_s = wall_seconds(frame) - HOUR_S
    wall_s[1:][wall_s[1:] - wall_s[:-1] == DAY_S + HOUR_S] -= DAY_S * (len(wall_s) == 8760)
    station = station_at(meta["latitude"], meta["longitude"], meta["altitude"])
    return weather_recording(content, NAME, frame, wall_s, meta["TZ"], station, stamped_at_end=True)
