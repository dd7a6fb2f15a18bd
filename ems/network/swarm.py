"""A multi-objective particle swarm over real and stepped genes.

After A. A. Yahaya, MSc thesis, KFUPM, 2016: each particle keeps its own front and flies towards the nearest pair
that this makes with the swarm's.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

from ems.models.period import Floats
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Evaluate, Population, best, normalised

_OWN_MOST, _ARCHIVE_MOST = 10, 100
_PULL, _INERTIA, _INERTIA_DECAY = 2.0, 1.1, 0.99
_TOP_SPEED = 0.1
"""Of a gene's range, in one generation."""


def fly(rng: np.random.Generator, genome: Genome, evaluate: Evaluate, particles: int) -> Iterator[Population]:
    """The archive after each generation, without end."""
    top = genome.span * _TOP_SPEED
    position, velocity = genome.sample(rng, particles), rng.uniform(-top, top, (particles, len(genome)))
    archive = evaluate(position)
    own = [archive.take(slice(at, at + 1)) for at in range(particles)]
    inertia = _INERTIA
    while True:
        leaders = best(reduce(Population.join, own))
        archive = thinned(best(archive.join(leaders)), _ARCHIVE_MOST)
        yield archive
        guides = np.array([_nearest_pair(front, leaders) for front in own]).swapaxes(0, 1)
        pull = _PULL * rng.random(guides.shape) * (guides - position)
        velocity = np.clip(inertia * velocity + pull.sum(axis=0), -top, top)
        position = np.clip(position + velocity, genome.low, genome.high)
        inertia *= _INERTIA_DECAY
        # Jitter of half a step either way rounds up as often as the fraction says.
        scored = evaluate(genome.snap(position + (rng.random(position.shape) - 0.5) * genome.step))
        own = [thinned(best(front.join(scored.take(slice(at, at + 1)))), _OWN_MOST) for at, front in enumerate(own)]


def _nearest_pair(own: Population, leaders: Population) -> tuple[Floats, Floats]:
    distances = cdist(normalised(own.objectives, leaders.objectives), normalised(leaders.objectives))
    mine, theirs = np.unravel_index(distances.argmin(), distances.shape)
    return own.designs[mine], leaders.designs[theirs]


def thinned(front: Population, most: int) -> Population:
    """At most so many designs: of each cluster by average linkage, the one nearest its centre."""
    if front.size <= most:
        return front
    points = normalised(front.objectives)
    cluster = cut_tree(linkage(points, "average"), most)[:, 0]
    kept = []
    for members in (np.flatnonzero(cluster == number) for number in range(most)):
        kept.append(members[np.linalg.norm(points[members] - points[members].mean(axis=0), axis=1).argmin()])
    return front.take(np.array(kept))
