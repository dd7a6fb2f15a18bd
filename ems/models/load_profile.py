"""Demand for a site without a meter."""

from zoneinfo import ZoneInfo

import numpy as np

from ems.models.calendar import local_time
from ems.models.period import Floats, Seconds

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
