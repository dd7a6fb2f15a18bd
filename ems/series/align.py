"""Series with different steps, zones and years on one axis, with their energy conserved."""

from dataclasses import replace

import numpy as np

from ems.errors import InputError
from ems.series.series import DAY_S, HOUR_S, Floats, Gaps, Ints, Series, duration
from ems.series.zones import standard_offset_s

DOWNLOAD_FILL_S = 2 * HOUR_S
"""Gaps up to this are filled by default in a provider's download."""
MAX_FILL_S = 7 * DAY_S
_MOST_FILLED = 0.1
"""No message advises filling more than this share of a series, and a few hours."""
_STRAIGHT_S = 2 * HOUR_S
_LEAP_DAY = 59


def means(series: Series, start_s: Ints, step_s: float) -> Floats:
    """The mean over each step, or the value at each instant if the step is 0. NaN unless all of it is known."""
    series = series.known()
    if not len(series):
        return np.full(len(start_s), np.nan)
    end_s = start_s + step_s
    first = np.searchsorted(series.start_s, start_s, side="right") - 1
    last = np.maximum(np.searchsorted(series.start_s, end_s, side="left") - 1, first)
    known = (first >= 0) & (start_s < series.end_s[first]) & (end_s <= series.end_s[last])
    values = series.values[first]
    if (across := known & (last > first)).any():
        # Only steps that span several intervals are summed, so the others keep their value to the last digit.
        first, last = first[across], last[across]
        total = np.concatenate([[0.0], np.cumsum(series.values * (series.end_s - series.start_s))])
        head = series.values[first] * (series.end_s[first] - start_s[across])
        tail = series.values[last] * (end_s[across] - series.start_s[last])
        values[across] = (head + (total[last] - total[first + 1]) + tail) / step_s
        breaks = np.concatenate([[0], np.cumsum(series.start_s[1:] != series.end_s[:-1])])
        known[across] = breaks[first] == breaks[last]
    return np.where(known, values, np.nan)


def gaps_in(series: Series) -> Gaps:
    """The stretches of its span without a value, whether rows are absent or cells empty."""
    known = series.known()
    start_s, end_s = np.append(series.start_s[0], known.end_s), np.append(known.start_s, series.end_s[-1])
    return Gaps(start_s[end_s > start_s], end_s[end_s > start_s])


def trimmed(series: Series) -> Series:
    """Without the empty rows at either end, which downloads hold for times not yet published."""
    known = np.flatnonzero(~np.isnan(series.values))
    return series.part(slice(known[0], known[-1] + 1)) if len(known) else series


def between(series: Series, start_s: int, end_s: int) -> Series:
    return series.part(slice(np.searchsorted(series.end_s, start_s, "right"), np.searchsorted(series.start_s, end_s)))


def filled(series: Series, start_s: int, end_s: int, longest_s: float) -> Series:
    """With its gaps in that stretch filled and noted. Refuses any longer than `longest_s`."""
    gaps = gaps_in(series).within(start_s, end_s)
    for each in (gaps, series.bridged.within(start_s, end_s)) if series.bridged else (gaps,):
        if (each.end_s - each.start_s > longest_s).any() or np.isnan(series.values).all():
            raise InputError(_refusal(series, each, longest_s))
    if not len(lengths_s := gaps.end_s - gaps.start_s):
        return series
    known = series.known()
    step_s = series.step_s or HOUR_S
    counts = -(-lengths_s // step_s)
    gap = np.repeat(np.arange(len(counts)), counts)
    new_s = gaps.start_s[gap] + step_s * (np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap])
    new_end_s = np.minimum(new_s + step_s, gaps.end_s[gap])
    values = np.interp((new_s + new_end_s) / 2, (known.start_s + known.end_s) / 2, known.values)
    # A straight line through a longer gap would miss the day's shape, so the nearest day that has the time lends it.
    wanting = np.flatnonzero(lengths_s[gap] > _STRAIGHT_S)
    for days in (sign * days for days in range(1, 9) for sign in (-1, 1)):
        if len(wanting):
            lent = means(known, new_s[wanting] + days * DAY_S, 0)
            values[wanting[~np.isnan(lent)]] = lent[~np.isnan(lent)]
            wanting = wanting[np.isnan(lent)]
    at = np.searchsorted(known.start_s, new_s)
    note = (
        f"filled {len(counts)} gap{'s' * (len(counts) > 1)} in '{series.name}', {duration(lengths_s.sum())} in all, "
        f"the first at {series.when(gaps.start_s[0])}."
    )
    start, end = np.insert(known.start_s, at, new_s), np.insert(known.end_s, at, new_end_s)
    return replace(known, start_s=start, end_s=end, values=np.insert(known.values, at, values), lines=None).noting(note)


def _refusal(series: Series, gaps: Gaps, longest_s: float) -> str:
    lengths_s = gaps.end_s - gaps.start_s
    at = int((lengths_s > longest_s).argmax())
    row = min(int(np.searchsorted(series.start_s, gaps.start_s[at])), len(series) - 1)
    what = "has no value" if series.start_s[row] == gaps.start_s[at] else "has no row"
    others = f" There are {len(lengths_s)} gaps in all." if len(lengths_s) > 1 else ""
    span_s = series.end_s[-1] - series.start_s[0]
    too_much = lengths_s.sum() > _MOST_FILLED * span_s + 4 * HOUR_S
    if too_much and len(lengths_s) > 1:
        mend = (
            f"They are {lengths_s.sum() / span_s:.0%} of the time, too much to make up. "
            "If this is one of a meter's registers, name them all, as a list in where or with ' + ' in column. "
            "Otherwise export the data again."
        )
    elif too_much or lengths_s.max() > MAX_FILL_S:
        mend = "That is too much to make up: add the data, or set period to a stretch without it."
    else:
        mend = f"Add the data, or set fill_gaps_minutes to {-(-lengths_s.max() // 60)} to have gaps filled."
    before_s, after_s = (series.when(gaps.start_s[at] + shift * HOUR_S)[-6:] for shift in (-2, 2))
    if lengths_s[at] == HOUR_S and what == "has no row" and before_s != after_s:
        mend += " The clocks change there, so check timezone too."
    return (
        f"{series.place(row)}: there is a gap: '{series.name}' {what} for {duration(lengths_s[at])} "
        f"from {series.when(gaps.start_s[at])}.{others} {mend}"
    )


def _calendar_slots(series: Series, instants_s: Ints, step_s: int) -> tuple[Ints, Ints]:
    """The day of a leap year and the step of the day, in the series' standard time."""
    day, second = np.divmod(instants_s + standard_offset_s(series.clock, int(series.start_s[0])), DAY_S)
    dates = day.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    leap_month = np.datetime64("2000-01") + months.astype(np.int64) % 12
    leap_date = leap_month.astype("datetime64[D]") + (dates - months.astype("datetime64[D]"))
    return (leap_date - np.datetime64("2000-01-01")).astype(np.int64), second // step_s


def by_calendar(series: Series, start_s: int, end_s: int) -> Series:
    """Over that stretch: its own values where it has them, and elsewhere those of the same date in its nearest year.

    Without a 29 February, the 28th serves twice. What no year has stays unknown.
    """
    step_s = series.step_s if series.step_s and DAY_S % series.step_s == 0 else HOUR_S
    phase_s = int(series.start_s[0]) % step_s if series.step_s else 0
    own_s = np.unique(np.concatenate([series.evenly().start_s, series.end_s - 1]) - phase_s) // step_s
    own_s = np.unique(own_s) * step_s + phase_s
    own = means(series, own_s, step_s)
    order = np.argsort(-np.abs(own_s - (start_s + end_s) // 2), kind="stable")
    order = order[~np.isnan(own[order])]
    year = np.full((366, DAY_S // step_s), np.nan)
    year[_calendar_slots(series, own_s[order], step_s)] = own[order]
    year[_LEAP_DAY] = np.where(np.isnan(year[_LEAP_DAY]), year[_LEAP_DAY - 1], year[_LEAP_DAY])
    new_s = np.arange(start_s - (start_s - phase_s) % step_s, end_s, step_s)
    values = means(series, new_s, step_s)
    values = np.where(np.isnan(values), year[_calendar_slots(series, new_s, step_s)], values)
    return replace(series, start_s=new_s, end_s=new_s + step_s, values=values, lines=None, bridged=None)


def lacks_leap_day(series: Series) -> bool:
    """Whether a whole 29 February is left out, as weather archives do."""
    gaps = gaps_in(series)
    days, _ = _calendar_slots(series, gaps.start_s, HOUR_S)
    return bool(((days == _LEAP_DAY) & (gaps.end_s - gaps.start_s == DAY_S)).any())
