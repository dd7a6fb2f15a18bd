"""Chooses the period and the step that a site's series share, and brings each onto them."""

import logging
import math
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats, Seconds
from ems.series import align
from ems.series.origin import Origin, origin_of
from ems.series.series import DAY_S, HOUR_S, MAX_ROWS, Series, duration
from ems.site import Site

log = logging.getLogger(__name__)

GENERATED_YEAR = 2018
"""For a site without dated data. It begins on a Monday, as the RTS load does."""
_LOG_STEP_S = 900
"""For data at irregular times."""
_EDGE_SHARE = 0.01


class Input(NamedTuple):
    series: Series
    fill_s: float
    any_year: bool | None
    """None allows it with a warning."""

    @property
    def is_dated(self) -> bool:
        return self.series.calendar == "real" and self.any_year is not True


class Timeline(NamedTuple):
    start_s: Seconds
    step_s: int
    values: dict[str, Floats]
    origins: tuple[Origin, ...]


def common_timeline(site: Site, inputs: Mapping[str, Input]) -> Timeline:
    """`inputs` go by their keys in the site file. The first that has dates sets the period: the load, if it has."""
    lead = min(inputs.values(), key=lambda each: (not each.is_dated, each.any_year is None), default=None)
    step_s = _step_s(site, inputs)
    start_s, end_s = _span_s(site, lead)
    moved = {key: _in_period(each, start_s, end_s) for key, each in inputs.items()}
    first_s, last_s = _covered_s(site, moved, start_s, end_s)
    # Steps keep to the data's own grid, or else to the clock.
    on_own_grid = lead is not None and (lead.series.step_s or 1) % step_s == 0
    anchor_s = int(lead.series.start_s[0]) if lead and on_own_grid else _midnight_s(site, _day(site, first_s))
    first_s += (anchor_s - first_s) % step_s
    if not 1 <= (steps := (last_s - first_s) // step_s) <= MAX_ROWS:
        raise InputError(
            f"{site.place('period')}: the period has {max(steps, 0):,} steps of {duration(step_s)}, and the limit is "
            f"1 to {MAX_ROWS:,}. Check the timestamps, or set period's start, end or step_minutes."
        )
    starts_s = first_s + step_s * np.arange(steps)
    values, notes = {}, []
    for key, series in moved.items():
        try:
            whole = align.filled(series, first_s, first_s + steps * step_s, inputs[key].fill_s)
        except InputError as error:
            raise InputError(f"{site.place(key)}: {error}") from None
        values[key] = align.means(whole, starts_s, step_s)
        notes += [f"{whole.source}: {note}" for note in whole.notes]
    for note in dict.fromkeys(notes):
        log.warning("%s", note)
    origins = tuple(origin_of(key, each.series, float(values[key].mean())) for key, each in inputs.items())
    return Timeline(starts_s, step_s, values, origins)


def _step_s(site: Site, inputs: Mapping[str, Input]) -> int:
    if site.period.step_minutes is not None:
        return site.period.step_minutes * 60
    steps_s = {key: each.series.step_s or _LOG_STEP_S for key, each in inputs.items()}
    if (load := inputs.get("load.series")) and (load_s := np.median(load.series.end_s - load.series.start_s)) > (
        HOUR_S if load.series.step_s else DAY_S / 2
    ):
        raise InputError(
            f"{site.place('load.series')}: {load.series.source}: its step is {duration(float(load_s))}, but steps run "
            "from 1 to 60 minutes. Give finer data, or set period.step_minutes to spread each value evenly."
        )
    finest_s = min([*steps_s.values(), HOUR_S])
    return max(math.gcd(finest_s, steps_s.get("load.series", finest_s)), 60)


def _day(site: Site, instant_s: int) -> date:
    return datetime.fromtimestamp(instant_s, site.zone).date()


def _midnight_s(site: Site, day: date) -> int:
    return int(datetime.combine(day, time(), site.zone).timestamp())


def _span_s(site: Site, lead: Input | None) -> tuple[int, int]:
    first, last = site.period.start, site.period.end
    if lead is not None and (lead.is_dated or (lead.series.calendar != "typical" and not (first or last))):
        start_s, end_s = int(lead.series.start_s[0]), int(lead.series.end_s[-1])
    else:
        year = (first or last or date(GENERATED_YEAR, 1, 1)).year
        start_s, end_s = (_midnight_s(site, date(each, 1, 1)) for each in (year, year + 1))
    start_s = start_s if first is None else _midnight_s(site, first)
    end_s = end_s if last is None else _midnight_s(site, last + timedelta(days=1))
    if not 0 < end_s - start_s <= MAX_ROWS * HOUR_S // 10:
        covers = f" The data run from {_extent(lead.series)}." if lead else ""
        raise InputError(f"{site.place('period')}: it is empty, or longer than 68 years.{covers} Correct its dates.")
    return start_s, end_s


def _extent(series: Series) -> str:
    return f"{series.when(series.start_s[0])} to {series.when(series.end_s[-1])}"


def _in_period(each: Input, start_s: int, end_s: int) -> Series:
    series = each.series
    covers = series.start_s[0] <= start_s and end_s <= series.end_s[-1]
    if (each.any_year is False and series.calendar == "real") or (covers and not align.lacks_leap_day(series)):
        return series
    moved = align.trimmed(align.by_calendar(series, start_s, end_s))
    if np.isnan(moved.values).all():
        return series
    beyond_s = max(series.start_s[0] - moved.start_s[0], moved.end_s[-1] - series.end_s[-1])
    if each.is_dated and beyond_s > DAY_S:
        note = f"it runs from {_extent(series)}, and serves on the same dates of other years; any_year settles it."
        return moved.noting(note)
    return moved.noting("it has no 29 February, so the 28th serves twice.") if covers and each.is_dated else moved


def _covered_s(site: Site, moved: Mapping[str, Series], start_s: int, end_s: int) -> tuple[int, int]:
    """Files cut at midnight in different zones miss each other by hours, which are dropped. More is refused."""
    first_s, last_s = start_s, end_s
    for key, series in moved.items():
        own_first_s, own_last_s = max(int(series.start_s[0]), start_s), min(int(series.end_s[-1]), end_s)
        lost_s = (end_s - start_s) - (own_last_s - own_first_s)
        if lost_s > min(DAY_S, _EDGE_SHARE * (end_s - start_s)):
            overlaps = own_first_s < own_last_s
            mend = "set period's start and end to what all series cover" if overlaps else "set any_year to true"
            raise InputError(
                f"{site.place(key)}: {series.source}: '{series.name}' covers {_extent(series)}, but the period is "
                f"{series.when(start_s)} to {series.when(end_s)}. Give data for all of it, or {mend}."
            )
        if own_first_s > first_s or own_last_s < last_s:
            log.warning("%s: the period is cut by %s to what this file covers.", series.source, duration(lost_s))
        first_s, last_s = max(first_s, own_first_s), min(last_s, own_last_s)
    return first_s, last_s
