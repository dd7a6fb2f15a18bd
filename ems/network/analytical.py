"""Reliability by calculation: exact from tie sets, or one fault at a time where there is switching."""

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats
from ems.network.demand import average_kw
from ems.network.feeder import YEAR_H, Feeder
from ems.network.indices import Reliability
from ems.network.supply import Supply, one_at_a_time
from ems.network.ties import TooMeshed, exact, tie_sets


def has_switching(feeder: Feeder) -> bool:
    return feeder.network.protection is not None or bool(feeder.open_ties)


def calculate(feeder: Feeder) -> Reliability:
    failures, outage_h = _single_faults(feeder) if has_switching(feeder) else _from_tie_sets(feeder)
    return Reliability(feeder, failures[None], outage_h[None], (outage_h * average_kw(feeder))[None])


def _single_faults(feeder: Feeder) -> tuple[Floats, Floats]:
    rates, down_h = np.transpose(feeder.failure_data())
    faults, spacing_h = one_at_a_time(down_h.tolist())
    supply = Supply(feeder, faults)
    failures, outage_h = np.zeros((2, len(feeder.load_points)))
    for at, (start_h, end_h) in enumerate(supply.cut_off(point.node for point in feeder.load_points)):
        causes = rates[(start_h // spacing_h).astype(np.intp)]
        failures[at], outage_h[at] = causes.sum(), causes @ (end_h - start_h)
    return failures, outage_h


def _from_tie_sets(feeder: Feeder) -> tuple[Floats, Floats]:
    data = feeder.failure_data()
    failures, out = np.zeros((2, len(feeder.load_points)))
    for at, (point, ties) in enumerate(zip(feeder.load_points, tie_sets(feeder), strict=True)):
        try:
            out[at], failures[at] = exact(ties, data)
        except TooMeshed:
            raise InputError(
                f"{feeder.network.components}: the {len(ties):,} paths to load point '{point.name}' are too "
                "interwoven to calculate exactly. Use --method monte-carlo."
            ) from None
    return failures, out * YEAR_H
