"""Providers' formats. Each module has `NAME`, `recognises(content)` and `read(content, layout)`."""

from typing import Protocol

from ems.series.content import Content
from ems.series.formats import (
    aemo,
    awattar,
    day_rows,
    dsmr_reader,
    energi_data_service,
    entsoe_web,
    entsoe_xml,
    epw,
    green_button_csv,
    green_button_xml,
    home_assistant,
    home_assistant_energy,
    homewizard,
    nasa_power,
    nem12,
    netz_noe,
    nord_pool,
    nsrdb,
    octopus,
    open_meteo,
    pvgis,
    renewables_ninja,
    smard,
    tibber,
    tmy3,
)
from ems.series.recording import Layout, Recording


class Format(Protocol):
    NAME: str

    def recognises(self, content: Content) -> bool: ...

    def read(self, content: Content, layout: Layout) -> Recording: ...


FORMATS: tuple[Format, ...] = (
    *(epw, tmy3, nsrdb, pvgis, nasa_power, renewables_ninja, open_meteo),
    *(entsoe_xml, entsoe_web, smard, nord_pool, awattar, tibber, octopus, energi_data_service, aemo),
    *(green_button_xml, green_button_csv, home_assistant, home_assistant_energy),
    *(dsmr_reader, homewizard, netz_noe, nem12, day_rows),
)
