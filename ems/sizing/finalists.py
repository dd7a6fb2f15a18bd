"""The last word on a design: `replay` of the very site that would be written for it. Only such rows make a front."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.models.lifecycle import has_costs, life_cycle
from ems.models.period import Floats, Period
from ems.models.usage import indices
from ems.replay.conditions import Conditions, conditions_of
from ems.replay.result import Result
from ems.replay.run import replay
from ems.replay.survival import survival
from ems.site import Site
from ems.sizing.criteria import Criteria, direction
from ems.sizing.designs import designed
from ems.sizing.front import Front, Legend, Row
from ems.sizing.search.population import non_dominated
from ems.sizing.space import Space, is_site_key
from ems.sizing.variables import is_plant
from ems.strategies.registry import strategy_for

_WORTH_COMPILING_STEPS = 150_000


class NothingFeasible(InputError):
    """No design meets the limits."""


class Finalist(NamedTuple):
    site: Site
    period: Period
    outages: Mapping[str, int]
    conditions: Conditions | None = None
    among: int = 1
    """How many are replayed in this process, which decides whether compiling pays."""


def replayed(finalist: Finalist) -> Result:
    site, period, _, conditions, among = finalist
    compile_loop = among * period.steps > _WORTH_COMPILING_STEPS
    return replay(site, period, strategy_for(site), compile_loop=compile_loop, conditions=conditions)


def figures_of(finalist: Finalist) -> dict[str, float]:
    (site, period, outages, *_), result = finalist, replayed(finalist)
    figures = (life_cycle(site, result.usage) if has_costs(site) else {}) | indices(site, result.usage)
    if outages:
        carried = survival(result, strategy_for(site).policy, max(outages.values()))
        figures |= {name: carried.probability(hours) for name, hours in outages.items()}
    pv_kwh = float(period.pv_kw(site).sum()) * period.step_h
    wind_kwh = max(0.0, figures["renewable_kwh"] - pv_kwh) if site.wind else 0.0
    return {name: float(value) for name, value in figures.items()} | {"pv_kwh": pv_kwh, "wind_kwh": wind_kwh}


def site_of(site: Site, values: Row) -> Site:
    return designed(site, {key: value for key, value in values.items() if value is not None and is_site_key(key)})


def replayed_rows(space: Space, criteria: Criteria, designs: Floats) -> list[Row]:
    rows, values = list[Row](), space.rows(designs)
    for (site, period, _), members in space.groups(designs):
        shared = (period, criteria.outages, conditions_of(site, period), len(designs))
        rows += [values[at] | figures_of(Finalist(site_of(space.site, values[at]), *shared)) for at in members]
    return rows


def front_of(space: Space, criteria: Criteria, rows: Sequence[Row]) -> Front:
    """The rows that meet the limits and that no other beats, by their first objective."""
    objectives, violation = criteria.score_rows(rows)
    feasible = np.flatnonzero(violation == 0)
    if not len(feasible):
        raise NothingFeasible(_nearest_miss(space, criteria, rows[int(violation.argmin())]))
    kept = feasible[non_dominated(objectives[feasible])]
    figures = [name for name in rows[0] if name not in space.keys]
    plant = filter(is_plant, space.keys)
    columns = dict.fromkeys([*plant, *criteria.objectives, *criteria.limits, *figures, *space.keys])
    legend = Legend(
        keys=list(filter(is_site_key, space.keys)),
        objectives={name: direction(name) for name in criteria.objectives},
        limits=dict(criteria.limits),
        generator_only_emissions=_generator_only_co2_kg(space.variants[0].site, space.variants[0].period),
    )
    ordered = kept[np.lexsort(objectives[kept].T[::-1])]
    return Front(legend, [{name: rows[at][name] for name in columns} for at in ordered])


def _nearest_miss(space: Space, criteria: Criteria, row: Row) -> str:
    missed = [(name, limit) for name, limit in criteria.limits.items() if limit.excess(row[name]) > 0]
    failures = [f"  {name}: {row[name]:,.6g}, where it must be {limit}" for name, limit in missed]
    tops, plant = space.at_the_top(row), filter(is_plant, space.keys)
    sizes = [f"  {key}: {row[key]}{', the top of its range' if key in tops else ''}" for key in plant]
    lines = [f"{space.site.place('sizing.limits')}: no design that was tried meets the limits. The nearest fails on"]
    lines += failures or ["  lec: it serves no load at all"]
    lines += ["It has", *sizes] if sizes else []
    return "\n".join([*lines, "Widen the ranges in sizing.vary, ease a limit, or allow more evaluations."])


def _generator_only_co2_kg(site: Site, period: Period) -> float | None:
    """What the first generator would emit carrying the load alone, or else the grid."""
    if not site.generators:
        return (site.grid and site.grid.co2_kg_per_kwh * float(period.load_kw.sum()) * period.step_h) or None
    peak_kva = float(np.hypot(period.load_kw, 0.0 if period.reactive_kvar is None else period.reactive_kvar).max())
    generators = [site.generators[0].model_copy(update={"rated_kw": peak_kva})]
    bare = site.model_copy(update={"pv": [], "wind": [], "batteries": [], "grid": None, "generators": generators})
    result = replay(bare, period, strategy_for(bare, "self-consumption"), compile_loop=False)
    return float(indices(bare, result.usage)["co2_kg"])
