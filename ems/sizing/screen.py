"""Scores batches of designs: the block loop, then the one cost model on its arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ems.models.lifecycle import has_costs, life_cycle
from ems.models.period import Floats, Period
from ems.models.usage import indices
from ems.site import Site
from ems.sizing.criteria import Criteria
from ems.sizing.fast.block import Block
from ems.sizing.search.population import Population
from ems.sizing.space import Space, Variant

View = Callable[[Site, Period], Period]
"""Makes a shorter period that stands for the whole."""

# A search presses against its limits, so single precision must keep clear of them.
_SINGLE_MARGIN = 1e-4


class Screen:
    def __init__(self, space: Space, criteria: Criteria, workers: int, exact: bool, view: View | None = None) -> None:
        self._space, self._criteria, self._workers, self._view = space, criteria, workers, view
        self._exact = exact or criteria.on_a_knife_edge
        self._blocks: dict[int, tuple[Block, float]] = {}

    def __call__(self, designs: Floats) -> Population:
        return self.scored(designs, self.figures(designs))

    def scored(self, designs: Floats, figures: dict[str, Floats]) -> Population:
        return Population(designs, *self._criteria.score(figures, 0.0 if self._exact else _SINGLE_MARGIN))

    def figures(self, designs: Floats) -> dict[str, Floats]:
        """Every figure that can be an objective or a limit, with a value for each design."""
        figures: dict[str, Floats] = {}
        for variant, rows in self._space.groups(designs):
            site, (block, scale) = self._space.batch(variant, designs[rows]), self._block(variant)
            usage, survival = block.run(site, len(rows), self._workers, scale)
            found: dict[str, Any] = indices(site, usage) | dict(zip(self._criteria.outages, survival, strict=True))
            for name, values in (found | (life_cycle(site, usage) if has_costs(site) else {})).items():
                figures.setdefault(name, np.zeros(len(designs)))[rows] = values
        return figures

    def _block(self, variant: Variant) -> tuple[Block, float]:
        if id(variant) not in self._blocks:
            period = self._view(variant.site, variant.period) if self._view else variant.period
            block = Block(variant.site, period, self._exact, tuple(self._criteria.outages.values()))
            self._blocks[id(variant)] = block, variant.period.hours / period.hours
        return self._blocks[id(variant)]
