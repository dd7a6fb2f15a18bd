"""Perfect foresight: the whole period in one model, as a bound on what any strategy can cost."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pyomo.core import value

from ems.errors import InputError
from ems.milp.commitment import Past
from ems.milp.installed import equipment_of, grid_limits, reserve_floor_kwh
from ems.milp.model import Model, NoSolution, Term, total
from ems.milp.operation import Equipment, Horizon, Operation, Start, add_peak, tempting_steps
from ems.models.period import Period
from ems.models.plant import initial_kwh, plant_of
from ems.models.tariff import billing_of
from ems.site import Site

MAX_STEPS = 220_000
_LINEAR_LIMIT_S = 1800.0
# Beyond this many steps, a search over the integers adds nothing to the bound in any time worth waiting.
_EXACT_UP_TO_STEPS = 800
_EXACT_LIMIT_S = 10.0
_CHEATS = {
    "generators": "runs a fraction of a generator in {} steps",
    "battery": "charges and discharges at once in {} steps with a negative price",
    "grid": "buys and sells at once in {} steps where selling pays more",
}


@dataclass(frozen=True)
class Bound:
    operating_cost: float
    """No strategy costs less, unless it leaves more than `unserved_kwh` unserved."""
    unserved_kwh: float
    fuel_l: float
    battery_cycles: float
    relaxed: tuple[str, ...]
    """Each way in which it does what the plant cannot, as a phrase that follows "it"; empty where it is exact."""


def perfect(site: Site, period: Period, unserved_kwh: float = 0.0) -> Bound:
    """The least `operating_cost` of a controller that knows the whole period, curtails freely and may end empty.

    Unserved load costs nothing in `operating_cost`, so a strategy that sheds more can be cheaper. The bound may shed
    `unserved_kwh`, or the least possible if that is more: pass the most that any compared strategy left.
    """
    if period.steps > MAX_STEPS:
        problem = f"the period has {period.steps:,} steps, and perfect foresight takes at most {MAX_STEPS:,}"
        raise InputError(f"{site.place('load.series')}: {problem}. Use a shorter period or longer steps.")
    try:
        return _bound(site, period, unserved_kwh)
    except NoSolution as error:
        raise InputError(f"{site.place('grid')}: perfect foresight failed: {error}. Check sizes and prices.") from None


def _bound(site: Site, period: Period, allowed_kwh: float) -> Bound:
    model = Model()
    equipment, relaxed = _equipment(site, period)
    operation = _operation(model, site, period, equipment)
    shed_kwh = operation.energy_kwh(operation.unserved_kw)
    excess_kwh = shed_kwh
    if allowed_kwh > 0:
        excess_kwh = model.variable("excess_kwh")
        model.require(shed_kwh <= allowed_kwh + excess_kwh)
    # Any price keeps the bound true; a high one makes it shed as little as it can.
    penalty = 1000 * _dearest_per_kwh(site, period, equipment) * excess_kwh
    model.minimise(operation.cost() + _monthly_charges(model, site, period, operation) + penalty)

    outcome = model.solve(_LINEAR_LIMIT_S, relaxed=model.integers)
    cheats = [_CHEATS[kind].format(f"{count:,}") for kind, count in operation.cheats().items()]
    if cheats and period.steps <= _EXACT_UP_TO_STEPS:
        with suppress(NoSolution):
            linear, outcome = outcome, model.solve(_EXACT_LIMIT_S, 1e-7)
            outcome = outcome._replace(bound=max(outcome.bound, linear.bound))
            left = outcome.gap
            cheats = [f"is the solver's bound, {left:.2%} under the best schedule found"] if left > 1e-6 else []
    throughput_kwh = sum(value(operation.energy_kwh(s.charge_kw + s.discharge_kw)) for s in operation.storages)
    return Bound(
        operating_cost=outcome.bound - value(penalty),
        unserved_kwh=max(0.0, value(shed_kwh)),
        fuel_l=float(sum(value(operation.energy_kwh(c.fuel_l_per_h)) for c in operation.commitments)),
        battery_cycles=throughput_kwh / (2 * plant_of(site).battery.capacity_kwh or 1.0),
        relaxed=(*cheats, *relaxed),
    )


def _equipment(site: Site, period: Period) -> tuple[Equipment, list[str]]:
    plant = plant_of(site)
    reactive = site.grid is None and period.reactive_kvar is not None and bool(period.reactive_kvar.any())
    if reactive:
        # Reactive load counts towards the minimum load, so real power may be less.
        plant = plant._replace(generators=tuple(unit._replace(min_load=0.0) for unit in plant.generators))
    if plant.battery.capacity_kwh > 0:
        soc_max = max(plant.battery.soc_max, initial_kwh(site) / plant.battery.capacity_kwh)
        plant = plant._replace(battery=plant.battery._replace(soc_max=soc_max))
    equipment = equipment_of(site, plant, for_bound=True)
    ignored = {
        "ignores reactive load and minimum load": reactive,
        "follows straight lines just under the fuel curve": any(any(g.fuel_curve[2:]) for g in site.generators),
        "ignores quiet hours": any(unit.quiet_hours for unit in site.generators),
        "gives a set point to a generator that takes none": plant.start_stop_only > 0,
        "loses no charge below soc_min": any(s.self_discharge_per_hour * s.soc_min for s in equipment.stores),
    }
    return equipment, [phrase for phrase, applies in ignored.items() if applies]


def _operation(model: Model, site: Site, period: Period, equipment: Equipment) -> Operation:
    load_kw = np.maximum(period.load_kw, 0.0)
    net_kw = period.load_kw - period.renewable_kw(site)
    limits = grid_limits(site, equipment, load_kw, -net_kw, period.sell_per_kwh)
    horizon = Horizon(
        period.step_h,
        load_kw.tolist(),
        np.maximum(load_kw - net_kw, 0.0).tolist(),
        period.buy_per_kwh.tolist(),
        period.sell_per_kwh.tolist(),
        limits.import_kw.tolist(),
        limits.export_kw.tolist(),
        # The balance sheds nothing that the grid could serve.
        np.maximum(net_kw - limits.import_kw, 0.0).tolist(),
        *tempting_steps(period.buy_per_kwh, period.sell_per_kwh),
    )
    usable_kwh = [initial_kwh(site) - store.soc_min * store.capacity_kwh for store in equipment.stores]
    start = Start([max(0.0, kwh) for kwh in usable_kwh], [Past(0)] * len(equipment.machines))
    operation = Operation(model, equipment, horizon, start)
    reserve_soc = site.dispatch.outage_reserve_soc
    if site.grid and reserve_soc > 0 and not plant_of(site).start_stop_only:
        # Under a demand charge, the balance refills the reserve only as far as that sets no new peak.
        limit_kw = site.grid.import_limit_kw
        spare_kw = np.minimum(limit_kw - net_kw, np.maximum(-net_kw, 0.0) if site.grid.demand_charge else np.inf)
        for storage, before_kwh in zip(operation.storages, usable_kwh, strict=True):
            floors = reserve_floor_kwh(storage.store, reserve_soc, before_kwh, spare_kw, period.step_h)
            for usable, floor_kwh in zip(storage.usable_kwh, floors.tolist(), strict=True):
                model.require(usable >= floor_kwh)
    return operation


def _monthly_charges(model: Model, site: Site, period: Period, operation: Operation) -> Term:
    if site.grid is None:
        return 0.0
    charge, step_h = site.grid.demand_charge, period.step_h
    interval_h, left_h, month_share = billing_of(charge, site.zone, period.start_s, step_h)
    costs = [site.grid.fixed_per_month * float(month_share.sum())]
    if charge:
        means_kw = []
        for t in operation.steps:
            if interval_h[t] > 0 and left_h[t] < 1.5 * step_h:
                steps = round(interval_h[t] / step_h)
                means_kw.append(sum(operation.import_kw[t + 1 - steps : t + 1]) / steps)
            if month_share[t] > 0:
                costs.append(charge.per_kw_month * float(month_share[t]) * add_peak(model, means_kw))
                means_kw = []
    return total(costs)


def _dearest_per_kwh(site: Site, period: Period, equipment: Equipment) -> float:
    demand = site.grid.demand_charge.per_kw_month / 10 if site.grid and site.grid.demand_charge else 0.0
    fuel = (sum(unit.fuel_lines[-1]) * unit.fuel_price_per_l + unit.cost_per_kw_hour for unit in equipment.machines)
    wear = (store.wear_cost_per_kwh for store in equipment.stores)
    return max(float(np.abs(period.buy_per_kwh).max()), demand, *fuel, *wear) or 1.0
