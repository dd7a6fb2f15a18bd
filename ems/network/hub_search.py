"""One hub's sizes and place, by particle swarm. Every design meets the same faults."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ems.errors import InputError, suggest
from ems.models.lifecycle import has_costs
from ems.models.period import Floats
from ems.network.demand import demand_of
from ems.network.feeder import FUSE, Feeder
from ems.network.hub import FIGURES, HubStudy
from ems.network.indices import INDICES
from ems.network.monte_carlo import draw_history
from ems.network.search import Found, candidates, goals_of
from ems.network.swarm import fly
from ems.site import Site
from ems.site.editing import with_values
from ems.site.network import HubSearch
from ems.sizing.front import Front, Legend, Row
from ems.sizing.search.genes import Gene, Genome
from ems.sizing.search.population import Population
from ems.sizing.variables import Variable, following, ranged

KEY, NODE = "network.hub.search", "network.hub.node"
_SIZES = {"pv": "rated_kw", "wind": "rated_kw", "batteries": "capacity_kwh", "generators": "rated_kw"}


def locate_hub(
    feeder: Feeder, search: HubSearch, seed: int, workers: int, on_progress: Callable[[float], None]
) -> Found:
    site = feeder.site
    goals = goals_of(site, KEY, search, FIGURES, ("asai", "served_kwh"))
    if {"capital", "npc", "lec"} & {*goals.objectives, *goals.limits} and search.vary and not has_costs(site):
        raise InputError(f"{site.place(KEY)}: cost is a goal, but nothing has a price. Give each unit its 'cost'.")
    nodes = candidates(feeder, KEY, search, _mains(feeder))
    sizes = _sizes(site, search)
    genome = Genome([*(size.gene for size in sizes), Gene(NODE, 0, len(nodes) - 1, 1)])
    study = HubStudy(draw_history(feeder, demand_of(feeder), search.years, seed), many=True)
    for node in nodes:
        study.prepare(node)
    rows: dict[tuple[float, ...], Row] = {}

    def values_of(design: tuple[float, ...]) -> dict[str, Any]:
        values = {size.gene.name: size.values(np.array(gene)) for size, gene in zip(sizes, design, strict=False)}
        sized = {key: float(value) for key, value in (values | following(site, values)).items()}
        return {NODE: feeder.nodes[nodes[int(design[-1])]], **sized}

    def row_of(design: tuple[float, ...]) -> Row:
        values = values_of(design)
        return values | study.score(with_values(site, values), nodes[int(design[-1])]).figures

    def evaluate(designs: Floats) -> Population:
        wanted = [tuple(design) for design in designs.tolist()]
        new = [design for design in dict.fromkeys(wanted) if design not in rows]
        # The first runs alone, as it may have to compile; compiled code then runs in parallel.
        rows.update(zip(new, pool.map(row_of, new) if rows else map(row_of, new), strict=True))
        return goals.population(designs, [rows[design] for design in wanted])

    with ThreadPoolExecutor(workers) as pool:
        archives = fly(np.random.default_rng(seed), genome, evaluate, search.particles)
        for generation in range(search.generations):
            archive = next(archives)
            on_progress(generation + 1)
    kept = goals.front_rows([rows[tuple(design)] for design in archive.designs.tolist()])
    legend = Legend(
        keys=list(values_of(tuple(genome.low))),
        objectives=goals.objectives,
        limits=goals.limits,
        unserved="critical_unserved_kwh",
    )
    before = study.without_hub.system()
    return Found(site, Front(legend, kept), len(rows), {name: before[name] for name in INDICES})


def _mains(feeder: Feeder) -> list[int]:
    """The nodes that lie behind no fuse, lateral or transformer, line by line; failing those, the load points."""
    found, seen, stack = [], set(feeder.sources), list(feeder.sources)
    while stack:
        found.append(node := stack.pop())
        for index, far in reversed(feeder.onward[node]):
            component = feeder.components[index]
            if far not in seen and FUSE not in component.devices and component.kind not in ("lateral", "transformer"):
                seen.add(far)
                stack.append(far)
    return [node for node in found if node not in feeder.sources] or [point.node for point in feeder.load_points]


def _sizes(site: Site, search: HubSearch) -> list[Variable]:
    known = [f"{kind}.{unit.name}.{key}" for kind, key in _SIZES.items() for unit in getattr(site, kind)]
    sizes = [ranged(path, given) for path, given in search.vary.items()]
    for size in sizes:
        place = site.place(f"{KEY}.vary.{size.gene.name}")
        if size.gene.name not in known:
            raise InputError(f"{place}: this is not the size of a unit. {suggest(size.gene.name, known)}")
        if size.gene.unordered or size.values(np.array([size.gene.low]))[0] < 0:
            raise InputError(f"{place}: give numbers of 0 or more.")
    return sizes
