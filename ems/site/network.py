"""The feeder around a site, and the studies of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ems.site.base import Amount, Efficiency, FilePath, KeyProblem, Name, Positive, Section, Share, Signed
from ems.site.costs import Life
from ems.site.series import SeriesSource
from ems.site.sizing import Bounds, Range
from ems.site.windows import Window

MAX_YEARS = 100_000


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Names = Annotated[
    list[Name], BeforeValidator(_listed, json_schema_input_type=Name | int | list[Name | int]), Field(min_length=1)
]
Years = Annotated[int, Field(ge=2, le=MAX_YEARS)]


class Protection(Section):
    """What the devices in the components table do about a fault. Breakers always work."""

    fuses: bool = True
    """Fuses clear the faults behind them; otherwise they are solid links."""
    disconnectors: bool = True
    """Disconnectors isolate a fault once `switching_hours` have passed; otherwise they stay closed."""
    replace_transformers: bool = False
    """A component with a `replacement_h` is out for that long, not for its `repair_h`."""
    switching_hours: Annotated[float, Field(ge=0, le=8760)] = 1.0
    """From a fault until it is isolated and the breaker is closed again."""


class CustomerType(Section):
    """What the load points of one `customer_type` have in common."""

    shape: SeriesSource | None = None
    """Their demand over time, in any unit; by default the IEEE RTS shape."""
    critical: bool | None = None
    """A hub serves them first; by default true for `government`, `industrial`, `critical` and `sensitive`."""
    curtailable_hours_per_day: Annotated[float, Field(ge=0, le=24)] = 0.0
    """Their daily quota of demand response. At 0 they are sensitive, and never cut."""
    curtailable_share: Share = 1.0
    """The share of a load that a cut takes."""
    curtailable_windows: list[Window] = Field(default_factory=list, max_length=200)
    """The contracted hours of an interruptible load. Without any it is controllable: it may be cut at any time."""


class MonteCarlo(Section):
    """The simulation of random faults."""

    years: Years = 1000
    """How many years are simulated."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same faults."""
    step_minutes: Annotated[float, Field(ge=1, le=60)] = 15.0
    """The longest step of an islanded hub's dispatch. Faults begin and end at any instant."""


class Span(Section):
    """The values that a search may give to a rating or quota."""

    min: Amount = 0.0
    """The least."""
    max: Amount
    """The most."""
    step: Amount = 1.0
    """The distance between values; 0 allows any."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise KeyProblem("min", f"it must not be above max, which is {self.max:g}.")
        return self


class Search(Section):
    nodes: Names | None = None
    """The candidate nodes."""
    objectives: Names
    limits: dict[str, Signed | Bounds] = Field(default_factory=dict)
    """By figure: a number, which is the worst value allowed, or `{min, max}`."""


class HubSearch(Search):
    """The particle swarm of `ems locate`. Without `nodes`, all that lie behind no fuse or transformer are tried."""

    objectives: Names = ["saidi", "saifi", "ens_mwh", "npc"]  # noqa: RUF012 - pydantic copies it
    """Figures to minimise."""
    vary: dict[str, Range] = Field(default_factory=dict)
    """Sizes by their paths: `rated_kw` of PV, wind and generators, and `capacity_kwh` of batteries."""
    particles: Annotated[int, Field(ge=2, le=1000)] = 50
    """The size of the swarm."""
    generations: Annotated[int, Field(ge=1, le=100_000)] = 150
    """How often each particle is scored."""
    years: Years = 300
    """The simulated years that score a design. Every design meets the same faults."""


class Hub(Section):
    """The site's own plant, as it feeds the load points that a fault cuts off."""

    node: Name | None = None
    """Where it is connected."""
    strategy: Name = "self-consumption"
    """How it runs an island. The default uses renewables, then the battery, then the generators."""
    grid_charging: bool = False
    """Between outages the grid refills the battery; otherwise only the renewables do."""
    search: HubSearch | None = None
    """For `ems locate`: its size and place."""


class Flow(Section):
    """The power flow."""

    mode: Literal["none", "check", "losses"] = "check"
    """`check` reports losses and enforces limits; `losses` also has the units supply them; `none` skips the flow."""
    nominal_kv: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    """The line-to-line voltage to which impedances are referred; by default the load points' `nominal_kv`."""
    source_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1.0
    """The voltage at the source."""
    voltage_min_pu: Annotated[float, Field(ge=0, le=1)] = 0.95
    """The lowest allowed voltage."""
    voltage_max_pu: Annotated[float, Field(ge=1, le=2)] = 1.05
    """The highest allowed voltage."""


class Ratings(Section):
    """One hybrid unit. With any rating at 0 there is none."""

    inverter_kw: Amount
    """The most it may give to the feeder."""
    battery_kwh: Amount
    """Its usable storage."""
    renewable_kw: Amount
    """The plant that charges it."""


class UnitCost(Section):
    """The cost of a hybrid unit."""

    capital_per_unit: Amount = 0.0
    """Paid for each installed unit, whatever its size."""
    inverter_per_kw: Amount = 0.0
    """Installed price of the inverter."""
    battery_per_kwh: Amount = 0.0
    """Installed price of the battery."""
    renewable_per_kw: Amount = 0.0
    """Installed price of the renewable plant."""
    om_share_per_year: Share = 0.0
    """Yearly upkeep, as a share of the capital."""
    life_years: Life = 20.0
    """Years until a unit is replaced."""
    battery_life_years: Life = 15.0
    """Years until its battery is replaced."""


class UnitSearch(Search):
    """The NSGA-II of `ems locate`. Without `nodes`, every node with a load point is a candidate."""

    objectives: Names = ["capital", "nonrenewable_share", "reserve_h"]  # noqa: RUF012 - pydantic copies it
    """Figures to improve."""
    maximise: list[Name] = ["reserve_h", "voltage_min_pu"]  # noqa: RUF012
    """The figures of which more is better."""
    inverter_kw: Span
    """Each unit's inverter."""
    battery_kwh: Span
    """Each unit's battery; raised to at least an hour of its inverter."""
    renewable_kw: Span
    """Each unit's renewable plant."""
    quota_hours_per_day: Span | None = None
    """Searches `quota_hours_per_day` too."""
    max_units: Annotated[int, Field(ge=1)] | None = None
    """The most units that a design may have."""
    population: Annotated[int, Field(ge=4, le=5000)] = 150
    """The designs in a generation."""
    generations: Annotated[int, Field(ge=1, le=100_000)] = 200
    """How many generations are scored."""
    stop_at: dict[str, Signed] = Field(default_factory=dict)
    """Ends the search once one feasible design reaches these values of its objectives."""


class Units(Section):
    """Hybrid units: each a renewable plant that charges a battery behind an inverter. The source covers the rest."""

    renewable: Name | None = None
    """The PV or wind unit of the site whose output per kW they share; by default the first."""
    charge_efficiency: Efficiency = 0.78
    """The share of renewable energy that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of stored energy that reaches the feeder."""
    soc_initial: Share = 0.5
    """The charge level at the start."""
    quota_hours_per_day: Annotated[float, Field(ge=0, le=24)] | None = None
    """Replaces the daily quota of every load that has one."""
    source_cost_per_kwh: Amount = 0.0
    """The price of energy from the source; it counts in `npc` and `lec`."""
    source_emissions_kg_per_kwh: Amount = 0.0
    """What the source emits, of whichever pollutant matters."""
    source_emissions_curve: list[tuple[Amount, Amount]] | None = Field(None, min_length=2, max_length=100)
    """Instead, pairs of the source's kW and its kg an hour, by rising power; the last piece goes on beyond them."""
    source_limit_kw: Positive | None = None
    """The most that the source can give. What it gives beyond this counts as `unserved_kwh`."""
    cost: UnitCost = Field(default_factory=UnitCost)
    """Their prices."""
    at: dict[str, Ratings] = Field(default_factory=dict)
    """The installed units by node."""
    search: UnitSearch | None = None
    """For `ems locate`: their places and sizes."""

    @model_validator(mode="after")
    def _rising_curve(self) -> Self:
        powers = [power_kw for power_kw, _ in self.source_emissions_curve or []]
        if powers != sorted(set(powers)):
            raise KeyProblem("source_emissions_curve", "list the pairs by rising power, each power once.")
        return self


class Network(Section):
    """A distribution feeder, described by tables in CSV or Excel files."""

    source: Names
    """The node, or nodes, that the grid or the main generator supplies. They never fail."""
    components: FilePath
    """The table of lines and transformers."""
    load_points: FilePath
    """The table of loads."""
    open_ties: FilePath | None = None
    """The table of normally open ties, which may be closed after a fault."""
    protection: Protection | None = None
    """Without it, a fault takes only its own component out of service."""
    customer_types: dict[str, CustomerType] = Field(default_factory=dict)
    """Shapes, priority and demand response by the load points' `customer_type`."""
    basis: Literal["calendar", "up-time"] = "calendar"
    """Whether SAIFI and SAIDI are per calendar year, or per year of being supplied."""
    max_tie_sets: Annotated[int, Field(ge=1, le=1_000_000)] = 10_000
    """The most paths that are listed for one load point."""
    monte_carlo: MonteCarlo = Field(default_factory=MonteCarlo)
    """The simulation of random faults."""
    flow: Flow = Field(default_factory=Flow)
    """The power flow."""
    hub: Hub = Field(default_factory=Hub)
    """The site's plant on the feeder."""
    units: Units = Field(default_factory=Units)
    """Hybrid units at several nodes."""
