"""Providers' formats. To add one, write a module that fits `Format` and name it in `FORMATS`."""

from importlib import import_module
from typing import Protocol, cast

from ems.series.content import Content
from ems.series.recording import Layout, Recording

FORMATS = (
    "epw",
    "tmy3",
    "nsrdb",
    "pvgis",
    "sam_wind",
    "nasa_power",
    "renewables_ninja",
    "open_meteo",
    "entsoe_xml",
    "entsoe_web",
    "smard",
    "nord_pool",
    "awattar",
    "tibber",
    "octopus",
    "energi_data_service",
    "aemo",
    "green_button_xml",
    "green_button_csv",
    "home_assistant",
    "home_assistant_energy",
    "dsmr_reader",
    "homewizard",
    "netz_noe",
    "nem12",
    "day_rows",
)


class Format(Protocol):
    NAME: str

    def recognises(self, content: Content) -> bool: ...

    def read(self, content: Content, layout: Layout) -> Recording: ...


def format_of(content: Content) -> Format | None:
    """The first that recognises it."""
    formats = (cast(Format, import_module(f"{__name__}.{name}")) for name in FORMATS)
    return next((known for known in formats if known.recognises(content)), None)
