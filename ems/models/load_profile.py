"""Demand for a site without a meter."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from ems.errors import InputError
from ems.models.calendar import local_time
from ems.models.period import Floats, Seconds
from ems.series.align import means
from ems.series.series import HOUR_S, Series
from ems.site.series import LoadProfile

# IEEE Reliability Test System (IEEE Trans. PAS-98(6), 1979, tables 1-3), in percent.
# fmt: off
_WEEKS = np.array([
    86.2, 90.0, 87.8, 83.4, 88.0, 84.1, 83.2, 80.6, 74.0, 73.7, 71.5, 72.7, 70.4,
    75.0, 72.1, 80.0, 75.4, 83.7, 87.0, 88.0, 85.6, 81.1, 90.0, 88.7, 89.6, 86.1,
    75.5, 81.6, 80.1, 88.0, 72.2, 77.6, 80.0, 72.9, 72.6, 70.5, 78.0, 69.5, 72.4,
    72.4, 74.3, 74.4, 80.0, 88.1, 88.5, 90.9, 94.0, 89.0, 94.2, 97.0, 100., 95.2,
])
_DAYS = np.array([93, 100, 98, 96, 94, 77, 75])
_HOURS = np.array([  # winter, summer, then spring and autumn; each a weekday and a weekend
    [[67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95, 95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63],
     [78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91, 90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87, 81]],
    [[64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100, 99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72],
     [74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93, 93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80]],
    [[63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99, 93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70],
     [75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94, 91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85]],
])
# Sketches, not measurements: a weekday and a weekend day, in percent.
_SKETCHES = {
    "household": (
        [35, 30, 28, 28, 28, 33, 52, 68, 60, 52, 50, 52, 58, 55, 50, 50, 58, 78, 96, 100, 92, 80, 65, 47],
        [40, 33, 29, 28, 28, 29, 34, 46, 63, 73, 77, 83, 85, 75, 66, 63, 67, 82, 96, 98, 90, 79, 66, 50],
    ),
    "office": (
        [22, 22, 22, 22, 22, 24, 35, 62, 90, 98, 100, 100, 92, 94, 96, 92, 80, 58, 38, 29, 25, 23, 22, 22],
        [22] * 24,
    ),
    "flat": ([100] * 24, [100] * 24),
}
# fmt: on
_SEASONS = np.repeat([0, 2, 1, 2, 0], [8, 9, 13, 13, 9])
_SATURDAY = 5


def rts_shape(hours: int = 8736) -> Floats:
    """The RTS load as a share of its peak, hour by hour from Monday of week 1. It repeats after 52 weeks."""
    day, hour = np.divmod(np.arange(hours), 24)
    return _rts(day // 7 % 52, day % 7, hour)


def rts_shape_at(start_s: Seconds, zone: ZoneInfo) -> Floats:
    """The same on a real calendar, with weekends and hours in site time."""
    local = local_time(start_s, zone)
    dates = local.day.astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64)
    return _rts(np.minimum(day_of_year // 7, 51), local.weekday, local.minute // 60)


def _rts(week: Seconds, weekday: Seconds, hour: Seconds) -> Floats:
    weekend = (weekday >= _SATURDAY).astype(np.int64)
    share: Floats = _WEEKS[week] * _DAYS[weekday] * _HOURS[_SEASONS[week], weekend, hour] / 1e6
    return share


def profile_kw(profile: LoadProfile, zone: ZoneInfo, start_s: Seconds, step_s: int) -> Floats:
    """Each calendar year is generated whole, so a day's demand does not depend on the period."""
    first, last = (datetime.fromtimestamp(int(edge_s), zone).year for edge_s in (start_s[0], start_s[-1] + step_s - 1))
    edges_s = [int(datetime(year, 1, 1, tzinfo=zone).timestamp()) for year in range(first, last + 2)]
    hours_s = np.arange(edges_s[0], edges_s[-1], HOUR_S)
    years = zip(range(first, last + 1), np.split(hours_s, np.searchsorted(hours_s, edges_s[1:-1])), strict=True)
    load_kw = np.concatenate([_sized(profile, _shape(profile, zone, hours, year)) for year, hours in years])
    return means(Series(hours_s, hours_s + HOUR_S, load_kw), start_s, step_s)


def _shape(profile: LoadProfile, zone: ZoneInfo, hours_s: Seconds, year: int) -> Floats:
    local = local_time(hours_s, zone)
    if profile.hourly is None and profile.shape == "ieee-rts":
        shape = rts_shape_at(hours_s, zone)
    else:
        days = (
            (profile.hourly, profile.weekend_hourly or profile.hourly) if profile.hourly else _SKETCHES[profile.shape]
        )
        shape = np.array(days, dtype=np.float64)[(local.weekday >= _SATURDAY).astype(np.int64), local.minute // 60]
    if profile.monthly is not None:
        shape *= np.array(profile.monthly)[local.month % 12]
    random = np.random.default_rng([profile.seed, year])
    daily = random.normal(0, profile.daily_noise, 367)[local.day - local.day[0]]
    shape *= np.maximum(1 + daily + random.normal(0, profile.hourly_noise, len(shape)), 0.0)
    return shape


def _sized(profile: LoadProfile, shape: Floats) -> Floats:
    if profile.annual_kwh is None:
        return shape if profile.peak_kw is None else shape / shape.max() * profile.peak_kw
    mean_kw, shape = profile.annual_kwh / 8760, shape / shape.max()
    if profile.peak_kw is not None:
        # Raising the shape to a power keeps its peak and the order of its hours, and moves its mean.
        low, high = 0.0, 10.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if (shape**middle).mean() * profile.peak_kw > mean_kw else (low, middle)
        shape = shape**high
        if abs(shape.mean() * profile.peak_kw / mean_kw - 1) > 1e-6:
            raise InputError(
                f"this shape cannot peak at {profile.peak_kw:g} kW with a mean of {mean_kw:g} kW. "
                "Check annual_kwh and peak_kw, or give only one."
            )
    sized_kw: Floats = shape * (mean_kw / shape.mean())
    return sized_kw
