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


class Saved(_Record):
    """Times are seconds since 1970 UTC."""

    version: Literal[1] = 1
    lockouts: list[str] = Field(default_factory=list)
    override: Override | None = None
    generators: dict[str, SavedGenerator] = Field(default_factory=dict)
    shed: list[str] = Field(default_factory=list)
    grid_lost: bool = False
    peak_month: str = ""
    peak_kw: float = 0.0
    devices: dict[str, Any] = Field(default_factory=dict)
    """The drivers' own: their write budgets."""

    def differs_urgently(self, other: "Saved") -> bool:
        """Counters that move all the time can wait, which spares the gateway's flash."""
        slow = ("peak_month", "peak_kw", "devices")
        return any(value != getattr(other, key) for key, value in self if key not in slow)
