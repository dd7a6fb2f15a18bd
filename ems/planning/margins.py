"""Power and energy that a day holds in hand: operating reserve, and the robust plan's cover for bad hours."""

from collections.abc import Sequence
from math import ceil, floor, inf
from typing import NamedTuple

from ems.milp.model import Model, Term, total
from ems.milp.operation import Operation


class Threat(NamedTuple):
    """A source of shortfall: by how much each hour may be worse than planned."""

    ac_kw: Sequence[Term]
    dc_kw: Sequence[Term]
    """The part that would be missing on the DC bus."""
    budget_h: float
    """In how many hours of the day it may be so; infinite for a reserve, which is held in all but never drawn."""


class Cover(NamedTuple):
    cost: Term
    """Of making up the dearest shortfalls within each budget."""
    missing_kwh: Term
    """What nothing stands ready for."""


class _Shares(NamedTuple):
    """Who would make up one threat's shortfall, by hour."""

    generators: list[Term]
    grid: list[Term]
    batteries: list[list[Term]]
    unspilled: list[Term]
    dc_unspilled: list[Term]
    missing: list[Term]


def worst(model: Model, amounts: Sequence[Term], budget: float) -> Term:
    """At least the sum of the `budget` largest amounts, in Bertsimas and Sim's linear form. None may be negative."""
    amounts = [amount for amount in amounts if _may_be(amount)]
    if budget >= len(amounts):
        return total(amounts)
    threshold, above = model.variable("threshold"), model.variables("above", [inf] * len(amounts))
    for amount, excess in zip(amounts, above, strict=True):
        model.require(threshold + excess >= amount)
    return budget * threshold + total(above)


def worst_so_far(model: Model, amounts: Sequence[Term], budget: float) -> list[Term]:
    """`worst` of the amounts up to each in turn. The hours share one table of the most that `count` of them can sum to,
    which is far smaller than a `worst` for each."""
    whole, part = floor(budget), budget % 1
    most: list[Term] = [0.0]
    result = []
    for amount in amounts:
        if _may_be(amount):
            now = [0.0, *model.variables("most", [inf] * min(len(most), ceil(budget)))]
            for count in range(1, len(now)):
                model.require(now[count] >= most[count - 1] + amount)
                if count < len(most):
                    model.require(now[count] >= most[count])
            most = now
        result.append((1 - part) * most[min(whole, len(most) - 1)] + part * most[-1])
    return result


def add_cover(operation: Operation, threats: Sequence[Threat]) -> Cover:
    """Every hour could bear all threats at once, and the batteries hold enough for each threat's worst hours."""
    model, horizon = operation.model, operation.horizon
    threats = [threat for threat in threats if threat.budget_h > 0]
    if not threats:
        return Cover(0.0, 0.0)
    shares = [_share_out(operation, threat) for threat in threats]
    at_once = [min(1.0, threat.budget_h) for threat in threats]

    def together(amounts: Sequence[Term]) -> Term:
        return total(share * amount for share, amount in zip(at_once, amounts, strict=True))

    for t in operation.steps:
        running_kw = total(group.running_kw[t] for group in operation.commitments)
        model.require(operation.generator_kw[t] + together([s.generators[t] for s in shares]) <= running_kw)
        grid_kw = operation.import_kw[t] - operation.export_kw[t]
        model.require(grid_kw + together([s.grid[t] for s in shares]) <= horizon.import_max_kw[t])
        model.require(together([s.unspilled[t] for s in shares]) <= operation.spilled_kw[t])
    for index, (store, _, discharge_kw, usable_kwh, _) in enumerate(operation.storages):
        drawn = [s.batteries[index] for s in shares]
        needs = [
            kw if threat.budget_h == inf else worst_so_far(model, kw, threat.budget_h)
            for kw, threat in zip(drawn, threats, strict=True)
        ]
        for t in operation.steps:
            model.require(discharge_kw[t] + together([kw[t] for kw in drawn]) <= store.discharge_kw)
            model.require(horizon.step_h / store.discharge_efficiency * total(kw[t] for kw in needs) <= usable_kwh[t])
    if bus := operation.equipment.dc_bus:
        for t in operation.steps:
            model.require(together([s.dc_unspilled[t] for s in shares]) <= operation.dc_spilled_kw[t])
            for sign, short_kw in ((1, [each.ac_kw[t] for each in threats]), (-1, [each.dc_kw[t] for each in threats])):
                # What one bus gives for a shortfall on the other must fit through the converter.
                crossing = model.variables("crossing_kw", [inf if _may_be(kw) else 0 for kw in short_kw])
                for part, s, threat in zip(crossing, shares, threats, strict=True):
                    given_kw = total(kw[t] for kw in s.batteries) + s.dc_unspilled[t] - threat.dc_kw[t]
                    model.require(not _may_be(part) or part >= sign * given_kw)
                model.require(sign * operation.converter_kw[t] + together(crossing) <= bus.converter_kw)
    costs = (_cost(operation, s, t.budget_h) for s, t in zip(shares, threats, strict=True) if t.budget_h < inf)
    return Cover(total(costs), total(operation.energy_kwh(s.missing) for s in shares))


def _share_out(operation: Operation, threat: Threat) -> _Shares:
    model = operation.model
    short_kw = [ac + dc for ac, dc in zip(threat.ac_kw, threat.dc_kw, strict=True)]

    def share(exists: object) -> list[Term]:
        return model.variables("cover_kw", [inf if exists and _may_be(kw) else 0 for kw in short_kw])

    shares = _Shares(
        generators=share(operation.commitments),
        grid=share(any(operation.horizon.import_max_kw) or any(operation.horizon.export_max_kw)),
        batteries=[share(True) for _ in operation.storages],
        unspilled=share(True),
        dc_unspilled=share(operation.equipment.dc_bus),
        missing=share(True),
    )
    everyone = (
        shares.generators,
        shares.grid,
        *shares.batteries,
        shares.unspilled,
        shares.dc_unspilled,
        shares.missing,
    )
    for t, kw in enumerate(short_kw):
        model.require(total(share[t] for share in everyone) == kw)
    return shares


def _may_be(term: Term) -> bool:
    return not isinstance(term, int | float) or term > 0


def _cost(operation: Operation, shares: _Shares, budget_h: float) -> Term:
    """Energy from the battery must be put back, so it costs its wear and the dearest source too."""
    horizon = operation.horizon
    groups = operation.equipment.machines
    fuel = max((unit.fuel_price_per_l * max(0.0, unit.fuel_lines[-1].slope) for unit in groups), default=0.0)
    refill = fuel if groups else max(0.0, *horizon.buy_per_kwh)
    costs = []
    for t in operation.steps:
        stored = zip(operation.equipment.stores, shares.batteries, strict=True)
        batteries = total((refill + store.wear_cost_per_kwh) * kw[t] for store, kw in stored)
        price = max(0.0, horizon.buy_per_kwh[t], horizon.sell_per_kwh[t])
        costs.append(total([fuel * shares.generators[t], price * shares.grid[t], batteries]))
    return horizon.step_h * worst(operation.model, costs, budget_h)
