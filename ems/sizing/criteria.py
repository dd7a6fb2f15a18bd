"""What a search aims for: objectives and limits, each the name of a figure."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ems.errors import InputError, suggest
from ems.models.lifecycle import has_costs
from ems.models.period import Floats
from ems.site import Site
from ems.site.sizing import Bounds
from ems.sizing.front import Limit, Row

LIFE_CYCLE = ("lec", "npc", "capital")
SHARES = ("renewable_share", "renewable_penetration", "non_generator_share")
FIGURES = (
    *LIFE_CYCLE,
    *("operating_cost", "gi_import", "gi_export", "gi_total", "lolp", "lpsp", "wasted_share", *SHARES),
    *("fuel_l", "co2_kg", "generator_kwh", "generator_hours", "generator_starts", "import_kwh", "export_kwh"),
    *("unserved_kwh", "unserved_hours", "spilled_kwh", "battery_cycles"),
)
_SURVIVAL = re.compile(r"survival_([1-9]\d{0,2})h")
_LONGEST_OUTAGE_H = 336
_WORST = 1e30
_DECIMALS = 10


def outage_h(name: str) -> int | None:
    """24 for `survival_24h`, and None for any other figure."""
    return int(match[1]) if (match := _SURVIVAL.fullmatch(name)) else None


def direction(name: str) -> Literal["min", "max"]:
    return "max" if name in SHARES or outage_h(name) else "min"


@dataclass(frozen=True)
class Criteria:
    objectives: tuple[str, ...]
    limits: Mapping[str, Limit]

    @property
    def outages(self) -> dict[str, int]:
        """The length in hours for each survival figure that is asked for."""
        return {name: hours for name in (*self.objectives, *self.limits) if (hours := outage_h(name))}

    @property
    def on_a_knife_edge(self) -> bool:
        """Whether a limit allows no shortfall at all, or counts its hours, so that no margin covers rounding."""
        counted = {"lpsp", "unserved_hours"} & set(self.limits)
        return bool(counted) or any(limit.max == 0 or limit.min == 1 for limit in self.limits.values())

    def score(self, figures: Mapping[str, Any], margin: float = 0.0) -> tuple[Floats, Floats]:
        """Objectives to minimise, and the violation. `margin` draws each simulated limit in by that share."""
        objectives = np.column_stack([figures[n] * (-1 if direction(n) == "max" else 1) for n in self.objectives])
        # A plant that serves nothing has no cost per kWh, and is no answer.
        violation = 1.0 * ~np.isfinite(objectives).all(axis=1)
        for name, limit in self.limits.items():
            drawn_in = limit if name == "capital" else _drawn_in(limit, margin)
            violation += np.minimum(drawn_in.excess(figures[name]), _WORST)
        # Or a dear design would stay on the front for being better by a rounding error.
        return np.minimum(objectives, _WORST).round(_DECIMALS), violation

    def score_rows(self, rows: Sequence[Row]) -> tuple[Floats, Floats]:
        return self.score({name: np.array([row[name] for row in rows]) for name in (*self.objectives, *self.limits)})


def _drawn_in(limit: Limit, margin: float) -> Limit:
    low, high = limit.min, limit.max
    return Limit(min=low and low + abs(low) * margin, max=high and high - abs(high) * margin)


def criteria_of(site: Site, objectives: Sequence[str], limits: Mapping[str, float | Bounds]) -> Criteria:
    for index, name in enumerate(objectives):
        place = site.place(f"sizing.objectives.{index}")
        _check(site, name, place)
        if name in objectives[:index]:
            raise InputError(f"{place}: '{name}' is listed twice. Keep one.")
    checked = {}
    for name, bound in limits.items():
        place = site.place(f"sizing.limits.{name}")
        _check(site, name, place)
        if isinstance(bound, Bounds):
            limit = Limit(min=bound.min, max=bound.max)
        else:
            limit = Limit(min=bound) if direction(name) == "max" else Limit(max=bound)
        checked[name] = limit
        if (direction(name) == "max" or name in ("lolp", "lpsp")) and max(limit.min or 0, limit.max or 0) > 1:
            raise InputError(f"{place}: this is a share from 0 to 1, not a percentage. Write 5% as 0.05.")
    return Criteria(tuple(objectives), checked)


def _check(site: Site, name: str, place: str) -> None:
    hours = outage_h(name)
    if hours is None and name not in FIGURES:
        raise InputError(f"{place}: there is no figure '{name}'. {suggest(name, (*FIGURES, 'survival_24h'))}")
    if hours and hours > _LONGEST_OUTAGE_H:
        raise InputError(f"{place}: outages are followed for at most {_LONGEST_OUTAGE_H} hours. Ask for fewer.")
    if hours and site.grid is None:
        raise InputError(f"{place}: this site has no grid to lose. Limit lolp or lpsp instead.")
    if name in LIFE_CYCLE and not has_costs(site):
        raise InputError(f"{place}: '{name}' needs costs. Give each unit a cost, or use operating_cost.")
