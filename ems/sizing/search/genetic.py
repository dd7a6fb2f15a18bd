"""A genetic search for one objective, with rank scaling and a penalty that adapts.

After F. A. Bhuiyan, PhD thesis, University of Western Ontario, 2014, chapter 4.
"""

import numpy as np

from ems.models.period import Floats
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Evaluate, Population

_ELITES = 2
_CROSSOVER_SHARE = 0.7
_MUTATION_CHANCE = _MUTATION_SPREAD = 0.2
_GREATEST_PENALTY = 1e100


def first_penalty(population: Population) -> float:
    return float(np.median(np.abs(population.objectives))) or 1.0


def fitness(population: Population, penalty: float) -> Floats:
    """The violation counts in percent, and only where there is one."""
    return population.objectives[:, 0] + penalty * (100 * population.violation) ** 2


def next_generation(
    rng: np.random.Generator, genome: Genome, evaluate: Evaluate, population: Population, count: int, penalty: float
) -> tuple[Population, float]:
    """The elites with `count` children, and the penalty, doubled if the fittest parent broke a limit."""
    ranked = population.take(np.argsort(fitness(population, penalty), kind="stable"))
    # Stochastic uniform selection: evenly spaced pointers on a wheel weighted by rank.
    wheel = np.cumsum(np.arange(1, ranked.size + 1) ** -0.5)
    pointers = (rng.random() + np.arange(2 * count)) * wheel[-1] / (2 * count)
    first, second = ranked.designs[rng.permutation(np.searchsorted(wheel, pointers)).reshape(2, count)]
    crossed = np.where(rng.random(first.shape) < 0.5, first, second)
    moved = first + rng.normal(size=first.shape) * _MUTATION_SPREAD * (genome.span + genome.step)
    moved = np.where(genome.unordered, genome.sample(rng, count), moved)
    mutated = np.where(rng.random(first.shape) < _MUTATION_CHANCE, moved, first)
    # Twins could only breed a copy, and the search would stall.
    crossing = (np.arange(count) < _CROSSOVER_SHARE * count) & (first != second).any(axis=1)
    children = np.where(crossing[:, None], crossed, mutated)
    penalty = min(2 * penalty, _GREATEST_PENALTY) if ranked.violation[0] > 0 else penalty
    return ranked.take(slice(_ELITES)).join(evaluate(genome.snap(children))), penalty
