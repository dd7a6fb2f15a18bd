"""Site time for whole arrays of instants."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ems.models.period import Seconds
from ems.site.windows import Window

DAY_S = 86_400
_THURSDAY = 3  # 1 January 1970


class LocalTime(NamedTuple):
    offset_s: Seconds
    day: Seconds
    """Days since 1970."""
    minute: Seconds
    """Of the day."""
    weekday: Seconds
    """Monday is 0."""
    month: Seconds
    """Months since January 1970."""

    def within(self, windows: Iterable[Window]) -> NDArray[np.bool_]:
        inside = np.zeros(len(self.day), dtype=np.bool_)
        for window in windows:
            inside |= window.covers(self.minute, self.weekday, self.month % 12 + 1)
        return inside


def local_time(instants_s: Seconds, zone: ZoneInfo) -> LocalTime:
    offset_s = _offsets_s(instants_s, zone)
    day, second = np.divmod(instants_s + offset_s, DAY_S)
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return LocalTime(offset_s, day, second // 60, (day + _THURSDAY) % 7, month)


def _offsets_s(instants_s: Seconds, zone: ZoneInfo) -> Seconds:
    def offset_s(instant_s: int) -> int:
        offset = datetime.fromtimestamp(instant_s, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    # The zone is asked once a day, and instant by instant only on days when the clocks change.
    days, index = np.unique(instants_s // DAY_S, return_inverse=True)
    edges = np.array([(offset_s(d * DAY_S), offset_s((d + 1) * DAY_S)) for d in days.tolist()], dtype=np.int64)
    edges = edges.reshape(-1, 2)
    offsets: Seconds = edges[index, 0]
    changing = offsets != edges[index, 1]
    offsets[changing] = [offset_s(instant) for instant in instants_s[changing].tolist()]
    return offsets
