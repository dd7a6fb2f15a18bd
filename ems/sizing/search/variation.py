"""Children from parents. Callers finish with `Genome.snap`."""

import numpy as np

from ems.models.period import Floats
from ems.sizing.search.genes import Genome


def simulated_binary(
    rng: np.random.Generator, genome: Genome, first: Floats, second: Floats, per_gene: float, index: float
) -> Floats:
    """One child for each pair of rows. A gene that is not crossed comes from the first parent."""
    # Single precision is several times faster here, and only shapes a random number.
    chance, u = rng.random((2, *first.shape), dtype=np.float32)
    spread = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** np.float32(1 / (index + 1))
    spread[:, genome.unordered] = 1.0
    toward = (chance < per_gene) * (0.5 + np.copysign(spread, chance - np.float32(per_gene / 2)) / 2)
    return np.asarray(first + toward * (second - first))


def differential(
    rng: np.random.Generator, genome: Genome, base: Floats, one: Floats, other: Floats, per_gene: float
) -> Floats:
    """Each base moved by a random share of the difference between two other designs."""
    moved = (rng.random(base.shape, dtype=np.float32) < per_gene) & ~genome.unordered
    return np.asarray(base + moved * rng.uniform(0.2, 0.9, (len(base), 1)) * (one - other))


def polynomial_mutation(
    rng: np.random.Generator, genome: Genome, designs: Floats, per_gene: float, index: float
) -> Floats:
    """A stepped gene moves by at least one step, and an unordered one is drawn anew."""
    rows, columns = np.nonzero(rng.random(designs.shape, dtype=np.float32) < per_gene)
    u, span, step = rng.random(len(rows)), genome.span[columns], genome.step[columns]
    shift = np.maximum((1 - (2 * np.minimum(u, 1 - u)) ** (1 / (index + 1))) * span, step)
    mutants = designs.copy()
    mutants[rows, columns] = np.where(
        genome.unordered[columns], genome.value_at(columns, u), designs[rows, columns] + np.copysign(shift, u - 0.5)
    )
    return mutants


def redrawn(rng: np.random.Generator, genome: Genome, designs: Floats, share: float) -> Floats:
    """In this share of the designs one gene is drawn anew, which leads out of a valley that small moves cannot."""
    rows = np.flatnonzero(rng.random(len(designs)) < share)
    columns = rng.choice(genome.major, len(rows))
    leapt = designs.copy()
    leapt[rows, columns] = genome.value_at(columns, rng.random(len(rows)))
    return leapt
