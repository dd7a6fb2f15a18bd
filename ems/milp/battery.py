"""The battery's rows: dispatch's battery, and as an option the two tanks of the kinetic model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, inf
from typing import NamedTuple

from ems.milp.model import Model, Term


class Tanks(NamedTuple):
    """Manwell and McGowan's kinetic battery: only part of the charge is at hand, and the rest seeps into it."""

    available_share: float
    rate_per_hour: float


@dataclass(frozen=True)
class Store:
    """A battery, with its powers at the AC bus. Its sizes are variables in a plan."""

    capacity_kwh: Term
    charge_kw: Term
    discharge_kw: Term
    most_kw: float
    """No power of any size on offer is above this."""
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    self_discharge_per_hour: float
    wear_cost_per_kwh: float
    tanks: Tanks | None = None


class Storage(NamedTuple):
    """A store's variables, by step."""

    store: Store
    charge_kw: list[Term]
    discharge_kw: list[Term]
    usable_kwh: list[Term]
    """Above `soc_min`, at the step's end."""
    rows: list[int]
    """Each step's energy balance, whose price is the worth of a stored kWh."""


def add_storage(model: Model, store: Store, steps: int, step_h: float, before_kwh: Term | None) -> Storage:
    """`before_kwh` is the usable energy at the start; with None, the horizon ends as it began."""
    charge = model.variables("charge_kw", [store.charge_kw] * steps)
    discharge = model.variables("discharge_kw", [store.discharge_kw] * steps)
    usable = model.variables("usable_kwh", [(store.soc_max - store.soc_min) * store.capacity_kwh] * steps)
    kept = (1 - store.self_discharge_per_hour) ** step_h
    # Self-discharge takes an idle battery below soc_min without anything having to make up for it.
    # So the leak of the charge under soc_min is left to the model's choice, or it could be infeasible.
    leak = model.variables("leak_kwh", [(1 - kept) * store.soc_min * store.capacity_kwh] * steps)
    gain, loss = step_h * store.charge_efficiency, step_h / store.discharge_efficiency
    previous = [usable[-1] if before_kwh is None else before_kwh, *usable[:-1]]
    rows = [
        model.require(usable[t] - kept * previous[t] - gain * charge[t] + loss * discharge[t] + leak[t] == 0)
        for t in range(steps)
    ]
    if store.tanks:
        net_kw = [(gain * c - loss * d) / step_h for c, d in zip(charge, discharge, strict=True)]
        _add_tanks(model, store, store.tanks, step_h, previous, net_kw)
    return Storage(store, charge, discharge, usable, rows)


def _add_tanks(
    model: Model, store: Store, tanks: Tanks, step_h: float, previous_kwh: Sequence[Term], net_kw: Sequence[Term]
) -> None:
    """The model's limits on charge and discharge say just that the available tank neither overflows nor runs dry."""
    c, k = tanks
    x = exp(-k * step_h)
    hours = (1 - x + c * (k * step_h - 1 + x)) / k
    available = model.variables("available_kwh", [inf] * len(net_kw))
    for t, now in enumerate(available):
        stored_kwh = previous_kwh[t] + store.soc_min * store.capacity_kwh
        model.require(now == x * available[t - 1] + c * (1 - x) * stored_kwh + hours * net_kw[t])
        model.require(now <= c * store.capacity_kwh)
