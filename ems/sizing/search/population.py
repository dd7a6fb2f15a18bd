"""Designs with their scores, and which beat which.

A feasible design beats an infeasible one, and the smaller violation wins between infeasible ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray

from ems.models.period import Floats

Indices = NDArray[np.intp]


class Population(NamedTuple):
    designs: Floats
    objectives: Floats
    """A column for each, all finite and minimised."""
    violation: Floats
    """0 for a design that meets every limit."""

    @property
    def size(self) -> int:
        return len(self.violation)

    def take(self, rows: Indices | NDArray[np.bool_] | slice) -> "Population":
        return Population(self.designs[rows], self.objectives[rows], self.violation[rows])

    def join(self, other: "Population") -> "Population":
        return Population(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


Evaluate = Callable[[Floats], Population]
"""Scores a batch of designs. It may repair them, and then returns the repaired ones."""


def non_dominated(objectives: Floats) -> Indices:
    """The rows that no other beats; of equal rows, one."""
    if len(objectives) == 0 or objectives.shape[1] == 1:
        return np.argsort(objectives[:, 0], kind="stable")[:1]
    return np.flatnonzero(moocore.is_nondominated(objectives))


def best(population: Population) -> Population:
    """The feasible front or, where nothing is feasible, the front of the designs that come nearest."""
    nearest = population.take(population.violation == population.violation.min())
    return nearest.take(non_dominated(nearest.objectives))


def ranks(population: Population) -> Indices:
    """0 for the front, 1 for the front of the rest, and so on; infeasible designs follow by violation."""
    rank = np.unique(population.violation, return_inverse=True)[1] * population.size
    feasible = population.violation == 0
    objectives = population.objectives[feasible]
    if objectives.shape[1] == 1:
        rank[feasible] = np.unique(objectives[:, 0], return_inverse=True)[1]
    elif len(objectives):
        rank[feasible] = moocore.pareto_rank(objectives)
    return np.unique(rank, return_inverse=True)[1]


def crowding(objectives: Floats) -> Floats:
    """For one front, the summed gap between each point's neighbours; infinite at the ends."""
    distance = np.zeros(len(objectives))
    for values in objectives.T:
        order = np.argsort(values, kind="stable")
        if span := values[order[-1]] - values[order[0]]:
            distance[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / span
            distance[order[[0, -1]]] = np.inf
    return distance


def normalised(objectives: Floats, by: Floats | None = None) -> Floats:
    """0 at the best and 1 at the worst of `by`, by default of the rows themselves. A constant objective gives 0."""
    by = objectives if by is None else by
    span = np.ptp(by, axis=0)
    return np.asarray((objectives - by.min(axis=0)) / np.where(span > 0, span, 1.0))


def hypervolume(objectives: Floats, by: Floats) -> float:
    """The share that these points dominate of the box around the front `by`, widened by a tenth."""
    points = normalised(objectives, by) / 1.1
    points = points[(points < 1).all(axis=1)]
    if len(points) == 0 or points.shape[1] == 1:
        return float(1 - points.min(initial=1.0))
    return float(moocore.hypervolume(points, ref=np.ones(points.shape[1])))
