"""Settings of the live controller."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import Amount, FilePath, KeyProblem, Name, Positive, Section, Share
from ems.site.devices import Device

Seconds = Annotated[float, Field(ge=0, le=3600)]
Phase = Literal[1, 2, 3]


class Converter(Section):
    """How the inverter of a battery, a PV array or a wind turbine is connected, and how fast it moves."""

    phase: Phase | None = None
    """The phase of a single-phase unit, as the grid meter numbers them; by default it acts on all alike."""
    ramp_seconds: Seconds = 0.0
    """How long its power takes to move by its whole rating, where a grid code slows it; by default it is measured."""


class GeneratorSequence(Section):
    """How a generator is started and stopped."""

    start_timeout_seconds: Annotated[float, Field(ge=1, le=3600)] = 45.0
    """A start has failed if the set does not report running within this time."""
    start_attempts: Annotated[int, Field(ge=1, le=10)] = 3
    """After this many failed starts or trips in a row, an alarm latches and the set is left alone."""
    retry_seconds: Seconds = 30.0
    """The pause between attempts."""
    warm_up_seconds: Seconds = 20.0
    """How long it runs unloaded, from when it reports running."""
    ramp_seconds: Seconds = 5.0
    """After warm-up, how long its load takes to rise from the minimum to its rating."""
    cool_down_seconds: Seconds = 60.0
    """How long it runs unloaded before it is stopped."""
    long_run_hours: Positive | None = None
    """A run longer than this raises an alarm; by default 24 hours, and none on an island without a battery."""


class SwitchableLoad(Section):
    """A part of the load that may be switched off when the plant cannot carry everything."""

    name: Name
    """Unique in the site."""
    rated_kw: Positive
    """What it draws; this much must be spare before it is switched on again."""
    priority: int = 0
    """The lowest is shed first and restored last."""
    shed_below_soc: Share = 0.0
    """Off grid, with no generator at work, it is also shed below this charge level."""
    min_off_minutes: Annotated[float, Field(ge=0, le=1440)] = 5.0
    """Once shed, it stays off at least this long."""
    device: Device
    """Its switch."""


class DumpLoad(Section):
    """A heater or resistor that takes what a generator at minimum load gives beyond the site's need."""

    name: Name
    """Unique in the site."""
    rated_kw: Positive
    """The most it can take."""
    device: Device
    """Its power set point or switch."""


class Service(Section):
    """The live controller."""

    cycle_seconds: Annotated[float, Field(ge=0.01, le=60)] = 1.0
    """The time between control cycles."""
    log_seconds: Positive = 10.0
    """The time between logged points."""
    stale_seconds: Positive = 10.0
    """A reading older than this is not used."""
    command_timeout_seconds: Positive = 30.0
    """Armed in each device: it reverts if the controller falls silent for this long."""
    settle_seconds: Annotated[float, Field(gt=0, le=300)] | None = None
    """The longest that a command takes to show in full on the meter; by default 6 cycles, and at least 3 s."""
    deadband_kw: Positive | None = None
    """Smaller changes are not acted on; by default 0.25% of the largest unit's rating."""
    max_margin_kw: Amount | None = None
    """The widest margin kept from a grid limit while load or sun moves fast; by default 10% of the largest unit."""
    grid_return_seconds: Seconds = 60.0
    """After an outage, the grid must be back this long before the site relies on it."""
    state_dir: FilePath | None = None
    """Where history and saved state are kept; by default in the user's state folder, by the site file's path."""

    @model_validator(mode="after")
    def _longer_than_a_cycle(self) -> Self:
        for key in ("stale_seconds", "command_timeout_seconds"):
            if getattr(self, key) < 2 * self.cycle_seconds:
                raise KeyProblem(key, f"give at least two cycles, which is {2 * self.cycle_seconds:g} s.")
        return self


class LiveSections(Section):
    """The top-level keys that only the live controller reads."""

    switchable_loads: list[SwitchableLoad] = Field(default_factory=list, max_length=100)
    """Loads that the live controller may shed. Replay counts them as part of the load."""
    dump_loads: list[DumpLoad] = Field(default_factory=list, max_length=100)
    """Dump loads, used in the order listed. Replay counts what they take as spilled."""
