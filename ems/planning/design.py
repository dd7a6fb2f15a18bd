"""The first stage: a variable for each size on a menu, and the equipment that those sizes make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import floor

import numpy as np

from ems.errors import InputError, suggest
from ems.milp.battery import Store
from ems.milp.commitment import Machines
from ems.milp.installed import machine_of
from ems.milp.model import Model, Term, total, values
from ems.milp.operation import DcBus, Equipment
from ems.planning.kinetic import tanks_of
from ems.planning.menus import Item, kw_per_kwh
from ems.planning.pricing import Tangent, standing_costs
from ems.site import Site
from ems.site.planning import Planning

Sizes = Mapping[str, float]
"""By path."""


class Design:
    def __init__(self, model: Model, site: Site, planning: Planning, tangents: Sequence[Tangent]) -> None:
        self._model, self._planning = model, planning
        self.items = {line.item.path: line.item for line in tangents}
        self.size: dict[str, Term] = {}
        self._choices: dict[str, list[Term]] = {}
        self.capital, self.yearly_cost = standing_costs(site)
        for line in tangents:
            self._add_choice(line)
        for names in planning.one_of:
            self._add_one_of(names)
        stores = [self._store(line) for line in tangents if line.item.key == "capacity_kwh"]
        groups = [
            (line.item, group) for line in tangents if line.item.kind == "generators" for group in self._groups(line)
        ]
        self.generator_items = [item for item, _ in groups]
        """For each group of machines."""
        self.equipment = Equipment(stores, [group for _, group in groups], self._dc_bus(site))

    def of(self, kind: str, name: str, key: str = "rated_kw") -> Term:
        return self.size[f"{kind}.{name}.{key}"]

    def chosen(self) -> dict[str, float]:
        """In the latest solution."""
        found = zip(self.items.values(), values(self.size.values()).tolist(), strict=True)
        return {item.path: min(item.sizes, key=lambda size: abs(size - near)) for item, near in found}

    def fixed_at(self, sizes: Sizes) -> list[tuple[Term, float]]:
        pairs: list[tuple[Term, float]] = []
        for path, choices in self._choices.items():
            place = self.items[path].sizes.index(sizes[path])
            pairs += (
                [(choices[0], place)] if len(choices) == 1 else [(pick, at == place) for at, pick in enumerate(choices)]
            )
        return pairs

    def _add_choice(self, line: Tangent) -> None:
        item, model = line.item, self._model
        sizes, steps = item.sizes, np.diff(item.sizes)
        if len(sizes) > 1 and (item.price_from or np.ptp(steps) > 1e-9 * sizes[-1]):
            picks = self._choices[item.path] = model.variables("pick", [1] * len(sizes), integer=True)
            model.require(total(picks) == 1)
            amounts = [(size, size * pick) for size, pick in zip(sizes, picks, strict=True)]
        elif len(sizes) > 1:
            # Evenly spaced sizes at one price need one integer, on which the solver branches better than on picks.
            self._choices[item.path] = [model.variable("count", len(steps), integer=True)]
            amounts = [(sizes[0], sizes[0] + float(steps.mean()) * self._choices[item.path][0])]
        else:
            amounts = [(sizes[0], sizes[0])]
        self.size[item.path] = total(amount for _, amount in amounts)
        if len(amounts) > 1:
            # One variable keeps the rows of every hour short.
            summed, self.size[item.path] = self.size[item.path], model.variable("size", sizes[-1])
            model.require(self.size[item.path] == summed)
        for size, amount in amounts:
            capital, yearly = line.of_one(size)
            self.capital, self.yearly_cost = self.capital + capital * amount, self.yearly_cost + yearly * amount

    def _add_one_of(self, names: Sequence[str]) -> None:
        items = [item for item in self.items.values() if item.unit.name in names and item.key != "converter_kva"]
        built = self._model.variables("built", [1] * len(items), integer=True)
        self._model.require(total(built) <= 1)
        for item, is_built in zip(items, built, strict=True):
            self._model.require(self.size[item.path] <= item.sizes[-1] * is_built)

    def _store(self, line: Tangent) -> Store:
        item, unit, size = line.item, line.item.unit, self.size[line.item.path]
        converter = self.size.get(f"batteries.{unit.name}.converter_kva")
        ratios = [kw_per_kwh(unit, power) for power in ("charge_kw", "discharge_kw")]
        charge_kw, discharge_kw = (size * ratio for ratio in ratios)
        if converter is not None and self._planning.dc_bus is None:
            charge_kw, discharge_kw = self._least(charge_kw, converter), self._least(discharge_kw, converter)
        kinetic = self._planning.kinetic.get(unit.name)
        return Store(
            size,
            charge_kw,
            discharge_kw,
            item.sizes[-1] * max(ratios),
            unit.charge_efficiency,
            unit.discharge_efficiency,
            unit.soc_min,
            unit.soc_max,
            unit.self_discharge_per_hour,
            line.per_use,
            tanks_of(kinetic) if kinetic else None,
        )

    def _least(self, one: Term, other: Term) -> Term:
        least = self._model.variable("power_kw", one)
        self._model.require(least <= other)
        return least

    def _groups(self, line: Tangent) -> Iterator[Machines]:
        item, unit, size = line.item, line.item.unit, self.size[line.item.path]
        top_kw = item.sizes[-1]
        times = {"min_run_h": unit.min_run_minutes / 60, "min_rest_h": unit.min_rest_minutes / 60}
        one = replace(machine_of(unit, unit.unit_kw or top_kw), cost_per_kw_hour=line.per_use, most_kw=top_kw, **times)
        if top_kw == 0:
            return
        if len(item.sizes) == 1:
            whole = floor(top_kw / one.unit_kw + 1e-9)
            rest_kw = round(top_kw - whole * one.unit_kw, 9)
            yield from [replace(one, count=whole)] * (whole > 0) + [replace(one, unit_kw=rest_kw)] * (rest_kw > 0)
        elif unit.unit_kw or item.sizes == (0, top_kw):
            yield replace(one, count=size / one.unit_kw)
        else:
            yield replace(one, unit_kw=size)

    def _dc_bus(self, site: Site) -> DcBus | None:
        if (bus := self._planning.dc_bus) is None:
            return None
        rating = total(self.of("batteries", unit.name, "converter_kva") for unit in site.batteries)
        return DcBus(rating, bus.inverter_efficiency * bus.rectifier_efficiency)


def check_names(site: Site, planning: Planning, items: Sequence[Item]) -> None:
    """Refuses what the planning section says of units that cannot be so."""
    bus = planning.dc_bus
    named = [(f"one_of.{at}", names, site.units) for at, names in enumerate(planning.one_of)]
    named += [("kinetic", list(planning.kinetic), tuple(site.batteries))]
    named += [("dc_bus.renewables", bus.renewables if bus else [], site.renewables)]
    for key, names, units in named:
        known = [unit.name for unit in units]
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"{site.place(f'planning.{key}')}: there is no '{unknown[0]}'. {suggest(unknown[0], known)}"
            )
    for at, names in enumerate(planning.one_of):
        needed = [i.unit.name for i in items if i.unit.name in names and i.key != "converter_kva" and i.sizes[0] > 0]
        if len(needed) > 1:
            problem = f"this cannot be met, as neither '{needed[0]}' nor '{needed[1]}' may be 0"
            raise InputError(f"{site.place(f'planning.one_of.{at}')}: {problem}. Put 0 on their menus.")
    if bus is None:
        return
    place = site.place("planning.dc_bus")
    if not site.batteries or sum(item.key == "converter_kva" for item in items) < len(site.batteries):
        raise InputError(f"{place}: its rating is the batteries' converter_kva. Give every battery one.")
    for unit in site.batteries:
        if unit.charge_efficiency > bus.rectifier_efficiency or unit.discharge_efficiency > bus.inverter_efficiency:
            problem = f"the efficiencies of '{unit.name}' include the converter's, so they cannot be above them"
            raise InputError(f"{place}: {problem}. Multiply the cells' efficiencies by the converter's.")
