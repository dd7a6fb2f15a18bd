"""The steady-state epsilon-MOEA, after Deb, Mohan and Mishra, Evolutionary Computation 13 (2005).

Children are bred and scored in batches, then inserted in order.
"""

from typing import Any

import numpy as np

from ems.dispatch.compiler import compiled
from ems.models.period import Floats
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Population
from ems.sizing.search.variation import differential, polynomial_mutation, simulated_binary


def breed(rng: np.random.Generator, genome: Genome, population: Population, archive: Population, count: int) -> Floats:
    """One parent comes from the archive, and the other from a tournament in the population."""
    one, other = rng.integers(population.size, size=(2, count))
    objectives, violation = population.objectives, population.violation
    tied = violation[one] == violation[other]
    loses = np.where(tied, (objectives[other] <= objectives[one]).all(axis=1), violation[other] < violation[one])
    mates = population.designs[np.where(loses, other, one)]
    elite = archive.designs[rng.integers(archive.size, size=count)]
    half = count // 2
    crossed = simulated_binary(rng, genome, elite[:half], mates[:half], 0.5, 15.0)
    others = population.designs[rng.integers(population.size, size=count - half)]
    moved = differential(rng, genome, elite[half:], mates[half:], others, 0.3)
    return genome.snap(polynomial_mutation(rng, genome, np.concatenate([crossed, moved]), 1 / len(genome), 10.0))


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
