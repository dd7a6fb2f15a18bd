"""Where each node of a feeder stands in its single-line drawing, in pixels.

Each line runs to the right along its longest way. Short spurs to a load stand above and below it, and longer ones
get rows of their own: the farthest first, so that no drop crosses another row.
"""

from collections import deque
from dataclasses import dataclass, field

from ems.network.feeder import Feeder

Point = tuple[float, float]

_MARGIN, _SPUR, _BOW = 30.0, 62.0, 110.0
_ROOM = 46.0
"""Above and below a row, for its labels and units."""


@dataclass
class Layout:
    at: dict[int, Point] = field(default_factory=dict)
    parent: dict[int, int] = field(default_factory=dict)
    """The node from which each was reached. Components between any others close a loop."""
    spurs: set[int] = field(default_factory=set)
    """The nodes that stand above or below a row."""
    row_ending_at: dict[int, int] = field(default_factory=dict)
    pitch: float = 0.0

    @property
    def size(self) -> Point:
        across, down = zip(*self.at.values(), strict=True)
        return max(across) + _BOW, max(down) + _ROOM

    def bow(self, one: int, other: int) -> str:
        """An SVG path between neighbours in a row, or between the ends of neighbouring rows. Otherwise empty."""
        (x0, y0), (x1, y1) = self.at[one], self.at[other]
        if y0 == y1 and abs(x1 - x0) < 1.5 * self.pitch:
            corners = [x0, y0 + 28, x1, y1 + 28]
        elif {one, other} <= self.row_ending_at.keys() and abs(
            self.row_ending_at[one] - self.row_ending_at[other]
        ) == 1:
            corners = [side := max(x0, x1) + _BOW, y0, side, y1]
        else:
            return ""
        return f"M{x0:.0f} {y0:.0f}C" + " ".join(f"{value:.0f}" for value in (*corners, x1, y1))


def lay_out(feeder: Feeder) -> Layout:
    layout, loaded = Layout(), {point.node for point in feeder.load_points}
    children = _tree(feeder, layout.parent)
    longest = max(len(feeder.nodes[node]) for node in feeder.fed)
    # Whatever has equipment to draw stays on a row.
    busy = loaded | {end for tie in feeder.open_ties for end in tie.ends}
    busy |= {end for each in feeder.components for end, device in zip(each.ends, each.devices, strict=True) if device}
    spurs = {node: _spurs(node, children, loaded, busy) for node in children if node not in {*loaded, *feeder.sources}}
    layout.pitch = max(100.0 if any(spurs.values()) else 62.0, 28 + 6.5 * min(longest, 16))
    # The rows still to draw, each as its first node and that node's place across.
    rows, bottom = (
        [(source, _MARGIN + 3.5 * min(len(feeder.nodes[source]), 16)) for source in reversed(feeder.sources)],
        0.0,
    )
    while rows:
        node, x = rows.pop()
        line, hanging = [], []
        while True:
            onward = [child for child in children[node] if child not in [s[0] for s in spurs.get(node, [])]]
            line.append((node, x))
            hanging += [(spur, x, side) for spur, side in zip(spurs.get(node, []), (-1, 1), strict=False)]
            x += layout.pitch
            rows += [(child, x) for child in reversed(onward[1:])]
            if not onward:
                break
            node = onward[0]
        layout.row_ending_at[node] = len(layout.row_ending_at)
        sides = {side for *_, side in hanging}
        y = bottom + (_SPUR + 22 if -1 in sides else _ROOM)
        bottom = y + (_SPUR + 22 if 1 in sides else _ROOM)
        layout.at |= {node: (x, y) for node, x in line}
        for spur, x, side in hanging:
            layout.at |= {
                node: (x, y + side * _SPUR * share) for node, share in zip(spur[::-1], (1, 0.42), strict=False)
            }
            layout.spurs.update(spur)
    return layout


def _tree(feeder: Feeder, parent: dict[int, int]) -> dict[int, list[int]]:
    """Each node's children: the one with the longest way beyond it first, but a source's as the table has them."""
    children: dict[int, list[int]] = {source: [] for source in feeder.sources}
    queue = deque(feeder.sources)
    while queue:
        for _, far in feeder.onward[node := queue.popleft()]:
            if far not in children:
                children[far], parent[far] = [], node
                children[node].append(far)
                queue.append(far)
    depth: dict[int, int] = {}
    for node in reversed(children):
        depth[node] = 1 + max((depth[child] for child in children[node]), default=0)
        if node not in feeder.sources:
            children[node].sort(key=lambda child: -depth[child])
    return children


def _spurs(node: int, children: dict[int, list[int]], loaded: set[int], busy: set[int]) -> list[list[int]]:
    """Ways of one or two components to a lone load: one for above, and one for below if no row drops there."""
    found = []
    for child in children[node]:
        way = [child, *children[child]]
        if len(way) <= 2 and way[-1] in loaded and not children[way[-1]] and not busy.intersection(way[:-1]):
            found.append(way)
    return found[:2] if len(children[node]) - len(found[:2]) <= 1 else found[:1]
