"""What a step is given and what it returns. Battery discharge and grid import are positive; flags are 0.0 or 1.0."""

from collections.abc import Callable
from typing import Any, NamedTuple

EPS = 1e-9
"""Powers below this many kW are rounding noise."""
LONG_AGO_H = 1e9

DISCHARGE, DISCHARGE_AND_SELL, IMPORT, IMPORT_AND_CHARGE = range(4)
CHARGE, CHARGE_AND_IMPORT, EXPORT, EXPORT_AND_DISCHARGE = range(4, 8)
STATES = (
    *("discharge", "discharge_and_sell", "import", "import_and_charge"),
    *("charge", "charge_and_import", "export", "export_and_discharge"),
)

NO_LIMIT, IMPORT_LIMIT, EXPORT_LIMIT, BATTERY_POWER, BATTERY_EMPTY, BATTERY_FULL, DEMAND_PEAK = range(7)
LIMITS = ("none", "import_limit", "export_limit", "battery_power", "battery_empty", "battery_full", "demand_peak")


class Battery(NamedTuple):
    """All of a site's batteries as one. A site without any has a capacity of 0."""

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    converter_kva: float
    outage_soc: float
    """The charge level kept while the grid is there."""


class Generator(NamedTuple):
    """One generator, or a group of machines of `unit_kw` each."""

    rated_kw: float
    unit_kw: float
    """Above 0, even where the rating is 0."""
    min_load: float
    fuel_curve: tuple[float, float, float, float, float]


class Plant(NamedTuple):
    battery: Battery
    generators: tuple[Generator, ...]
    """In starting order. Never empty: a site without any has one of 0 kW."""
    min_run_h: float
    min_rest_h: float
    start_stop_only: float
    export_at_negative_price: float


class Billing(NamedTuple):
    """Where a step stands under a demand charge. All zero without one."""

    interval_h: float = 0.0
    """The length of the billed mean; 0 while import is not billed."""
    left_h: float = 0.0
    """What remains of that interval, this step included."""
    accepted_kw: float = 0.0
    """A peak that is not worth resisting."""
    month_share: float = 0.0
    """On a month's last step, the share of that month which the period covers; otherwise 0."""


class Moment(NamedTuple):
    """The world outside the plant, for one step."""

    dt_h: float
    net_kw: float
    """Load less available renewable power."""
    buy_per_kwh: float
    sell_per_kwh: float
    on_grid: float
    import_limit_kw: float
    """0 off grid, as is the export limit."""
    export_limit_kw: float
    quiet: float = 0.0
    """The generator may run only to keep the load."""
    reactive_kvar: float = 0.0
    """Reactive load that is left to the battery's converter and the generators."""
    billing: Billing = Billing()
    unformed_kw: float = 0.0
    """The renewable power that flows only while a battery or a generator forms the island's voltage."""


class Memory(NamedTuple):
    """What one step leaves to the next."""

    stored_kwh: float
    leaked_kwh: float = 0.0
    """What self-discharge took from `stored_kwh` as this step began."""
    run_h: float = 0.0
    """How long a generator has been running; 0 while none is."""
    rest_h: float = LONG_AGO_H
    """How long all generators have been stopped."""
    generator_wish_kw: float = 0.0
    """The strategy's wish, held for a dispatch interval."""
    billed_kwh: float = 0.0
    """Import so far in the billed interval."""
    peak_kw: float = 0.0
    """The month's highest billed mean so far."""
    past_peaks_kw: float = 0.0
    """The sum of the peaks of finished months, each weighed by `month_share`."""


class Decision(NamedTuple):
    generator_kw: float
    running_kw: float
    """The rating of the generators that run."""
    battery_kw: float
    grid_kw: float
    spilled_kw: float
    unserved_kw: float
    unserved_kvar: float
    state: int
    """An index into `STATES`."""
    limit: int
    """An index into `LIMITS`: what kept the wish from coming true."""


GeneratorRule = Callable[[Any, Plant, Memory, Moment], float]
"""From a strategy's settings: the generator power that it wishes for."""
BatteryRule = Callable[[Any, Plant, Memory, Moment, float], tuple[int, float]]
"""From the settings and the mismatch that the generator leaves: the state and the battery power that it wishes for."""


class Policy(NamedTuple):
    """Two rules and the named tuple of floats that they read."""

    generator_rule: GeneratorRule
    battery_rule: BatteryRule
    settings: Any
