"""Choosing a few days to stand for many. Ties go to the lowest index."""

import numpy as np
from numpy.typing import NDArray

from ems.models.period import Floats

Indexes = NDArray[np.intp]


def distances(profiles: Floats) -> Floats:
    """Euclidean, between days shaped (day, quantity, hour), with each quantity scaled to its own range."""
    span = np.ptp(profiles, axis=(0, 2), keepdims=True)
    rows = ((profiles - profiles.mean(axis=0)) / np.where(span > 0, span, 1.0)).reshape(len(profiles), -1)
    squares = np.einsum("ij,ij->i", rows, rows)
    result: Floats = np.sqrt(np.maximum(squares[:, None] + squares - 2 * rows @ rows.T, 0.0).round(12))
    return result


def forward_selection(distance: Floats, count: int) -> Indexes:
    """Keeps, one at a time, the day that most lowers the Kantorovich distance to all the equally likely days."""
    kept: list[int] = []
    nearest = np.full(len(distance), np.inf)
    while len(kept) < min(count, len(distance)) and nearest.any():
        kept.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.array(kept, dtype=np.intp)


def medoids(distance: Floats, count: int) -> Indexes:
    """Partitioning around medoids: forward selection, then swaps for as long as one lowers the total distance."""
    kept = forward_selection(distance, count)
    least, place, unchanged = float(distance[kept].min(axis=0).sum()), 0, 0
    while unchanged < len(kept):
        others = distance[np.delete(kept, place)].min(axis=0, initial=np.inf)
        totals = np.minimum(distance, others).sum(axis=1)
        unchanged += 1
        if totals.min() < least - 1e-9:
            kept[place], least, unchanged = totals.argmin(), float(totals.min()), 0
        place = (place + 1) % len(kept)
    return np.sort(kept)


def clusters(distance: Floats, kept: Indexes) -> list[Indexes]:
    """For each kept day, the days to which it is the nearest."""
    nearest = distance[kept].argmin(axis=0)
    return [np.flatnonzero(nearest == place) for place in range(len(kept))]
