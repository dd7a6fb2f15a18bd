"""Recorded series, and the parts of a site that they describe: load, PV and wind."""

from typing import Annotated

from pydantic import Field

from ems.site.base import Amount, FilePath, Name, Section, Share, Signed, Zone
from ems.site.costs import RenewableCost
from ems.site.devices import Device


class SeriesSource(Section):
    """One column of a data file."""

    column: str | None = None
    """The column's header."""
    file: FilePath | None = None
    """The data file; by default `data_file`."""
    scale: Signed = 1.0
    """Every value is multiplied by this."""
    timezone: Zone | None = None
    """The zone of timestamps that carry no offset; by default the site's."""


class Load(Section):
    """The site's demand."""

    series: SeriesSource | None = None
    """Recorded demand in kW."""
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Below 1, the load also draws reactive power, which the plant must supply off grid."""
    reactive_series: SeriesSource | None = None
    """Recorded reactive demand in kvar, in place of `power_factor`."""
    critical_share: Share = 1.0
    """The share of demand that must be carried through an outage."""
    device: Device | None = None
    """A meter on the load. Without one, load is the sum of the other flows."""


class Renewable(Section):
    name: Name
    """Unique in the site."""
    rated_kw: Amount
    """Its rating."""
    series: SeriesSource | None = None
    """Recorded output for each rated kW. Negative values count as zero."""
    cost: RenewableCost | None = None
    """Its life-cycle cost."""
    device: Device | None = None
    """How it is read and curtailed."""


class Pv(Renewable):
    """A PV array with its inverter."""


class Wind(Renewable):
    """One or more wind turbines."""
