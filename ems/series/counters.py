"""Running totals, as meters keep them."""

from dataclasses import replace

import numpy as np

from ems.errors import InputError
from ems.series.align import gaps_in
from ems.series.quantities import is_running_total
from ems.series.series import DAY_S, Series, duration

_SURE_RISES = 30


def is_counter(series: Series) -> bool:
    """Whether these energies only ever add up. Refuses where they may or may not."""
    values = series.known().values
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes < 0
    if not len(rises) or falls.sum() > len(rises) / 5:
        return False
    named = is_running_total(series.name)
    if named or (falls.sum() <= len(rises) // 100 and (len(rises) >= _SURE_RISES or values[0] > 20 * rises.max())):
        return True
    if len(rises) < 3 or (values[1:][falls] > values[:-1][falls] / 2).sum() > falls.sum() / 2:
        return False
    raise InputError(
        f"{series.source}, column '{series.name}': the values nearly always rise, so they may be a running total "
        "or the energy of each interval. Set counter to true or false."
    )


def differences(readings: Series) -> Series:
    """The energy between each reading and the next."""
    readings = _without_dropouts(readings.known())
    if len(readings) < 2:
        raise InputError(f"{readings.source}, column '{readings.name}': a counter needs two readings. Export more.")
    at_s = readings.end_s if readings.stamped_at_end else readings.start_s
    energy, notes = np.diff(readings.values), []
    if (falls := energy < 0).any():
        # After a reset the counter shows what came since; after any other fall that is unknown.
        after = readings.values[1:]
        reset = (after >= 0) & (after <= energy.max()) & (after < readings.values[:-1] / 2)
        energy = np.where(falls, np.where(reset, after, np.nan), energy)
        notes.append(f"the counter falls back {falls.sum()} times, first at {readings.when(at_s[1:][falls][0])}.")
    series = replace(
        readings.part(slice(None, -1)), start_s=at_s[:-1], end_s=at_s[1:], values=energy, bridged=gaps_in(readings)
    )
    lengths_s = np.diff(at_s)
    if lengths_s.max() > (series.step_s or DAY_S):
        longest = int(lengths_s.argmax())
        notes.append(
            f"there is no reading for {duration(lengths_s[longest])} from {series.when(at_s[longest])}. "
            "The energy between readings is spread evenly."
        )
    return series.noting(*notes)


def _without_dropouts(readings: Series) -> Series:
    """A logger that loses its meter writes zeros, and then the total carries on."""
    values = readings.values
    real = np.flatnonzero(values != 0)
    if len(real) < 3:
        return readings
    rises = np.diff(values[real])
    large = values[real] > 100 * np.median(np.abs(rises[rises != 0])) if rises.any() else real >= 0
    # For each zero, the real readings on either side.
    after = np.searchsorted(real, np.arange(len(values)))
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(real) - 1)
    dropout = (values == 0) & large[after] & (values[real[after]] >= values[real[before]])
    return readings.part(~dropout) if dropout.any() else readings
