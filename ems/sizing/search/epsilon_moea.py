"""The steady-state epsilon-MOEA, after Deb, Mohan and Mishra, Evolutionary Computation 13 (2005).

Children are bred and scored in batches, then inserted in order.
"""

from typing import Any

import numpy as np

from ems.dispatch.compiler import compiled
from ems.models.period import Floats
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Population, normalised
from ems.sizing.search.variation import differential, polynomial_mutation, redrawn, simulated_binary

_AT_THE_ENDS = 0.15
"""The share of children whose elite parent is best in one objective. Fronts otherwise stop short."""
_CANDIDATES = 4
_REDRAWN = 0.25


def breed(rng: np.random.Generator, genome: Genome, population: Population, archive: Population, count: int) -> Floats:
    """One parent comes from the archive. Its mate is the nearest of a few members: far ones rarely mix well."""
    ends = rng.choice(archive.objectives.argmin(axis=0), count)
    elite = np.where(rng.random(count) < _AT_THE_ENDS, ends, rng.integers(archive.size, size=count))
    drawn = rng.integers(population.size, size=(2, count, _CANDIDATES))
    members, own = normalised(population.objectives, archive.objectives), normalised(archive.objectives)
    distance = sum(np.abs(column[drawn] - at[elite, None]) for column, at in zip(members.T, own.T, strict=True))
    nearest = np.take_along_axis(drawn, np.argmin(distance, axis=2)[..., None], axis=2)[..., 0]
    first, (second, third), half = archive.designs[elite], population.designs[nearest], count // 2
    crossed = simulated_binary(rng, genome, first[:half], second[:half], 0.5, 15.0)
    moved = differential(rng, genome, first[half:], second[half:], third[half:], 0.3)
    children = polynomial_mutation(rng, genome, np.concatenate([crossed, moved]), 1 / len(genome), 10.0)
    return genome.snap(redrawn(rng, genome, children, _REDRAWN))


def admit(rng: np.random.Generator, population: Population, children: Population) -> Population:
    """A child replaces a member that it beats, is dropped if one beats it, and otherwise replaces any."""
    everyone = population.join(children)
    members = np.arange(population.size)
    starts = rng.integers(population.size, size=children.size)
    compiled(_replace)(members, np.ascontiguousarray(everyone.objectives), everyone.violation, starts)
    return everyone.take(members)


def _replace(members: Any, objectives: Any, violation: Any, starts: Any) -> None:
    size = len(members)
    for number, start in enumerate(starts):
        child, place = size + number, start
        for seat in range(start - size, start):
            member = members[seat]
            better, worse = violation[child] < violation[member], violation[child] > violation[member]
            if not (better or worse):
                for column in range(objectives.shape[1]):
                    better |= objectives[child, column] < objectives[member, column]
                    worse |= objectives[child, column] > objectives[member, column]
            if better and not worse:
                place = seat
                break
            if not better:
                place = size
        if place < size:
            members[place] = child
