"""The one balance, which makes any strategy's wishes feasible."""

from math import sqrt

from ems.dispatch.battery import above_kw, below_kw
from ems.dispatch.envelope import envelope
from ems.dispatch.generators import rated_kw, staged_kw
from ems.dispatch.peak import import_allowance_kw
from ems.dispatch.records import (
    BATTERY_EMPTY,
    BATTERY_FULL,
    BATTERY_POWER,
    CHARGE,
    DEMAND_PEAK,
    DISCHARGE,
    DISCHARGE_AND_SELL,
    EPS,
    EXPORT_LIMIT,
    IMPORT_LIMIT,
    NO_LIMIT,
    Decision,
    Memory,
    Moment,
    Plant,
)


def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def lost_in_dark_kw(plant: Plant, moment: Moment, running_kw: float) -> float:
    """The renewable power that an island loses because nothing forms its voltage."""
    battery = plant.battery
    converter_kw = min(battery.capacity_kwh, max(battery.charge_kw, battery.discharge_kw))
    return 0.0 if max(converter_kw, running_kw) > 0.0 else moment.unformed_kw


def load_needs_generator(plant: Plant, memory: Memory, moment: Moment) -> bool:
    off = envelope(plant, memory, moment, 0.0)
    net_kw = moment.net_kw + lost_in_dark_kw(plant, moment, 0.0)
    return net_kw - off.discharge_max_kw - moment.import_limit_kw > EPS or off.unserved_kvar > EPS


def commit(plant: Plant, memory: Memory, moment: Moment, wish_kw: float) -> tuple[float, float]:
    """The generators' output and the rating of those that run: no more than the site can absorb, enough to keep
    the load, and within minimum load, minimum run and rest, and quiet hours."""
    all_kw = rated_kw(plant)
    off = envelope(plant, memory, moment, 0.0)
    on = envelope(plant, memory, moment, all_kw)
    wish_kw = min(0.0 if moment.quiet > 0.0 else wish_kw, moment.net_kw + on.charge_max_kw + on.export_max_kw)
    must_run = plant.min_run_h > 0.0 and memory.run_h > 0.0 and memory.run_h < plant.min_run_h - EPS
    resting = plant.min_rest_h > 0.0 and memory.run_h == 0.0 and memory.rest_h < plant.min_rest_h - EPS
    runs = (wish_kw > EPS or must_run or load_needs_generator(plant, memory, moment)) and not resting

    # A set without a set point takes the load off the grid, and only the battery can take it off the set.
    rest_kw = moment.net_kw - (0.0 if plant.start_stop_only > 0.0 else moment.import_limit_kw)
    needed_kw = max(0.0, wish_kw, rest_kw - off.discharge_max_kw)
    if moment.reactive_kvar > 0.0:
        needed_kw = sqrt(needed_kw * needed_kw + on.generator_kvar * on.generator_kvar)
    running_kw = staged_kw(plant, needed_kw) if runs else 0.0
    now = envelope(plant, memory, moment, running_kw)
    output_kw = max(wish_kw, rest_kw - now.discharge_max_kw)
    return clip(output_kw, now.generator_min_kw, now.generator_max_kw), running_kw


def balance(
    plant: Plant, memory: Memory, moment: Moment, generator_kw: float, running_kw: float, state: int, wish_kw: float
) -> Decision:
    """Feasible flows, as near to the battery's wish as the limits allow. What cannot flow is spilled or unserved."""
    battery, stored_kwh, dt_h = plant.battery, memory.stored_kwh, moment.dt_h
    now = envelope(plant, memory, moment, running_kw)
    lost_kw = lost_in_dark_kw(plant, moment, running_kw)
    mismatch_kw = moment.net_kw + lost_kw - generator_kw
    if moment.on_grid > 0.0 and battery.outage_soc > 0.0:
        spare_kw = above_kw(battery, stored_kwh, battery.outage_soc, dt_h)
        wish_kw = min(wish_kw, spare_kw - below_kw(battery, stored_kwh, battery.outage_soc, dt_h))
        peak_help_kw = spare_kw
    else:
        peak_help_kw = now.discharge_max_kw
    unbilled_kw = wish_kw
    if moment.billing.interval_h > 0.0:
        wish_kw = max(wish_kw, min(peak_help_kw, mismatch_kw - import_allowance_kw(memory, moment.billing)))
    limit = DEMAND_PEAK if wish_kw > unbilled_kw + EPS else NO_LIMIT
    if plant.start_stop_only > 0.0 and running_kw > 0.0:
        state, wish_kw = (DISCHARGE if mismatch_kw > 0.0 else CHARGE), mismatch_kw

    asked_kw = clip(wish_kw, mismatch_kw - moment.import_limit_kw, mismatch_kw + now.export_max_kw)
    battery_kw = clip(asked_kw, -now.charge_max_kw, now.discharge_max_kw)
    grid_kw = clip(mismatch_kw - battery_kw, -now.export_max_kw, moment.import_limit_kw)
    rest_kw = mismatch_kw - battery_kw - grid_kw
    rest_kw = rest_kw if abs(rest_kw) > EPS else 0.0

    # A grid limit is named where power is lost to it, or where it alone moved the battery.
    if moment.on_grid > 0.0 and (rest_kw != 0.0 or (battery_kw == asked_kw and abs(asked_kw - wish_kw) > EPS)):
        limit = IMPORT_LIMIT if rest_kw > 0.0 or (rest_kw == 0.0 and asked_kw > wish_kw) else EXPORT_LIMIT
    elif battery.capacity_kwh > 0.0:
        wanted_kw = max(asked_kw, mismatch_kw) if state <= DISCHARGE_AND_SELL else asked_kw
        if wanted_kw > battery_kw + EPS and battery_kw >= now.discharge_max_kw - EPS:
            empty = battery_kw >= above_kw(battery, stored_kwh, battery.soc_min, dt_h) - EPS
            limit = BATTERY_EMPTY if empty else BATTERY_POWER
        elif asked_kw < battery_kw - EPS:
            full = -battery_kw >= below_kw(battery, stored_kwh, battery.soc_max, dt_h) - EPS
            limit = BATTERY_FULL if full else BATTERY_POWER
    spilled_kw, unserved_kw = max(0.0, -rest_kw) + lost_kw, max(0.0, rest_kw)
    return Decision(
        generator_kw, running_kw, battery_kw, grid_kw, spilled_kw, unserved_kw, now.unserved_kvar, state, limit
    )
