"""Whether timestamps start or end their intervals."""

from datetime import tzinfo

import numpy as np

from ems.series.intervals import usual_step_s
from ems.series.series import DAY_S, HOUR_S
from ems.series.stamps import NO_OFFSET, Stamps
from ems.series.words import says
from ems.series.zones import offset_at

_TIME_OF_READING = r"ablesezeit\w*|messzeitpunkt"
_END_OR_START = "horodate"
"""French meters' word for the end. Open data use it for the start, but begin at midnight or are in UTC."""
_SEEN = "the timestamps run from one step after midnight to midnight"


def with_ends_of_days(stamps: Stamps) -> Stamps:
    """Some meters write the end of a day as 23:59, or as 00:00 with that same day's date."""
    wall_s = stamps.wall_s
    second = wall_s % DAY_S
    if (late := second >= DAY_S - 60).any() and not (second[~late] % 300).any() and not late.all():
        return stamps._replace(wall_s=np.where(late, wall_s - second + DAY_S, wall_s), reaches_24=True)
    midnight = second == 0
    changes_s = np.diff(wall_s)
    if np.sign(changes_s).sum() < 0:
        changes_s, after_change = -changes_s, midnight[:-1]
        outermost = midnight[-1]
    else:
        after_change, outermost = midnight[1:], midnight[0]
    steps_s = changes_s[after_change & (changes_s != 0)]
    falls_back = (steps_s > -DAY_S) & (steps_s <= HOUR_S - DAY_S)
    if outermost or not falls_back.any() or ((steps_s > 0) & (steps_s <= HOUR_S)).any():
        return stamps
    return stamps._replace(wall_s=wall_s + DAY_S * midnight, reaches_24=True)


def stamped_at_end(stamps: Stamps, header: str, zone: tzinfo, is_market: bool) -> tuple[bool, tuple[str, ...]]:
    """For a file that does not say. Ends of whole days run from one step after midnight to midnight.

    A market's day may be another zone's, and a feed's reply may begin at any time, so their span shows less.
    """
    rows = [int(stamps.wall_s.argmin()), int(stamps.wall_s.argmax())]
    if rows[0] == rows[1]:
        return False, ()
    wall_s, offset_s = (stamps.wall_s[rows] + 30) // 60 * 60, stamps.offset_s[rows]
    step_s, is_local = usual_step_s(stamps.wall_s), bool((offset_s == NO_OFFSET).any())
    zone_s = np.array([offset_at(zone, int(second)) for second in wall_s])
    # Stamps in UTC may cover days that are local. Whole hours would fit the days of the next zone as well.
    if not offset_s.any() and step_s < HOUR_S and not (zone_s % HOUR_S).any() and (wall_s % DAY_S)[1]:
        wall_s, offset_s = wall_s + zone_s, zone_s
    if stamps.reaches_24 and wall_s[0] % DAY_S:
        return _ends("the timestamps reach 24:00")
    if says(header, _TIME_OF_READING) or (says(header, _END_OR_START) and wall_s[0] % DAY_S and offset_s.any()):
        return _ends("the timestamps say when the meter was read")
    if (wall_s % DAY_S).tolist() != [step_s, 0]:
        return False, ()
    # The starts of whole days in UTC look the same on a clock that is one step ahead.
    may_be_utc = ((zone_s if is_local else offset_s) == step_s).all()
    if (is_local and step_s != HOUR_S) or not (is_market or may_be_utc):
        return _ends(_SEEN)
    return False, (f"{_SEEN}. They are read as starts; set stamps to end if they end each interval.",)


def _ends(reason: str) -> tuple[bool, tuple[str, ...]]:
    return True, (f"{reason}, so they are read as the ends of intervals; stamps settles it.",)
