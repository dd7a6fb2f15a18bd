"""What a search may vary. A batch of designs is an array with a row per design and a column per gene."""

from collections.abc import Sequence
from math import floor, prod
from typing import Any, NamedTuple

import numpy as np

from ems.models.period import Floats


class Gene(NamedTuple):
    name: str
    low: float
    high: float
    step: float = 0.0
    """0 for a continuous gene."""
    unordered: bool = False
    """Its values number choices, so nothing lies between two of them."""
    minor: bool = False
    """One of many that each change little."""

    @property
    def levels(self) -> int | None:
        """How many values it can take; None if it is continuous."""
        if self.step > 0:
            return floor((self.high - self.low) / self.step + 1e-9) + 1
        return 1 if self.high == self.low else None


class Genome:
    """The genes' bounds as arrays."""

    def __init__(self, genes: Sequence[Gene]) -> None:
        self.genes = tuple(genes)
        self.low = np.array([gene.low for gene in genes], dtype=float)
        self.step = np.array([gene.step for gene in genes], dtype=float)
        self.high = np.array([g.low + ((g.levels or 1) - 1) * g.step if g.step else g.high for g in genes], dtype=float)
        self.span = self.high - self.low
        self.unordered = np.array([gene.unordered for gene in genes], dtype=bool)
        self.major = [column for column, gene in enumerate(genes) if not gene.minor] or list(range(len(genes)))
        self._stepped = np.flatnonzero(self.step)

    def __len__(self) -> int:
        return len(self.genes)

    def snap(self, designs: Floats) -> Floats:
        """The nearest designs within the bounds and on the steps."""
        snapped: Floats = np.minimum(np.maximum(designs, self.low), self.high)
        low, step = self.low[self._stepped], self.step[self._stepped]
        snapped[:, self._stepped] = low + np.rint((snapped[:, self._stepped] - low) / step) * step
        return snapped

    def value_at(self, columns: Any, share: Floats) -> Floats:
        """This share of the way through these genes. Once snapped, the first and last step are as wide as any."""
        return np.asarray(self.low[columns] - self.step[columns] / 2 + share * (self.span + self.step)[columns])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.snap(self.value_at(slice(None), rng.random((count, len(self)))))

    @property
    def grid_size(self) -> int | None:
        """How many designs there are; None if a gene is continuous."""
        levels = [gene.levels or 0 for gene in self.genes]
        return prod(levels) or None

    def grid(self, first: int, end: int) -> Floats:
        """These designs of the whole grid, in which the last gene changes fastest."""
        indices = np.unravel_index(np.arange(first, end), [gene.levels or 0 for gene in self.genes])
        return np.asarray(self.low + np.column_stack(indices) * self.step)
