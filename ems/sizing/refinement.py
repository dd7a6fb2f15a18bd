"""Sizing for a strategy that plans. Its replay is slow, so only a few plants of the hub's front are given one."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ems.models.period import Floats
from ems.site import Site
from ems.sizing.criteria import Criteria
from ems.sizing.finalists import Finalist, figures_of, site_of
from ems.sizing.front import Row
from ems.sizing.search.genes import Genome
from ems.sizing.search.population import Population, best, normalised
from ems.sizing.space import Space
from ems.sizing.variables import is_plant

_ROUND = 4
_STRIDE = 0.08
"""A neighbour lies this share of a gene's range away."""


def refined(
    site: Site, space: Space, criteria: Criteria, screened: Population, budget: int, workers: int
) -> Iterator[Row]:
    """Up to `budget` plants under the site's own strategy: from the screened front, then neighbours of the best."""
    plant = [column for column, gene in enumerate(space.genome.genes) if is_plant(gene.name)]
    rows: list[Row] = []
    tried, designs = screened.designs[:0], _first_round(screened, plant, budget)
    with _parallel_map(min(workers, budget)) as each:
        while len(designs):
            values = space.rows(designs)
            finalists = [Finalist(site_of(site, own), space.period_of(own), criteria.outages) for own in values]
            for own, figures in zip(values, each(figures_of, finalists), strict=True):
                rows.append(own | figures)
                yield rows[-1]
            tried = np.concatenate([tried, designs])
            designs = _next_round(Population(tried, *criteria.score_rows(rows)), space.genome, plant, budget)


@contextmanager
def _parallel_map(workers: int) -> Iterator[Callable[[Any, Iterable[Any]], Iterator[Any]]]:
    """A planner's replay is Python, which only processes run side by side."""
    if workers == 1:
        yield map
        return
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield pool.imap


def _first_round(screened: Population, plant: Sequence[int], budget: int) -> Floats:
    """Distinct plants, spread along the screened front. A quarter of the budget is left for their neighbours."""
    ordered = screened.designs[np.argsort(screened.objectives[:, 0], kind="stable")]
    distinct = ordered[np.sort(np.unique(ordered[:, plant], axis=0, return_index=True)[1])]
    count = min(len(distinct), budget - budget // 4)
    return np.asarray(distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)])


def _next_round(tried: Population, genome: Genome, plant: Sequence[int], budget: int) -> Floats:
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
