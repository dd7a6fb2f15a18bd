"""Hybrid units share the load in proportion to what each can give, and demand response meets what they cannot.

After R. B. Martinez-Cid, MSc thesis, University of Puerto Rico at Mayaguez, 2009. These functions are compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from ems.dispatch.battery import above_kw, below_kw, stored_after_kwh
from ems.dispatch.records import EPS, Battery

MOST_ENUMERATED = 15


class Fleet(NamedTuple):
    """The first three have an entry for each unit."""

    inverter_kw: Any
    battery_kwh: Any
    renewable_kw: Any
    charge_efficiency: float
    discharge_efficiency: float
    soc_initial: float


class Contracts(NamedTuple):
    """The loads that may be cut."""

    offered_kw: Any
    """By step and load: what a cut would take, or 0 outside its hours."""
    quota_h: Any
    day: Any
    """Each step's, in site time."""


class Run(NamedTuple):
    """What `share` fills in, with a row for each step."""

    output_kw: Any
    """By unit."""
    cut_kw: Any
    """By load under contract."""
    source_kw: Any
    stored_kwh: Any
    """In all units, at the step's end."""
    spilled_kw: Any


def share(fleet: Fleet, contracts: Contracts, dt_h: float, load_kw: Any, per_kw: Any, run: Run, new_cuts: bool) -> None:
    """`per_kw` is the renewable output for each rated kW. Without `new_cuts`, those already in `run` stand."""
    stored_kwh = fleet.battery_kwh * fleet.soc_initial
    units, loads = np.flatnonzero(fleet.inverter_kw), len(contracts.quota_h)
    used_h, offers_kw, sums_kw = np.zeros(loads), np.zeros(loads), np.zeros(1 << min(loads, MOST_ENUMERATED))
    for step in range(len(load_kw)):
        available_kw = 0.0
        for unit in units:
            # From the last step's closing charge: renewable energy is usable one step after it comes.
            can_kw = min(fleet.inverter_kw[unit], above_kw(_battery(fleet, unit), stored_kwh[unit], 0.0, dt_h))
            run.output_kw[step, unit] = can_kw
            available_kw += can_kw
        demand_kw, eligible = load_kw[step], False
        for load in range(loads):
            if step > 0 and contracts.day[step] != contracts.day[step - 1]:
                used_h[load] = 0.0
            offers_kw[load] = (
                contracts.offered_kw[step, load] if used_h[load] + dt_h <= contracts.quota_h[load] + EPS else 0.0
            )
            eligible |= offers_kw[load] > 0.0
        if new_cuts and eligible and demand_kw > available_kw + EPS:
            choose_cuts(offers_kw, demand_kw - available_kw, sums_kw)
        else:
            offers_kw[:] = 0.0
        for load in range(loads):
            if new_cuts:
                run.cut_kw[step, load] = offers_kw[load]
            used_h[load] += dt_h if run.cut_kw[step, load] > 0.0 else 0.0
            demand_kw -= run.cut_kw[step, load]
        demand_kw = max(0.0, demand_kw)
        used = demand_kw / available_kw if available_kw > demand_kw else 1.0
        total_kwh = spilled_kw = 0.0
        for unit in units:
            battery, coming_kw = _battery(fleet, unit), fleet.renewable_kw[unit] * per_kw[step]
            run.output_kw[step, unit] *= used
            left_kwh = stored_after_kwh(battery, stored_kwh[unit], run.output_kw[step, unit], dt_h)
            charge_kw = min(coming_kw, below_kw(battery, left_kwh, 1.0, dt_h))
            stored_kwh[unit] = stored_after_kwh(battery, left_kwh, -charge_kw, dt_h)
            total_kwh += stored_kwh[unit]
            spilled_kw += coming_kw - charge_kw
        run.source_kw[step] = max(0.0, demand_kw - available_kw)
        run.stored_kwh[step], run.spilled_kw[step] = total_kwh, spilled_kw


def _battery(fleet: Fleet, unit: Any) -> Battery:
    kw, efficiencies = fleet.inverter_kw[unit], (fleet.charge_efficiency, fleet.discharge_efficiency)
    return Battery(fleet.battery_kwh[unit], np.inf, kw, efficiencies[0], efficiencies[1], 0.0, 1.0, kw, 0.0)


def choose_cuts(offers_kw: Any, deficit_kw: float, sums_kw: Any) -> None:
    """Keeps the offers whose sum is nearest the deficit, and sets the others to 0. `sums_kw` is room to work in.

    A tie goes to the smaller cut, then to fewer loads, then to those listed first.
    """
    if offers_kw.sum() <= deficit_kw:
        return
    loads = np.flatnonzero(offers_kw)
    if len(loads) > MOST_ENUMERATED:
        for load in np.argsort(-offers_kw, kind="mergesort"):
            if offers_kw[load] < 2 * deficit_kw - EPS:
                deficit_kw -= offers_kw[load]
            else:
                offers_kw[load] = 0.0
        return
    chosen, chosen_gap_kw = 0, deficit_kw
    for bit, load in enumerate(loads):
        for rest in range(1 << bit):
            subset = rest | 1 << bit
            sums_kw[subset] = sums_kw[rest] + offers_kw[load]
            gap_kw = abs(deficit_kw - sums_kw[subset])
            if gap_kw < chosen_gap_kw - EPS or (gap_kw <= chosen_gap_kw + EPS and _wins_tie(subset, chosen, sums_kw)):
                chosen, chosen_gap_kw = subset, gap_kw
    for bit, load in enumerate(loads):
        offers_kw[load] *= chosen >> bit & 1


def _wins_tie(subset: int, other: int, sums_kw: Any) -> bool:
    if abs(sums_kw[subset] - sums_kw[other]) > EPS:
        return bool(sums_kw[subset] < sums_kw[other])
    more = 0
    for bit in range(MOST_ENUMERATED):
        more += (subset >> bit & 1) - (other >> bit & 1)
    differing = subset ^ other
    return more < 0 or (more == 0 and subset & differing & -differing != 0)
