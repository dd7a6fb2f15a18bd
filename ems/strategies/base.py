"""What a strategy is, and how a planner is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ems.dispatch.records import Memory, Plant, Policy
from ems.models.period import Floats

PUBLISHED_AT_MINUTE = 13 * 60
"""The minute of site time at which tomorrow's recorded spot prices count as known."""


@dataclass(frozen=True)
class Outlook:
    """All that a planner may know. Replay and the gateway build it alike, so neither can peek.

    Arrays run in steps of `step_h`, and NaN marks what is unknown.
    """

    start_s: int
    """The start of the present step, in seconds since 1970 UTC."""
    step_h: float
    plant: Plant
    memory: Memory
    on_grid: bool
    past_load_kw: Floats
    """Oldest first; the last value is the present step's."""
    past_renewable_kw: Floats
    """As available, on the same steps."""
    past_buy_per_kwh: Floats
    past_sell_per_kwh: Floats
    buy_per_kwh: Floats
    """From the present step to the planner's horizon."""
    sell_per_kwh: Floats
    pv_forecast_kw: Floats | None = None
    """From the present step to the horizon, for all PV together."""
    past_pv_kw: Floats | None = None
    """PV's part of `past_renewable_kw`, which a forecast replaces."""
    live: bool = True
    """On a gateway: numba stays unloaded, and the plan's course and reason are worked out for the page."""


@dataclass(frozen=True)
class Plan:
    start_s: int
    step_h: float
    policies: Sequence[Policy]
    """One for each step for which the plan holds."""
    accepted_peak_kw: float = 0.0
    """Under a demand charge, the peak that is not worth resisting."""
    soc: Sequence[float] = ()
    """The expected charge level at the end of each step, to show."""
    buy_per_kwh: Sequence[float] = ()
    """The prices planned with, estimates included, to show."""
    reason: str = ""

    def policy_at(self, instant_s: float) -> Policy | None:
        index = int((instant_s - self.start_s) // round(self.step_h * 3600))
        return self.policies[index] if 0 <= index < len(self.policies) else None


class PlanningFailed(Exception):
    """No plan could be made; the message says why. The strategy's own policy takes over."""


class Planner(Protocol):
    """Its `plan` may take a second, so the gateway calls it off the control cycle, one call at a time."""

    @property
    def horizon_h(self) -> float: ...
    @property
    def history_h(self) -> float: ...
    @property
    def replan_h(self) -> float: ...
    def plan(self, outlook: Outlook) -> Plan: ...


@dataclass(frozen=True)
class Strategy:
    policy: Policy
    """With a planner, this is the fallback for whenever there is no plan."""
    parameters: Mapping[str, object] = field(default_factory=dict)
    """The values in force, by their keys in the site file."""
    planner: Planner | None = None
