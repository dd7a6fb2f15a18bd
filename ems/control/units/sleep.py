"""A PV inverter that its array powers, and that therefore answers nothing from dusk to dawn."""

from datetime import datetime
from math import cos, radians, sin, tau
from zoneinfo import ZoneInfo

from ems.control.cycle import Cycle
from ems.models.calendar import DAY_S
from ems.site.series import Pv

_DUSK_SHARE = 0.02
_DAY_SINE = sin(radians(10))
_DAY_HOURS = range(10, 14)
_PEERS_SHARE = 0.1
_WAKE_S = 1800.0
_YEAR_DAYS, _MARCH_EQUINOX_DAY, _TILT = 365.2425, 79.0, radians(23.44)


def sine_of_elevation(time_s: float, latitude_deg: float, longitude_deg: float) -> float:
    """Of the sun, to within five degrees: the orbit is taken for a circle."""
    declination = _TILT * sin(tau * (time_s / DAY_S - _MARCH_EQUINOX_DAY) / _YEAR_DAYS)
    hour_angle, latitude = tau * (time_s % DAY_S / DAY_S - 0.5) + radians(longitude_deg), radians(latitude_deg)
    return sin(latitude) * sin(declination) + cos(latitude) * cos(declination) * cos(hour_angle)


class Sleep:
    def __init__(self, cycle: Cycle, unit: Pv, zone: ZoneInfo, *, asleep: bool) -> None:
        self._cycle, self._unit, self._zone = cycle, unit, zone
        self.asleep = self._dim = asleep

    def watch(self, power_kw: float | None, limit_kw: float | None, peers_share: float, *, dated: bool) -> None:
        cycle, unit = self._cycle, self._unit
        if power_kw is not None:
            dusk_kw = _DUSK_SHARE * unit.rated_kw
            # Held down by a limit, it shows nothing of the light.
            self.asleep, self._dim = False, power_kw < dusk_kw and (limit_kw is None or limit_kw > power_kw)
            return
        sine = None
        if dated and unit.array and unit.array.latitude is not None and unit.array.longitude is not None:
            sine = sine_of_elevation(cycle.time_s, unit.array.latitude, unit.array.longitude)
            day = sine > _DAY_SINE
        else:
            day = dated and datetime.fromtimestamp(cycle.time_s, self._zone).hour in _DAY_HOURS
        if cycle.lasted((self, "day"), self._dim and (day or peers_share > _PEERS_SHARE), _WAKE_S):
            self._dim = False
        device = cycle.snapshot[unit.name]
        silent = not device.online and device.problems.keys() <= {"offline"}
        self.asleep = silent and (self._dim or (sine is not None and sine < 0.0))
        self._dim |= self.asleep
