"""The kinetic battery's constants from a datasheet."""

from collections.abc import Sequence

import numpy as np

from ems.milp.battery import Tanks
from ems.models.period import Floats
from ems.site.planning import Kinetic


def capacity_share(tanks: Tanks, hours: Floats) -> Floats:
    """The share of its whole charge that a full battery gives when emptied evenly in this time."""
    c, k = tanks
    seeped = -np.expm1(-k * hours)
    return np.asarray(k * c * hours / (seeped + c * (k * hours - seeped)))


def fit(curve: Sequence[tuple[float, float]]) -> tuple[Tanks, float]:
    """The constants and the whole charge that best fit pairs of hours and capacity, by Levenberg-Marquardt."""
    from scipy.optimize import least_squares

    hours, capacity = np.array(curve).T

    def decoded(free: Floats) -> tuple[Tanks, float]:
        # Fitted as logarithms, so that the share stays between 0 and 1 and the others above 0.
        odds, rate, whole = np.exp(np.clip(free, -6.0, 6.0)).tolist()
        return Tanks(odds / (1 + odds), rate), whole * float(capacity.max())

    def misses(free: Floats) -> Floats:
        tanks, whole = decoded(free)
        return np.asarray((whole * capacity_share(tanks, hours) - capacity) / capacity.max())

    fits = (least_squares(misses, [0.0, np.log(rate), 0.0], method="lm") for rate in (0.1, 1.0, 10.0))
    return decoded(min(fits, key=lambda each: each.cost).x)


def tanks_of(kinetic: Kinetic) -> Tanks:
    if kinetic.available_share is None or kinetic.rate_per_hour is None:
        return fit(kinetic.capacity_curve or [])[0]
    return Tanks(kinetic.available_share, kinetic.rate_per_hour)
