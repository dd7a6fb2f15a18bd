"""A hub feeding the load points that faults cut off, in order of priority, on the controller's own dispatch step."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ems.dispatch.battery import below_kw, stored_after_kwh
from ems.dispatch.records import EPS, Battery, BatteryRule, Billing, Decision, GeneratorRule, Moment, Plant
from ems.dispatch.step import step_of
from ems.network.monte_carlo import History
from ems.replay.loop import LAST_RUNNING_KW, TALLIES, tally
from ems.replay.survival import at_rest

SAVED = SAVED_FAILURES, SAVED_H, SAVED_KWH = range(3)
TOTALS = GENERATOR_KWH, GENERATOR_H, CHARGE_KWH, DISCHARGE_KWH, RENEWABLE_KWH, SPILLED_KWH = range(6)
_PER_GENERATOR = len(TALLIES)


class Islands(NamedTuple):
    """The spells in which a hub at one node has load points to feed. They do not depend on its size."""

    start_h: Any
    end_h: Any
    batch: Any
    first_member: Any
    """Where each spell's load points begin in the next three arrays; one more entry ends the last."""
    point: Any
    """Within a spell, by priority."""
    begins: Any
    """Whether the load point's outage begins with the spell."""
    ends: Any


class World(NamedTuple):
    """The recorded period, which repeats."""

    step_h: float
    substeps: int
    """Dispatch steps in each recorded one."""
    shapes: Any
    shape_of: Any
    scale_kw: Any
    renewable_kw: Any
    retention_per_h: float
    grid_charging: bool


def islands_at(history: History, hub: int) -> Islands:
    feeder = history.feeder
    points, km = feeder.load_points, feeder.distances_km([hub])
    order = sorted(
        (at for at, point in enumerate(points) if point.node in km),
        key=lambda at: (not points[at].terms.critical, km[points[at].node], at),
    )
    spans = history.supply.islanded(hub, [points[at].node for at in order])
    edges_h = np.unique(np.concatenate([[0.0], *(edges for each in spans for edges in each)]))
    # A spell lies between two neighbouring edges, and a load point's span may cover several.
    bounds = [np.searchsorted(edges_h, each) for each in spans]
    counts = np.zeros(len(edges_h), np.int64)
    for first, end in bounds:
        counts[_covered(first, end)] += 1
    slot = np.cumsum(counts) - counts
    spells = np.flatnonzero(counts)
    first_member, start_h = np.append(slot[spells], counts.sum()), edges_h[spells]
    point, (begins, ends) = np.empty(counts.sum(), np.int32), np.zeros((2, counts.sum()), np.bool_)
    for at, each, (first, end) in zip(order, spans, bounds, strict=True):
        outages, covered = history.outages[at], _covered(first, end)
        point[slot[covered]] = at
        within = np.searchsorted(outages.end_h, each.end_h)
        begins[slot[first]] = outages.start_h[within] == each.start_h
        ends[slot[end - 1]] = outages.end_h[within] == each.end_h
        slot[covered] += 1
    return Islands(start_h, edges_h[spells + 1], history.batch_of(start_h), first_member, point, begins, ends)


def _covered(first: Any, end: Any) -> Any:
    """All the ranges from each first to its end, in one array."""
    return np.arange((end - first).sum()) + np.repeat(end - np.cumsum(end - first), end - first)


@cache
def feeding_of(generator_rule: GeneratorRule, battery_rule: BatteryRule) -> Callable[..., None]:
    step = step_of(generator_rule, battery_rule)

    def feed(
        settings: Any, plant: Plant, islands: Islands, world: World, saved: Any, totals: Any, tallies: Any
    ) -> None:
        """Adds to `SAVED` by batch and load point, to `TOTALS`, and to the generators' tallies."""
        battery, dt_h, no_bill = plant.battery, world.step_h / world.substeps, Billing(0.0, 0.0, 0.0, 0.0)
        memory, now_h = at_rest(battery.soc_max * battery.capacity_kwh), 0.0
        carried_until_h = np.full(len(world.scale_kw), -1.0)
        for spell in range(len(islands.start_h)):
            start_h, end_h, batch = islands.start_h[spell], islands.end_h[spell], islands.batch[spell]
            members = range(islands.first_member[spell], islands.first_member[spell + 1])
            if start_h > now_h:
                memory = at_rest(_recharged_kwh(battery, world, memory.stored_kwh, now_h, start_h, totals))
                tallies[LAST_RUNNING_KW::_PER_GENERATOR] = 0.0
            now_h = start_h
            for tick in range(int(start_h / dt_h), int(end_h / dt_h) + 2):
                until_h = min(end_h, (tick + 1) * dt_h)
                if until_h <= now_h:
                    continue
                index, hours, demand_kw = tick // world.substeps % len(world.renewable_kw), until_h - now_h, 0.0
                for member in members:
                    demand_kw += _load_kw(world, index, islands.point[member])
                moment = Moment(
                    hours, demand_kw - world.renewable_kw[index], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, no_bill, 0.0
                )
                decision, memory = step(settings, plant, memory, moment, _retention(world, hours), True)
                tally(plant, decision, hours, tallies)
                _add_up(totals, decision, world.renewable_kw[index], hours)

                # Whole loads by priority. The first that does not fit takes the rest, but stays down.
                left_kw = demand_kw - decision.unserved_kw
                for member in members:
                    point = islands.point[member]
                    load_kw = _load_kw(world, index, point)
                    saved[SAVED_KWH, batch, point] += max(0.0, min(load_kw, left_kw)) * hours
                    left_kw -= load_kw
                    if left_kw < -EPS * (1.0 + demand_kw):
                        break
                    # Carrying a load splits its outage in two, less one for each end at which it has supply anyway.
                    before = carried_until_h[point] == now_h or (now_h == start_h and islands.begins[member])
                    after = until_h == end_h and islands.ends[member]
                    saved[SAVED_FAILURES, batch, point] += int(before) + int(after) - 1
                    saved[SAVED_H, batch, point] += hours
                    carried_until_h[point] = until_h
                now_h = until_h

    return feed


def steps_needed(battery: Battery, islands: Islands, world: World) -> float:
    """About how many steps feeding these islands takes, counting a refill after each."""
    islanded = float((islands.end_h - islands.start_h).sum()) * world.substeps / world.step_h
    charge_kw = battery.charge_kw if world.grid_charging else np.minimum(world.renewable_kw, battery.charge_kw).mean()
    refills_h = min(len(islands.end_h) * battery.capacity_kwh / max(charge_kw, EPS), islands.end_h.max(initial=0.0))
    # A step of charging is about a tenth of the work.
    return float(islanded + refills_h / world.step_h / 10)


def _load_kw(world: World, index: int, point: int) -> Any:
    return world.shapes[index, world.shape_of[point]] * world.scale_kw[point]


def _retention(world: World, hours: float) -> Any:
    return 1.0 if world.retention_per_h == 1.0 else world.retention_per_h**hours


def _add_up(totals: Any, decision: Decision, renewable_kw: float, hours: float) -> None:
    totals[GENERATOR_KWH] += decision.generator_kw * hours
    totals[GENERATOR_H] += hours if decision.running_kw > 0.0 else 0.0
    totals[CHARGE_KWH] += max(0.0, -decision.battery_kw) * hours
    totals[DISCHARGE_KWH] += max(0.0, decision.battery_kw) * hours
    totals[RENEWABLE_KWH] += renewable_kw * hours
    totals[SPILLED_KWH] += decision.spilled_kw * hours


def _recharged_kwh(battery: Battery, world: World, stored_kwh: float, now_h: float, end_h: float, totals: Any) -> float:
    """The battery after standing by on the grid. Once full it is kept so."""
    tick = int(now_h / world.step_h)
    index = tick % len(world.renewable_kw)
    while now_h < end_h and stored_kwh < (battery.soc_max - EPS) * battery.capacity_kwh:
        tick += 1
        hours = min(end_h, tick * world.step_h) - now_h
        if hours > 0.0:
            stored_kwh *= _retention(world, hours)
            charge_kw = min(battery.charge_kw, math.inf if world.grid_charging else world.renewable_kw[index])
            charge_kw = min(charge_kw, below_kw(battery, stored_kwh, battery.soc_max, hours))
            stored_kwh = stored_after_kwh(battery, stored_kwh, -charge_kw, hours)
            totals[CHARGE_KWH] += charge_kw * hours
        now_h = min(end_h, tick * world.step_h)
        index = index + 1 if index + 1 < len(world.renewable_kw) else 0
    return stored_kwh
