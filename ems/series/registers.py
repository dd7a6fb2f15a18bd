"""The parts of one series, such as a meter's tariff registers, added up."""

from collections.abc import Sequence

import numpy as np

from ems.series.series import Floats

_SHARED = 0.2
"""Tariffs may change within an interval, so this share of the intervals may be in two registers."""


def take_turns(parts: Sequence[Floats]) -> bool:
    """Whether only one counts at a time."""
    if all(map(_is_running_total, parts)):
        parts = [np.diff(_held(part)) for part in parts]
    counting = np.sum([np.nan_to_num(part) != 0 for part in parts], axis=0)
    return bool((counting > 1).sum() <= _SHARED * (counting > 0).sum())


def added(parts: Sequence[Floats]) -> Floats:
    """An empty cell is a missing value, unless each part is left empty while another counts."""
    known = ~np.isnan(parts)
    count = known.sum(axis=0)
    alternate = (count > 1).sum() <= _SHARED * (count > 0).sum() and all(
        (each & (count == 1)).any() or not each.any() for each in known
    )
    if alternate:
        fill = _held if all(map(_is_running_total, parts)) else np.nan_to_num
        parts = [np.where(count > 0, fill(part), np.nan) for part in parts]
    return sum(parts[1:], parts[0])


def _is_running_total(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    return bool(len(known) == 0 or (len(known) > 2 and rises.min() >= 0 and known[0] >= 20 * rises.max()))


def _held(readings: Floats) -> Floats:
    """A register that is not counting stands still."""
    known = ~np.isnan(readings)
    return np.nan_to_num(readings[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))])
