"""What each load point draws over the recorded period, which repeats for as long as a study needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ems.errors import InputError
from ems.models.load_profile import rts_shape_at
from ems.models.loading import load_columns
from ems.models.period import Floats, Period
from ems.network.feeder import Feeder

_MAX_VALUES = 5e7
_EXPONENTS = np.geomspace(1e-3, 100, 400)


@dataclass(frozen=True)
class Demand:
    period: Period
    """Its load is that of the whole feeder."""
    shapes: Floats
    """A row for each step, and a column for each shape. Load points of one shape share it."""
    shape_of: NDArray[np.int64]
    scale_kw: Floats

    def kw(self, steps: slice | NDArray[np.intp] = slice(None)) -> Floats:
        """A row for each of these steps, and a column for each load point."""
        return np.ascontiguousarray(self.shapes[steps][:, self.shape_of] * self.scale_kw)

    @cached_property
    def _running_h(self) -> Floats:
        return np.cumsum(np.pad(self.shapes, ((1, 0), (0, 0))), axis=0) * self.period.step_h

    def energy_kwh(self, point: int, until_h: Floats) -> Floats:
        """What a load point draws from the start until each of these times."""
        shape, period = self.shape_of[point], self.period
        whole, part = np.divmod(until_h / period.step_h, 1.0)
        repeats, step = np.divmod(whole.astype(np.int64), period.steps)
        before_h = repeats * self._running_h[-1, shape] + self._running_h[step, shape]
        return np.asarray(self.scale_kw[point] * (before_h + part * period.step_h * self.shapes[step, shape]))


def demand_of(feeder: Feeder, with_plant: bool = True) -> Demand:
    """`with_plant` also reads the output of the site's PV and wind, onto the same steps."""
    site = feeder.site if with_plant else feeder.site.model_copy(update={"pv": [], "wind": []})
    types = feeder.network.customer_types.items()
    keys = {name.casefold(): (f"network.customer_types.{name}.shape", terms.shape) for name, terms in types}
    start_s, step_h, output_per_kw, read = load_columns(site, {key: shape for key, shape in keys.values() if shape})
    for key, values in read.items():
        if values.min() < 0 or values.max() == 0:
            raise InputError(f"{site.place(key)}: a shape cannot be negative, or 0 throughout. Check the column.")
    given = {name: read[key] for name, (key, shape) in keys.items() if shape} | {"": rts_shape_at(start_s, site.zone)}

    wanted: dict[tuple[str, float | None], int] = {}
    shape_of = []
    for point in feeder.load_points:
        load_factor = round(point.average_kw / point.peak_kw, 3) if point.average_kw and point.peak_kw else None
        kind = point.customer_type if point.customer_type in given else ""
        shape_of.append(wanted.setdefault((kind, load_factor), len(wanted)))
    if len(wanted) * len(start_s) > _MAX_VALUES:
        raise InputError(
            f"{feeder.network.load_points}: {len(wanted):,} load shapes of {len(start_s):,} steps pass the limit of "
            f"{_MAX_VALUES:,.0f} values. Give a shorter period, or only one of each load's average and peak."
        )
    shapes = np.column_stack([_bent(given[kind] / given[kind].max(), factor) for kind, factor in wanted])
    means = shapes.mean(axis=0)[shape_of]
    scale_kw = np.array(
        [
            p.peak_kw if p.average_kw is None else p.average_kw / m
            for p, m in zip(feeder.load_points, means, strict=True)
        ]
    )
    total_kw, free = shapes @ np.bincount(shape_of, scale_kw), np.zeros(len(start_s))
    period = Period(start_s, step_h, total_kw, None, output_per_kw, free, free)
    return Demand(period, shapes, np.array(shape_of, dtype=np.int64), scale_kw)


def _bent(shape: Floats, load_factor: float | None) -> Floats:
    """The shape raised to the power that gives it this mean, so that both a load's peak and its average hold."""
    if load_factor is None:
        return shape
    levels = np.quantile(shape, (np.arange(200) + 0.5) / 200)
    means = (levels ** _EXPONENTS[:, None]).mean(axis=1)
    return np.asarray(shape ** np.interp(load_factor, means[::-1], _EXPONENTS[::-1]))


def average_kw(feeder: Feeder) -> Floats:
    """For each load point. No series is read where the table gives them all."""
    stated = [point.average_kw for point in feeder.load_points]
    if None not in stated:
        return np.array(stated)
    demand = demand_of(feeder, with_plant=False)
    return np.asarray(demand.shapes.mean(axis=0)[demand.shape_of] * demand.scale_kw)
