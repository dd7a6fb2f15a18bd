"""How a kind of unit meets the stages of the cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ems.control.records import ANY, Allocation, Bus, Estimate, Flow, Intent, Range


@dataclass(slots=True, eq=False)
class Share:
    """One unit's part of a decision, which allocation may move."""

    name: str
    kw: float
    """What it is asked for."""
    low_kw: float
    high_kw: float
    """What it may be asked for, to hold a limit."""
    reach_kw: Range = ANY
    """What it will come to in the end: narrower than what it is asked for if it is stuck."""
    prompt_kw: Range = ANY
    """What it can come to at once: narrower still if it ramps."""
    whole: bool = False
    """It only switches, between `low_kw` and `high_kw`."""


class Kind(Protocol):
    def watch(self, bus: Bus) -> list[Flow]:
        """Estimate: takes in the readings."""

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        """Allocate: splits its part of the decision among its units."""

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        """Commands each unit, and gives it a state to fall back to without the controller."""

    def make_safe(self, estimate: Estimate) -> None:
        """The load is unknown: commands what is safe at any load."""


def fill_level(total: float, weights: Sequence[float], caps: Sequence[float]) -> float:
    """The level at which shares of `min(cap, level * weight)` add up to `total`, or at which all reach their caps."""
    level = 0.0
    rising = sorted((cap / weight, weight, cap) for weight, cap in zip(weights, caps, strict=True) if weight > 0.0)
    for index, (level, _, cap) in enumerate(rising):
        open_weight = sum(weight for _, weight, _ in rising[index:])
        if total < level * open_weight:
            return max(0.0, total) / open_weight
        total -= cap
    return level
