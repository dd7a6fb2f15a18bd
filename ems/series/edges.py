"""Whether timestamps start or end their intervals."""

from datetime import tzinfo

import numpy as np

from ems.series.intervals import usual_step_s
from ems.series.recording import Layout
from ems.series.series import DAY_S, HOUR_S
from ems.series.stamps import NO_OFFSET, Stamps
from ems.series.words import says
from ems.series.zones import offset_at

_READING_TIME = r"horodate|\w+zeitpunkt|read(?:ing)? (?:date|time)"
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


def stamped_at_end(stamps: Stamps, header: str, zone: tzinfo, layout: Layout) -> tuple[bool, tuple[str, ...]]:
    """For a file that does not say. Ends of whole days run from one step after midnight to midnight."""
    rows = [int(stamps.wall_s.argmin()), int(stamps.wall_s.argmax())]
    if rows[0] == rows[1]:
        return False, ()
    wall_s, offset_s = (stamps.wall_s[rows] + 30) // 60 * 60, stamps.offset_s[rows]
    step_s, is_local = usual_step_s(stamps.wall_s), bool((offset_s == NO_OFFSET).any())
    zone_s = np.array([offset_at(zone, int(second)) for second in wall_s])
    clocks = [(wall_s, zone_s if is_local else offset_s)]
    if not offset_s.any() and (zone_s != step_s).any():
        clocks.append((wall_s + zone_s, zone_s))  # stamps in UTC of days that are local
    for shown_s, ahead_s in clocks:
        if (shown_s % DAY_S).tolist() != [step_s, 0]:
            continue
        if stamps.reaches_24 or (is_local and step_s != HOUR_S):
            break
        if layout.is_feed:
            return False, ()
        # The starts of whole days in UTC look the same on a clock that is one step ahead.
        if (ahead_s == step_s).all() and not says(header, _READING_TIME):
            return False, (f"{_SEEN}. They are read as starts; set stamps to end if they end each interval.",)
        break
    else:
        if not stamps.reaches_24 or wall_s[0] % DAY_S == 0:
            return False, ()
        return True, ("the days end at 24:00, so timestamps are read as the ends of intervals; stamps settles it.",)
    return True, (f"{_SEEN}, so they are read as the ends of intervals; stamps settles it.",)
