"""From wall-clock time to instants."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ems.errors import InputError
from ems.series.series import DAY_S, Ints, Mask
from ems.series.stamps import ZONE_HOURS
from ems.series.words import says, words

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


def zone_in(name: str) -> tzinfo | None:
    """The zone that a header or a title names beyond doubt. CET alone is often written for CET and CEST."""
    if match := re.search(r"(?:UTC|GMT) ?([-+](?:1[0-4]|0?\d)(?::[0-5]\d)?)", name, re.IGNORECASE):
        return zone_named(f"UTC{match[1]}")
    if match := re.search(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[\w/-]+", name):
        with suppress(InputError):
            return zone_named(match[0])
    for pattern, zone in (("cet|cest|mez|mesz", "Europe/Brussels"), ("eet|eest", "Europe/Helsinki")):
        if len(re.findall(rf"\b({pattern})\b", words(name))) > 1:
            return zone_named(zone)
    if says(name, "standard time") and (found := set(words(name).split()) & ZONE_HOURS.keys()):
        return fixed_zone(ZONE_HOURS[min(found)])
    return UTC if re.search(r"(?<!o)utc|gmt", words(name)) else None


def fixed_zone(hours: float) -> tzinfo:
    return timezone(timedelta(minutes=round(hours * 60)))


def standard_offset_s(zone: tzinfo, instant_s: int) -> int:
    """The zone's offset without summer time, around that instant."""
    return min(offset_at(zone, instant_s + quarter * 91 * DAY_S) for quarter in range(4))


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


def is_doubled(wall_s: Ints, zone: tzinfo) -> Mask:
    """Which wall-clock times come twice, as the start or the end of an interval, when the clocks go back."""
    times_s, index = np.unique(wall_s, return_inverse=True)
    twice_s = [localise(np.repeat(times_s - before_s, 2), zone)[0].reshape(-1, 2) for before_s in (0, 1)]
    doubled: Mask = np.logical_or(*(each[:, 0] != each[:, 1] for each in twice_s))
    return doubled[index]


def offset_at(zone: tzinfo, instant_s: int) -> int:
    offset = datetime.fromtimestamp(instant_s, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0
