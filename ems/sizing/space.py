"""Every design that a site's `sizing` section allows.

Sizes and controller settings differ from design to design within one block. Anything else, such as a type, a
strategy or a tilt, makes a variant: a site of its own, whose designs are simulated together.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ems.errors import InputError, suggest
from ems.models.loading import load_period
from ems.models.period import Floats, Period
from ems.site import Site
from ems.site.document import Keys
from ems.site.editing import with_values
from ems.site.model import UNIT_LISTS
from ems.site.sizing import Sizing
from ems.sizing.designs import designed, value_at, with_arrays
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Indices
from ems.sizing.variables import ORDERINGS, RULES, SECTIONS, Variable, controller_variables, following, listed, ranged
from ems.strategies.hub import hub_defaults
from ems.strategies.registry import strategy_for

MAX_VARIANTS = 200
_UNIT = r"(pv|wind|batteries|generators)\..+"
_SHORTHAND = re.compile(rf"{_UNIT}\.count|batteries\..+\.autonomy_hours")
_PER_DESIGN = re.compile(
    rf"{_SHORTHAND.pattern}|{_UNIT}\.(rated_kw|capacity_kwh|charge_kw|discharge_kw|converter_kva)"
    r"|grid\.(import_limit_kw|export_limit_kw|demand_charge\.accepted_kw)"
    r"|dispatch\.(hub\..+|soc_setpoint\.soc_stop|frugal\.critical_kw|outage_reserve_soc)"
)
_SIZE = re.compile(r"\.(rated_kw|capacity_kwh|charge_kw|discharge_kw|converter_kva|count)$")
_LEAVES_SERIES = re.compile(r"(batteries|generators|dispatch|economics)\.")


class Variant(NamedTuple):
    site: Site
    period: Period
    choices: Mapping[str, Any]


class Space:
    """It holds the recorded series too, so a worker on another machine needs no files."""

    def __init__(self, site: Site, sizing: Sizing, tune_controller: bool) -> None:
        self.site = site
        plant = [*_type_variables(site, sizing), *(_checked(site, sizing, ranged(*v)) for v in sizing.vary.items())]
        self._choices = [variable for variable in plant if not _PER_DESIGN.fullmatch(variable.gene.name)]
        self.variants = list(_variants(site, self._choices))
        sites = [variant.site for variant in self.variants]
        own = controller_variables(sites, self.variants[0].period, sizing.vary) if tune_controller else ()
        self.variables = [*plant, *(variable for variable in own if variable.gene.name not in sizing.vary)]
        self.genome = Genome([variable.gene for variable in self.variables])
        self._paths: dict[str, Keys] = {}
        self._column = {variable.gene.name: index for index, variable in enumerate(self.variables)}
        # A price that the user ranges is no quantile, and a stepped level must stay on its steps.
        free = {g.name for g in self.genome.genes if g.name not in sizing.vary or (".soc_" in g.name and not g.step)}
        self._orderings = [(self._column[low], self._column[high]) for low, high in ORDERINGS if {low, high} <= free]
        keys = list(self.values(self.variants[0], self.genome.low[None]))
        units = [key.rpartition(".")[0] for key in keys]
        self.keys = sorted(keys, key=lambda key: units.index(key.rpartition(".")[0]))
        """Of all that a design sets, unit by unit."""

    def period_of(self, values: Mapping[str, Any]) -> Period:
        return next(period for _, period, choices in self.variants if choices.items() <= values.items())

    def at_the_top(self, values: Mapping[str, Any]) -> list[str]:
        """The sizes in which this design has reached the top of a range."""
        highest = self.rows(self.genome.high[None])[0]
        sizes = (gene.name for gene in self.genome.genes if gene.high > gene.low and _SIZE.search(gene.name))
        return [key for key in sizes if values[key] == highest[key]]

    def groups(self, designs: Floats) -> Iterator[tuple[Variant, Indices]]:
        """The rows that belong to each variant."""
        numbers = np.zeros(len(designs), dtype=np.intp)
        for gene, _ in self._choices:
            level = np.rint((designs[:, self._column[gene.name]] - gene.low) / (gene.step or 1.0)).astype(np.intp)
            numbers = numbers * (gene.levels or 1) + level
        for number in np.flatnonzero(np.bincount(numbers)):
            yield self.variants[number], np.flatnonzero(numbers == number)

    def values(self, variant: Variant, designs: Floats) -> dict[str, Any]:
        """For designs of one variant, an array for every key that they set, sizes that follow from others included."""
        genes = designs.T.copy()
        for low, high in self._orderings:
            genes[high] = np.minimum(np.maximum(genes[high], genes[low]), self.genome.high[high])
        values = {each.gene.name: each.values(row) for each, row in zip(self.variables, genes, strict=True)}
        return values | following(variant.site, values)

    def batch(self, variant: Variant, designs: Floats) -> Site:
        """The variant's site with an array wherever these designs differ."""
        site = variant.site
        values = self.values(variant, designs)
        arrays = {key: 1.0 * array for key, array in values.items() if key not in variant.choices and is_site_key(key)}
        if site.dispatch.hub.rules is None and any(key.startswith(RULES) for key in arrays):
            site = with_arrays(site, {("dispatch", "hub", "rules"): hub_defaults(site)["rules"]})
        self._paths |= {key: site.document.resolve(key) for key in arrays if key not in self._paths}
        batch: Site = with_arrays(site, {self._paths[key]: array for key, array in arrays.items()})
        return batch

    def rows(self, designs: Floats) -> list[dict[str, Any]]:
        """Each design's values. The parameters of a strategy that it does not run are None."""
        rows: dict[int, dict[str, Any]] = {}
        for variant, indices in self.groups(designs):
            idle = tuple(f"{at}." for name, at in SECTIONS.items() if name != variant.site.dispatch.strategy)
            values = self.values(variant, designs[indices])
            columns = [[None] * len(indices) if key.startswith(idle) else values[key].tolist() for key in self.keys]
            rows |= {at: dict(zip(self.keys, row, strict=True)) for at, *row in zip(indices, *columns, strict=True)}
        return [rows[index] for index in range(len(designs))]

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Random designs. A quarter have the site's own controller, a quarter the default one, and two its plant."""
        designs = self.genome.sample(rng, count)
        for first, site in enumerate((self.site, with_values(self.site, dict.fromkeys(SECTIONS.values())))):
            parameters = _parameters(site)
            for column, variable in enumerate(self.variables):
                key = variable.gene.name
                if key in parameters:
                    designs[first::4, column] = variable.nearest(parameters[key])
                elif isinstance(value := value_at(site, key), int | float):
                    designs[first : first + 1, column] = variable.nearest(value)
        return self.genome.snap(designs)


def is_site_key(key: str) -> bool:
    """Whether it is written to the site file, rather than shorthand for the sizes that follow from it."""
    return not _SHORTHAND.fullmatch(key)


def _parameters(site: Site) -> dict[str, Any]:
    """Every strategy's parameters in force, by dotted key."""
    values: dict[str, Any] = {}
    for name, section in SECTIONS.items():
        values |= {f"{section}.{key}": value for key, value in strategy_for(site, name).parameters.items()}
    return values | {f"{RULES}.{i}.{j}": w for i, rule in enumerate(values[RULES]) for j, w in enumerate(rule)}


def _check_unit(site: Site, unit: str, place: str) -> None:
    names = [f"{kind}.{each.name}" for kind in UNIT_LISTS for each in getattr(site, kind)]
    if unit not in names:
        raise InputError(f"{place}: the site has no unit '{unit}'. {suggest(unit, names)}")


def _type_variables(site: Site, sizing: Sizing) -> Iterator[Variable]:
    for unit, types in sizing.catalogue.items():
        _check_unit(site, unit, site.place(f"sizing.catalogue.{unit}"))
        if f"{unit}.type" not in sizing.vary:
            yield listed(f"{unit}.type", list(types))


def _checked(site: Site, sizing: Sizing, variable: Variable) -> Variable:
    """Refuses a key that cannot be varied, or whose range the site file would not take."""
    gene = variable.gene
    key, place = gene.name, site.place(f"sizing.vary.{gene.name}")
    unit, _, last = key.rpartition(".")
    if key.startswith("sizing.") or last == "name":
        raise InputError(f"{place}: this key is no part of a design. Remove it.")
    if not _PER_DESIGN.fullmatch(key):
        if gene.levels is None:
            _designed(site, {key: gene.low}, place)
            raise InputError(
                f"{place}: only sizes and controller settings vary freely. Give this key a step or values."
            )
        return variable
    if gene.unordered:
        raise InputError(f"{place}: list numbers only.")
    if not key.startswith(("grid.", "dispatch.")):
        _check_unit(site, unit, place)
    if key.startswith("grid.") and value_at(site, unit) is None:
        raise InputError(f"{place}: the site has no {unit}. Add that section first.")
    ends = variable.values(np.array([gene.low, gene.high])).tolist()
    size = "capacity_kwh" if key.startswith("batteries.") else "rated_kw"
    if last == "count" and not all(size in keys for keys in sizing.catalogue.get(unit, {"": {}}).values()):
        raise InputError(f"{place}: to count {unit}, list its types in sizing.catalogue, each with the {size} of one.")
    if last == "count" and (ends[0] < 0 or f"{unit}.{size}" in sizing.vary):
        raise InputError(f"{place}: give counts of 0 or more, and vary either count or {size}.")
    if last == "autonomy_hours" and ends[0] <= 0:
        raise InputError(f"{place}: give hours above 0.")
    for value in ends if is_site_key(key) else ():
        _designed(site, {key: value}, place)
    return variable


def _designed(site: Site, values: Mapping[str, Any], place: str) -> Site:
    try:
        changed = designed(site, values)
        if "dispatch.strategy" in values and strategy_for(changed).planner:
            raise InputError(
                "a strategy that plans cannot be a gene. Make it dispatch.strategy, and size for it alone."
            )
    except InputError as error:
        shown = ", ".join(f"{key} = {value}" for key, value in values.items())
        raise InputError(f"{place}: with {shown}, the site is not valid:\n{error}") from None
    return changed


def _variants(site: Site, choices: list[Variable]) -> Iterator[Variant]:
    place = site.place("sizing")
    if (count := prod(gene.levels or 1 for gene, _ in choices)) > MAX_VARIANTS:
        keys = ", ".join(gene.name for gene, _ in choices)
        raise InputError(f"{place}: {keys} make {count:,} variants, over the limit of {MAX_VARIANTS}. List fewer.")
    levels = [each.values(each.gene.low + each.gene.step * np.arange(each.gene.levels or 1)) for each in choices]
    periods: dict[Any, Period] = {}
    for combination in product(*(each.tolist() for each in levels)):
        chosen = {each.gene.name: value for each, value in zip(choices, combination, strict=True)}
        variant = _designed(site, chosen, place)
        series = tuple(value for key, value in chosen.items() if not _LEAVES_SERIES.match(key))
        if series not in periods:
            periods[series] = load_period(variant)
        yield Variant(variant, periods[series], chosen)
