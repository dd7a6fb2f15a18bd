"""A period in fewer, longer steps: the improved piecewise aggregate approximation (IPAA) of Bhuiyan (2014)."""

from typing import Any

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats, Period
from ems.site import Site

# PV output per rated kW at 10 W/m2.
_DARK = 0.01
_DEFAULT_BLOCK_H = 4.0


def aggregated(series: Floats, steps: int, rng: np.random.Generator | None = None) -> Floats:
    """Each block's mean, moved by up to its standard deviation so that variety survives. Without `rng`, the mean."""
    blocks = series.reshape(-1, steps)
    mean: Floats = blocks.mean(axis=1)
    if rng is None:
        return mean
    moved: Floats = mean + rng.uniform(-1, 1, len(blocks)) * blocks.std(axis=1)
    return moved.clip(min(0.0, float(series.min())), float(series.max()))


def default_steps(period: Period) -> int:
    return max(k for k in range(1, max(1, round(_DEFAULT_BLOCK_H / period.step_h)) + 1) if period.steps % k == 0)


def compressed(site: Site, period: Period, steps: int, seed: int) -> Period:
    if period.steps % steps:
        fitting = ", ".join(str(k) for k in range(1, 49) if period.steps % k == 0)
        problem = f"{steps} does not divide the period's {period.steps:,} steps. Choose from: {fitting}."
        raise InputError(f"{site.place('sizing.compress_steps')}: {problem}")
    rng = np.random.default_rng(seed)
    load_kw = aggregated(period.load_kw, steps, rng)
    outputs = {name: aggregated(output, steps, rng) for name, output in period.output_per_kw.items()}
    for unit in site.pv:
        outputs[unit.name] *= aggregated(period.output_per_kw[unit.name], steps) >= _DARK
    reactive_kvar: Any = period.reactive_kvar
    if reactive_kvar is not None:
        mean_kw = aggregated(period.load_kw, steps)
        reactive_kvar = aggregated(reactive_kvar, steps) * np.divide(
            load_kw, mean_kw, np.ones(len(mean_kw)), where=mean_kw > 0
        )
    buy, sell = aggregated(period.buy_per_kwh, steps), aggregated(period.sell_per_kwh, steps)
    return Period(period.start_s[::steps], period.step_h * steps, load_kw, reactive_kvar, outputs, buy, sell)
