"""How a device falls short of the ideal."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field

from ems.errors import suggest
from ems.site.base import Amount, Positive, Section, Share, Signed
from ems.site.devices import QUANTITIES
from ems.site.service import Converter, Phase

Delay = Annotated[float, Field(ge=0, le=3600)]


def _quantity(name: str) -> str:
    if name not in QUANTITIES:
        raise ValueError(f"there is no reading '{name}'. {suggest(name, QUANTITIES)}")
    return name


class Traits(Section):
    """The defaults are an ideal device. A trait that does not apply to a device is ignored."""

    gain: Annotated[float, Field(ge=0.1, le=2)] = 1.0
    """What it gives for each kW of its set point or limit."""
    offset_kw: Signed = 0.0
    """What it gives on top of that."""
    response_seconds: Delay = 0.0
    """The dead time before a command takes effect."""
    ramp_seconds: Delay = 0.0
    """How long its set point takes to move by its whole rating; for an inverter, by default the site file's."""
    phase: Phase | None = None
    """The one phase that it is connected to; by default the site file's."""
    standby_kw: Amount = 0.0
    """A loss that no device reports, so it shows as load."""

    lag_seconds: Delay = 0.0
    """Its readings are this old."""
    noise: Share = 0.0
    """The standard deviation of its power reading, as a share of its rating."""
    blink_seconds: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Its readings drop out for this long. A longer gap is the event `silent`."""
    blink_every_seconds: Annotated[float, Field(ge=1, le=1e7)] = 120.0
    """The time from one such gap to the next."""
    dc_side: bool = False
    """A battery or an array measures its power on the DC side of its converter."""
    unreported: list[Annotated[str, AfterValidator(_quantity)]] = Field(default_factory=list, max_length=100)
    """Readings that it does not give."""
    sleeps: bool = False
    """A PV or wind inverter neither answers nor hears while it has nothing to give."""

    soc_step: Share = 0.0
    """A battery reports its charge level in such steps; 0.01 is whole percent."""
    taper_above_soc: Share = 1.0
    """Above this charge level, a battery's charge limit falls toward a tenth of its rating."""
    cutoff_soc: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """A battery gives nothing below this charge level."""
    full_soc: Annotated[float, Field(gt=0, le=1)] = 1.0
    """A battery takes nothing above this charge level."""
    fixed_limits: bool = False
    """A battery reports its ratings as its limits, so that it tapers and cuts off without a word."""
    drain_kw: Amount = 0.0
    """What a battery's own electronics take from its cells."""
    autonomous: bool = False
    """A battery ignores commands, and holds the grid meter at zero by itself."""

    crank_seconds: Delay = 0.0
    """How long a generator takes to run once it is started."""
    tank_l: Positive | None = None
    """The size of a generator's tank; by default it never empties."""
    fuel_level: Share = 0.8
    """How full that tank is at the start."""
    trip_seconds: Positive | None = None
    """The grid's breaker, or a generator, trips after this long in overload, and resets five minutes later."""
    unbalance: Share = 0.0
    """For the grid: the share of the load that is on the first phase alone."""

    def on(self, converter: Converter) -> Self:
        """With what the site file says of the unit, where no trait says otherwise."""
        unset = {"phase", "ramp_seconds"} - self.model_fields_set
        return self.model_copy(update={key: getattr(converter, key) for key in unset})
