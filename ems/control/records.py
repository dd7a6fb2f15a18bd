"""What each stage of the cycle hands to the next. Every power is as given to the bus, so a load's is negative."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from ems.dispatch.records import Battery, Decision, Generator, Memory, Moment, Plant, Policy

Range = tuple[float, float]
ANY: Range = (-inf, inf)


class Bus(NamedTuple):
    """What holds up the site's voltage."""

    grid_present: bool
    """Power can flow to and from the grid, as far as is known."""
    on_grid: bool
    """The site relies on the grid, which after an outage takes a while."""
    certain: bool
    """A device has told in this cycle whether the grid is there."""
    dark: bool = False
    genset_runs: bool = False
    battery_holds: bool = False
    """A battery is in service, and takes up whatever an island lacks or has to spare."""

    @property
    def sound(self) -> bool:
        return self.on_grid and self.certain


class Flow(NamedTuple):
    """What one unit gives, by its own reading."""

    name: str
    kw: float | None
    moved_kw: float = 0.0
    """Its change since the cycle before, which the meter may show sooner or later."""
    ahead_kw: Range = (0.0, 0.0)
    """How much further recent commands may already have moved it."""
    lead_s: float = inf
    """The longest by which the meter can show such a move before the unit does."""
    stir_kw: float = 0.0
    """How far commands have moved it within the time that any reading may take to show that."""
    reacts: bool = False
    """It may be following the load by itself."""
    by_weather: bool = False
    """No command has a part in its move."""


class Phases(NamedTuple):
    """The connection under `phase_limit_a`, with an entry for each phase that the meter reports."""

    import_kw: tuple[float, ...] = ()
    limits_kw: tuple[float, ...] = ()
    loads_kw: tuple[float, ...] = ()
    weights: Mapping[str, tuple[float, ...]] = {}
    """For each unit, the share of its power on each phase."""

    @property
    def excess_kw(self) -> float:
        """Of the worst phase, as the total that a balanced plant would have to move."""
        pairs = zip(self.import_kw, self.limits_kw, strict=True)
        return max((len(self.import_kw) * (abs(kw) - limit_kw) for kw, limit_kw in pairs), default=-inf)


class Storage(NamedTuple):
    """All batteries in service, as the one that dispatch knows. Its powers can be kept up for the step."""

    battery: Battery
    proven: Battery
    """Without the power and the energy that they have failed to deliver. Gensets are called by this."""
    stored_kwh: float
    soc_step: float
    """The coarsest resolution of their state of charge."""
    forms: bool
    care_kw: float
    """The charging that they need for their own health."""
    wants_surplus: bool
    """A full charge is due."""
    stalled: bool
    """They take no more charge."""
    power_kw: float
    foreign_kw: float
    """What those out of our hands give."""


class Generation(NamedTuple):
    on_line: Generator
    """The gensets on the bus, as one machine."""
    callable: tuple[Generator, ...]
    """Those that dispatch may call for, in the order in which it would."""
    order: tuple[tuple[str, float], ...]
    """Their names and ratings."""
    low_on_fuel: frozenset[str]
    min_run_h: float
    start_stop_only: bool
    run_s: float | None
    """How long ago the first of those in use was called for."""
    on_their_way: bool
    lead_s: float
    """The longest that one may take to reach full power."""
    in_use_kw: float
    """The rating of those that turn or are about to."""
    power_kw: float
    foreign_kw: float
    """What those out of our hands give."""


class Weather(NamedTuple):
    """What PV and wind could give."""

    available_kw: float
    hoped_kw: float
    """The part of that which nothing has shown to be there, since a limit hides it."""
    unknown: bool
    forms: bool
    """A grid-forming inverter is at work."""
    pv_kw: float
    pv_rated_kw: float


class Estimate(NamedTuple):
    """The site's state, and what its units can do now."""

    starting: bool
    """Devices that matter have not had their chance to answer."""
    bus: Bus
    step_h: float
    """What is left of the dispatch interval."""
    measured_kw: Mapping[str, float | None]
    grid_kw: float | None
    """By its meter, if that can be trusted."""
    import_kw: float | None
    """The same, or else what the load meter leaves."""
    load_kw: float | None
    """What the units that are read must supply: the load, less the output of any that are not. None if unknown."""
    last_load_kw: float
    """The last load that was seen on a live bus."""
    disturbed: bool
    """The load or the weather has moved too recently for the plant to have answered."""
    settled: bool
    """The readings add up to that load, with no allowance for moves that are under way."""
    in_step: bool | None
    """The grid meter has been seen to answer the plant's moves in good time; None if that cannot be told."""
    test_kw: float
    """A small step to add to the load, so that the meter's answer shows whether it and the grid are there."""
    reactive_kvar: float
    phases: Phases
    phase_lack_kw: float
    """The balanced supply that the worst phase lacks with the batteries at their utmost; negative if it has room."""
    overloaded: bool
    """An island's meters show only the load that is served. With every source at its end, more may be wanting."""
    waiting_kw: float
    """The spare power that would let a shed load come back."""
    storage: Storage
    generation: Generation
    weather: Weather

    @property
    def formed(self) -> bool:
        """The bus needs no genset to hold up its voltage."""
        return self.bus.grid_present or (not self.bus.dark and (self.storage.forms or self.weather.forms))

    @property
    def island_soc(self) -> float:
        """The state of charge while the battery alone carries an island, and otherwise infinite."""
        capacity_kwh = self.storage.battery.capacity_kwh
        alone = not self.bus.grid_present and self.generation.on_line.rated_kw == 0.0
        return self.storage.stored_kwh / capacity_kwh if alone and capacity_kwh else inf


class Course(NamedTuple):
    """What the strategy has to say in one cycle."""

    policy: Policy
    name: str
    note: str = ""
    """Why it is not the site's own strategy."""
    accepted_peak_kw: float = 0.0
    awaited: bool = False
    """A plan is about to arrive, so the gensets' decision waits for it."""


class Call(NamedTuple):
    """What dispatch asks of the gensets."""

    running_kw: float
    """The rating of those that should run."""
    afresh: bool
    """Those that were called before and are not now may stop."""
    needed: bool
    """Nothing else can keep the load or form the bus."""
    why: str = ""


class Intent(NamedTuple):
    """The shared step's decision, for units that do exactly and at once what they are told."""

    decision: Decision
    call: Call
    grid_kw: Range
    """The import that the connection allows."""
    load_kw: float
    """What the units in our hands and the grid must supply."""
    plant: Plant
    """With the gensets that may be called, and what the batteries have proved that they can give."""
    memory: Memory
    moment: Moment


class Allocation(NamedTuple):
    """The decision, shared among the units as they are."""

    asked_kw: Mapping[str, float]
    short_kw: float
    """The load that cannot be kept within the limits."""
    surplus_kw: float
    """The power that nothing can take."""
    spare_kw: float
    """How much more load the plant could carry."""
    export_room_kw: float
    """How much more the grid could take."""
    plant_room_kw: float
    """How much more batteries and gensets could make way for."""
    phase_held: bool
    """A phase's limit has moved a unit."""
    margin_kw: float
    """How far the meter is kept from a limit, since the load or the sun moves faster than the plant."""


class Verdict(NamedTuple):
    state: str
    reason: str
    limit: str = "none"
    strategy: str = ""
