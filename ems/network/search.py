"""What the two searches share: goals, candidate nodes, and a front with its best compromise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ems.errors import InputError, suggest
from ems.models.period import Floats
from ems.network.feeder import Feeder
from ems.site import Site
from ems.site.editing import with_values
from ems.site.network import Search
from ems.site.sizing import Bounds
from ems.sizing.choosing import ranked, utility
from ems.sizing.front import Front, Limit, Row
from ems.sizing.search.population import Population, best

_WORST = 1e30


@dataclass(frozen=True)
class Goals:
    place: str
    objectives: dict[str, Literal["min", "max"]]
    limits: dict[str, Limit]

    def population(self, designs: Floats, rows: Sequence[Row]) -> Population:
        """A figure that has no value, such as the cost per kWh where none is served, counts as the worst."""

        def column(name: str) -> Floats:
            return np.array([row[name] for row in rows], dtype=float)

        minimised = np.column_stack(
            [column(name) * (-1 if way == "max" else 1) for name, way in self.objectives.items()]
        )
        violation = sum((limit.excess(column(name)) for name, limit in self.limits.items()), np.zeros(len(rows)))
        return Population(designs, *(np.nan_to_num(each, nan=_WORST, posinf=_WORST) for each in (minimised, violation)))

    def front_rows(self, rows: Sequence[Row]) -> list[Row]:
        """The feasible rows that no other beats, cheapest first."""
        rows = sorted(rows, key=lambda row: row["capital"])
        front = best(self.population(np.arange(len(rows), dtype=float), rows))
        kept = [rows[int(at)] for at in np.sort(front.designs)]
        if front.violation[0] > 0:
            missed = (
                f"{name} is {kept[0][name]:.4g} and must be {limit}"
                for name, limit in self.limits.items()
                if not limit.excess(kept[0][name]) <= 0
            )
            raise InputError(
                f"{self.place}: no design meets the limits. In the nearest, {'; '.join(missed)}. "
                "Allow larger sizes or more nodes, or ease the limits."
            )
        return kept


def goals_of(site: Site, key: str, search: Search, figures: Collection[str], maximised: Collection[str]) -> Goals:
    for part, names in (("objectives", search.objectives), ("limits", search.limits)):
        for name in names:
            if name not in figures:
                raise InputError(
                    f"{site.place(f'{key}.{part}')}: there is no figure '{name}'. {suggest(name, figures)}"
                )

    def limit(name: str, bound: float | Bounds) -> Limit:
        if isinstance(bound, Bounds):
            return Limit(min=bound.min, max=bound.max)
        return Limit(min=bound) if name in maximised else Limit(max=bound)

    objectives: dict[str, Literal["min", "max"]] = {n: "max" if n in maximised else "min" for n in search.objectives}
    return Goals(site.place(key), objectives, {name: limit(name, bound) for name, bound in search.limits.items()})


def candidates(feeder: Feeder, key: str, search: Search, otherwise: Sequence[int]) -> list[int]:
    if search.nodes is None:
        return list(dict.fromkeys(otherwise))
    return [feeder.fed_node(name, f"{key}.nodes") for name in dict.fromkeys(search.nodes)]


@dataclass(frozen=True)
class Found:
    site: Site
    """The one that a row's values change into that row's design."""
    front: Front
    evaluations: int
    baseline: Mapping[str, float]
    """The figures of the feeder with nothing on it."""

    @property
    def chosen(self) -> int:
        """The best compromise: the row with the largest sum of scores."""
        return int(ranked(self.front, -utility(self.front, dict.fromkeys(self.front.legend.objectives, 1.0)))[0])

    @property
    def recommended(self) -> Site:
        return with_values(self.site, self.front.values(self.chosen))
