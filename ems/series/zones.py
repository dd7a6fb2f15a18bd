"""From wall-clock time to instants."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ems.errors import InputError
from ems.series.series import DAY_S, Ints, Mask

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIXED = re.compile(r"UTC([+-])(1[0-4]|0?\d)(?::([0-5]\d))?")


def zone_named(name: str) -> tzinfo:
    """`Europe/Oslo`, or `UTC+05:30` for a clock that never changes."""
    if match := _FIXED.fullmatch(name):
        return fixed_zone((int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"'{name}' is not a time zone. Give a name such as Europe/Oslo, UTC or UTC+01:00.") from None


def fixed_zone(hours: float) -> tzinfo:
    return timezone(timedelta(minutes=round(hours * 60)))


def standard_offset_s(zone: tzinfo, instant_s: int) -> int:
    """The zone's offset without summer time, around that instant."""
    offsets = (datetime.fromtimestamp(instant_s + quarter * 91 * DAY_S, zone).utcoffset() for quarter in range(4))
    return min(int(offset.total_seconds()) if offset else 0 for offset in offsets)


def localise(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Mask]:
    """The instants of wall-clock times listed oldest first, and which of them the clocks skip.

    A time in the doubled hour is its second occurrence if it, or a later one in that hour, came before.
    """

    def offset_s(second: int, fold: int = 0) -> int:
        offset = (_EPOCH + timedelta(seconds=second)).replace(tzinfo=zone, fold=fold).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    days, index = np.unique(wall_s // DAY_S, return_inverse=True)
    edges = np.array([(offset_s(day * DAY_S - 1), offset_s((day + 1) * DAY_S, 1)) for day in days.tolist()])
    offsets_s = edges[:, 0][index]
    skipped = np.zeros(len(wall_s), dtype=np.bool_)
    seen: set[int] = set()
    previous_s = None
    for row in np.flatnonzero((edges[:, 0] != edges[:, 1])[index]).tolist():
        second = int(wall_s[row])
        early_s, late_s = offset_s(second), offset_s(second, 1)
        offsets_s[row], skipped[row] = early_s, early_s < late_s
        if early_s > late_s:
            if second in seen or (previous_s is not None and 0 < previous_s - second < early_s - late_s):
                offsets_s[row] = late_s
            else:
                previous_s = second
            seen.add(second)
    return wall_s - offsets_s, skipped
