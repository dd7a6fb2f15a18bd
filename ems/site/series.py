"""The parts of a site that series describe: load, PV and wind."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, KeyProblem, Name, Positive, Section, Share
from ems.site.costs import RenewableCost
from ems.site.devices import Device
from ems.site.feeds import PvForecast
from ems.site.generation import PvArray, Turbine
from ems.site.service import Converter
from ems.site.sources import SeriesSource, Span

__all__ = ["Load", "LoadProfile", "Pv", "Renewable", "SeriesSource", "Span", "Wind"]


class LoadProfile(Section):
    """Generated demand, for a site without a meter. Give its energy, its peak, or both."""

    shape: Literal["ieee-rts", "household", "office", "flat"] = "ieee-rts"
    """Its course over the day, the week and the year."""
    annual_kwh: Positive | None = None
    """The energy of 365 days."""
    peak_kw: Positive | None = None
    """The highest hourly mean. With `annual_kwh`, the shape is sharpened or flattened to meet both."""
    hourly: list[Amount] | None = Field(None, min_length=24, max_length=24)
    """Your own day from midnight, in place of `shape`; in kW if neither energy nor peak is given."""
    weekend_hourly: list[Amount] | None = Field(None, min_length=24, max_length=24)
    """The same for Saturday and Sunday; by default `hourly`."""
    monthly: list[Amount] | None = Field(None, min_length=12, max_length=12)
    """A factor for each month from January."""
    daily_noise: Share = 0.0
    """The standard deviation of a random factor on each day."""
    hourly_noise: Share = 0.0
    """The same on each hour."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same noise."""

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.weekend_hourly is not None and self.hourly is None:
            raise KeyProblem("weekend_hourly", "add hourly, for the other days.")
        if self.annual_kwh is None and self.peak_kw is None and self.hourly is None:
            raise ValueError("give annual_kwh, peak_kw or hourly.")
        for key in ("hourly", "monthly"):
            if getattr(self, key) is not None and not any(getattr(self, key)):
                raise KeyProblem(key, "give at least one value above 0.")
        return self


class Load(Section):
    """The site's demand."""

    series: SeriesSource | None = None
    """Recorded demand in kW."""
    profile: LoadProfile | None = None
    """Generated demand, in place of `series`."""
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Below 1, the load also draws reactive power, which the plant must supply off grid."""
    reactive_series: SeriesSource | None = None
    """Recorded reactive demand in kvar, in place of `power_factor`."""
    critical_share: Share = 1.0
    """The share of demand that must be carried through an outage."""
    device: Device | None = None
    """A meter on the load. Without one, load is the sum of the other flows."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.series is not None and self.profile is not None:
            raise KeyProblem("profile", "give either this or series.")
        if self.reactive_series is not None and self.power_factor != 1:
            raise KeyProblem("reactive_series", "give either this or power_factor.")
        return self


class Renewable(Converter):
    name: Name
    """Unique in the site."""
    rated_kw: Amount
    """Its rating."""
    series: SeriesSource | None = None
    """Recorded output for each rated kW. Negative values count as zero."""
    grid_forming: bool = False
    """Its inverter can form an island's voltage alone. Otherwise it needs the grid, a battery or a running genset."""
    cost: RenewableCost | None = None
    """Its life-cycle cost."""
    device: Device | None = None
    """How it is read and curtailed."""


class Pv(Renewable):
    """A PV array with its inverter."""

    array: PvArray | None = None
    """For output from weather where there is no `series`, and for `forecast`."""
    forecast: PvForecast | None = None
    """A live forecast of its output, for planning strategies."""

    @model_validator(mode="after")
    def _located(self) -> Self:
        if self.forecast is not None and (self.array is None or self.array.latitude is None):
            raise KeyProblem("forecast", "add array, with its tilt_deg, latitude and longitude.")
        return self


class Wind(Renewable):
    """One or more wind turbines."""

    turbine: Turbine | None = None
    """For output from wind speed, in place of `series`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.series is not None and self.turbine is not None:
            raise KeyProblem("turbine", "give either this or series.")
        return self
