"""The scenario file: imperfect devices, timed events and what is expected."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from ems.errors import InputError
from ems.site.base import Amount, KeyProblem, Name, Positive, Section, Share, Signed
from ems.site.document import Document, read_document
from ems.site.loading import validate
from ems.telemetry.status import OverrideMode
from sim.plant.traits import Traits
from sim.scenarios.movement import Movement

SUITE = "commissioning"
SUITE_FOLDER = Path(__file__).with_name(SUITE)
MAX_FILES = 200

Kind = Literal[
    "silent",
    "slow",
    "garbled",
    "frozen",
    "reversed",
    "trip",
    "local_mode",
    "failed_start",
    "broker_down",
    "database_down",
    "price_feed_down",
    "blackout",
    "brownout",
    "clock_jump",
    "clock_reset",
    "controller_killed",
    "load_step",
    "unlisted_generation",
    "weather",
    "override",
]
LINK_FAULTS: tuple[Literal["silent", "slow", "garbled", "frozen"], ...] = ("silent", "slow", "garbled", "frozen")
ON_A_DEVICE = (*LINK_FAULTS, "reversed", "trip", "local_mode", "failed_start")
BLINDING = (*LINK_FAULTS, "reversed", "broker_down", "controller_killed")
"""Faults that may leave the controller without the load."""
OF_THE_GATEWAY = ("clock_jump", "clock_reset", "controller_killed")
CONDITIONS = ("load_step", "unlisted_generation", "weather", "override")
"""Events that are not faults."""
# Each kind needs exactly one of its sizes, and takes no other.
_SIZES = {
    "slow": ("seconds",),
    "clock_jump": ("seconds",),
    "load_step": ("kw", "share"),
    "unlisted_generation": ("kw", "share"),
    "brownout": ("voltage_v", "frequency_hz"),
    "weather": ("share",),
    "override": ("mode",),
}
_SIZE_KEYS = tuple(dict.fromkeys(key for keys in _SIZES.values() for key in keys))
Minutes = Annotated[float, Field(ge=0, le=1e7)]


def instant(written: object) -> datetime:
    try:
        return datetime.fromisoformat(str(written).strip())
    except ValueError:
        raise ValueError(f"give a time such as 2025-06-01T12:00, year first, not '{written}'.") from None


class Event(Section):
    """Something that begins at a time and may end again."""

    at_minutes: Minutes
    """When it begins, from the start of the run."""
    for_minutes: Annotated[Minutes, Field(gt=0)] | None = None
    """How long it lasts; by default to the end."""
    do: Kind
    """What happens."""
    device: Name | None = None
    """A device's name; a role, for all that have it; or `each`, for one run for each device."""
    seconds: Annotated[float, Field(ge=-4e9, le=4e9)] | None = None
    """How late a slow device answers, or how far the clock jumps."""
    kw: Signed | None = None
    """The size of a load step, or of unlisted generation."""
    share: Annotated[float, Field(ge=-10, le=10)] | None = None
    """The same as a share of the recorded peak, or the weather as a share of each rating."""
    voltage_v: Annotated[float, Field(gt=0, le=1000)] | None = None
    """The grid's phase voltage in a brownout; it is otherwise 230."""
    frequency_hz: Annotated[float, Field(gt=0, le=100)] | None = None
    """Its frequency in a brownout; it is otherwise 50."""
    mode: OverrideMode | None = None
    """What the operator asks for."""
    alarm_within_seconds: Positive | None = None
    """An alarm must be raised this soon."""
    alarm: Name | None = None
    """Text that this alarm's key or cause must hold; by default the name of a silent, slow or garbled device."""
    recover_within_seconds: Positive = 600.0
    """This long after a fault ends, its alarms must be over and its device online."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.do in ON_A_DEVICE and self.device is None:
            raise ValueError(f"add the device that '{self.do}' applies to.")
        if self.do not in ON_A_DEVICE and self.device is not None:
            raise KeyProblem("device", f"'{self.do}' applies to the whole site. Remove this key.")
        sizes = _SIZES.get(self.do, ())
        given = [key for key in _SIZE_KEYS if getattr(self, key) is not None]
        if stray := [key for key in given if key not in sizes]:
            raise KeyProblem(stray[0], f"'{self.do}' does not take this key. Remove it.")
        if sizes and len(given) != 1:
            raise ValueError(f"'{self.do}' needs {'either ' * (len(sizes) > 1)}{' or '.join(sizes)}.")
        if self.do == "slow" and not 0 < (self.seconds or 0) <= 600:
            raise KeyProblem("seconds", "give a delay above 0 and up to 600.")
        if self.do == "weather" and not 0 <= (self.share or 0) <= 1:
            raise KeyProblem("share", "give a share from 0 to 1.")
        if self.alarm is not None and self.alarm_within_seconds is None:
            raise KeyProblem("alarm", "add alarm_within_seconds.")
        return self

    @property
    def start_s(self) -> float:
        return self.at_minutes * 60

    @property
    def end_s(self) -> float:
        return float("inf") if self.for_minutes is None else (self.at_minutes + self.for_minutes) * 60

    def __str__(self) -> str:
        return self.do if self.device is None else f"{self.do} on {self.device}"


class Range(Section):
    """Bounds on a total."""

    min: Signed | None = None
    """The least."""
    max: Signed | None = None
    """The most."""


class Expect(Section):
    """What the verdict asks, beyond the checks that always apply."""

    import_limit: bool = True
    """The import limit is held wherever the plant could hold it."""
    export_limit: bool = True
    """The export limit is held wherever the plant could hold it."""
    load_served: bool = True
    """No load goes unserved that the plant could carry."""
    within_seconds: Positive | None = None
    """How long the controller has to answer a change; by default 30 cycles, and the devices' dead time and lag."""
    totals: dict[str, Range] = Field(default_factory=dict)
    """Bounds on the plant's totals, by their keys in `--json`."""
    replay_within: Amount | None = None
    """The plant's energies differ from the replay's by at most this share of the load."""


class Scenario(Section):
    """One run of the simulator."""

    version: Literal[1]
    """The format's version."""
    name: Name | None = None
    """Shown in the verdict; by default the file's name."""
    start: Annotated[datetime, BeforeValidator(instant)] | None = None
    """Where in the data to begin, in site time unless it has an offset; by default at their start."""
    minutes: Annotated[Minutes, Field(gt=0)] | None = None
    """How long the run lasts; by default `--days`, or to the end of the data."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds noise, movement and random faults."""
    soc_initial: Share | None = None
    """Where each battery starts, from 0 at its `soc_min` to 1 at its `soc_max`."""
    devices: dict[str, Traits] = Field(default_factory=dict)
    """Traits by a device's name, by role, or for `all`. The more specific wins, key by key."""
    movement: Movement | None = None
    """Load and weather move every second; by default they stand still within each step of the data."""
    events: list[Event] = Field(default_factory=list, max_length=2000)
    """What happens, and when."""
    random_faults: Annotated[int, Field(ge=0, le=100_000)] = 0
    """This many faults of every kind that applies to the site, spread over the run."""
    expect: Expect = Field(default_factory=Expect)
    """What must hold."""

    _document: Document | None = PrivateAttr(default=None)

    @property
    def path(self) -> Path | None:
        return self._document.path if self._document else None

    @property
    def title(self) -> str:
        return self.name or (self.path.stem if self.path else "Scenario")

    def place(self, key: str) -> str:
        return self._document.place(key) if self._document else key


def load_scenario(path: Path) -> Scenario:
    document = read_document(path)
    scenario = validate(Scenario, document)
    scenario._document = document
    return scenario


def load_scenarios(path: Path) -> list[Scenario]:
    """A file, every file in a folder, or the built-in suite by its name."""
    if str(path) == SUITE and not path.exists():
        path = SUITE_FOLDER
    if not path.is_dir():
        return [load_scenario(path)]
    files = sorted(
        file for file in path.iterdir() if file.suffix.lower() in (".yaml", ".yml") and not file.name.startswith(".")
    )
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"{path}: it holds {len(files)} YAML files. Give a folder with 1 to {MAX_FILES} scenarios.")
    return [load_scenario(file) for file in files]


def refuse_to_overwrite(scenarios: list[Scenario], output: Path | None) -> None:
    if output is not None and any(each.path and each.path.resolve() == output.resolve() for each in scenarios):
        raise InputError(f"{output}: this is a scenario, and it would be overwritten. Choose another name.")
