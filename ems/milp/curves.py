"""Curves as the highest of a few straight lines, which a linear model follows without integers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ems.models.period import Floats

_FUEL_LINES = 3


class Line(NamedTuple):
    intercept: float
    slope: float


def lower_hull(x: Floats, y: Floats) -> list[Line]:
    """The edges of the highest convex curve that passes above none of the points. `x` rises."""
    corners: list[tuple[float, float]] = []
    noise = 1e-9 * float(np.abs(y).max() * (x[-1] - x[0]))
    for x2, y2 in zip(x.tolist(), y.tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y2 - y0) * (x1 - x0) - (y1 - y0) * (x2 - x0) > noise:
                break
            corners.pop()
        corners.append((x2, y2))
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(corners)]
    return [Line(y0 - slope * x0, slope) for (x0, y0), slope in zip(corners, slopes, strict=False)]


def fuel_lines(curve: Sequence[float], min_load: float, never_above: bool = False) -> list[Line]:
    """Chords between evenly spaced loads, in litres an hour for each rated kW. A bound lowers them under the curve."""
    if min_load >= 1:
        return [Line(float(sum(curve)), 0.0)]
    loads = np.linspace(min_load, 1.0, _FUEL_LINES + 1)
    lines = lower_hull(loads, np.asarray(polyval(loads, curve)))
    if not never_above:
        return lines
    loads = np.linspace(min_load, 1.0, 3001)
    over = [float(np.max(intercept + slope * loads - polyval(loads, curve))) for intercept, slope in lines]
    return [Line(line.intercept - excess, line.slope) for line, excess in zip(lines, over, strict=True)]
