"""How a device falls short of the ideal."""

from typing import Annotated

from pydantic import Field

from ems.site.base import Amount, Positive, Section, Share

Delay = Annotated[float, Field(ge=0, le=3600)]


class Traits(Section):
    """The defaults are an ideal device. A trait that does not apply to a device is ignored."""

    response_seconds: Delay = 0.0
    """The dead time before a command takes effect."""
    ramp_seconds: Delay = 0.0
    """How long its power takes to move by its whole rating."""
    lag_seconds: Delay = 0.0
    """Its readings are this old."""
    noise: Share = 0.0
    """The standard deviation of its power reading, as a share of its rating."""
    standby_kw: Amount = 0.0
    """A loss that no device reports, so it shows as load."""
    soc_step: Share = 0.0
    """A battery reports its charge level in such steps; 0.01 is whole percent."""
    taper_above_soc: Share = 1.0
    """Above this charge level, a battery's charge limit falls toward a tenth of its rating."""
    cutoff_soc: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """A battery gives nothing below this charge level."""
    crank_seconds: Delay = 0.0
    """How long a generator takes to run once it is started."""
    trip_seconds: Positive | None = None
    """The grid's breaker, or a generator, trips after this long in overload, and resets five minutes later."""
    unbalance: Share = 0.0
    """For the grid: the share of the load that is on the first phase alone."""
