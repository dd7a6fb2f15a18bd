"""The last word on a design: `replay` of the very site that would be written for it."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ems.models.lifecycle import has_costs, life_cycle
from ems.models.period import Floats, Period
from ems.models.usage import indices
from ems.replay.conditions import Conditions
from ems.replay.result import Result
from ems.replay.run import replay
from ems.replay.survival import survival
from ems.site import Site
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Population, best, normalised
from ems.strategies.registry import strategy_for

_WORTH_COMPILING_STEPS = 150_000
_ROUND = 4
_STRIDE = 0.08
"""A neighbour lies this share of a gene's range away."""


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


@contextmanager
def parallel_map(workers: int) -> Iterator[Callable[[Any, Iterable[Any]], Iterator[Any]]]:
    """A planner's replay is Python, which only processes run side by side."""
    if workers == 1:
        yield map
        return
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield pool.imap


def first_round(screened: Population, plant: Sequence[int], budget: int) -> Floats:
    """Distinct plants, spread along the screened front. A quarter of the budget is left for their neighbours."""
    ordered = screened.designs[np.argsort(screened.objectives[:, 0], kind="stable")]
    distinct = ordered[np.sort(np.unique(ordered[:, plant], axis=0, return_index=True)[1])]
    count = min(len(distinct), budget - budget // 4)
    return np.asarray(distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)])


def next_round(tried: Population, genome: Genome, plant: Sequence[int], budget: int) -> Floats:
    """Untried neighbours of the best plants. Foresight changes what storage is worth, so its size is moved first."""
    front = best(tried)
    centres = front.designs[np.argsort(np.linalg.norm(normalised(front.objectives), axis=1), kind="stable")]
    seen, found = {tuple(design) for design in tried.designs[:, plant]}, []
    for column in sorted(plant, key=lambda at: not genome.genes[at].name.startswith("batteries.")):
        move = np.eye(len(genome))[column] * max(genome.step[column], _STRIDE * genome.span[column])
        for design in genome.snap(np.array([centre + sign * move for centre in centres for sign in (1, -1)])):
            if tuple(design[plant]) not in seen:
                seen.add(tuple(design[plant]))
                found.append(design)
    return np.array(found[: min(_ROUND, budget - tried.size)])
