"""Which generators run, how they share their power, and what they burn."""

import numpy as np

from ems.dispatch.records import EPS, Generator, Plant


def rated_kw(plant: Plant) -> float:
    total_kw = 0.0
    for generator in plant.generators:
        total_kw += generator.rated_kw
    return total_kw


def staged_kw(plant: Plant, needed_kw: float) -> float:
    """The rating of the fewest machines, in starting order, that cover `needed_kw`; at least one."""
    running_kw = 0.0
    for generator in plant.generators:
        # numpy's ceiling, because it stays a float when compiled.
        units = float(np.ceil((max(needed_kw, 1e-3) - running_kw) / generator.unit_kw - EPS))
        running_kw += min(generator.rated_kw, max(0.0, units) * generator.unit_kw)
    return running_kw


def least_kw(plant: Plant, running_kw: float) -> float:
    """The minimum load of the machines that make up `running_kw`."""
    total_kw = 0.0
    for generator in plant.generators:
        own_kw = min(generator.rated_kw, running_kw)
        total_kw += own_kw * generator.min_load
        running_kw -= own_kw
    return total_kw


def share_kw(own_kw: float, min_load: float, generator_kw: float, running_kw: float, all_least_kw: float) -> float:
    """The output of running machines rated `own_kw`: their minimum, and their share of the rest by headroom."""
    headroom_kw = running_kw - all_least_kw
    if headroom_kw <= EPS:
        return generator_kw * own_kw / max(running_kw, EPS)
    return max(0.0, own_kw * (min_load + (1.0 - min_load) * (generator_kw - all_least_kw) / headroom_kw))


def fuel_l_per_h(generator: Generator, running_kw: float, output_kw: float) -> float:
    load = output_kw / max(running_kw, EPS)
    c0, c1, c2, c3, c4 = generator.fuel_curve
    return running_kw * (c0 + load * (c1 + load * (c2 + load * (c3 + load * c4))))
