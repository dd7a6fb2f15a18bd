"""The hub: a fuzzy level sets the generator, then one of eight states chooses the battery's wish.

After Perera, Nik, Mauree and Scartezzini, Applied Energy 190 (2017) 232-248.
"""

from typing import NamedTuple

from ems.dispatch.balance import clip
from ems.dispatch.battery import above_kw, below_kw, depth_of_discharge
from ems.dispatch.fuzzy import Rules, load_factor
from ems.dispatch.generators import least_kw, rated_kw, staged_kw
from ems.dispatch.records import (
    CHARGE,
    CHARGE_AND_IMPORT,
    DISCHARGE,
    DISCHARGE_AND_SELL,
    EXPORT,
    EXPORT_AND_DISCHARGE,
    IMPORT,
    IMPORT_AND_CHARGE,
    Memory,
    Moment,
    Plant,
)


class HubSettings(NamedTuple):
    """Named as in the site file's `dispatch.hub`."""

    net_scale_kw: float
    generator_above: float
    rules: Rules
    discharge_above: float
    sell_stored_above: float
    charge_from_grid_below: float
    sell_surplus_above: float
    soc_reserve: float
    soc_sell_floor: float
    soc_grid_target: float


def fuzzy_generator_kw(hub: HubSettings, plant: Plant, memory: Memory, moment: Moment) -> float:
    x1 = clip(moment.net_kw / hub.net_scale_kw, 0.0, 1.0)
    x2 = depth_of_discharge(plant.battery, memory.stored_kwh)
    wish_kw = load_factor(hub.rules, x1, x2) * rated_kw(plant)
    worth_it = moment.on_grid == 0.0 or moment.buy_per_kwh > hub.generator_above
    return wish_kw if worth_it and wish_kw >= least_kw(plant, staged_kw(plant, 0.0)) else 0.0


def eight_states(
    hub: HubSettings, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float
) -> tuple[int, float]:
    battery, stored_kwh, dt_h = plant.battery, memory.stored_kwh, moment.dt_h
    island = moment.on_grid == 0.0
    sell_stored = not island and moment.sell_per_kwh > hub.sell_stored_above
    cheap = not island and moment.buy_per_kwh < hub.charge_from_grid_below
    sale_kw = above_kw(battery, stored_kwh, hub.soc_sell_floor, dt_h)
    top_up_kw = -below_kw(battery, stored_kwh, hub.soc_grid_target, dt_h)
    if mismatch_kw > 0.0:
        if island or moment.buy_per_kwh > hub.discharge_above:
            serve_kw = min(mismatch_kw, above_kw(battery, stored_kwh, hub.soc_reserve, dt_h))
            return (DISCHARGE_AND_SELL, max(serve_kw, sale_kw)) if sell_stored else (DISCHARGE, serve_kw)
        return (IMPORT_AND_CHARGE, top_up_kw) if cheap else (IMPORT, 0.0)
    if island or moment.sell_per_kwh <= hub.sell_surplus_above:
        return (CHARGE_AND_IMPORT, min(mismatch_kw, top_up_kw)) if cheap else (CHARGE, mismatch_kw)
    return (EXPORT_AND_DISCHARGE, sale_kw) if sell_stored else (EXPORT, 0.0)
