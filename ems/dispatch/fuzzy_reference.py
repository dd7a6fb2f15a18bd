"""The fuzzy level written for reading, on scikit-fuzzy's membership functions. Plots and tests use it."""

import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    from skfuzzy import trimf

SETS = {"low": (-0.5, 0.0, 0.5), "medium": (0.0, 0.5, 1.0), "high": (0.5, 1.0, 1.5)}


def memberships(x: ArrayLike) -> dict[str, NDArray[np.float64]]:
    """How far each value from 0 to 1 belongs to each set."""
    values = np.asarray(x, dtype=np.float64)
    return {name: trimf(values.ravel(), corners).reshape(values.shape) for name, corners in SETS.items()}


def load_factor(rules: Sequence[Sequence[float]], net_load: ArrayLike, depth: ArrayLike) -> NDArray[np.float64]:
    """The generator's load factor under nine `[w0, w1, w2]`, listed as in the site file."""
    x1, x2 = np.broadcast_arrays(np.asarray(net_load, dtype=np.float64), np.asarray(depth, dtype=np.float64))
    firing = [first * second for first, second in product(memberships(x1).values(), memberships(x2).values())]
    proposals = [w0 + w1 * x1 + w2 * x2 for w0, w1, w2 in rules]
    return np.asarray(np.clip(np.average(proposals, weights=firing, axis=0), 0.0, 1.0))
