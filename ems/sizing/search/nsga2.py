"""NSGA-II, after Deb, Pratap, Agarwal and Meyarivan, IEEE Transactions on Evolutionary Computation 6 (2002)."""

from typing import NamedTuple

import numpy as np

from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Evaluate, Population, crowding, ranks
from ems.sizing.search.variation import polynomial_mutation, simulated_binary


class Breeding(NamedTuple):
    crossover: float = 0.9
    """The share of children that have two parents."""
    crossover_per_gene: float = 0.5
    crossover_index: float = 20.0
    mutation_per_gene: float | None = None
    """By default, one gene of each child."""
    mutation_index: float = 20.0
    front_share: float = 1.0
    """The most of the population that the first front may fill while there are others."""


def survivors(candidates: Population, size: int, front_share: float = 1.0) -> Population:
    """The best by front and then by crowding distance, in that order."""
    # A copy adds nothing, and on stepped genes copies would soon fill the population.
    candidates = candidates.take(np.sort(np.unique(candidates.designs, axis=0, return_index=True)[1]))
    rank = ranks(candidates)
    distance = np.zeros(candidates.size)
    for level in np.flatnonzero(np.bincount(rank) > 1):
        distance[rank == level] = crowding(candidates.objectives[rank == level])
    order = np.lexsort((-distance, rank))
    surplus = (rank[order] == 0) & (np.arange(len(order)) >= front_share * size)
    return candidates.take(np.concatenate([order[~surplus], order[surplus]])[:size])


def next_generation(
    rng: np.random.Generator, genome: Genome, evaluate: Evaluate, parents: Population, size: int, breeding: Breeding
) -> Population:
    """Breeds and scores `size` children. `parents` come from `survivors`, so the earlier of two wins a tournament."""
    first, second = parents.designs[rng.integers(parents.size, size=(2, 2, size)).min(axis=0)]
    crossed = simulated_binary(rng, genome, first, second, breeding.crossover_per_gene, breeding.crossover_index)
    children = np.where(rng.random((size, 1)) < breeding.crossover, crossed, first)
    per_gene = 1 / len(genome) if breeding.mutation_per_gene is None else breeding.mutation_per_gene
    children = genome.snap(polynomial_mutation(rng, genome, children, per_gene, breeding.mutation_index))
    return survivors(parents.join(evaluate(children)), max(size, parents.size), breeding.front_share)
