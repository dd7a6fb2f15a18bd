"""A site's equipment as dispatch sees it.

Any number in the site may be an array with one value per design; the result then holds arrays too.
"""

from typing import Any

import numpy as np

from ems.dispatch.records import Battery, Generator, Plant
from ems.site import Site
from ems.site import plant as written

_UNLIMITED_KVA = 1e12
NO_GENERATOR = Generator(0.0, 1.0, 0.0, (0.0, 0.0, 0.0, 0.0, 0.0))


def plain(value: Any) -> Any:
    """A Python float, which the gateway computes with fastest, unless it is an array of designs."""
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Any:
    """`top / bottom`, or `otherwise` where `bottom` is 0."""
    if isinstance(top, float | int) and isinstance(bottom, float | int):
        return float(top / bottom) if bottom else plain(otherwise)
    return plain(np.where(np.equal(bottom, 0), otherwise, top / np.where(np.equal(bottom, 0), 1.0, bottom)))


def plant_of(site: Site) -> Plant:
    first = site.generators[0] if site.generators else None
    return Plant(
        battery=_battery(site),
        generators=tuple(generator_of(unit) for unit in site.generators) or (NO_GENERATOR,),
        # The first to start is the last to stop, so its times are the group's.
        min_run_h=first.min_run_minutes / 60 if first else 0.0,
        min_rest_h=first.min_rest_minutes / 60 if first else 0.0,
        start_stop_only=float(any(unit.follows_load for unit in site.generators)),
        export_at_negative_price=float(site.grid is not None and site.grid.export_at_negative_price),
    )


def battery_mean(site: Site, key: str, otherwise: float = 0.0) -> Any:
    """A key's mean over the batteries, by capacity."""
    if len(site.batteries) == 1:
        return getattr(site.batteries[0], key)
    capacity_kwh = sum(unit.capacity_kwh for unit in site.batteries)
    return ratio(sum(unit.capacity_kwh * getattr(unit, key) for unit in site.batteries), capacity_kwh, otherwise)


def initial_soc(unit: written.Battery) -> Any:
    return plain(np.clip(0.5, unit.soc_min, unit.soc_max)) if unit.soc_initial is None else unit.soc_initial


def initial_kwh(site: Site) -> Any:
    return plain(sum(unit.capacity_kwh * initial_soc(unit) for unit in site.batteries))


def retention(site: Site, dt_h: float) -> Any:
    """The share of its charge that the battery keeps over `dt_h`."""
    return (1 - battery_mean(site, "self_discharge_per_hour")) ** dt_h


def generator_of(unit: written.Generator) -> Generator:
    c0, c1, c2, c3, c4 = (*unit.fuel_curve, 0.0, 0.0, 0.0, 0.0)[:5]
    unit_kw = unit.rated_kw if unit.unit_kw is None else np.minimum(unit.unit_kw, unit.rated_kw)
    return Generator(unit.rated_kw, plain(np.where(unit_kw > 0, unit_kw, 1.0)), unit.min_load, (c0, c1, c2, c3, c4))


def _battery(site: Site) -> Battery:
    def total(key: str) -> Any:
        return plain(sum(np.minimum(getattr(unit, key), _converter_kva(unit)) for unit in site.batteries))

    return Battery(
        capacity_kwh=plain(sum(unit.capacity_kwh for unit in site.batteries)),
        charge_kw=total("charge_kw"),
        discharge_kw=total("discharge_kw"),
        charge_efficiency=battery_mean(site, "charge_efficiency", 1.0),
        discharge_efficiency=battery_mean(site, "discharge_efficiency", 1.0),
        soc_min=battery_mean(site, "soc_min"),
        soc_max=battery_mean(site, "soc_max", 1.0),
        converter_kva=plain(sum(_converter_kva(unit) for unit in site.batteries)),
        outage_soc=site.dispatch.outage_reserve_soc,
    )


def _converter_kva(unit: written.Battery) -> Any:
    return np.where(unit.capacity_kwh > 0, _UNLIMITED_KVA, 0.0) if unit.converter_kva is None else unit.converter_kva
