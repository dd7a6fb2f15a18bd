"""Sequential Monte Carlo: years of random faults, and what they do to each load point."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats
from ems.network.demand import Demand
from ems.network.feeder import YEAR_H, Feeder
from ems.network.indices import Reliability
from ems.network.supply import Spans, Supply, switching_times_h

_MAX_FAULTS = 3e6
# Each component and node keeps a few bits for each fault.
_MAX_FAULTS_BY_COMPONENTS = 6e8
_BATCHES = 100


@dataclass(frozen=True)
class History:
    """One draw of faults. Every design of a hub is scored on the same one."""

    feeder: Feeder
    demand: Demand
    years: int
    supply: Supply
    outages: Sequence[Spans]
    """For each load point, without a hub."""

    @property
    def batches(self) -> int:
        """The standard errors come from the scatter between this many equal stretches of the history."""
        return min(self.years, _BATCHES)

    def batch_of(self, instants_h: Floats) -> Any:
        return np.minimum((instants_h * (self.batches / (self.years * YEAR_H))).astype(np.int64), self.batches - 1)

    def without_hub(self) -> Reliability:
        totals = np.empty((3, self.batches, len(self.outages)))
        for at, (start_h, end_h) in enumerate(self.outages):
            energy_kwh = self.demand.energy_kwh(at, end_h) - self.demand.energy_kwh(at, start_h)
            for kind, amounts in enumerate((None, end_h - start_h, energy_kwh)):
                totals[kind, :, at] = np.bincount(self.batch_of(start_h), amounts, self.batches)
        return Reliability(self.feeder, *(totals * (self.batches / self.years)))


def draw_history(feeder: Feeder, demand: Demand, years: int, seed: int) -> History:
    data = feeder.failure_data()
    per_year = sum(rate / (1 + rate * down_h / YEAR_H) for rate, down_h in data)
    most = min(_MAX_FAULTS, _MAX_FAULTS_BY_COMPONENTS / len(data))
    if per_year * years > most:
        raise InputError(
            f"{feeder.network.components}: {years:,} years would bring {per_year * years:,.0f} faults, and the limit "
            f"for this feeder is {most:,.0f}. Simulate at most {int(most / per_year):,} years."
        )
    switched_h = max(switching_times_h(feeder))
    faults = [
        # A stream for each component: changing one leaves the others' faults as they were.
        _faults(np.random.default_rng([seed, zlib.crc32(each.name.encode())]), rate, down_h, switched_h, years)
        for each, (rate, down_h) in zip(feeder.components, data, strict=True)
    ]
    supply = Supply(feeder, faults)
    return History(feeder, demand, years, supply, supply.cut_off(point.node for point in feeder.load_points))


def _faults(rng: np.random.Generator, rate: float, down_h: float, switched_h: float, years: int) -> Spans:
    """Exponential times up and down, from all up. A repair includes the switching, and only the rest is random."""
    if rate == 0:
        return Spans(np.empty(0), np.empty(0))
    fixed_h, end_h = min(down_h, switched_h), years * YEAR_H
    expected = end_h / (YEAR_H / rate + down_h)
    spells_h = rng.exponential(size=(int(expected + 10 * expected**0.5) + 30, 2))
    edges_h = np.cumsum(spells_h * (YEAR_H / rate, down_h - fixed_h) + (0.0, fixed_h)).reshape(-1, 2)
    return Spans(*np.minimum(edges_h[edges_h[:, 0] < end_h], end_h).T)
