"""From rising instants to the intervals that they mark."""

import numpy as np

from ems.series.series import HOUR_S, Ints

_RUN = 12
"""So many equal steps in a row are a resolution of their own, not gaps."""
_JITTER_S = 20


def usual_step_s(instants_s: Ints) -> int:
    """The shortest step that is common."""
    steps_s, counts = np.unique(np.abs(np.diff(instants_s)), return_counts=True)
    counts[steps_s == 0] = 0
    return int(steps_s[np.argmax(counts * 4 >= counts.max())])


def without_jitter(instants_s: Ints) -> Ints:
    """On whole minutes, if a logger missed each by a few seconds."""
    if not (instants_s % 60).any():
        return instants_s
    rounded_s = (instants_s + 30) // 60 * 60
    close = np.abs(rounded_s - instants_s).max() <= _JITTER_S and np.diff(rounded_s).all()
    return rounded_s if close and is_regular(rounded_s) else instants_s


def is_regular(instants_s: Ints) -> bool:
    steps_s, step_s = np.diff(instants_s), usual_step_s(instants_s)
    return bool(np.mean(steps_s % step_s == 0) >= 0.75 and np.mean(steps_s == step_s) >= 0.2)


def lengths_s(instants_s: Ints, at_end: bool) -> Ints:
    """How long each row's interval should be. The resolution may change within a file; other long steps are gaps."""
    if at_end:
        return lengths_s(-instants_s[::-1], at_end=False)[::-1]
    steps_s = np.diff(instants_s)
    if not is_regular(instants_s):
        typical_s = int(np.median(steps_s))
        return np.append(np.minimum(steps_s, max(3 * typical_s, HOUR_S)), typical_s)
    firsts = np.flatnonzero(np.diff(steps_s, prepend=0))
    usual_s = usual_step_s(instants_s)
    long_run = (np.diff(firsts, append=len(steps_s)) >= _RUN) & (steps_s[firsts] <= HOUR_S)
    firsts = firsts[long_run]
    if not len(firsts):
        return np.full(len(instants_s), usual_s)
    run = np.maximum(np.searchsorted(firsts, np.arange(len(instants_s)), side="right") - 1, 0)
    expected_s: Ints = steps_s[firsts][run]
    # A finer resolution may have begun too lately to make a run.
    finer = (steps_s < expected_s[:-1]) & (expected_s[:-1] % steps_s == 0)
    finer &= np.append(finer[1:], False) | np.append(False, finer[:-1])
    expected_s[:-1][finer] = steps_s[finer]
    expected_s[-1] = expected_s[-2]
    return expected_s
