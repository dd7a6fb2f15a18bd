"""The best designs found so far, thinned to one in each box of objective space."""

from bisect import bisect_left

import numpy as np

from ems.models.period import Floats
from ems.sizing.search.population import Indices, Population, best, non_dominated

# Boxes along each objective's range, from the finest grid to the coarsest.
_RESOLUTIONS = 2.0 ** np.arange(11, 0, -1 / 6)


def archived(candidates: Population, most: int = 200, epsilon: Floats | None = None) -> Population:
    """The front of these candidates. Without `epsilon`, the boxes are the smallest that leave at most `most`."""
    front = best(candidates)
    objectives = front.objectives
    if epsilon is not None:
        return front.take(_one_per_box(objectives / epsilon))
    if front.size <= most:
        return front
    span = np.ptp(objectives, axis=0)
    shares = objectives / np.where(span > 0, span, 1.0)
    fits = bisect_left(_RESOLUTIONS[:-1], True, key=lambda boxes: len(_one_per_box(shares * boxes)) <= most)
    return front.take(_one_per_box(shares * _RESOLUTIONS[fits]))


def _one_per_box(scaled: Floats) -> Indices:
    """In each undominated box the point nearest its best corner; and the ends of the front, which boxes would cut."""
    boxes = np.floor(scaled)
    order = np.lexsort((((scaled - boxes) ** 2).sum(axis=1), *boxes.T))
    firsts = order[np.append(True, np.diff(boxes[order], axis=0).any(axis=1))]
    return np.union1d(firsts[non_dominated(boxes[firsts])], scaled.argmin(axis=0))
