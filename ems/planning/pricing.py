"""The one cash flow as straight lines: a yearly cost for each size, and a cost for each use.

Use shortens the life of generators and batteries, which bends their cost. Each line touches that curve at the use
which the unit is expected to get.
"""

from dataclasses import fields, replace
from statistics import fmean
from typing import Any, NamedTuple

from ems.models.lifecycle import YEAR_H, annuity_factor, parts, present_costs
from ems.models.usage import GeneratorUsage, Usage
from ems.planning.menus import Item
from ems.site import Site
from ems.site.model import UNIT_LISTS

_TYPICAL_USE = {"generators": 2000.0, "batteries": 200.0}
_IDLE = Usage(**dict.fromkeys((field.name for field in fields(Usage)), 0.0))  # type: ignore[arg-type]


class Tangent(NamedTuple):
    """A use is a running hour of a rated kW, or a discharged kWh."""

    site: Site
    item: Item
    use: float
    """A year, for each kW or kWh of size."""

    @property
    def per_use(self) -> float:
        if self.item.key == "capacity_kwh" and self.item.cost is None:
            return float(self.item.unit.wear_cost_per_kwh)
        less, more = (self._of_one(0.0, share * self.use)[1] for share in (0.7, 1.3))
        return max(0.0, (more - less) / (0.6 * self.use)) if self.use else 0.0

    def of_one(self, size: float) -> tuple[float, float]:
        """The capital and the yearly cost of each kW or kWh, at the price that holds for this size."""
        capital, yearly = self._of_one(size, self.use)
        return capital, max(0.0, yearly - self.per_use * self.use)

    def _of_one(self, size: float, use: float) -> tuple[float, float]:
        item, unit = self.item, self.item.unit
        for key, value in item.values(1.0, priced_as=size).items():
            block, _, last = key.rpartition(".")
            update = {block: getattr(unit, block).model_copy(update={last: value})} if block else {key: value}
            unit = unit.model_copy(update=update)
        usage = replace(_IDLE, hours=YEAR_H, generators=[GeneratorUsage(0.0, use, 0.0)], rainflow_damage=[])
        if item.kind == "batteries":
            drawn_kwh = use / unit.discharge_efficiency
            curve = unit.cost.cycle_life_curve if unit.cost else None
            damage = drawn_kwh / fmean(depth * cycles for depth, cycles in curve) if curve else 0.0
            flows = {"battery_charge_kwh": drawn_kwh / unit.charge_efficiency, "battery_discharge_kwh": use}
            usage = replace(usage, rainflow_damage=[damage], **flows)
        alone = _with_only(self.site, **{item.kind: [unit]})
        name = f"{unit.name} converter" if item.key == "converter_kva" else unit.name
        return _costs(alone, usage, name)


def tangent(site: Site, item: Item, use: float | None = None) -> Tangent:
    """By default at a typical use. A trifling one is raised, so that a kink in the curve is not passed over."""
    typical = 0.0 if item.key == "converter_kva" else _TYPICAL_USE.get(item.kind, 0.0)
    return Tangent(site, item, typical if use is None else max(use, typical / 10))


def standing_costs(site: Site) -> tuple[float, float]:
    """The capital and the yearly cost that no choice changes: further items, and the grid's standing charge."""
    usage = replace(_IDLE, hours=YEAR_H, months=12.0, generators=[], rainflow_damage=[])
    return _costs(_with_only(site), usage)


def _with_only(site: Site, **units: list[Any]) -> Site:
    return site.model_copy(update={kind: [] for kind in UNIT_LISTS} | units)


def _costs(site: Site, usage: Usage, only: str | None = None) -> tuple[float, float]:
    costs = [present_costs(part, site.economics) for part in parts(site, usage) if only in (None, part.name)]
    return float(sum(each.capital for each in costs)), float(sum(map(sum, costs)) / annuity_factor(site.economics))
