"""The whole site file."""

from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, model_validator

from ems.site.base import FilePath, KeyProblem, Name, Zone
from ems.site.costs import Economics
from ems.site.dispatch import Dispatch
from ems.site.document import Document
from ems.site.grid import Grid
from ems.site.network import Network
from ems.site.outputs import History, InfluxDb, Mqtt, Web
from ems.site.planning import Planning
from ems.site.plant import Battery, Generator
from ems.site.series import Load, Pv, Span, Wind
from ems.site.service import LiveSections, Service
from ems.site.sizing import Sizing

MAX_UNITS = 100
UNIT_LISTS = ("pv", "wind", "batteries", "generators", "switchable_loads", "dump_loads")


class Site(LiveSections):
    """One site: its plant, data, tariff, controller and studies. One file serves every command."""

    version: Literal[1]
    """The format's version."""
    name: Name = "Site"
    """Shown on pages and reports, and the tag `site` in InfluxDB."""
    timezone: Zone = "UTC"
    """Site time, for tariffs, quiet hours and timestamps without an offset."""
    currency: Name = "EUR"
    """A label for amounts of money, and a guide to which prices are plausible; nothing is converted."""
    data_file: FilePath | None = None
    """The file of every series that names none."""
    period: Span = Field(default_factory=Span)
    """The stretch of time to replay, and its step; by default those of the load."""
    load: Load = Field(default_factory=Load)
    """The demand."""
    pv: list[Pv] = Field(default_factory=list, max_length=MAX_UNITS)
    """PV arrays."""
    wind: list[Wind] = Field(default_factory=list, max_length=MAX_UNITS)
    """Wind turbines."""
    batteries: list[Battery] = Field(default_factory=list, max_length=MAX_UNITS)
    """Batteries, which act as one in dispatch."""
    generators: list[Generator] = Field(default_factory=list, max_length=MAX_UNITS)
    """Generators, in the order in which they start."""
    grid: Grid | None = None
    """The grid connection; absent on an island."""
    dispatch: Dispatch = Field(default_factory=Dispatch)
    """The strategy."""
    economics: Economics = Field(default_factory=Economics)
    """The project's life and discount rate."""
    service: Service = Field(default_factory=Service)
    """The live controller."""
    web: Web = Field(default_factory=Web)
    """The operator's page."""
    history: History = Field(default_factory=History)
    """The local history."""
    mqtt: Mqtt | None = None
    """The MQTT broker."""
    influxdb: InfluxDb | None = None
    """An InfluxDB server."""
    sizing: Sizing | None = None
    """For `ems size`."""
    planning: Planning | None = None
    """For `ems plan`."""
    network: Network | None = None
    """For `ems reliability` and `ems locate`."""

    _document: Document = PrivateAttr(default_factory=lambda: Document(Path("site.yaml"), "", {}, {}))

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        # Devices, history and alarms know a unit by its name alone; the two meters go by these.
        taken = {"grid", "load"}
        for kind in UNIT_LISTS:
            for index, unit in enumerate(getattr(self, kind)):
                if unit.name in taken:
                    raise KeyProblem(f"{kind}.{index}.name", f"the name '{unit.name}' is taken. Choose another.")
                taken.add(unit.name)
        return self

    @property
    def document(self) -> Document:
        """The file as written."""
        return self._document

    @property
    def renewables(self) -> tuple[Pv | Wind, ...]:
        return (*self.pv, *self.wind)

    @property
    def units(self) -> tuple[Pv | Wind | Battery | Generator, ...]:
        return (*self.pv, *self.wind, *self.batteries, *self.generators)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def place(self, key: str) -> str:
        """Where a dotted key such as `pv.roof.series` stands, to begin an error message with."""
        return self._document.place(key)
