"""What a series may be wanted for."""

from typing import NamedTuple

from ems.series.units import CELSIUS, KW, M_S, PER_KW, W_M2, Unit


class Need(NamedTuple):
    noun: str
    quantities: tuple[str, ...]
    """Of the columns that can serve, the best first."""
    units: tuple[Unit, ...]
    """The first is assumed where the file states none."""


LOAD = Need("a load", ("load", "grid_import"), (KW,))
REACTIVE = Need("a reactive load", ("reactive",), (Unit("kvar"), KW))
PV = Need("an output", ("pv_power",), (PER_KW, KW))
WIND = Need("an output", ("wind_power",), (PER_KW, KW))
PRICE = Need("a price", ("price",), (Unit("currency/kWh"),))
WIND_SPEED = Need("a wind speed", ("wind_speed",), (M_S,))
TEMPERATURE = Need("a temperature", ("temp_air",), (CELSIUS,))
IRRADIANCE = Need("an irradiance", ("ghi", "plane_of_array_irradiance", "dni", "dhi"), (W_M2,))
NEEDS = (LOAD, PRICE, IRRADIANCE, PV, WIND, WIND_SPEED, TEMPERATURE, REACTIVE)
"""In the order in which a file's main series is sought."""
