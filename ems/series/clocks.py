"""The time of day in a column beside the date: a clock, a range, or the number of an hour or a period."""

import re
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.numbers import number_in
from ems.series.series import DAY_S, HOUR_S, Ints
from ems.series.stamps import NO_OFFSET, SEPARATOR, UNTIL, Blame, Stamps, parse_stamps
from ems.series.table import Table
from ems.series.words import says
from ems.series.zones import localise

HOUR_NAMES = r"\w*hour\w*|hr|he|h|stunde|std|horas?|or[ae]|heure|uur|godz\w*|hodina|tunti|timme"
PERIOD_NAMES = r"\w*period\w*|\w*interval\w*|sp|slot|block|quarter\w*|qh|mtu|isp|ptu|viertelstunde|cuarto|kwartier"
MINUTE_NAMES = r"minutes?|min|minut[oa]"
PERIODS_A_DAY = (24, 48, 96, 144, 288)
_TIME_NAMES = r"time|uhrzeit|zeit|tijd|tid|hhmm"
_START = r"start\w*|from|von|ab|begin\w*|van|fra|fran|od|desde|inicio|inizio|debut|dalle|alku\w*"
_END = r"end|ends|ending|ende|einde?|end(?:time|date|datum|zeit|uhrzeit)|eind(?:tijd|datum)|to|till?|until|bis|tot"
_END += r"|fin|fine|fim|hasta|alle$|do$|slutt?\w*|loppu\w*|^he$"
_TIME = r"\d\d?(?:[:.h]\d\d){0,2}\s?(?:h|uhr|[ap]\.?m\.?)?|\d{4}"
_RANGE = re.compile(rf"(?:[^\W\d]+\s)?({_TIME})\s*(?:{UNTIL})\s*({_TIME})", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?[:h]\d\d\b.*|\d\d? ?[ap]m", re.IGNORECASE)
_NUMBERED = re.compile(
    rf"(?:(?:{HOUR_NAMES}|{PERIOD_NAMES}|p|hour ending)[ _.]?)?(\d{{1,4}})(?:\.0)?(?: ?[abx*]| ?q([1-4]))?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    stamps: Stamps
    """Seconds from midnight."""
    columns: tuple[int, ...]
    marks: str | None
    until_s: Ints | None = None
    """Of numbered periods: how much of its day has passed when each ends."""


def marks_in(name: str) -> str | None:
    """`start` or `end`, if a header says which edge of its interval a time is."""
    return "start" if says(name, _START) else "end" if says(name, _END) else None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _RANGE.fullmatch(cell))


def period_number(cell: str) -> int | None:
    """Of `7`, `HE 7` or `H2Q3`."""
    match = _NUMBERED.fullmatch(cell)
    return match and (int(match[1]) if match[2] is None else (int(match[1]) - 1) * 4 + int(match[2]))


def clock_columns(table: Table) -> list[int]:
    """Those that hold times of day, or ranges of them."""
    return [each for each in range(len(table.header)) if (cells := table.sample(each, 5)) and all(map(is_clock, cells))]


def read_clock(table: Table, day_s: Ints, used: set[int]) -> Clock | None:
    """None if the rows have only their dates."""
    free = [column for column in range(len(table.header)) if column not in used]
    clocks = [column for column in clock_columns(table) if column in free]
    if varying := [column for column in clocks if len(table.texts(column, 1)) > 1]:
        column = min(varying, key=lambda each: marks_in(table.header[each]) == "end")
        return _written(table, column, has_end=len(varying) > 1)
    if len(np.unique(day_s)) < len(day_s):
        if numbered := _numbered(table, day_s, free):
            return numbered
        clocks += [column for column in free if says(table.header[column], rf"^(?:{HOUR_NAMES}|{_TIME_NAMES})")]
        clocks += [column for column in free if _is_dotted(set(table.sample(column)))]
    return _written(table, clocks[0], has_end=False) if clocks else None


def _is_dotted(cells: set[str]) -> bool:
    """Clocks such as 13.15, which look like numbers."""
    return len(cells) >= 24 and all(re.fullmatch(r"([01]\d|2[0-4])\.[0-5][05]", cell) for cell in cells)


def _written(table: Table, column: int, has_end: bool) -> Clock:
    cells = set(table.cells(column))
    spelt = _from_numbers(cells) or {cell: _start_of(cell.strip()) for cell in cells}
    blocks = (
        SEPARATOR.join(f"1970-01-01 {spelt[c]}" for c in block.split(SEPARATOR)) for block in table.blocks[column]
    )
    stamps = parse_stamps(blocks, partial(table.blame, column=column), None)
    marks = "start" if _RANGE.fullmatch(table.cell(0, column)) else marks_in(table.header[column])
    return Clock(stamps, (column,), marks or ("start" if has_end else None))


def _start_of(cell: str) -> str:
    # Excel shows 24:00 as the start of its day one.
    cell = re.sub(r"^1900-01-01T00", "24", cell)
    if match := _RANGE.fullmatch(cell):
        cell, end = match[1].strip().casefold(), match[2].casefold()
        if "m" in end and "m" not in cell:
            # In 11:45-12:00 PM, the start is before noon.
            crosses = end.startswith("12") and not cell.startswith("12")
            cell += " pm" if ("p" in end) != crosses else " am"
    return cell.removesuffix("h")


def _from_numbers(cells: set[str]) -> dict[str, str] | None:
    """Clocks that a spreadsheet made numbers of: 915 for 09:15, 9.25 hours, or a share of the day."""
    if not all(re.fullmatch(r"\s*\d{1,4}([.,]\d+)?\s*", cell) for cell in cells):
        return None
    if all(cell.strip().isdigit() for cell in cells):
        return {cell: f"{int(cell):04}" for cell in cells} if max(map(int, cells)) >= 100 else None
    if all(re.search(r"[.,][0-5]\d\s*$", cell) for cell in cells) and any(re.search(r"[.,]30", c) for c in cells):
        return None
    numbers = {cell: number_in(cell.replace(",", "."), ".") or 0.0 for cell in cells}
    minutes = 24 * 60 if max(numbers.values()) <= 1 else 60
    return {cell: "{:02}:{:02}".format(*divmod(round(number * minutes), 60)) for cell, number in numbers.items()}


def _numbers(table: Table, column: int) -> Ints | None:
    first = table.sample(column, 200)
    if sum(period_number(cell) is not None for cell in first) <= 0.9 * len(first):
        return None
    texts, codes = table.codes(column)
    numbers = np.array([-1 if (number := period_number(text)) is None else number for text in texts])[codes]
    if numbers.min() < 0 and says(table.header[column], f"^(?:{HOUR_NAMES}|{MINUTE_NAMES})$"):
        raise InputError(f"{table.blame(int(numbers.argmin()), column)} is not a time. Correct it.")
    return None if numbers.min() < 0 else numbers


def _numbered(table: Table, day_s: Ints, free: list[int]) -> Clock | None:
    found = {column: numbers for column in free if (numbers := _numbers(table, column)) is not None}

    def named(pattern: str) -> list[int]:
        return [column for column in found if says(table.header[column], pattern) and np.ptp(found[column])]

    def counts_the_day(column: int) -> bool:
        """Its name may be in any language, so it is known by counting up through each day."""
        numbers = np.unique(found[column])
        steps = np.diff(found[column])[np.diff(day_s) == 0]
        is_count = column in named(PERIOD_NAMES) or (np.abs(steps) == 1).sum() > 0.9 * np.count_nonzero(steps)
        return bool(is_count and _periods(numbers) and len(numbers) > 1 and np.median(np.diff(numbers)) == 1)

    hours = [column for column in named(f"{HOUR_NAMES}|{_TIME_NAMES}") if found[column].max() <= 25]
    if not (counting := [*hours, *filter(counts_the_day, found)]):
        _refuse_unknown_periods(table, [each for each in named(PERIOD_NAMES) if found[each].max() > 6], found)
        return None
    column = max(counting, key=lambda each: _periods(found[each]) or 24)
    numbers, marks = found[column], marks_in(table.header[column])
    # Hours that neither reach 24 nor fill a day may be those of the clock.
    first = int(numbers.min() > 0 and (column not in hours or numbers.max() >= 24 or len(set(numbers)) == 23))
    minutes = [each for each in found if says(table.header[each], f"^(?:{MINUTE_NAMES})$") and found[each].max() < 60]
    if column in hours and minutes and not first:
        clock_s = numbers * HOUR_S + found[minutes[0]] * 60
        stamps = Stamps(clock_s, np.full(len(clock_s), NO_OFFSET), bool(numbers.max() == 24))
        return Clock(stamps, (column, minutes[0]), marks)
    step_s = DAY_S // _periods_by_day(day_s, numbers + 1 - first, is_hour=column in hours)
    start_s = (numbers - first) * step_s
    columns: tuple[int, ...] = (column,)
    if column in hours and (part := _part_of_hour(day_s + start_s, found, named(MINUTE_NAMES), named(PERIOD_NAMES))):
        within, into_s, part_s = part
        start_s, step_s, columns = start_s + into_s, np.full(len(start_s), part_s), (column, within)
    notes: tuple[str, ...] = ()
    if not first and numbers.min() and not marks:
        notes = (f"'{table.header[column]}' is read as the hour on the clock; if 1 is the first, set stamps to end.",)
    stamps = Stamps(start_s + first * step_s, np.full(len(start_s), NO_OFFSET), notes=notes)
    return Clock(stamps, columns, "end" if first else marks, start_s + step_s)


def _periods(numbers: Ints) -> int | None:
    """How many periods a day has in which these are all of them. It may be an hour longer or shorter."""
    count = numbers.max() + (numbers.min() == 0)
    return next((each for each in PERIODS_A_DAY if abs(count - each) * 24 <= each), None)


def _refuse_unknown_periods(table: Table, named: list[int], found: dict[int, Ints]) -> None:
    for column in named:
        if np.median(np.diff(np.unique(found[column]))) == 1:
            raise InputError(
                f"{table.source}: '{table.header[column]}' counts to {found[column].max()}, which does not show how "
                "long a period is. Export at least one whole day."
            )


def _periods_by_day(day_s: Ints, counts: Ints, is_hour: bool) -> Ints:
    """For each row. Markets have gone from hours to quarters, so whole earlier days may have fewer periods."""
    finest = 24 if is_hour else _periods(counts) or 24
    days, index = np.unique(day_s, return_inverse=True)
    most = np.zeros(len(days), dtype=np.int64)
    np.maximum.at(most, index, counts)
    earlier = int((most * 24 > 25 * finest // 2).argmax())
    coarse = {_periods(most[day : day + 1]) for day in range(earlier)}
    periods = np.full(len(days), finest)
    if earlier > 1 and len(coarse) == 1:
        periods[:earlier] = coarse.pop() or finest
    return periods[index]


def _part_of_hour(
    hour_s: Ints, found: dict[int, Ints], minutes: list[int], parts: list[int]
) -> tuple[int, Ints, int] | None:
    """The column that divides the hour, how far into the hour each row starts, and the step."""
    for column in (*minutes, *parts):
        numbers, each = found[column], np.unique(found[column])
        # A tariff's period is numbered too, but an hour has only one.
        if len(np.unique(hour_s * 100 + numbers)) < 1.4 * len(np.unique(hour_s)) or each[-1] > 60:
            continue
        if column in minutes or np.diff(each).min() > 1:
            step = int(np.diff(each).min())
            return column, (numbers - (step if each[-1] == 60 else 0)) * 60, step * 60
        if len(each) in (2, 4, 6, 12):
            return column, (numbers - each[0]) * (HOUR_S // len(each)), HOUR_S // len(each)
    return None


def counted_offsets(day_s: Ints, until_s: Ints, zone: tzinfo, blame: Blame) -> tuple[Ints, tuple[str, ...]]:
    """Where the clocks change, periods either keep their clock's numbers or count on from midnight, to 23 or 25 hours.

    Those that count on get the offset of their midnight.
    """
    days_s, index = np.unique(day_s, return_inverse=True)
    start_s, end_s = localise(days_s, zone)[0], localise(days_s + DAY_S, zone)[0]
    length_s, counted_s = end_s - start_s, np.zeros(len(days_s), dtype=np.int64)
    np.maximum.at(counted_s, index, until_s)
    mend = "Set timezone to the zone of the file, such as Europe/Madrid."
    if (beyond := until_s > np.maximum(length_s, DAY_S)[index]).any():
        raise InputError(f"{blame(int(beyond.argmax()))} lies beyond the end of that day in {zone}. {mend}")
    notes: tuple[str, ...] = ()
    if ((counted_s == DAY_S - HOUR_S) & (length_s == DAY_S))[:-1].sum() in range(1, len(days_s) // 365 + 2):
        notes = (f"a day has only 23 hours, but the clocks of {zone} do not change then; timezone settles it.",)
    counts_on = (counted_s == length_s) & (length_s != DAY_S)
    return np.where(counts_on, days_s - start_s, NO_OFFSET)[index], notes
