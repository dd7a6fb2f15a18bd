"""A plant's operation over one horizon: its units, the grid, and the balance that joins them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from ems.milp.battery import Storage, Store, add_storage
from ems.milp.commitment import Commitment, Machines, Past, add_commitment
from ems.milp.model import WHOLE, Model, Term, total, values
from ems.models.period import Floats


class DcBus(NamedTuple):
    """The batteries and some renewables behind one converter.

    Their powers are counted as they would be at the AC bus, as the site file gives them. So the converter's losses
    show only as what a kW that never crosses it saves.
    """

    converter_kw: Term
    round_trip: float
    """The rectifier's efficiency times the inverter's."""


class Equipment(NamedTuple):
    stores: Sequence[Store]
    machines: Sequence[Machines]
    dc_bus: DcBus | None = None


@dataclass(frozen=True)
class Horizon:
    """What each step brings. No power is negative."""

    step_h: float
    load_kw: Sequence[Term]
    renewable_kw: Sequence[Term]
    """Available on the AC bus."""
    buy_per_kwh: Sequence[Term]
    sell_per_kwh: Sequence[Term]
    import_max_kw: Sequence[Term]
    export_max_kw: Sequence[Term]
    unserved_max_kw: Sequence[Term]
    one_way_battery: Collection[int] = ()
    """The steps that need an integer to keep a battery from charging and discharging at once."""
    one_way_grid: Collection[int] = ()
    """The same for buying and selling."""
    dc_renewable_kw: Sequence[Term] = ()


class Start(NamedTuple):
    """The state in which a horizon begins, in the order of the equipment."""

    usable_kwh: Sequence[Term]
    machines: Sequence[Past]


def tempting_steps(buy_per_kwh: Floats, sell_per_kwh: Floats) -> tuple[list[int], list[int]]:
    """`one_way_battery` and `one_way_grid` for known prices. Spilling is free, so two-way flows pay only when the
    site is paid to waste energy, or can sell for more than it buys."""
    return np.flatnonzero(buy_per_kwh < 0).tolist(), np.flatnonzero(sell_per_kwh > buy_per_kwh).tolist()


class Operation:
    """Adds the horizon's variables and rows to a model. Without a `start`, the horizon ends as it began."""

    def __init__(self, model: Model, equipment: Equipment, horizon: Horizon, start: Start | None = None) -> None:
        self.model, self.equipment, self.horizon = model, equipment, horizon
        self.steps, step_h = range(len(horizon.load_kw)), horizon.step_h
        first_integer = len(model.integers)
        self.storages: list[Storage] = [
            add_storage(model, store, len(self.steps), step_h, start.usable_kwh[index] if start else None)
            for index, store in enumerate(equipment.stores)
        ]
        self.commitments: list[Commitment] = [
            add_commitment(model, unit, len(self.steps), step_h, start.machines[index] if start else None)
            for index, unit in enumerate(equipment.machines)
        ]
        self.import_kw = model.variables("import_kw", horizon.import_max_kw)
        self.export_kw = model.variables("export_kw", horizon.export_max_kw)
        self.unserved_kw = model.variables("unserved_kw", horizon.unserved_max_kw)
        # Besides renewables, only what minimum load forces from a generator may be thrown away.
        forced = [sum(c.machines.min_load * c.running_kw[t] for c in self.commitments) for t in self.steps]
        self.spilled_kw = model.variables("spilled_kw", _sums(horizon.renewable_kw, forced))
        self.dc_spilled_kw = model.variables("dc_spilled_kw", horizon.dc_renewable_kw)
        self.generator_kw = [sum(c.output_kw[t] for c in self.commitments) for t in self.steps]
        self.converter_kw = self._add_converter()
        """From the batteries' side to the AC bus."""
        for t in self.steps:
            supply = self.converter_kw[t] + self.generator_kw[t] + self.import_kw[t] + self.unserved_kw[t]
            net_kw = horizon.load_kw[t] - horizon.renewable_kw[t]
            model.require(supply - self.export_kw[t] - self.spilled_kw[t] == net_kw)
        self._add_starting_order()
        self._pairs: dict[str, list[tuple[Term, Term]]] = {"battery": [], "grid": []}
        self._add_directions()
        self.integers = model.integers[first_integer:]

    def cost(self) -> Term:
        """Energy, fuel, running, starts and wear. Unserved load and demand charges are the caller's to price."""
        horizon = self.horizon
        trade = total(
            horizon.buy_per_kwh[t] * self.import_kw[t] - horizon.sell_per_kwh[t] * self.export_kw[t] for t in self.steps
        )
        wear = total(s.store.wear_cost_per_kwh * total(s.discharge_kw) for s in self.storages)
        return horizon.step_h * (trade + wear) + total(c.cost(horizon.step_h) for c in self.commitments)

    def energy_kwh(self, power_kw: Sequence[Term]) -> Term:
        return self.horizon.step_h * total(power_kw)

    def end(self) -> Start:
        """For a horizon that follows this one."""
        end_h = len(self.steps) * self.horizon.step_h
        return Start([s.usable_kwh[-1] for s in self.storages], [c.past_at(end_h) for c in self.commitments])

    def cheats(self) -> dict[str, int]:
        """What a solution with relaxed integers does that no plant can: the number of steps, by kind, if any."""
        counts = {
            kind: sum(min(values(pair)) > WHOLE for pair in pairs if not any(isinstance(v, float) for v in pair))
            for kind, pairs in self._pairs.items()
        }
        on = np.array([values(c.on) for c in self.commitments]).reshape(-1, len(self.steps))
        counts["generators"] = np.count_nonzero((np.abs(on - on.round()) > WHOLE).any(axis=0))
        return {kind: int(count) for kind, count in counts.items() if count}

    def _add_converter(self) -> list[Term]:
        bus, storages = self.equipment.dc_bus, self.storages
        if bus is None:
            return [sum(s.discharge_kw[t] - s.charge_kw[t] for s in storages) for t in self.steps]
        inverted, rectified = (
            self.model.variables(name, [bus.converter_kw] * len(self.steps)) for name in ("inverted_kw", "rectified_kw")
        )
        for t in self.steps:
            batteries = sum(s.discharge_kw[t] - bus.round_trip * s.charge_kw[t] for s in storages)
            renewable = self.horizon.dc_renewable_kw[t] - self.dc_spilled_kw[t]
            self.model.require(batteries + renewable + bus.round_trip * rectified[t] == inverted[t])
        for t in self.horizon.one_way_battery:
            most_kw = self.horizon.load_kw[t] + self.horizon.export_max_kw[t] + sum(s.store.most_kw for s in storages)
            self._one_way(inverted[t], most_kw, rectified[t], most_kw)
        return _sums(inverted, [-kw for kw in rectified])

    def _add_starting_order(self) -> None:
        for before, after in pairwise(self.commitments):
            if after.machines.after_previous:
                for t in self.steps:
                    self.model.require(before.machines.count * after.on[t] <= after.machines.count * before.on[t])

    def _add_directions(self) -> None:
        horizon = self.horizon
        for t in horizon.one_way_battery:
            for store, charge, discharge, _, _ in self.storages:
                self._pairs["battery"].append((charge[t], discharge[t]))
                self._one_way(charge[t], store.most_kw, discharge[t], store.most_kw)
        for t in horizon.one_way_grid:
            self._pairs["grid"].append((self.import_kw[t], self.export_kw[t]))
            self._one_way(self.import_kw[t], horizon.import_max_kw[t], self.export_kw[t], horizon.export_max_kw[t])

    def _one_way(self, this: Term, this_most: Term, that: Term, that_most: Term) -> None:
        if not (isinstance(this, float) or isinstance(that, float)):
            way = self.model.variable("direction", 1, integer=True)
            self.model.require(this <= this_most * way)
            self.model.require(that <= that_most * (1 - way))


def _sums(first: Sequence[Term], second: Sequence[Term]) -> list[Term]:
    return [a + b for a, b in zip(first, second, strict=True)]


def add_peak(model: Model, means_kw: Sequence[Term]) -> Term:
    """A variable that is at least each of these: under a demand charge, a month's peak."""
    peak_kw = model.variable("peak_kw", inf)
    for mean_kw in means_kw:
        model.require(peak_kw >= mean_kw)
    return peak_kw
