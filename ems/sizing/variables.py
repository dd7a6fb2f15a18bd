"""The keys that a search sets: those that the site file lists, and the strategy's own parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ems.models.period import Floats, Period
from ems.site import Site
from ems.site.model import UNIT_LISTS
from ems.site.sizing import Range
from ems.sizing.search.genes import Gene

HUB, RULES = "dispatch.hub", "dispatch.hub.rules"
SECTIONS = {"hub": HUB, "soc-setpoint": "dispatch.soc_setpoint", "frugal": "dispatch.frugal"}
"""The strategies that have parameters to search, and where these stand."""

# In each pair, the second gene is raised to the first.
ORDERINGS = tuple(
    (f"{HUB}.{low}", f"{HUB}.{high}")
    for low, high in (
        ("soc_reserve", "soc_sell_floor"),
        ("soc_sell_floor", "soc_grid_target"),
        ("charge_from_grid_below", "sell_surplus_above"),
        ("discharge_above", "sell_stored_above"),
    )
)
# The ends stand for 'always' and 'never', which deserve more than one chance in a thousand.
_QUANTILES = np.linspace(-0.05, 1.05, 1101)
# For a battery that the file gives no capacity, and so no ratio of power to it.
_DEFAULT_AUTONOMY_H = 2.0


class Variable(NamedTuple):
    """The gene's name is the dotted key."""

    gene: Gene
    table: Any = None
    """Where the gene only numbers the values, an array of them."""

    def values(self, genes: Floats) -> Any:
        if self.table is not None:
            return self.table[genes.astype(np.intp)]
        # Five digits of the range are enough for any plant, and make a tidy site file.
        low, high = self.gene.low, self.gene.high
        digits = 10 if self.gene.step or low == high else 4 - math.floor(math.log10(high - low))
        return np.minimum(np.maximum(genes.round(digits), low), high) + 0.0

    def nearest(self, value: Any) -> float:
        """The gene that comes nearest this value, once snapped."""
        if self.table is None:
            return float(value)
        if self.gene.unordered:
            return float(np.argmax(self.table == value))
        return float(np.abs(self.table - np.clip(value, self.table[0], self.table[-1])).argmin())


def listed(key: str, values: Sequence[Any]) -> Variable:
    names = any(isinstance(value, str | bool) for value in values)
    table = np.array(list(dict.fromkeys(values)), dtype=object) if names else np.unique(values)
    return Variable(Gene(key, 0, len(table) - 1, 1, unordered=names), table)


def ranged(key: str, given: Range) -> Variable:
    if given.values is not None:
        return listed(key, given.values)
    assert given.min is not None and given.max is not None
    return Variable(Gene(key, given.min, given.max, given.step or (1.0 if key.endswith(".count") else 0.0)))


def controller_variables(sites: Sequence[Site], period: Period, varied: Mapping[str, Any]) -> Iterator[Variable]:
    """The parameters that can make a difference to any of these sites, which differ in types and strategy."""
    strategies = {site.dispatch.strategy for site in sites}
    batteries = [unit for site in sites for unit in site.batteries]
    peak_kw = max(float(period.load_kw.max()), 1e-3)

    def has(kind: str, size: str) -> bool:
        units = (unit for site in sites for unit in getattr(site, kind))
        return any(getattr(unit, size) for unit in units) or any(key.startswith(f"{kind}.") for key in varied)

    def level(key: str) -> Variable:
        return Variable(Gene(key, min(unit.soc_min for unit in batteries), max(unit.soc_max for unit in batteries)))

    stores, burns, trades = has("batteries", "capacity_kwh"), has("generators", "rated_kw"), bool(sites[0].grid)
    if "soc-setpoint" in strategies and stores and burns:
        yield level("dispatch.soc_setpoint.soc_stop")
    if "frugal" in strategies and stores and burns:
        yield Variable(Gene("dispatch.frugal.critical_kw", 0.0, float(f"{1.1 * peak_kw:.2g}")))
    if "hub" not in strategies:
        return
    if stores:
        yield level(f"{HUB}.soc_reserve")
    if stores and trades:
        yield from (level(f"{HUB}.{key}") for key in ("soc_sell_floor", "soc_grid_target"))
        yield from (_price(key, period.buy_per_kwh) for key in ("discharge_above", "charge_from_grid_below"))
        yield from (_price(key, period.sell_per_kwh) for key in ("sell_stored_above", "sell_surplus_above"))
    if burns and trades:
        yield _price("generator_above", period.buy_per_kwh)
    if burns:
        yield Variable(Gene(f"{HUB}.net_scale_kw", float(f"{peak_kw / 10:.1g}"), float(f"{2 * peak_kw:.1g}")))
        yield from (
            Variable(Gene(f"{RULES}.{rule}.{weight}", -1.0, 1.0, minor=True))
            for rule, weight in product(range(9), range(3))
        )


def _price(key: str, per_kwh: Floats) -> Variable:
    """A price limit by quantile, since spikes squeeze real prices into a sliver of their range.

    Each limit lies between two prices that occur, so rounding never decides on which side a step falls.
    """
    top = float(np.abs(per_kwh).max()) or 1.0
    digits = 4 - math.floor(math.log10(top))
    levels, counts = np.unique(per_kwh.round(digits), return_counts=True)
    limits = np.concatenate([[levels[0] - top], (levels[:-1] + levels[1:]) / 2 + 0.0, [levels[-1] + top]])
    below = np.append(0, np.cumsum(counts)) / len(per_kwh)
    table = limits[np.searchsorted((below[:-1] + below[1:]) / 2, _QUANTILES)].round(digits + 1)
    return Variable(Gene(f"{HUB}.{key}", 0, len(table) - 1, 1), table)


def is_plant(key: str) -> bool:
    """Anything but a strategy's own parameter."""
    return not key.startswith(tuple(f"{section}." for section in SECTIONS.values()))


def following(site: Site, values: Mapping[str, Any]) -> dict[str, Any]:
    """The sizes that follow from a count, and the powers that follow from a capacity."""
    follow = {}
    for kind in UNIT_LISTS:
        size = "capacity_kwh" if kind == "batteries" else "rated_kw"
        for unit in getattr(site, kind):
            at = f"{kind}.{unit.name}"
            if f"{at}.count" in values:
                follow[f"{at}.{size}"] = values[f"{at}.count"] * getattr(unit, size)
            capacity_kwh = follow.get(f"{at}.capacity_kwh", values.get(f"{at}.capacity_kwh"))
            hours = values.get(f"{at}.autonomy_hours")
            if capacity_kwh is None and hours is None:
                continue
            for power in ("charge_kw", "discharge_kw"):
                per_kwh = getattr(unit, power) / unit.capacity_kwh if unit.capacity_kwh else 1 / _DEFAULT_AUTONOMY_H
                per_kwh = per_kwh if hours is None else 1 / hours
                follow[f"{at}.{power}"] = per_kwh * (unit.capacity_kwh if capacity_kwh is None else capacity_kwh)
    return {key: np.round(1.0 * array, 9) for key, array in follow.items() if key not in values}
