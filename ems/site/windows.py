"""Recurring spans of local time, for tariffs and quiet hours."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from ems.site.base import Section

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK_TIME = re.compile(r"([01]?\d|2[0-3]):[0-5]\d|24:00")


def _clock_time(value: Any) -> str:
    if not isinstance(value, str) or not _CLOCK_TIME.fullmatch(value):
        raise ValueError('give a time of day from "00:00" to "24:00".')
    return value


def _day(value: Any) -> Any:
    name = str(value).casefold()
    return name[:3] if name in _DAY_NAMES else name


def _minute(text: str) -> int:
    hours, minutes = text.split(":")
    return int(hours) * 60 + int(minutes)


ClockTime = Annotated[str, BeforeValidator(_clock_time)]


class Window(Section):
    """A span of site time, or of a tariff's own. One that ends at or before its start runs past midnight."""

    start: ClockTime = Field("00:00", alias="from")
    """When it opens."""
    end: ClockTime = Field("24:00", alias="to")
    """When it closes."""
    days: list[Annotated[Day, BeforeValidator(_day)]] = Field(list(DAYS), min_length=1)
    """The days on which it opens."""
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(list(range(1, 13)), min_length=1)
    """The months in which it holds, 1 to 12."""

    def covers(self, minute: Any, weekday: Any, month: Any) -> Any:
        """For numbers or arrays: the minute of the day, the weekday from Monday as 0, and the month from 1."""
        start, end = _minute(self.start), _minute(self.end)
        day_bits = sum(1 << DAYS.index(day) for day in set(self.days))
        month_bits = sum(1 << number for number in set(self.months))
        today, yesterday = (day_bits >> weekday) & 1, (day_bits >> (weekday + 6) % 7) & 1
        if start < end:
            inside = today & (minute >= start) & (minute < end)
        else:
            inside = today & (minute >= start) | yesterday & (minute < end)
        return (inside & (month_bits >> month)) == 1

    def contains(self, local: datetime) -> bool:
        return bool(self.covers(local.hour * 60 + local.minute, local.weekday(), local.month))
