"""A generated example year, for starter sites and the demo. Nothing in it was measured.

The load has the IEEE RTS shape. Weather is seeded noise on a temperate climate at 48 degrees north, and the spot
price follows demand less sun and wind, as it does in a market with much of both.
"""

from datetime import UTC, datetime
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import numpy as np

from ems.models.load_profile import rts_shape_at
from ems.models.period import Floats, Seconds

YEAR = 2025
PEAK_LOAD_KW = 100.0
_LATITUDE, _TILT = np.radians(48.0), np.radians(30.0)
_DECIMALS = {
    "load_kw": 1,
    "pv_kw_per_kw": 3,
    "wind_kw_per_kw": 3,
    "ghi_w_m2": 0,
    "temp_air_c": 1,
    "wind_speed_m_s": 1,
    "price": 4,
}


def write_example(path: Path, year: int = YEAR) -> None:
    """Writes the hourly year as CSV, in UTC. Wind speed is at hub height, and the price is per kWh."""
    first_s, end_s = (int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (year, year + 1))
    start_s = np.arange(first_s, end_s, 3600)
    columns = example_columns(start_s)
    cells = [[f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%MZ}" for instant in start_s.tolist()]]
    cells += [[f"{value:z.{decimals}f}" for value in columns[name].tolist()] for name, decimals in _DECIMALS.items()]
    rows = [("timestamp", *_DECIMALS), *zip(*cells, strict=True)]
    path.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8", newline="\n")


def example_columns(start_s: Seconds) -> dict[str, Floats]:
    """The example's columns for consecutive hours."""
    # Python promises the same stream from `random()` in every release; numpy's generators do not.
    random = Random(2017)

    def noise(memory_h: float) -> Floats:
        return _red_noise(random, len(start_s), memory_h)

    dates = start_s.astype("datetime64[s]")
    day = (dates - dates.astype("datetime64[Y]")).astype(np.int64) / 86400
    hour = start_s % 86400 / 3600 + 0.5
    summer = -np.cos(2 * np.pi * (day + 10) / 365)

    clearness = 1 / (1 + np.exp(-(0.45 + 0.6 * summer + 1.3 * noise(30) + 0.5 * noise(2))))
    ghi_w_m2, tilted_w_m2 = _sunshine(summer, hour, clearness)
    daily_c = (2 + 4 * clearness) * np.cos(2 * np.pi * (hour - 15) / 24)
    temp_air_c = 10.5 - 9 * np.cos(2 * np.pi * (day - 20) / 365) + daily_c + 3 * noise(70)
    pv = np.clip(0.88 * tilted_w_m2 / 1000 * (1 - 0.004 * (temp_air_c + 0.03 * tilted_w_m2 - 25)), 0.0, 1.0)

    # The length of a Gaussian vector has the Rayleigh distribution that wind speeds follow.
    speed_m_s = (5.0 - 0.7 * summer) * np.hypot(noise(28), noise(28))
    wind = np.clip((speed_m_s**3 - 3.0**3) / (11.0**3 - 3.0**3), 0.0, 1.0) * (speed_m_s < 25)

    shape = rts_shape_at(start_s, ZoneInfo("UTC"))
    scarcity = shape - 0.62 * pv - 0.2 * wind + 0.04 * noise(48) + 0.015 * noise(2)
    return {
        "load_kw": PEAK_LOAD_KW * shape,
        "pv_kw_per_kw": pv,
        "wind_kw_per_kw": wind,
        "ghi_w_m2": ghi_w_m2,
        "temp_air_c": temp_air_c,
        "wind_speed_m_s": speed_m_s,
        "price": 0.24 * (scarcity - 0.1) + 1.6 * np.maximum(scarcity - 0.68, 0.0) ** 2,
    }


def _red_noise(random: Random, hours: int, memory_h: float) -> Floats:
    """Gaussian noise of unit variance that forgets with this time constant."""
    first, second = np.array([random.random() for _ in range(2 * hours)]).reshape(2, hours)
    values: Floats = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)
    kept = np.exp(-1 / memory_h)
    for index in range(1, hours):
        values[index] = kept * values[index - 1] + np.sqrt(1 - kept**2) * values[index]
    return values


def _sunshine(summer: Floats, hour: Floats, clearness: Floats) -> tuple[Floats, Floats]:
    """Irradiance in W/m2 on the ground, and on a plane tilted to the south."""
    declination, hour_angle = np.radians(23.44) * summer, np.radians(15.0) * (hour - 12)

    def facing(latitude: float) -> Floats:
        cosine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        return np.asarray(np.maximum(cosine, 0.0))

    overhead = facing(_LATITUDE)
    slant = np.maximum(overhead, 0.1)
    # Haurwitz's clear sky, dimmed by cloud.
    ghi_w_m2 = 1098 * overhead * np.exp(-0.059 / slant) * (0.15 + 0.85 * clearness)
    beam_share = 0.85 * clearness**2
    return ghi_w_m2, ghi_w_m2 * (beam_share * facing(_LATITUDE - _TILT) / slant + 0.95 * (1 - beam_share))
