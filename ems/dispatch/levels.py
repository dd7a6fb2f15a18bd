"""The hub's states driven by charge levels, which a planner moves, rather than by fixed prices."""

from typing import NamedTuple

from ems.dispatch.balance import clip, load_needs_generator
from ems.dispatch.battery import above_kw, below_kw
from ems.dispatch.envelope import envelope
from ems.dispatch.records import (
    CHARGE,
    CHARGE_AND_IMPORT,
    DISCHARGE,
    DISCHARGE_AND_SELL,
    EPS,
    EXPORT,
    EXPORT_AND_DISCHARGE,
    IMPORT,
    IMPORT_AND_CHARGE,
    Memory,
    Moment,
    Plant,
)


class Levels(NamedTuple):
    """Charge levels from 0 to 1. The defaults are self-consumption."""

    soc_sell_floor: float = 1.0
    """Stored energy is sold down to this."""
    soc_reserve: float = 0.0
    """The load is served down to this."""
    soc_surplus_ceiling: float = 1.0
    """A surplus is stored up to this, and sold beyond it."""
    soc_grid_target: float = 0.0
    """The grid charges up to this."""
    run_generator: float = 0.0
    """Run the generator even if the load does not need it."""
    soc_generator_reserve: float = 0.0
    """While the generator runs, the battery relieves it down to this."""
    soc_generator_target: float = 0.0
    """While the generator runs, it charges up to this."""
    generator_per_kwh: float = 1e15
    """What one more kWh from a running generator costs, which decides whether it displaces the grid."""


def levels_generator_kw(levels: Levels, plant: Plant, memory: Memory, moment: Moment) -> float:
    if levels.run_generator == 0.0 and not load_needs_generator(plant, memory, moment):
        return 0.0
    battery, stored_kwh, dt_h = plant.battery, memory.stored_kwh, moment.dt_h
    now = envelope(plant, memory, moment, 0.0)
    relief_kw = above_kw(battery, stored_kwh, levels.soc_generator_reserve, dt_h)
    top_up_kw = below_kw(battery, stored_kwh, levels.soc_generator_target, dt_h)
    wish_kw = moment.net_kw - clip(relief_kw - top_up_kw, -now.charge_max_kw, now.discharge_max_kw)
    if moment.buy_per_kwh <= levels.generator_per_kwh and plant.start_stop_only == 0.0:
        return max(0.0, wish_kw - moment.import_limit_kw)
    return max(0.0, wish_kw + (now.export_max_kw if moment.sell_per_kwh > levels.generator_per_kwh else 0.0))


def levels_states(
    levels: Levels, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float
) -> tuple[int, float]:
    if moment.on_grid == 0.0:
        return (DISCHARGE if mismatch_kw > 0.0 else CHARGE), mismatch_kw
    battery, stored_kwh, dt_h = plant.battery, memory.stored_kwh, moment.dt_h
    sale_kw = above_kw(battery, stored_kwh, max(levels.soc_sell_floor, battery.soc_min), dt_h)
    top_up_kw = below_kw(battery, stored_kwh, levels.soc_grid_target, dt_h)
    if mismatch_kw > 0.0:
        serve_kw = min(mismatch_kw, above_kw(battery, stored_kwh, max(levels.soc_reserve, battery.soc_min), dt_h))
        if top_up_kw > EPS:
            return IMPORT_AND_CHARGE, -top_up_kw
        if sale_kw > serve_kw + EPS:
            return DISCHARGE_AND_SELL, sale_kw
        return (DISCHARGE, serve_kw) if serve_kw > EPS else (IMPORT, 0.0)
    store_kw = min(-mismatch_kw, below_kw(battery, stored_kwh, levels.soc_surplus_ceiling, dt_h))
    if top_up_kw > store_kw + EPS:
        return CHARGE_AND_IMPORT, -top_up_kw
    if store_kw > EPS:
        return CHARGE, -store_kw
    return (EXPORT_AND_DISCHARGE, sale_kw) if sale_kw > EPS else (EXPORT, 0.0)
