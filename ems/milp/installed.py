"""A site's installed plant in the model's terms, with the rules that the balance imposes on every strategy."""

from dataclasses import replace
from math import floor
from typing import NamedTuple

import numpy as np

from ems.dispatch.records import EPS, Plant
from ems.milp.battery import Store
from ems.milp.commitment import Machines
from ems.milp.curves import fuel_lines
from ems.milp.operation import Equipment
from ems.models.period import Floats
from ems.models.plant import battery_mean, generator_of, plant_of
from ems.site import Site
from ems.site.plant import Generator


def equipment_of(site: Site, plant: Plant | None = None, for_bound: bool = False) -> Equipment:
    """`plant` is what is in service, by default everything. `for_bound` never overstates fuel."""
    plant = plant or plant_of(site)
    battery = plant.battery
    store = Store(
        battery.capacity_kwh,
        battery.charge_kw,
        battery.discharge_kw,
        max(battery.charge_kw, battery.discharge_kw),
        battery.charge_efficiency,
        battery.discharge_efficiency,
        battery.soc_min,
        battery.soc_max,
        battery_mean(site, "self_discharge_per_hour"),
        battery_mean(site, "wear_cost_per_kwh"),
    )
    groups: list[Machines] = []
    units = (unit for unit in site.generators if unit.rated_kw > 0)
    for rated_kw, unit_kw, min_load, curve in (each for each in plant.generators if each.rated_kw > 0):
        # Live, the sets that are out of service are missing from the plant.
        unit = next(unit for unit in units if generator_of(unit).fuel_curve == curve)
        one = machine_of(unit.model_copy(update={"min_load": min_load}), unit_kw, for_bound)
        one = replace(one, after_previous=True)
        whole = floor(rated_kw / unit_kw + EPS)
        part = rated_kw / unit_kw - whole
        # The first machine stands alone, which lets the starting order be written without more integers.
        groups += [one] * (whole > 0) + [replace(one, count=whole - 1, most_kw=(whole - 1) * unit_kw)] * (whole > 1)
        if part > EPS:
            groups.append(
                replace(one, unit_kw=part * unit_kw, most_kw=part * unit_kw, start_cost=part * one.start_cost)
            )
    if groups:
        groups[0] = replace(groups[0], min_run_h=plant.min_run_h, min_rest_h=plant.min_rest_h)
    return Equipment([store] if battery.capacity_kwh > 0 else [], groups)


def machine_of(unit: Generator, unit_kw: float, for_bound: bool = False) -> Machines:
    """One machine of this kind, without minimum times."""
    lines = fuel_lines(unit.fuel_curve, unit.min_load, for_bound)
    upkeep = unit.cost.om_per_kw_hour if unit.cost else 0.0
    return Machines(1, unit_kw, unit_kw, unit.min_load, lines, unit.fuel_price_per_l, upkeep, unit.start_cost)


class GridLimits(NamedTuple):
    import_kw: Floats
    export_kw: Floats


def grid_limits(site: Site, equipment: Equipment, load_kw: Floats, surplus_kw: Floats, sell: Floats) -> GridLimits:
    """For each step, no wider than the plant could fill, which keeps the choice of direction tight."""
    grid = site.grid
    if grid is None:
        return GridLimits(np.zeros(len(sell)), np.zeros(len(sell)))
    battery_kw = sum(store.most_kw for store in equipment.stores)
    given_kw = surplus_kw + battery_kw + sum(unit.most_kw for unit in equipment.machines)
    export_kw = np.clip(given_kw, 0.0, grid.export_limit_kw) * ((sell >= 0) | grid.export_at_negative_price)
    return GridLimits(np.minimum(load_kw + battery_kw, grid.import_limit_kw), export_kw)


def reserve_floor_kwh(store: Store, reserve_soc: float, before_kwh: float, spare_kw: Floats, step_h: float) -> Floats:
    """The least usable energy at each step's end under an outage reserve. The balance refills the reserve with what
    the connection has to spare, and draws on it where that is negative."""
    bottom_kwh = store.soc_min * store.capacity_kwh
    reserve_kwh = min(reserve_soc, store.soc_max) * store.capacity_kwh
    kept = (1 - store.self_discharge_per_hour) ** step_h
    gains = np.minimum(spare_kw, store.charge_kw) * store.charge_efficiency
    gains = step_h * np.where(spare_kw > 0, gains, spare_kw / store.discharge_efficiency)
    stored_kwh, floors = before_kwh + bottom_kwh, []
    for gain_kwh in gains.tolist():
        stored_kwh *= kept
        stored_kwh = min(reserve_kwh, max(stored_kwh + gain_kwh, min(stored_kwh, bottom_kwh)))
        floors.append(max(0.0, stored_kwh - bottom_kwh))
    return np.array(floors)
