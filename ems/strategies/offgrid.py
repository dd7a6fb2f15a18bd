"""Strategies that ignore prices: `self-consumption` and the four generator habits."""

from typing import Any

import numpy as np

from ems.dispatch.offgrid import OffgridSettings, no_generator_kw, offgrid_generator_kw, take_mismatch
from ems.dispatch.records import Policy
from ems.models.plant import battery_mean, generator_of, plain, plant_of
from ems.models.wear import wear_per_kwh
from ems.site import Site
from ems.strategies.base import Strategy


def self_consumption(_site: Site) -> Strategy:
    return Strategy(Policy(no_generator_kw, take_mismatch, OffgridSettings()))


def load_following(_site: Site) -> Strategy:
    return _habit(OffgridSettings())


def soc_setpoint(site: Site) -> Strategy:
    return _habit(OffgridSettings(soc_stop=site.dispatch.soc_setpoint.soc_stop), "soc_stop")


def cycle_charging(site: Site) -> Strategy:
    return _habit(OffgridSettings(soc_stop=battery_mean(site, "soc_max", 1.0)), "soc_stop")


def frugal(site: Site) -> Strategy:
    written, wear = site.dispatch.frugal, wear_per_kwh(site)
    critical_kw = break_even_kw(site, wear) if written.critical_kw is None else written.critical_kw
    if not (written.cycle_charge and site.generators):
        return _habit(OffgridSettings(critical_kw=critical_kw), "critical_kw")
    # Energy stored from the generator also costs the fuel that it burns at the margin of full load.
    battery, unit = plant_of(site).battery, site.generators[0]
    extra = sum(power * c for power, c in enumerate(unit.fuel_curve)) * unit.fuel_price_per_l
    cycle_kw = break_even_kw(site, wear + extra / (battery.charge_efficiency * battery.discharge_efficiency))
    return _habit(OffgridSettings(0.0, critical_kw, cycle_kw), "critical_kw", "cycle_charge_kw")


def break_even_kw(site: Site, battery_cost_per_kwh: Any) -> Any:
    """The least load at which the first generator's energy costs no more than this; infinite if there is none.

    Works on arrays of designs too. The cost of a kWh falls with the load up to its best point, so this bisects.
    """
    if not site.generators:
        return np.inf
    unit = site.generators[0]
    machine = generator_of(unit)
    upkeep = unit.cost.om_per_kw_hour if unit.cost else 0.0

    def dearer(load: Any) -> Any:
        fuel = sum(c * load**power for power, c in enumerate(unit.fuel_curve)) * unit.fuel_price_per_l
        return (fuel + upkeep) / load > battery_cost_per_kwh

    high: Any = np.inf
    for load in np.linspace(1.0, 0.02, 50):
        high = np.where(dearer(load), high, load)
    low, top = np.zeros(np.shape(high)), np.minimum(high, 1.0)
    for _ in range(50):
        middle = (low + top) / 2
        above = dearer(middle)
        low, top = np.where(above, middle, low), np.where(above, top, middle)
    return plain(np.where(np.isinf(high), np.inf, top * machine.unit_kw))


def _habit(settings: OffgridSettings, *shown: str) -> Strategy:
    policy = Policy(offgrid_generator_kw, take_mismatch, settings)
    return Strategy(policy, {key: getattr(settings, key) for key in shown})
