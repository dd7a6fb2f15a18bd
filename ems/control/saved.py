"""What the controller remembers across a restart or a power cut."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ems.telemetry.status import Override

VERSION = 1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class SavedGenerator(_Record):
    latched: str | None = None
    running_since_s: float | None = None
    stopped_s: float | None = None


class SavedBattery(_Record):
    cut_off_soc: float | None = None
    """Where it last stopped giving power and left an island dark."""
    full_s: float | None = None
    """When it last had a full charge."""
    topped: bool = False
    """It is still above `soc_max` from that."""


class SavedInterval(_Record):
    """The billed interval, as far as it was seen."""

    end_s: float = 0.0
    seen_s: float = 0.0
    import_kwh: float = 0.0


class Saved(_Record):
    """Times are seconds since 1970 UTC."""

    version: Literal[1] = 1
    lockouts: list[str] = Field(default_factory=list)
    switched_off: list[str] = Field(default_factory=list)
    override: Override | None = None
    generators: dict[str, SavedGenerator] = Field(default_factory=dict)
    batteries: dict[str, SavedBattery] = Field(default_factory=dict)
    asleep: list[str] = Field(default_factory=list)
    shed: list[str] = Field(default_factory=list)
    grid_lost: bool = False
    peak_month: str = ""
    peak_kw: float = 0.0
    other_peaks_kw: dict[str, float] = Field(default_factory=dict)
    """By month, so that a wrong date erases nothing."""
    peak_guard_kw: float = 0.0
    interval: SavedInterval = SavedInterval()
    devices: dict[str, Any] = Field(default_factory=dict)
    """The drivers' own: their write budgets."""

    def differs_urgently(self, other: "Saved") -> bool:
        """Counters that move all the time can wait, which spares the gateway's flash."""
        slow = ("peak_month", "peak_kw", "other_peaks_kw", "peak_guard_kw", "interval", "asleep", "devices")
        return any(value != getattr(other, key) for key, value in self if key not in slow)
