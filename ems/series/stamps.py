"""Dates and times as people spell them.

Cells that differ only in their digits share a shape. Each shape is parsed once, and its digits are then read
for all of its rows together.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.series import DAY_S, HOUR_S, Ints

SEPARATOR = "\0"
"""Between the cells of a column's block of text."""
NO_OFFSET = 1 << 20
FIRST_YEAR, LAST_YEAR = 1900, 2199

_MONTHS = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mei maj mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc des dic",
)
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)\.?",
    r"(?P<either>\d\d?)[-/](?P<month>\d\d?)[-/](?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_NAME}[- /,]*(?P<year>\d{{4}}|\d\d)",
    rf"{_NAME}[- ](?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[- /]{_NAME}[- /](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_CLOCK = (
    r"(?:(?:[t_:]|,?\s+(?:at\s)?|(?<=\d{8}))(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<tenths>\d)\d*)?)?)?"
    r"\s?(?:(?P<half>[ap])\.?m\.?|uhr)?(?:\s?dst)?"
    rf"\s?\(?(?P<zone>{'|'.join(ZONE_HOURS)})?\)?"
    r"(?:\s?(?P<sign>[-+\u2212])(?P<offset_hour>\d\d?)(?::?(?P<offset_minute>\d\d))?)?)?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,?\s)??"
UNTIL = r"[-\u2013\u2014~/]|to|bis|tot|till?|until|à|al?|hasta|alle|do"
"""What stands between the two ends of a range."""
_RANGE_END = (
    rf"(?P<range>\s(?:{UNTIL})\s.*|\s?[\u2013\u2014~]\s?\d.*"
    r"|[-/](?:\d+[-./]\d+[-./]\d+.*|P\w+|\d\d?:\d\d(?::\d\d|\s?[ap]m))|/\d\d:\d\d)?"
)
_PATTERNS = [re.compile(rf"[\s']*{_WEEKDAY}{date}{_CLOCK}{_RANGE_END}\s*", re.IGNORECASE) for date in _DATES]
_NUMBERS = ("year", "month", "day", "hour", "minute", "second", "tenths", "offset_hour", "offset_minute")
_ZEROS = str.maketrans("123456789", "0" * 9)
_MAX_LENGTH = 100

Blame = Callable[[int], str]
"""The start of a message about a row: its place and its cell."""


class Stamps(NamedTuple):
    wall_s: Ints
    """Seconds since 1970 on the wall clock."""
    offset_s: Ints
    """`NO_OFFSET` where the stamp carries none."""
    reaches_24: bool = False
    notes: tuple[str, ...] = ()


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def is_range(cell: str) -> bool:
    """Such a cell is read as its start."""
    match = _match(cell)
    return match is not None and match["range"] is not None


def _match(cell: str) -> re.Match[str] | None:
    if 6 <= len(cell) <= _MAX_LENGTH:
        for pattern in _PATTERNS:
            if (match := pattern.fullmatch(cell)) and ("name" not in pattern.groupindex or _month(match["name"])):
                return match
    return None


def _month(name: str) -> int:
    starts = (name.casefold().startswith(tuple(names.split())) for names in _MONTHS)
    return next((number for number, found in enumerate(starts, start=1) if found), 0)


def parse_stamps(blocks: Iterable[str], blame: Blame, date_order: str | None) -> Stamps:
    parts, rows = [], 0
    for block in blocks:
        parts.append(_fields(block, blame, rows))
        rows += parts[-1].shape[1]
    year, month, day, clock_s, offset_s, either = np.concatenate(parts, axis=1)
    del parts
    notes: tuple[str, ...] = ()
    if date_order == "ymd":
        year, day = np.where(either, day + 2000, year), np.where(either, year % 100, day)
    elif either.any():
        swapped = np.where(either, day, month), np.where(either, month, day)
        if date_order is None:
            date_order, notes = _order(year, (month, day), swapped, clock_s, blame)
        if date_order == "mdy":
            month, day = swapped
    wall_s = days_since_1970(year, month, day, blame) * DAY_S + clock_s
    return Stamps(wall_s, offset_s.astype(np.int64), bool((clock_s == DAY_S).any()), notes)


def days_since_1970(year: Ints, month: Ints, day: Ints, blame: Blame) -> Ints:
    first = _first_of_month(year, month)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= _first_of_month(year, month + 1) - first)
    if not (valid := valid & (year >= FIRST_YEAR) & (year <= LAST_YEAR)).all():
        raise InputError(
            f"{blame(int(valid.argmin()))} is not a date between {FIRST_YEAR} and {LAST_YEAR}. "
            "Correct it, or set date_order to dmy, mdy or ymd."
        )
    return first + day - 1


def _first_of_month(year: Ints, month: Ints) -> Ints:
    months = (year.astype(np.int64) - 1970) * 12 + month - 1
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _order(
    year: Ints, dmy: tuple[Ints, Ints], mdy: tuple[Ints, Ints], clock_s: Ints, blame: Blame
) -> tuple[str, tuple[str, ...]]:
    """Whether the day or the month comes first, if the dates show it."""
    misfits = int((dmy[0] > 12).sum()), int((mdy[0] > 12).sum())
    if any(misfits) or (dmy[0] == mdy[0]).all():
        return "dmy" if misfits[0] <= misfits[1] else "mdy", ()
    days = [np.unique(_first_of_month(year, month) + day) for month, day in (dmy, mdy)]
    # The time of day may stand in a column of its own. Then each date has many rows.
    if np.ptp(clock_s) or len(year) >= 12 * len(days[0]):
        runs_on = [(np.diff(each) == 1).all() for each in days]
        if runs_on[0] != runs_on[1]:
            first = "day" if runs_on[0] else "month"
            note = f"dates are read {first} first, since only then do the days follow on; date_order settles it."
            return "dmy" if runs_on[0] else "mdy", (note,)
    row = int((dmy[0] != mdy[0]).argmax())
    raise InputError(f"{blame(row)} is ambiguous: the day or the month may come first. Set date_order to dmy or mdy.")


def _fields(block: str, blame: Blame, first_row: int) -> Ints:
    """Rows of year, month, day, second of the day, offset, and whether day and month may be swapped."""
    shapes = block.translate(_ZEROS).split(SEPARATOR)
    digits = np.frombuffer(block.encode("ascii", "replace"), dtype=np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(digits == 0) + 1])
    kinds = {shape: kind for kind, shape in enumerate(dict.fromkeys(shapes))}
    kind_of = np.fromiter(map(kinds.__getitem__, shapes), np.int64, len(shapes))
    fields = np.empty((6, len(shapes)), dtype=np.int32)
    for shape, kind in kinds.items():
        rows = np.flatnonzero(kind_of == kind)
        match = _match(shape) if not re.search(r"(?!0)\d", shape) else None
        if match is None:
            raise InputError(f"{blame(first_row + int(rows[0]))} is not a date and time. Write it as 2024-01-31 13:00.")
        fields[:, rows], valid = _read_shape(match, digits, starts[rows])
        if not valid.all():
            raise InputError(f"{blame(first_row + int(rows[valid.argmin()]))} is not a time of day. Correct it.")
    return fields  # type: ignore[return-value]


def _read_shape(match: re.Match[str], digits: np.ndarray, starts: Ints) -> tuple[list[Ints], np.ndarray]:
    found = {name: text for name, text in match.groupdict().items() if text}
    zeros = np.zeros(len(starts), dtype=np.int64)

    def number(name: str) -> Ints:
        value = zeros
        for position in range(*match.span(name)) if name in found else ():
            value = value * 10 + digits[starts + position] - ord("0")
        return value

    year, month, day, hour, minute, second, tenths, offset_hour, offset_minute = map(number, _NUMBERS)
    if len(found["year"]) == 2:
        year = year + np.where(year < 70, 2000, 1900)
    if "name" in found:
        month = zeros + _month(found["name"])
    valid = (minute < 60) & (second <= 60) & (offset_hour <= 14) & (offset_minute < 60)
    if "half" in found:
        valid &= hour <= 12
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    clock_s = hour * HOUR_S + minute * 60 + second + (tenths >= 5)
    if "sign" in found:
        offset_s = (offset_hour * HOUR_S + offset_minute * 60) * (1 if found["sign"] == "+" else -1)
    else:
        offset_s = zeros + (ZONE_HOURS[found["zone"].casefold()] * HOUR_S if "zone" in found else NO_OFFSET)
    either = zeros + ("either" in found)
    return [year, month, day + number("either"), clock_s, offset_s, either], valid & (clock_s <= DAY_S)
