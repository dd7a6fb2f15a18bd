"""The grid connection and its tariff."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, KeyProblem, Positive, Section, Signed, Zone
from ems.site.devices import Device
from ems.site.feeds import PriceFeed
from ems.site.series import SeriesSource
from ems.site.windows import Window


class PriceWindow(Window):
    """A time of use with its own price or fee."""

    price: Signed | None = None
    """Replaces the price or the spot price in this window."""
    add_per_kwh: Signed | None = None
    """Replaces the fee in this window."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.price is None and self.add_per_kwh is None:
            raise ValueError("give the window a price or an add_per_kwh.")
        return self


class Price(Section):
    """A price per kWh: `(price or spot * spot_factor + add_per_kwh) * (1 + vat)`."""

    price: Signed | None = None
    """A fixed price."""
    series: SeriesSource | None = None
    """Recorded spot prices."""
    feed: PriceFeed | None = None
    """Live spot prices."""
    spot_factor: Signed = 1.0
    """Multiplies the spot price, as a supplier's margin does."""
    add_per_kwh: Signed = 0.0
    """Fees and levies."""
    vat: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Tax on the whole, as a share."""
    windows: list[PriceWindow] = Field(default_factory=list, max_length=200)
    """Times of use; the first match wins."""
    timezone: Zone | None = None
    """The clock of its windows, if that is not the site's."""
    highest_plausible_per_kwh: Positive | None = None
    """Whole prices up to this are believed; by default a bound that goes by the site's `currency`."""

    @model_validator(mode="after")
    def _one_basis(self) -> Self:
        if self.price is not None and self.is_spot:
            raise KeyProblem("price", "give a fixed price or a series or feed, not both. Fees go in add_per_kwh.")
        if self.price is None and not self.is_spot:
            raise ValueError("give a price, a series or a feed.")
        return self

    @property
    def is_spot(self) -> bool:
        return self.series is not None or self.feed is not None


class DemandCharge(Section):
    """A monthly charge on the highest mean import."""

    per_kw_month: Amount
    """The price of each kW of the month's peak, tax included."""
    interval_minutes: Literal[15, 30, 60] = 15
    """The length of the billed mean."""
    windows: list[Window] = Field(default_factory=list, max_length=200)
    """When import counts; by default always."""
    timezone: Zone | None = None
    """The clock of its windows, if that is not the site's. Months and billed intervals stay in site time."""
    accepted_kw: Amount = 0.0
    """Import up to this is never resisted. Above it, the battery defends the month's peak so far."""


class Grid(Section):
    """The grid connection. Leave it out for an island."""

    import_limit_kw: Amount
    """The most that may be bought."""
    export_limit_kw: Amount = 0.0
    """The most that may be sold."""
    phase_limit_a: Positive | None = None
    """The most current on any phase, held live where the meter reports phases."""
    voltage_range_v: tuple[Amount, Positive] | None = None
    """The meter's voltage outside this range is an outage; by default 80% to 115% of nominal, while no power flows."""
    frequency_range_hz: tuple[Amount, Positive] | None = None
    """The same for its frequency; by default 95% to 104% of 50 or 60 Hz, while no power flows."""
    buy: Price = Field(default_factory=lambda: Price(price=0.0))
    """The price of imports; by default 0."""
    sell: Price = Field(default_factory=lambda: Price(price=0.0))
    """The price of exports; by default 0."""
    export_at_negative_price: bool = False
    """Keep exporting while the sell price is negative, rather than curtail."""
    price_notice: Literal["day-ahead", "none"] = "day-ahead"
    """When spot prices become known to a planner in replay: at 13:00 the day before, or only as they apply."""
    fixed_per_month: Amount = 0.0
    """A standing charge, tax included."""
    demand_charge: DemandCharge | None = None
    """A charge on each month's peak."""
    co2_kg_per_kwh: Amount = 0.0
    """Emissions of imported energy."""
    device: Device | None = None
    """The meter at the connection."""

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key in ("voltage_range_v", "frequency_range_hz"):
            if (ends := getattr(self, key)) is not None and ends[0] >= ends[1]:
                raise KeyProblem(key, "give the lowest value, then the highest.")
        return self
