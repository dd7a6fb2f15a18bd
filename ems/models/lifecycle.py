"""The one cash flow: capital at time 0, running costs at each year's end, replacements as they fall due, and the
unused life credited at the end.

Any number, in the site too, may be an array with one value per design.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ems.models.plant import plain, ratio
from ems.models.usage import Usage, battery_cycles, generator_costs, grid_costs
from ems.site import Site
from ems.site.costs import BatteryCost, Cost, Economics, GeneratorCost

YEAR_H = 8760.0
FOREVER_YEARS = 1e12


@dataclass(frozen=True)
class Part:
    """Something that is bought, kept up and worn out."""

    name: str
    terms: Cost
    price: Any = 0.0
    life_years: Any = FOREVER_YEARS
    upkeep_per_year: Any = 0.0
    energy_per_year: Any = 0.0
    """Fuel, or the grid's bill."""


class Costs(NamedTuple):
    """Money by kind; salvage is negative."""

    capital: Any
    replacement: Any
    upkeep: Any
    energy: Any
    salvage: Any


def annuity_factor(economics: Economics) -> Any:
    """The present value of 1 paid at the end of each year."""
    rate = economics.real_rate
    return ratio(-np.expm1(-economics.years * np.log1p(rate)), rate, economics.years)


def _repeated(economics: Economics, first_year: Any, every_years: Any, count: Any) -> Any:
    """The present value of 1 paid `count` times."""
    decay = -np.log1p(economics.real_rate)
    exponent = decay * np.minimum(every_years, economics.years)
    series = ratio(np.expm1(exponent * count), np.expm1(exponent), count)
    return plain(np.exp(decay * np.minimum(first_year, economics.years)) * series)


def _schedule(part: Part, economics: Economics) -> tuple[Any, Any, Any, Any]:
    """The capital, the year of the first replacement, the number of replacements, and the salvage at the end."""
    owned = part.terms.remaining_years is not None
    first: Any = part.terms.remaining_years if owned else part.life_years
    count = np.maximum(0.0, np.ceil((economics.years - first) / part.life_years - 1e-12))
    unused = np.minimum(np.maximum(first + count * part.life_years - economics.years, 0.0) / part.life_years, 1.0)
    # Owned equipment that is never replaced was never paid for, so nothing comes back.
    paid = np.where(count > 0, part.price * part.terms.replacement_share, 0.0 if owned else part.price)
    credit = paid * np.maximum(part.terms.salvage_share * unused, part.terms.scrap_share)
    return part.price * (0.0 if owned else 1.0), first, count, -credit


def present_costs(part: Part, economics: Economics) -> Costs:
    capital, first, count, salvage = _schedule(part, economics)
    annuity = annuity_factor(economics)
    return Costs(
        plain(capital),
        plain(part.price * part.terms.replacement_share * _repeated(economics, first, part.life_years, count)),
        plain(part.upkeep_per_year * annuity),
        plain(part.energy_per_year * annuity),
        plain(salvage * (1 + economics.real_rate) ** -economics.years) + 0.0,
    )


def yearly_costs(part: Part, economics: Economics, discounted: bool = False) -> Costs:
    """For one design, arrays over the years from 0 to the last. Discounted, they sum to `present_costs`."""
    capital, first, count, salvage = _schedule(part, economics)
    years = np.arange(economics.years + 1)
    worth = 1 / (1 + economics.real_rate) if discounted else 1.0
    due = first + part.life_years * np.arange(count)
    replacements = np.bincount(np.ceil(due - 1e-9).astype(int), worth**due, len(years))
    running = (years > 0) * worth**years
    return Costs(
        (years == 0) * capital,
        replacements * part.price * part.terms.replacement_share,
        running * part.upkeep_per_year,
        running * part.energy_per_year,
        (years == economics.years) * salvage * worth**years,
    )


def has_costs(site: Site) -> bool:
    converters = any(unit.converter_cost for unit in site.batteries)
    return any(unit.cost for unit in site.units) or converters or bool(site.economics.items)


def parts(site: Site, usage: Usage) -> Iterator[Part]:
    """The site's costs with the period scaled to a year. The wear price is left out: replacements stand for it."""
    per_year = YEAR_H / usage.hours
    for unit in site.renewables:
        if cost := unit.cost:
            price, upkeep = unit.rated_kw * cost.capital_per_kw, unit.rated_kw * cost.om_per_kw_year
            yield Part(unit.name, cost, price, cost.life_years, upkeep)
    yield from _battery_parts(site, usage, per_year)
    for index, generator in enumerate(site.generators):
        terms = generator.cost or GeneratorCost()
        running = generator_costs(site, usage, index)
        hours = per_year * ratio(usage.generators[index].running_kw_hours, generator.rated_kw)
        calendar = FOREVER_YEARS if terms.life_years is None else terms.life_years
        life = np.minimum(ratio(terms.life_hours, hours, FOREVER_YEARS), calendar)
        upkeep = per_year * (running["generator_running"] + running["generator_starts"])
        upkeep = upkeep + generator.rated_kw * terms.om_per_kw_year
        price = generator.rated_kw * terms.capital_per_kw
        yield Part(generator.name, terms, price, plain(life), upkeep, per_year * running["fuel"])
    for item in site.economics.items:
        yield Part(item.name, item, item.capital, item.life_years, item.om_per_year)
    if site.grid:
        yield Part("grid", Cost(), energy_per_year=per_year * sum(grid_costs(site, usage).values()))


def _battery_parts(site: Site, usage: Usage, per_year: float) -> Iterator[Part]:
    for unit, damage in zip(site.batteries, usage.rainflow_damage, strict=True):
        cost = unit.cost or BatteryCost()
        if cost.cycle_life is not None:
            damage = battery_cycles(site, usage) / cost.cycle_life
        life = plain(np.minimum(cost.life_years, ratio(1.0, damage * per_year, FOREVER_YEARS)))
        power_kw = np.maximum(unit.charge_kw, unit.discharge_kw)
        price = plain(unit.capacity_kwh * cost.capital_per_kwh + power_kw * cost.capital_per_kw)
        yield Part(unit.name, cost, price, life, unit.capacity_kwh * cost.om_per_kwh_year)
        if (terms := unit.converter_cost) and unit.converter_kva is not None:
            price, upkeep = unit.converter_kva * terms.capital_per_kva, unit.converter_kva * terms.om_per_kva_year
            yield Part(f"{unit.name} converter", terms, price, terms.life_years, upkeep)


def life_cycle(site: Site, usage: Usage, costs: Sequence[Costs] = ()) -> dict[str, Any]:
    """`capital`, `npc` and `lec`, from the parts' present `costs` if these are known already.

    Where nothing is served, `lec` is infinite.
    """
    costs = costs or [present_costs(part, site.economics) for part in parts(site, usage)]
    npc = plain(sum(sum(each) for each in costs))
    served_kwh = (usage.load_kwh - usage.unserved_kwh) * YEAR_H / usage.hours
    lec = ratio(npc / annuity_factor(site.economics), np.maximum(served_kwh, 0.0), np.inf)
    return {"capital": plain(sum(each.capital for each in costs)), "npc": npc, "lec": lec}


def payback_years(site: Site, usage: Usage, plain_bill: float) -> float | None:
    """For one design: when the savings on `plain_bill`, the period's cost with no plant, last catch up with what
    was spent, undiscounted and without salvage. None if they have not by the project's end."""
    yearly = [yearly_costs(part, site.economics) for part in parts(site, usage)]
    owed = np.sum([sum(costs) - costs.salvage for costs in yearly], axis=0).cumsum()
    owed -= np.arange(len(owed)) * plain_bill * YEAR_H / usage.hours
    behind = np.flatnonzero(owed > 0)
    if len(behind) == 0:
        return 0.0
    year = int(behind[-1])
    return None if year == site.economics.years else float(year + owed[year] / (owed[year] - owed[year + 1]))
