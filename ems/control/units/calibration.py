"""A device's error of gain and offset, as measured, and the command that makes up for it."""

from math import inf
from typing import NamedTuple, Self

from ems.dispatch.balance import clip

USUAL_GAIN_ERROR, MOST_GAIN_ERROR = 0.1, 0.16
_FOLLOWED_SHARE = 0.6


class Bands(NamedTuple):
    """The sizes by which a device's errors are judged."""

    noise_kw: float
    """It includes the rounding of a device that takes whole percent."""
    notice_kw: float
    tolerance_kw: float

    @classmethod
    def of(cls, rated_kw: float, deadband_kw: float) -> Self:
        return cls(
            max(deadband_kw, 0.006 * rated_kw), max(deadband_kw, 0.01 * rated_kw), max(2 * deadband_kw, 0.05 * rated_kw)
        )

    @property
    def nudge_kw(self) -> float:
        """Asked of a device beyond where it is stuck, so that its recovery shows and is gentle."""
        return 2 * self.tolerance_kw

    def ordinary_kw(self, command_kw: float) -> float:
        """The largest error that a healthy device shows."""
        return self.tolerance_kw + MOST_GAIN_ERROR * abs(command_kw)


class Fit(NamedTuple):
    """What a device gives for a command in one direction."""

    gain: float = 1.0
    offset_kw: float = 0.0

    def power_kw(self, command_kw: float) -> float:
        return self.gain * command_kw + self.offset_kw if command_kw else 0.0

    def command_kw(self, power_kw: float) -> float:
        """A command to rest is never corrected: a reading's own offset would drain the battery."""
        return (power_kw - self.offset_kw) / self.gain if power_kw else 0.0


class Trial(NamedTuple):
    """A correction that asks for more stands only if the device follows, or it would wind up against the sun."""

    before: Fit
    positive: bool
    miss_kw: float
    until_s: float


class Calibration:
    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._fits = {True: Fit(), False: Fit()}
        self.trial: Trial | None = None
        self.verified = False
        """It has given a sizeable power just as it was told to."""
        self._refused_kw = inf

    def fit(self, power_kw: float) -> Fit:
        return self._fits[power_kw > 0.0]

    def refused(self, power_kw: float) -> bool:
        """At this power it has been asked for more, and has not given it."""
        return abs(power_kw - self._refused_kw) <= 2 * self._bands.noise_kw

    def correctable(self, command_kw: float, expected_kw: float, power_kw: float) -> bool:
        bands = self._bands
        untried = abs(power_kw) > abs(expected_kw) or not self.refused(power_kw)
        ordinary = abs(power_kw - command_kw) <= bands.ordinary_kw(command_kw) - bands.noise_kw
        return bool(expected_kw) and abs(power_kw) > bands.notice_kw and untried and ordinary

    def correct(self, command_kw: float, expected_kw: float, miss_kw: float, trial_until_s: float) -> None:
        """A miss at a large command is laid to the gain, and one at a small command to the offset."""
        positive, most_kw = expected_kw > 0.0, self._bands.tolerance_kw
        before = self._fits[positive]
        by_gain = miss_kw * command_kw / (command_kw**2 + self._bands.nudge_kw**2)
        gain = clip(before.gain + by_gain, 1 - MOST_GAIN_ERROR, 1 + MOST_GAIN_ERROR)
        offset_kw = before.offset_kw + miss_kw - (gain - before.gain) * command_kw
        self._fits[positive] = Fit(gain, clip(offset_kw, -most_kw, most_kw))
        self.trial = Trial(before, positive, miss_kw, trial_until_s) if miss_kw * command_kw < 0.0 else None

    def end_trial(self, power_kw: float, miss_kw: float, *, nearing: bool) -> bool:
        """Returns whether the correction was undone."""
        trial, self.trial = self.trial, None
        if trial is None or nearing or miss_kw / trial.miss_kw < _FOLLOWED_SHARE:
            return False
        self._fits[trial.positive], self._refused_kw = trial.before, power_kw
        return True
