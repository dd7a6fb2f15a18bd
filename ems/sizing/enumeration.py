"""Every design of a grid, simulated in double precision and ranked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats
from ems.sizing.front import Row
from ems.sizing.screen import Screen
from ems.sizing.search.population import Population
from ems.sizing.space import Space

MAX_DESIGNS = 1_000_000
MAX_RANKED = 200_000
_BATCH = 4096
_KEPT = ("lec", "npc", "capital", "operating_cost", "lolp", "lpsp", "renewable_penetration", "non_generator_share")
_KEPT_TOTALS = ("unserved_kwh", "generator_hours", "fuel_l", "co2_kg")


@dataclass(frozen=True)
class Enumerated:
    space: Space
    population: Population
    figures: dict[str, Floats]

    def ranked(self, most: int = MAX_RANKED) -> Iterator[Row]:
        """Those that meet the limits by their objectives, then the others by how nearly they do."""
        order = np.lexsort((*self.population.objectives.T[::-1], self.population.violation))[:most]
        for rows in np.array_split(order, -(-len(order) // _BATCH)):
            figures = zip(*(values[rows].tolist() for values in self.figures.values()), strict=True)
            for values, own in zip(self.space.rows(self.population.designs[rows]), figures, strict=True):
                yield values | dict(zip(self.figures, own, strict=True))


def grid_size(space: Space) -> int:
    for gene in space.genome.genes:
        if gene.levels is None:
            raise InputError(f"{space.site.place(f'sizing.vary.{gene.name}')}: enumeration needs a step. Give one.")
    size = space.genome.grid_size or 1
    if size > MAX_DESIGNS:
        problem = f"the grid holds {size:,} designs, and enumeration stops at {MAX_DESIGNS:,}"
        raise InputError(f"{space.site.place('sizing.vary')}: {problem}. Take wider steps, or another method.")
    return size


def enumerated(space: Space, screen: Screen, wanted: list[str], go_on: Callable[[int], bool]) -> Enumerated:
    """`go_on` hears how many designs are done, and may stop the work there."""
    size, scored, parts = grid_size(space), [], []
    for first in range(0, size, _BATCH):
        designs = space.genome.grid(first, min(size, first + _BATCH))
        figures = screen.figures(designs)
        scored.append(screen.scored(designs, figures))
        parts.append({name: figures[name] for name in (*wanted, *_KEPT, *_KEPT_TOTALS) if name in figures})
        if not go_on(first + len(designs)):
            break
    population = Population(*map(np.concatenate, zip(*scored, strict=True)))
    return Enumerated(space, population, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
