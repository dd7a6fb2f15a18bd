"""What a plan is asked for, settled before any model is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ems.planning.menus import Item
from ems.planning.pricing import Tangent
from ems.site import Site
from ems.site.planning import PlanLimits, Planning
from ems.site.sizing import Bounds

AT_LEAST = ("renewable_share", "firm_share")


class Wanted(NamedTuple):
    """A limit, and the key in the site file that sets it or would."""

    value: float
    key: str


@dataclass(frozen=True)
class Brief:
    site: Site
    planning: Planning
    tangents: Sequence[Tangent]
    """For each size, its menu and its prices."""
    limits: Mapping[str, Wanted]
    peak_kw: float
    period_years: float
    unserved_per_kwh: float
    """0 where only the limit on `lolp` holds unserved energy down."""
    overrun_per_kwh: float | None = None
    """The price at which `lolp` may pass its limit; by default it may not."""

    @property
    def items(self) -> list[Item]:
        return [line.item for line in self.tangents]


def limits_of(site: Site, planning: Planning) -> tuple[dict[str, Wanted], list[str]]:
    """The limits in force, and a note on any in `sizing.limits` that a plan cannot heed."""
    stated = planning.limits.model_dump(exclude_none=True) if planning.limits else {}
    limits = {name: Wanted(value, f"planning.limits.{name}") for name, value in stated.items()}
    unheeded = []
    for name, bound in (site.sizing.limits if site.sizing and planning.limits is None else {}).items():
        value = getattr(bound, "min" if name in AT_LEAST else "max") if isinstance(bound, Bounds) else bound
        if name in PlanLimits.model_fields and value is not None:
            limits[name] = Wanted(value, f"sizing.limits.{name}")
        else:
            unheeded.append(name)
    if "lolp" in limits or site.dispatch.unserved_cost_per_kwh is None:
        limits = {"lolp": Wanted(0.0, "planning.limits.lolp")} | limits
    return limits, [f"A plan cannot heed the sizing.limits on {', '.join(unheeded)}."] * bool(unheeded)
