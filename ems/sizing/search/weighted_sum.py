"""The adaptive weighted sum over a finite set of designs, after Kim and de Weck, and Bhuiyan (2014), chapter 5."""

from itertools import pairwise

import numpy as np

from ems.models.period import Floats
from ems.sizing.search.population import Indices, non_dominated, normalised


def adaptive_weighted_sum(objectives: Floats, offset: float = 1e-9, weight_step: float = 0.5) -> Indices:
    """Rows of the front of two objectives, by rising first objective.

    A weighted sum alone misses the front's hollows. So it is repeated between each two neighbours, on the rows that
    beat each of them, in its weaker objective, by the share `offset`.
    """
    rows = non_dominated(objectives)
    scaled = normalised(objectives, objectives[rows])
    found = set(_best_for_weights(scaled, rows, weight_step).tolist())
    gaps = list(pairwise(sorted(found, key=lambda row: objectives[row, 0])))
    while gaps:
        left, right = gaps.pop()
        corner = np.array([objectives[right, 0], objectives[left, 1]])
        between = rows[(objectives[rows] < corner - offset * np.abs(corner)).all(axis=1)]
        if len(between):
            added = _best_for_weights(scaled, between, weight_step).tolist()
            found.update(added)
            gaps += pairwise([left, *added, right])
    return np.array(sorted(found, key=lambda row: objectives[row, 0]))


def _best_for_weights(scaled: Floats, rows: Indices, weight_step: float) -> Indices:
    rows = rows[np.argsort(scaled[rows, 0])]
    weights = np.linspace(0.0, 1.0, round(1 / weight_step) + 1)
    winners: Indices = np.unique((scaled[rows] @ np.array([weights, 1 - weights])).argmin(axis=0))
    return rows[winners]
