"""Choosing one design from a front. Every tie goes to the lower capital."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ems.errors import InputError, suggest
from ems.models.period import Floats
from ems.sizing.front import Front, Limit
from ems.sizing.search.population import Indices, normalised


def scores(front: Front) -> Floats:
    """For each row and objective, 1 at the front's best and 0 at its worst. A constant objective scores 1."""
    return 1 - normalised(np.clip(front.minimised(), -1e300, 1e300))


def ranked(front: Front, loss: Floats) -> Indices:
    """The rows, from the least loss up."""
    capital = front.column(front.legend.capital) if front.legend.capital in front.rows[0] else np.zeros(len(loss))
    return np.lexsort((*front.minimised().T[::-1], capital, np.round(loss, 12)))


def compromise(front: Front) -> int:
    """The row nearest the point at which every objective is at its best."""
    return int(ranked(front, np.linalg.norm(1 - scores(front), axis=1))[0])


def utility(front: Front, weights: Mapping[str, float]) -> Floats:
    """Each row's weighted score, from 0 to 1."""
    objectives = front.legend.objectives
    for name in weights:
        if name not in objectives:
            raise InputError(f"'{name}' is not an objective of this front. {suggest(name, objectives)}")
    shares = np.array([weights.get(name, 0.0) for name in objectives])
    if shares.min() < 0 or shares.sum() == 0:
        raise InputError("weights must not be negative, and one must be above 0.")
    return np.asarray(scores(front) @ shares / shares.sum())


def excess(front: Front, limits: Mapping[str, Limit]) -> Floats:
    """How far each row is from meeting these limits; 0 where it does. An empty cell meets none."""
    each = (np.nan_to_num(limit.excess(front.column(name)), nan=1e300) for name, limit in limits.items())
    return sum(each, np.zeros(len(front.rows)))


def only(front: Front, rows: Sequence[int] | Indices) -> Front:
    return replace(front, rows=[front.rows[index] for index in rows])


def best_of_each(front: Front, bands: Sequence[tuple[str, float]]) -> Indices:
    """The best row in the first objective for each combination of these columns' values, or bands of this width.

    A band holds its upper edge, so that 0 stands alone.
    """
    groups = []
    for name, width in bands:
        cells = np.ceil(front.column(name) / width - 1e-9) if width else np.array(front.cells(name))
        groups.append(np.unique(cells.astype(str) if cells.dtype == object else cells, return_inverse=True)[1])
    order = ranked(front, front.minimised()[:, 0])
    return np.asarray(order[np.unique(np.column_stack(groups)[order], axis=0, return_index=True)[1]])
