"""What equipment costs over its life."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, KeyProblem, Name, Positive, Section, Share

Life = Annotated[float, Field(ge=0.01, le=1000)]


class Cost(Section):
    """What the cost of any equipment may state."""

    replacement_share: Amount = 1.0
    """The price of a replacement, as a share of the first price."""
    salvage_share: Share = 1.0
    """The share of its unused life that is credited when the project ends."""
    scrap_share: Share = 0.0
    """What it fetches when the project ends however worn it is, as a share of its price."""
    remaining_years: Life | None = None
    """For equipment already owned: no capital is paid at the start, and it is first replaced after this long."""


class RenewableCost(Cost):
    """The cost of PV or wind."""

    capital_per_kw: Amount = 0.0
    """Installed price for each rated kW."""
    om_per_kw_year: Amount = 0.0
    """Yearly upkeep for each rated kW."""
    life_years: Life = 25.0
    """Years until it is replaced."""


class BatteryCost(Cost):
    """The cost of a battery. Its life is the shorter of `life_years` and its cycle life."""

    capital_per_kwh: Amount = 0.0
    """Installed price for each kWh of capacity."""
    capital_per_kw: Amount = 0.0
    """Installed price for each kW of the larger power limit."""
    om_per_kwh_year: Amount = 0.0
    """Yearly upkeep for each kWh of capacity."""
    life_years: Life = 15.0
    """Calendar life."""
    cycle_life: Positive | None = None
    """Full cycles until it is replaced, counted by throughput."""
    cycle_life_curve: list[tuple[Annotated[float, Field(gt=0, le=1)], Positive]] | None = Field(
        None, min_length=1, max_length=100
    )
    """Pairs of depth and cycles to failure, by rising depth; wear is then counted by rainflow."""

    @model_validator(mode="after")
    def _one_cycle_life(self) -> Self:
        if self.cycle_life is not None and self.cycle_life_curve is not None:
            raise KeyProblem("cycle_life", "give cycle_life or cycle_life_curve, not both.")
        if any(a[0] >= b[0] for a, b in pairwise(self.cycle_life_curve or [])):
            raise KeyProblem("cycle_life_curve", "list the pairs by rising depth, each depth once.")
        return self


class GeneratorCost(Cost):
    """The cost of a generator. Its life is the shorter of `life_hours` of running and `life_years`."""

    capital_per_kw: Amount = 0.0
    """Installed price for each rated kW."""
    om_per_kw_hour: Amount = 0.0
    """Upkeep for each rated kW and running hour."""
    om_per_kw_year: Amount = 0.0
    """Yearly upkeep for each rated kW, running or not."""
    life_hours: Annotated[float, Field(ge=1)] = 15000.0
    """Running hours until it is replaced."""
    life_years: Life | None = None
    """Calendar life."""


class CostItem(Cost):
    """Further fixed equipment, such as an inverter or a connection."""

    name: Name
    """Its name in reports."""
    capital: Amount = 0.0
    """Installed price."""
    om_per_year: Amount = 0.0
    """Yearly upkeep."""
    life_years: Life = 25.0
    """Years until it is replaced."""


class ConverterCost(Cost):
    """The cost of a battery's converter."""

    capital_per_kva: Amount = 0.0
    """Installed price for each kVA."""
    om_per_kva_year: Amount = 0.0
    """Yearly upkeep for each kVA."""
    life_years: Life = 15.0
    """Years until it is replaced."""


class Economics(Section):
    """The project over which costs are added up."""

    years: Annotated[int, Field(ge=1, le=100)] = 20
    """The project's life."""
    discount_rate: Annotated[float, Field(gt=-0.5, le=1)] = 0.05
    """Yearly; real, unless `inflation_rate` is given."""
    inflation_rate: Annotated[float, Field(gt=-0.5, le=1)] = 0.0
    """Yearly rise of every price; `discount_rate` is then nominal."""
    items: list[CostItem] = Field(default_factory=list)
    """Further fixed equipment."""

    @property
    def real_rate(self) -> float:
        return (self.discount_rate - self.inflation_rate) / (1 + self.inflation_rate)
