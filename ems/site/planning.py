"""Settings of the optimisation model: the `mpc` strategy and `ems plan`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, Efficiency, KeyProblem, Name, Positive, Section, Share
from ems.site.sizing import Range

Month = Annotated[int, Field(ge=1, le=12)]
Budget = Annotated[float, Field(ge=0, le=24)]


class Mpc(Section):
    """The `mpc` strategy."""

    horizon_hours: Annotated[float, Field(ge=2, le=96)] = 36.0
    """How far it plans."""
    history_days: Annotated[int, Field(ge=1, le=120)] = 28
    """How many past days its forecast learns from."""
    replan_minutes: Annotated[int, Field(ge=5, le=1440)] = 120
    """How often it solves again."""
    commit_hours: Annotated[float, Field(ge=0, le=96)] | None = None
    """How far it commits whole generators in one schedule; by default 4 hours, or `replan_minutes` without any."""
    scenarios: Annotated[int, Field(ge=1, le=20)] = 3
    """How many futures it weighs beyond that schedule."""
    time_limit_seconds: Annotated[float, Field(gt=0, le=300)] = 5.0
    """After this long it takes the best schedule so far, or else `hub` takes over."""
    gap: Share = 0.01
    """It stops at a schedule proved to be within this share of the best."""


class Menu(Range):
    """The sizes on offer for one unit: a range in steps of one string or machine, or a list."""

    price_from: list[tuple[Amount, Amount]] = Field(default_factory=list, max_length=20)
    """Economies of scale: pairs of a size and the capital price for each kW, kWh or kVA from that size up."""

    @model_validator(mode="after")
    def _rising_sizes(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.price_from)):
            raise KeyProblem("price_from", "list the pairs by rising size, each size once.")
        return self


class PlanLimits(Section):
    """What the plan must meet over the year."""

    lolp: Share | None = None
    """The most unserved energy, as a share of demand; by default 0, unless unserved energy has a price."""
    renewable_share: Share | None = None
    """The least renewable share."""
    gi_import: Amount | None = None
    """The most imported energy, as a share of demand."""
    fuel_l: Amount | None = None
    """The most fuel over the recorded period."""
    co2_kg: Amount | None = None
    """The most emissions over the recorded period."""
    capital: Amount | None = None
    """The most to invest at the start."""
    firm_share: Amount | None = None
    """The least rating of generators and grid together, as a share of the peak load."""


class Reserve(Section):
    """Power held in hand in every hour, by running generators, batteries and the grid, against forecast error."""

    load: Share = 0.0
    """As a share of the load."""
    pv: Share = 0.0
    """As a share of the available PV power."""
    wind: Share = 0.0
    """As a share of the available wind power."""


class DcBus(Section):
    """The batteries share a DC bus with some renewables, behind the batteries' `converter_kva`."""

    renewables: list[Name] = Field(default_factory=list)
    """The names of the PV and wind units on it."""
    inverter_efficiency: Efficiency = 0.96
    """From DC to AC. The units' own output and `discharge_efficiency` already include it."""
    rectifier_efficiency: Efficiency = 0.96
    """From AC to DC. The batteries' `charge_efficiency` already includes it."""


class Kinetic(Section):
    """A battery that gives less the faster it is drained, as lead-acid does. Give two constants or a curve."""

    available_share: Annotated[float, Field(ge=0.01, le=1)] | None = None
    """The kinetic model's capacity ratio, c."""
    rate_per_hour: Annotated[float, Field(ge=0.001, le=100)] | None = None
    """Its rate constant, k."""
    capacity_curve: list[tuple[Positive, Positive]] | None = Field(None, min_length=3, max_length=100)
    """From the datasheet: pairs of hours of discharge and the capacity given, in Ah or any one unit."""

    @model_validator(mode="after")
    def _constants_or_curve(self) -> Self:
        given = [self.available_share is not None, self.rate_per_hour is not None, self.capacity_curve is None]
        if any(given) and not all(given):
            raise ValueError("give available_share and rate_per_hour, or else capacity_curve.")
        if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(self.capacity_curve or [])):
            raise KeyProblem("capacity_curve", "list the pairs by rising hours; the capacity must not fall with them.")
        return self


class Budgets(Section):
    """For the robust plan: in how many hours of a day each may be a standard deviation worse than planned."""

    load: Budget = 4.0
    """Hours of higher load."""
    pv: Budget = 3.0
    """Hours of less PV."""
    wind: Budget = 4.0
    """Hours of less wind."""


class Planning(Section):
    """What `ems plan` chooses from, and how."""

    method: Literal["deterministic", "stochastic", "robust"] = "deterministic"
    """The kind of plan."""
    menus: dict[str, Menu] = Field(default_factory=dict)
    """By the path of a size, such as `pv.roof.rated_kw`; by default from `sizing.vary`, or around the sizes given."""
    one_of: list[Annotated[list[Name], Field(min_length=2)]] = Field(default_factory=list)
    """Lists of units' names; from each list, at most one is built."""
    limits: PlanLimits | None = None
    """By default those of `sizing.limits` that are known here."""
    reserve: Reserve = Field(default_factory=Reserve)
    """Operating reserve."""
    dc_bus: DcBus | None = None
    """Without it, everything meets on the AC bus."""
    kinetic: dict[str, Kinetic] = Field(default_factory=dict)
    """By a battery's name."""
    days: Annotated[int, Field(ge=1, le=366)] = 12
    """How many days stand for the year in a deterministic or robust plan, the peak day included."""
    seasons: list[Annotated[list[Month], Field(min_length=1)]] = Field([[12, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]])
    """The months of each season, for a stochastic or robust plan."""
    scenarios: Annotated[int, Field(ge=1, le=100)] = 10
    """How many days stand for each season in a stochastic plan."""
    scenarios_from: Literal["history", "samples"] = "history"
    """They are chosen from the recorded days, or from 4,000 drawn from each hour's fitted distribution."""
    budgets: Budgets = Field(default_factory=Budgets)
    """How much a robust plan guards against."""
    time_limit_seconds: Annotated[float, Field(gt=0, le=1e6)] = 120.0
    """After this long the search ends with the best plan so far."""
    gap: Share = 0.01
    """It stops at a plan proved to be within this share of the best."""

    @model_validator(mode="after")
    def _whole_year(self) -> Self:
        if sorted(month for season in self.seasons for month in season) != list(range(1, 13)):
            raise KeyProblem("seasons", "name each month from 1 to 12 once.")
        return self
