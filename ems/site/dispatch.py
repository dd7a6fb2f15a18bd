"""The strategy and its parameters."""

from typing import Annotated

from pydantic import Field

from ems.site.base import Amount, Positive, Section, Share, Signed
from ems.site.planning import Mpc


class Hub(Section):
    """The `hub` strategy. A key left out is worked out from the plant and tariff; `ems check` prints it."""

    net_scale_kw: Positive | None = None
    """The net load that counts as fully high in the rules."""
    generator_above: Signed | None = None
    """On grid, the rules run the generator only while the buy price is above this."""
    rules: Annotated[list[tuple[Signed, Signed, Signed]], Field(min_length=9, max_length=9)] | None = None
    """Nine `[w0, w1, w2]`: net load low, medium, high, each by depth of discharge low, medium, high."""
    discharge_above: Signed | None = None
    """The buy price above which the battery serves the load."""
    sell_stored_above: Signed | None = None
    """The sell price above which stored energy is sold."""
    charge_from_grid_below: Signed | None = None
    """The buy price below which the grid charges the battery."""
    sell_surplus_above: Signed | None = None
    """The sell price above which a surplus is sold, not stored."""
    soc_reserve: Share | None = None
    """The load is not served from below this charge level, unless nothing else can serve it."""
    soc_sell_floor: Share | None = None
    """Nothing is sold from below this charge level."""
    soc_grid_target: Share | None = None
    """The grid charges up to this charge level."""


class SocSetpoint(Section):
    """The `soc-setpoint` strategy."""

    soc_stop: Share = 0.6
    """Once started, the generator charges up to this charge level."""


class Frugal(Section):
    """The `frugal` strategy."""

    critical_kw: Amount | None = None
    """The net load from which the generator serves it; by default where its energy costs as much as battery wear."""
    cycle_charge: bool = False
    """Also charge the battery when the generator must run at a load too low to be efficient."""


class Lookahead(Section):
    """The `lookahead` strategy."""

    horizon_hours: Annotated[float, Field(ge=2, le=96)] = 36.0
    """How far it plans."""
    replan_hours: Annotated[float, Field(ge=0.25, le=12)] = 2.0
    """How often it plans."""
    history_days: Annotated[int, Field(ge=1, le=120)] = 28
    """How many past days serve as scenarios of net load."""


class Dispatch(Section):
    """How the plant is run."""

    strategy: str = "hub"
    """The strategy's name."""
    interval_minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    """How often the generator's level is decided; by default the data's step in replay, and 15 live."""
    outage_reserve_soc: Share = 0.0
    """On grid, the battery is kept at this charge level or above, for an outage."""
    unserved_cost_per_kwh: Positive | None = None
    """What planners reckon unserved energy to cost; by default far more than any source."""
    hub: Hub = Field(default_factory=Hub)
    """Parameters of `hub`."""
    soc_setpoint: SocSetpoint = Field(default_factory=SocSetpoint)
    """Parameters of `soc-setpoint`."""
    frugal: Frugal = Field(default_factory=Frugal)
    """Parameters of `frugal`."""
    lookahead: Lookahead = Field(default_factory=Lookahead)
    """Parameters of `lookahead`."""
    mpc: Mpc = Field(default_factory=Mpc)
    """Parameters of `mpc`."""

    @property
    def live_interval_minutes(self) -> int:
        return self.interval_minutes or 15
