"""A feeder as every study sees it. Nodes are numbered, and named in `Feeder.nodes`."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ems.errors import InputError, suggest
from ems.site import Site
from ems.site.network import CustomerType, Network

BREAKER, FUSE, DISCONNECTOR = "breaker", "fuse", "disconnector"
YEAR_H = 8760.0


@dataclass(frozen=True)
class Component:
    """A line or transformer. None marks what the table does not give."""

    name: str
    place: str
    """Its file and line, for messages."""
    ends: tuple[int, int]
    devices: tuple[str, str]
    """At each end; empty for none."""
    kind: str
    one_way: bool
    length_km: float
    failures_per_year: float | None
    down_h: float | None
    """The mean time to repair or to replace it, whichever is in force."""
    r_ohm: float | None
    x_ohm: float | None
    rating_a: float | None
    rating_kva: float | None


@dataclass(frozen=True)
class OpenTie:
    name: str
    ends: tuple[int, int]
    switching_h: float


@dataclass(frozen=True)
class LoadPoint:
    name: str
    node: int
    customer_type: str
    terms: CustomerType
    """Its type's, with what its own row overrides."""
    customers: float
    average_kw: float | None
    peak_kw: float | None
    """At least one of the two is given."""
    kvar_per_kw: float
    fixed_kvar: float
    """Of a row without real power, such as a capacitor."""


@dataclass(frozen=True)
class Feeder:
    site: Site
    network: Network
    nodes: Sequence[str]
    sources: Sequence[int]
    components: Sequence[Component]
    open_ties: Sequence[OpenTie]
    load_points: Sequence[LoadPoint]
    nominal_kv: float | None

    def fed_node(self, name: str, key: str) -> int:
        """The number of the node that a key of the site file names."""
        if name not in self.nodes:
            raise InputError(f"{self.site.place(key)}: there is no node '{name}'. {suggest(name, self.nodes)}")
        if self.nodes.index(name) not in self.fed:
            raise InputError(f"{self.site.place(key)}: node '{name}' is not connected to the source. Choose another.")
        return self.nodes.index(name)

    @cached_property
    def fed(self) -> frozenset[int]:
        """The nodes that a source reaches while all is well."""
        return frozenset(self.distances_km(self.sources))

    @cached_property
    def onward(self) -> list[list[tuple[int, int]]]:
        """For each node, the components that it can feed through and the nodes at their far ends."""
        ways: list[list[tuple[int, int]]] = [[] for _ in self.nodes]
        for index, component in enumerate(self.components):
            first, second = component.ends
            ways[first].append((index, second))
            if not component.one_way:
                ways[second].append((index, first))
        return ways

    def distances_km(self, origins: Iterable[int]) -> dict[int, float]:
        """Along the lines, to each node that these can feed; nearest first."""
        found: dict[int, float] = {}
        queue = [(0.0, origin) for origin in sorted(origins)]
        while queue:
            km, node = heapq.heappop(queue)
            if node not in found:
                found[node] = km
                for index, far in self.onward[node]:
                    # Rounded, so that equal distances stay equal whatever the order of the sum.
                    heapq.heappush(queue, (round(km + self.components[index].length_km, 9), far))
        return found

    def failure_data(self) -> list[tuple[float, float]]:
        """Each component's failures a year and mean hours down."""
        data = []
        for each in self.components:
            if each.failures_per_year is None:
                mend = "Give failures_per_year, or failures_per_km_year with length_km; 0 if it never fails."
                raise InputError(f"{each.place}: component '{each.name}' has no failure rate. {mend}")
            if each.failures_per_year > 0 and not each.down_h:
                mend = "Give repair_h or repairs_per_year, above 0."
                raise InputError(f"{each.place}: component '{each.name}' has no repair time. {mend}")
            data.append((each.failures_per_year, each.down_h or 0.0))
        return data
