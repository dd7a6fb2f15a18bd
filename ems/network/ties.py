"""Tie sets, the paths from a source to a load point, and the exact availability that follows from them."""

from collections import defaultdict, deque
from collections.abc import Sequence
from functools import reduce
from operator import and_, or_

from ems.errors import InputError
from ems.network.feeder import YEAR_H, Feeder, LoadPoint

Tie = tuple[int, ...]
"""Components, from the source on."""

_ROUTES_PER_TIE = 50
_MAX_WORK = 2_000_000
_MAX_SECTIONS = 400


class TooMeshed(Exception):
    """The exact calculation would take too long."""


def tie_sets(feeder: Feeder) -> list[list[Tie]]:
    """For each load point, shortest first."""
    feeding = _feeding(feeder)
    return [_ties_of(feeder, feeding, point) for point in feeder.load_points]


def _feeding(feeder: Feeder) -> list[list[tuple[int, int]]]:
    """For each node, the components that can feed it and the nodes behind them. Dead ends are left out."""
    neighbours: list[set[int]] = [set() for _ in feeder.nodes]
    for component in feeder.components:
        first, second = component.ends
        neighbours[first].add(second)
        neighbours[second].add(first)
    # A node that hangs from one other cannot feed it; without that node, the other may hang too.
    hangs_from: dict[int, int] = {}
    leaves = list(range(len(feeder.nodes)))
    while leaves:
        leaf = leaves.pop()
        if len(neighbours[leaf]) == 1 and leaf not in feeder.sources:
            stem = hangs_from[leaf] = neighbours[leaf].pop()
            neighbours[stem].remove(leaf)
            leaves.append(stem)
    feeding: list[list[tuple[int, int]]] = [[] for _ in feeder.nodes]
    for node, ways in enumerate(feeder.onward):
        for index, far in ways:
            if hangs_from.get(node) != far:
                feeding[far].append((index, node))
    return feeding


def _ties_of(feeder: Feeder, feeding: Sequence[Sequence[tuple[int, int]]], point: LoadPoint) -> list[Tie]:
    """Breadth first, backwards from the load point."""
    most = feeder.network.max_tie_sets
    ties: list[Tie] = []
    routes: deque[tuple[int, int, Tie]] = deque([(point.node, 1 << point.node, ())])
    budget = most * _ROUTES_PER_TIE + len(feeder.nodes)
    while routes:
        node, visited, route = routes.popleft()
        if node in feeder.sources:
            ties.append(route)
        else:
            for index, behind in feeding[node]:
                if not visited >> behind & 1:
                    routes.append((behind, visited | 1 << behind, (index, *route)))
                    budget -= 1
        if len(ties) > most or budget < 0:
            raise InputError(
                f"{feeder.site.place('network.max_tie_sets')}: load point '{point.name}' has too many paths to list "
                f"within the limit of {most:,}. Raise the limit, or use --method monte-carlo, which needs no paths."
            )
    return ties


def exact(ties: Sequence[Tie], failure_data: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The share of time that every tie is broken, and how often a year that begins."""
    # Components that lie on just the same ties act as one section.
    on_ties: dict[int, int] = defaultdict(int)
    for number, tie in enumerate(ties):
        for index in tie:
            on_ties[index] |= 1 << number
    sections: dict[int, int] = {}
    up: list[float] = []
    rate: list[float] = []
    for index, members in on_ties.items():
        if sections.setdefault(members, len(sections)) == len(up):
            up.append(1.0)
            rate.append(0.0)
        failures, down_h = failure_data[index]
        up[sections[members]] /= 1 + failures * down_h / YEAR_H
        rate[sections[members]] += failures
    if len(sections) > _MAX_SECTIONS:
        raise TooMeshed
    paths = frozenset(reduce(or_, (1 << sections[on_ties[index]] for index in tie), 0) for tie in ties)
    return _Factoring(up, rate).solve(paths)


class _Factoring:
    """Splits on one section at a time, up or down. A path is a bit for each section that it still needs."""

    def __init__(self, up: Sequence[float], rate: Sequence[float]) -> None:
        self._up, self._rate, self._work = up, rate, 0
        self._known: dict[frozenset[int], tuple[float, float]] = {}

    def solve(self, paths: frozenset[int]) -> tuple[float, float]:
        if not paths or 0 in paths:
            return (0.0 if paths else 1.0), 0.0
        if paths not in self._known:
            choices = reduce(and_, paths) or reduce(or_, paths)
            bit = choices & -choices
            shortened = {path ^ bit for path in paths if path & bit}
            others = [path for path in paths if not path & bit]
            self._work += len(paths) + len(shortened) * len(others) // 20
            if self._work > _MAX_WORK:
                raise TooMeshed
            needed = (path for path in others if all(short & ~path for short in shortened))
            out_if_up, losses_if_up = self.solve(frozenset(shortened.union(needed)))
            out_if_down, losses_if_down = self.solve(frozenset(others))
            up, rate = self._up[bit.bit_length() - 1], self._rate[bit.bit_length() - 1]
            # Supply is also lost when this section fails while it alone decides.
            losses = up * losses_if_up + (1 - up) * losses_if_down + up * rate * (out_if_down - out_if_up)
            self._known[paths] = up * out_if_up + (1 - up) * out_if_down, losses
        return self._known[paths]
