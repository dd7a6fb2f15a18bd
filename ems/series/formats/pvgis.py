"""PVGIS hourly series and typical years, as CSV or JSON."""

import io
import re
from dataclasses import replace

from ems.series.content import Content
from ems.series.formats.weather import Meaning, station_at, through_pvlib, tidy_lines, wall_seconds, weather_recording
from ems.series.recording import Layout, Recording
from ems.series.series import HOUR_S
from ems.series.units import CELSIUS, M_S, W_M2, Unit

NAME = "PVGIS"
_MEANINGS: dict[str, Meaning] = {
    "G(h)": ("ghi", W_M2),
    "Gb(n)": ("dni", W_M2),
    "Gd(h)": ("dhi", W_M2),
    "G(i)": ("plane_of_array_irradiance", W_M2),
    "P": ("pv_power", Unit("kW", 1e-3)),
    "T2m": ("temp_air", CELSIUS),
    "WS10m": ("wind_speed", M_S),
}


def recognises(content: Content) -> bool:
    if content.has_keys("inputs", "outputs", "meta"):
        return True
    return content.has_row(r"latitudedecimaldegrees\d*") and content.has_row("time(utc)?", "t2m")


def read(content: Content, layout: Layout) -> Recording:
    if content.syntax == "json":
        text, typical = content.text, "tmy_hourly" in content.json["outputs"]
    else:
        lines = [re.sub(r":,", ":", line) for line in tidy_lines(content, "latitude.*")]
        last = max(index for index, line in enumerate(lines) if line[:1].isdigit())
        text, typical = "\n".join(lines[: last + 1]) + "\n", content.has_row("timeutc")
    kind = "json" if content.syntax == "json" else "csv"
    file = io.BytesIO(text.encode()) if typical else io.StringIO(text)
    frame, meta = through_pvlib("read_pvgis_tmy" if typical else "read_pvgis_hourly", file, kind, map_variables=False)
    if "Gb(i)" in frame:
        frame["G(i)"] = frame["Gb(i)"] + frame["Gd(i)"] + frame["Gr(i)"]
    inputs = meta["inputs"]
    place = inputs.get("location", inputs)
    wall_s = wall_seconds(frame)
    # Satellites sample some minutes past the hour: hourly series show it in the stamp, typical years in the heading.
    offset_h = place.get("irradiance time offset", place.get("irradiance_time_offset", 0)) or 0
    station = station_at(
        place["latitude"], place["longitude"], place["elevation"], wall_s[0] % HOUR_S + offset_h * HOUR_S
    )
    flat = re.match(r"0 deg", inputs.get("Slope", "")) or (
        inputs.get("mounting_system", {}).get("fixed", {}).get("slope", {}).get("value") == 0
    )
    meanings = _MEANINGS | {"G(i)": ("ghi", W_M2)} if flat else _MEANINGS
    recording = weather_recording(content, NAME, frame, wall_s - wall_s % HOUR_S, 0, station, meanings)
    ratings = [value for key, value in inputs.items() if key.startswith("Nominal power")]
    rated_kw = ratings[0] if ratings else inputs.get("pv_module", {}).get("peak_power")
    return replace(recording, rated_kw=float(rated_kw) if rated_kw else None)
