"""What each control cycle publishes. Times are seconds since 1970 UTC on the site's clock; None means unknown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

OverrideMode = Literal["charge", "discharge", "hold", "generator", "full_charge"]

FLOWS = ("load_kw", "renewable_kw", "generator_kw", "battery_kw", "grid_kw", "spilled_kw", "unserved_kw")
PRICES = ("buy_per_kwh", "sell_per_kwh", "buy_spot_per_kwh", "sell_spot_per_kwh")


@dataclass(frozen=True, slots=True)
class Alarm:
    """An alarm in force. It has ended once a status no longer holds it."""

    key: str
    """Stable, and unique among the alarms in force, such as `device_offline:roof`."""
    cause: str
    """A sentence."""
    started_s: float
    severity: Literal["warning", "critical"] = "warning"
    latched: bool = False
    """It stays until an operator clears it."""


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    name: str
    kind: str
    """`grid`, `load`, `pv`, `wind`, `battery`, `generator`, `switchable_load` or `dump_load`."""
    online: bool
    detail: str = ""
    """A few words: why it is offline, a generator's stage, `shed`, `curtailed`."""
    lockout: Literal["operator", "panel"] | None = None
    commandable: bool = False
    """It takes commands, so an operator can lock it out."""
    power_kw: float | None = None
    setpoint_kw: float | None = None
    """The power or limit last commanded; None while it is released."""
    available_kw: float | None = None
    """For curtailed PV and wind, an estimate of what it could give."""
    soc: float | None = None
    age_s: float | None = None
    """The age of its newest reading."""
    counters: Mapping[str, int] = field(default_factory=dict)
    """Running counts by snake_case name, such as `errors` and `stored_writes`."""


@dataclass(frozen=True, slots=True)
class Override:
    """An operator's wish, which passes through the same limits as a strategy's."""

    mode: OverrideMode
    until_s: float
    power_kw: float | None = None
    """Not negative. None asks for as much as the limits allow."""


@dataclass(frozen=True, slots=True)
class PlanStatus:
    start_s: float
    step_s: float
    soc: tuple[float, ...]
    """The expected charge level at the end of each step."""
    buy_per_kwh: tuple[float, ...]
    """The price planned with in each step."""
    reason: str


@dataclass(frozen=True, slots=True)
class Status:
    """One cycle. Powers are as measured, and are taken to hold until the next status."""

    time_s: float
    monotonic_s: float
    """The site clock's monotonic time, by which energy is integrated."""
    state: str
    reason: str
    limit: str = "none"
    strategy: str = ""
    """The strategy in charge, which is the fallback while a planner has no plan."""
    load_kw: float | None = None
    """The load that is served."""
    renewable_kw: float | None = None
    """What PV and wind give, after curtailment."""
    generator_kw: float | None = None
    battery_kw: float | None = None
    grid_kw: float | None = None
    spilled_kw: float | None = None
    """An estimate of what is curtailed or dumped."""
    unserved_kw: float | None = None
    """An estimate of the load that is shed."""
    soc: float | None = None
    on_grid: bool | None = None
    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None
    buy_spot_per_kwh: float | None = None
    """The spot price behind `buy_per_kwh`, before fees and tax, where the tariff has one."""
    sell_spot_per_kwh: float | None = None
    fuel_cost_per_h: float = 0.0
    devices: tuple[DeviceStatus, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    plan: PlanStatus | None = None
    override: Override | None = None
    observing: bool = False
    """Decisions are made but not sent."""
    clock_plausible: bool = True
    """False while the date cannot be right; nothing is then filed under it."""
    cycle_duration_s: float = 0.0
    cycle_late_s: float = 0.0
    """How long after its time this cycle started."""


def plain(value: Any) -> Any:
    """What JSON can hold of a record: numbers to six decimals, and null for one that is not finite."""
    if isinstance(value, float):
        return round(float(value), 6) + 0.0 if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value) if each.name != "monotonic_s"}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return plain(value.tolist()) if hasattr(value, "tolist") else [plain(item) for item in value]
