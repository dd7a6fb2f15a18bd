"""Which nodes have supply, and when, through a history of faults.

A fault first kills everything up to the nearest breakers and fuses. After the switching time it kills only what lies
within the nearest devices of any kind, and open ties may close. Without protection it takes out its component alone.

Time is cut at every instant at which something happens, and a set of such slices is an integer with a bit for each.
One pass over the feeder then settles all of them, whether it is radial or meshed.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Sequence
from functools import cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.models.period import Floats
from ems.network.feeder import BREAKER, DISCONNECTOR, FUSE, Feeder


class Spans(NamedTuple):
    """Stretches of time, in order, that do not overlap."""

    start_h: Floats
    end_h: Floats

    def at_most(self, hours: float) -> "Spans":
        return Spans(self.start_h, np.minimum(self.end_h, self.start_h + hours))


class Supply:
    """`faults` has an entry for each component."""

    def __init__(self, feeder: Feeder, faults: Sequence[Spans], use_ties: bool = True) -> None:
        count, protection = len(feeder.components), feeder.network.protection
        waits = _tie_waits(feeder, faults) if use_ties and feeder.open_ties else []
        if protection is None:
            stages = [(list(range(count + len(feeder.nodes))), faults)]
        else:
            clearing = {BREAKER, FUSE} if protection.fuses else {BREAKER}
            isolating = clearing | {DISCONNECTOR} if protection.disconnectors else clearing
            tripped = [spans.at_most(protection.switching_hours) for spans in faults]
            stages = [(_zones(feeder, clearing), tripped), (_zones(feeder, isolating), faults)]
        every = (spans for group in (*waits, *(stage[1] for stage in stages)) for spans in group)
        self._edges_h = np.unique(np.concatenate([[0.0], *(edges for spans in every for edges in spans)]))
        self._always = (1 << len(self._edges_h)) - 1

        live = self._live(stages)
        self._live_nodes = live[count:]
        self._ways = [[(live[index], far) for index, far in ways] for ways in feeder.onward]
        with_ties = [list(ways) for ways in self._ways]
        for tie, waiting in zip(feeder.open_ties, waits, strict=False):
            closed = self._always
            for spans in waiting:
                closed &= ~self._slices(spans)
            for near, far in (tie.ends, tie.ends[::-1]):
                with_ties[near].append((closed, far))
        self._on_grid = self._spread(with_ties, dict.fromkeys(feeder.sources, self._always))

    def cut_off(self, nodes: Iterable[int]) -> list[Spans]:
        """For each of these nodes, when no source reaches it."""
        spans = cache(self._spans)
        return [spans(self._always & ~self._on_grid[node]) for node in nodes]

    def islanded(self, hub: int, nodes: Iterable[int]) -> list[Spans]:
        """For each of these nodes, when a hub at `hub` reaches it and no source does."""
        reached = self._spread(self._ways, {hub: self._live_nodes[hub] & ~self._on_grid[hub]})
        spans = cache(self._spans)
        return [spans(reached[node] & ~self._on_grid[node]) for node in nodes]

    def _live(self, stages: Sequence[tuple[list[int], Sequence[Spans]]]) -> list[int]:
        """For each component and then each node, when no fault lies in its zone of any stage."""
        dead: dict[tuple[int, int], int] = defaultdict(int)
        for stage, (zones, faults) in enumerate(stages):
            for zone, spans in zip(zones, faults, strict=False):
                dead[stage, zone] |= self._slices(spans)

        @cache
        def live(*zones: int) -> int:
            return self._always & ~reduce(or_, (dead[key] for key in enumerate(zones)))

        return list(map(live, *(zones for zones, _ in stages)))

    def _spread(self, ways: Sequence[Sequence[tuple[int, int]]], origins: dict[int, int]) -> list[int]:
        reached = [origins.get(node, 0) for node in range(len(ways))]
        queue, queued = deque(origins), set(origins)
        while queue:
            queued.remove(node := queue.popleft())
            for passable, far in ways[node]:
                more = reached[far] | reached[node] & passable & self._live_nodes[far]
                if more != reached[far]:
                    reached[far] = more
                    if far not in queued:
                        queue.append(far)
                        queued.add(far)
        return reached

    def _slices(self, spans: Spans) -> int:
        first, end = np.searchsorted(self._edges_h, spans)
        # The bits from first up to end make 2**end - 2**first.
        return _bits(end[end > first]) - _bits(first[end > first])

    def _spans(self, slices: int) -> Spans:
        changes = slices ^ slices << 1
        octets = np.frombuffer(changes.to_bytes(changes.bit_length() // 8 + 1, "little"), np.uint8)
        used = np.flatnonzero(octets)
        row, bit = np.nonzero(np.unpackbits(octets[used, None], axis=1, bitorder="little"))
        edges_h = self._edges_h[used[row] * 8 + bit]
        return Spans(edges_h[0::2], edges_h[1::2])


def _bits(positions: NDArray[np.intp]) -> int:
    octets = np.zeros(positions.max(initial=0) // 8 + 1, np.uint8)
    np.bitwise_or.at(octets, positions // 8, (1 << positions % 8).astype(np.uint8))
    return int.from_bytes(octets.tobytes(), "little")


def _zones(feeder: Feeder, bounds: Collection[str]) -> list[int]:
    """A number for each component and then each node, shared by those that none of these devices parts."""
    count = len(feeder.components)
    parent = list(range(count + len(feeder.nodes)))

    def root(item: int) -> int:
        while parent[item] != item:
            parent[item] = parent[parent[item]]
            item = parent[item]
        return item

    for index, component in enumerate(feeder.components):
        for node, device in zip(component.ends, component.devices, strict=True):
            # A source never fails, so whatever leaves it has a breaker.
            if device not in bounds and node not in feeder.sources:
                parent[root(index)] = root(count + node)
    return [root(item) for item in range(len(parent))]


def switching_times_h(feeder: Feeder) -> list[float]:
    """From a fault until it is isolated, and then until each tie may close."""
    isolated_h = feeder.network.protection.switching_hours if feeder.network.protection else 0.0
    return [isolated_h, *(max(isolated_h, tie.switching_h) for tie in feeder.open_ties)]


def _tie_waits(feeder: Feeder, faults: Sequence[Spans]) -> list[list[Spans]]:
    """For each tie, when it is yet to be closed after the faults that cut off either of its ends."""
    alone, spacing_h = one_at_a_time([1.0] * len(faults))
    untied = Supply(feeder, alone, use_ties=False)
    waits = []
    for tie, wait_h in zip(feeder.open_ties, switching_times_h(feeder)[1:], strict=True):
        causes = {int(start_h // spacing_h) for spans in untied.cut_off(tie.ends) for start_h in spans.start_h}
        waits.append([faults[index].at_most(wait_h) for index in causes])
    return waits


def one_at_a_time(down_h: Sequence[float]) -> tuple[list[Spans], float]:
    """A history in which each component fails once, and the hours from one fault to the next."""
    spacing_h = float(int(max(down_h)) + 2)
    starts_h = spacing_h * np.arange(len(down_h))[:, None]
    return [Spans(start_h, start_h + hours) for start_h, hours in zip(starts_h, down_h, strict=True)], spacing_h
