"""The sizes that a plan chooses from, and the site that a choice makes."""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil, floor, log10
from typing import Any, NamedTuple

import numpy as np

from ems.errors import InputError, suggest
from ems.site import Site
from ems.site.editing import with_values
from ems.site.model import UNIT_LISTS
from ems.site.planning import Menu, Planning
from ems.site.plant import Battery, Generator
from ems.site.sizing import Range

MAX_STEPS = 10_000
MAX_PRICED_SIZES = 200
# For a battery that the file gives no capacity, and so no ratio of power to it.
_DEFAULT_KW_PER_KWH = 0.5
_COSTS = {
    "rated_kw": ("cost", "capital_per_kw", "kW"),
    "capacity_kwh": ("cost", "capital_per_kwh", "kWh"),
    "converter_kva": ("converter_cost", "capital_per_kva", "kVA"),
}


class Item(NamedTuple):
    """One size of one unit. A size that is not to be chosen has a menu of one."""

    kind: str
    unit: Any
    key: str
    sizes: tuple[float, ...] = ()
    price_from: Sequence[tuple[float, float]] = ()

    @property
    def path(self) -> str:
        return f"{self.kind}.{self.unit.name}.{self.key}"

    @property
    def present(self) -> float:
        return float(getattr(self.unit, self.key) or 0.0)

    @property
    def cost(self) -> Any:
        return getattr(self.unit, _COSTS[self.key][0])

    @property
    def measure(self) -> str:
        return _COSTS[self.key][2]

    def values(self, size: float, priced_as: float | None = None) -> dict[str, float]:
        """The unit's keys at this size: a battery's powers keep their ratio to its capacity."""
        values = {self.key: size}
        if self.key == "capacity_kwh":
            values |= {power: round(size * kw_per_kwh(self.unit, power), 9) for power in ("charge_kw", "discharge_kw")}
        reached = [price for start, price in self.price_from if start <= (size if priced_as is None else priced_as)]
        return values | ({".".join(_COSTS[self.key][:2]): reached[-1]} if reached else {})


def kw_per_kwh(battery: Battery, power: str) -> float:
    return float(getattr(battery, power) / battery.capacity_kwh) if battery.capacity_kwh else _DEFAULT_KW_PER_KWH


def designed(site: Site, items: Sequence[Item], sizes: Mapping[str, float]) -> Site:
    values = {
        f"{item.kind}.{item.unit.name}.{key}": int(value) if value.is_integer() else value
        for item in items
        if sizes[item.path] != item.present or item.price_from
        for key, value in item.values(float(sizes[item.path])).items()
    }
    return with_values(site, values)


def items_of(site: Site, planning: Planning, peak_kw: float) -> tuple[list[Item], list[str]]:
    """Every size in the site with its menu, and notes on where the menus came from."""
    known = {item.path: item for item in _every_size(site)}
    notes: list[str] = []
    for path in planning.menus.keys() - known.keys():
        raise InputError(f"{site.place(f'planning.menus.{path}')}: the site has no such size. {suggest(path, known)}")
    varied = site.sizing.vary if site.sizing else {}
    section, ranges = "planning.menus", dict[str, Range](planning.menus)
    if not ranges and (ranges := {path: given for path, given in varied.items() if path in known}):
        section = "sizing.vary"
        left = f", but for {', '.join(sorted(varied.keys() - known))}" if len(ranges) < len(varied) else ""
        notes.append(f"There is no planning.menus, so the menus are the ranges of sizing.vary{left}.")
    chosen = {path: _on_menu(known[path], given, site.place(f"{section}.{path}")) for path, given in ranges.items()}
    if not chosen:
        chosen = {item.path: _around(item, peak_kw) for item in known.values() if _is_for_sale(item)}
        notes.append("There is no planning.menus or sizing.vary, so each priced unit got a menu around its size.")
    if not chosen:
        problem = "there is nothing to choose, as no unit that is still to be bought has a cost"
        raise InputError(f"{site.place('planning')}: {problem}. Give each unit its cost, such as capital_per_kw.")
    fixed = (item._replace(sizes=(item.present,)) for item in known.values())
    # A converter without a rating is no limit.
    return [
        chosen.get(item.path, item) for item in fixed if item.path in chosen or getattr(item.unit, item.key) is not None
    ], notes


def _every_size(site: Site) -> Iterator[Item]:
    for kind in UNIT_LISTS:
        for unit in getattr(site, kind):
            keys = ("capacity_kwh", "converter_kva") if kind == "batteries" else ("rated_kw",)
            yield from (Item(kind, unit, key) for key in keys)


def _is_for_sale(item: Item) -> bool:
    return item.cost is not None and item.cost.remaining_years is None and getattr(item.cost, _COSTS[item.key][1]) > 0


def _on_menu(item: Item, given: Range, place: str) -> Item:
    machine_kw = item.unit.unit_kw if isinstance(item.unit, Generator) else None
    price_from = given.price_from if isinstance(given, Menu) else []
    if given.values is not None:
        sizes = given.values
    else:
        low, high = given.min or 0.0, given.max or 0.0
        step = given.step or machine_kw or _round_step((high - low) / 50 or 1.0)
        if (high - low) / step > MAX_STEPS:
            raise InputError(f"{place}: a menu holds at most {MAX_STEPS:,} steps. Take a longer step.")
        sizes = (low + step * np.arange(floor((high - low) / step + 1e-9) + 1)).round(9).tolist()
    if not all(isinstance(size, int | float) and 0 <= size <= 1e9 for size in sizes):
        raise InputError(f"{place}: give sizes from 0 to 1e9.")
    if price_from and len(sizes) > MAX_PRICED_SIZES:
        raise InputError(
            f"{place}: with price_from, a menu holds at most {MAX_PRICED_SIZES} sizes. Take a longer step."
        )
    if machine_kw and (odd := [size for size in sizes if abs(size / machine_kw - round(size / machine_kw)) > 1e-6]):
        raise InputError(f"{place}: {odd[0]:g} kW is no whole number of {machine_kw:g} kW machines. Step by unit_kw.")
    if item.cost is None and (len(set(sizes)) > 1 or price_from):
        block = _COSTS[item.key][0]
        raise InputError(f"{place}: '{item.unit.name}' has no {block}, so any size would be free. Give it one.")
    return item._replace(sizes=tuple(sorted(set(map(float, sizes)))), price_from=price_from)


def _around(item: Item, peak_kw: float) -> Item:
    """From nothing to four times the present size or the load, whichever is more; for what serves the peak, to 1.5."""
    if isinstance(item.unit, Generator) or item.key == "converter_kva":
        top = 1.5 * max(item.present, peak_kw)
    else:
        top = 4 * max(item.present, peak_kw * (2 if item.key == "capacity_kwh" else 1))
    step = getattr(item.unit, "unit_kw", None) or _round_step((top or 1.0) / 50)
    return item._replace(sizes=tuple((step * np.arange(min(ceil(top / step), MAX_STEPS) + 1)).round(9).tolist()))


def _round_step(rough: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is no more than this."""
    power = 10.0 ** floor(log10(rough))
    return max(digit * power for digit in (1, 2, 5) if digit * power <= rough * (1 + 1e-9))
