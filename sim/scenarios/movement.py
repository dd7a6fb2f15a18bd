"""Load and weather that move every second, about the means of the recorded steps."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ems.models.period import Floats
from ems.site.base import Amount, Section, Share
from sim.scenarios.recording import Recording

_NOISE_SHARE, _SWITCHING_SHARE = 0.05, 0.25
_CLOUD_EDGE_S = 10
Spell = Annotated[float, Field(ge=1, le=86_400)]


class Movement(Section):
    """How load and weather move within each step of the data. The step's mean is kept."""

    noise_kw: Amount | None = None
    """The standard deviation of the load, drawn anew each second; by default 5% of the mean load."""
    switching_kw: Amount | None = None
    """A load that switches on and off at random; by default 25% of the mean load."""
    switching_seconds: Spell = 60.0
    """The mean time between its switchings."""
    cloud_depth: Share = 0.6
    """The share of PV output that a cloud takes, and of wind output that a lull takes."""
    cloud_seconds: Spell = 120.0
    """The mean length of a cloud, and of the gap to the next."""


class Mover:
    """Each step has draws of its own, so a second's values depend only on the seed and on its place in the data."""

    def __init__(self, movement: Movement, recording: Recording, seed: int) -> None:
        self._movement, self._recording, self._seed = movement, recording, seed
        mean_kw = abs(float(recording.period.load_kw.mean()))
        self._noise_kw = _NOISE_SHARE * mean_kw if movement.noise_kw is None else movement.noise_kw
        self._switching_kw = _SWITCHING_SHARE * mean_kw if movement.switching_kw is None else movement.switching_kw
        self._step, self._second = -1, 0
        self._waves: dict[str, _Wave] = {}

    def reach(self, elapsed_s: float) -> bool:
        """Says whether a new second has begun."""
        now = self._recording.index(elapsed_s), self._recording.second(elapsed_s)
        if now[0] != self._step:
            self._draw(now[0])
        before, (self._step, self._second) = (self._step, self._second), now
        return now != before

    def load_kw(self, mean_kw: float) -> float:
        return mean_kw + self._waves["load"].at(self._second, abs(mean_kw), np.inf)

    def output_per_kw(self, role: str, mean: float) -> float:
        """For `pv` or `wind`. All units of a role share their weather."""
        return mean * (1 + self._waves[role].at(self._second, 1.0, max(0.0, 1 / mean - 1))) if mean else 0.0

    def _draw(self, step: int) -> None:
        movement, seconds = self._movement, self._recording.step_s
        random = np.random.default_rng([self._seed, step])

        def switching(mean_s: float, count: int) -> Floats:
            return ((random.integers(2) + np.cumsum(random.random(count) < 1 / mean_s)) % 2).astype(float)

        switched_kw = self._switching_kw * switching(movement.switching_seconds, seconds)
        self._waves["load"] = _Wave(random.normal(0, self._noise_kw, seconds) + switched_kw)
        for role in ("pv", "wind"):
            cover = switching(movement.cloud_seconds, seconds + _CLOUD_EDGE_S - 1)
            light = 1 - movement.cloud_depth * np.convolve(cover, np.full(_CLOUD_EDGE_S, 1 / _CLOUD_EDGE_S), "valid")
            self._waves[role] = _Wave(light / max(light.mean(), 1e-9))


class _Wave:
    """Deviations from a mean, for each second of a step."""

    def __init__(self, values: Floats) -> None:
        self._values: list[float] = (values - values.mean()).tolist()
        self._lowest, self._highest = min(*self._values, -1e-9), max(*self._values, 1e-9)

    def at(self, second: int, below: float, above: float) -> float:
        """The whole wave is scaled to fit the room below and above, since clipping would shift its mean."""
        return self._values[second] * min(1.0, below / -self._lowest, above / self._highest)
