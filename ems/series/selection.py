"""One series out of a file, in kW, W/m2, m/s, degrees Celsius or currency per kWh."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.counters import differences, is_counter
from ems.series.recording import Column, Recording
from ems.series.series import HOUR_S, Series
from ems.series.table import find_name, one_name
from ems.series.units import CELSIUS, KW, KWH, M_S, PER_KW, W_M2, Unit, unit_named, words


class Need(NamedTuple):
    """What a series is wanted for."""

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
_NEEDS = (LOAD, PRICE, IRRADIANCE, PV, WIND, WIND_SPEED, TEMPERATURE, REACTIVE)
_POWER_WORDS = re.compile(r"\b(load|power|demand|\w*leistung|last|p|puissance|vermogen)\b")
_REGISTER = re.compile(r"\b(t[1-4]|ht|nt|tariff? ?[1-4]|[12] 8 [1-4])\b")
_DEAR_PER_KWH = 5.0


class Choice(NamedTuple):
    """The keys of a site file's series that concern one column."""

    column: str | None = None
    unit: str | None = None
    counter: bool | None = None
    scale: float = 1.0


def select(recording: Recording, choice: Choice, need: Need | None) -> Series:
    """Without a need, as in `ems inspect`, the column's name says what it is, and its unit may stay unknown."""
    columns = choose(recording, choice.column, need)
    first = columns[0]
    series = first.read()
    for other in columns[1:]:
        addend = other.read()
        if other.unit != first.unit or not np.array_equal(addend.start_s, series.start_s):
            raise InputError(f"{series.source}: '{first.name}' and '{other.name}' differ in unit or times. Name one.")
        series = replace(series, name=f"{series.name} + {other.name}", values=series.values + addend.values)
    where = f"{series.source}, column '{series.name}'"
    if np.isnan(series.values).all():
        raise InputError(f"{where}: it holds no values. Set column to another.")
    unit = first.unit
    if choice.unit is not None and (unit := unit_named(choice.unit)) is None:
        raise InputError(f"{where}: '{choice.unit}' is not a known unit. Set unit to one such as kW, Wh or EUR/MWh.")
    counter = choice.counter if choice.counter is not None else first.counter
    if unit is None:
        unit, notes = _unstated_unit(series, first, counter, choice, need)
        series = series.noting(*notes)
    if need is PRICE and unit.is_energy and unit.label == "kW":
        unit = Unit("currency/kWh", 1 / unit.factor)  # a header such as buy_mwh
    if need is not None and unit.kind not in [allowed.kind for allowed in need.units]:
        raise InputError(f"{where}: its unit gives {unit.label}, which is not {need.noun}. Set column or unit.")
    if counter or (counter is None and unit.is_energy and is_counter(series)):
        series, unit = differences(series), unit._replace(is_energy=True)
    return _converted(series, unit, choice)


def choose(recording: Recording, name: str | None, need: Need | None) -> list[Column]:
    """The named column, or those named in `a + b`, or else the one that is plainly meant."""
    names = [column.name for column in recording.columns]
    if name is not None:
        parts = [name] if find_name(name, names) else name.split(" + ")
        return [recording.columns[one_name(part, names, recording.source)] for part in parts]
    if recording.main is not None:
        main = choose(recording, recording.main, need)
        if need is None or main[0].quantity in need.quantities:
            return main
    for quantity in (quantity for each in ([need] if need else _NEEDS) for quantity in each.quantities):
        found = recording.named(quantity)
        if len(found) > 1 and all(_REGISTER.search(words(column.name)) for column in found):
            return found
        if found and (len(found) == 1 or need is None):
            return found[:1]
        if found:
            break
    if need is None or len(names) == 1:
        return [recording.columns[0]]
    listed = ", ".join(f"'{each}'" for each in names[:20])
    raise InputError(f"{recording.source}: it is not clear which column is {need.noun}. Set column to one of {listed}.")


def _unstated_unit(
    series: Series, column: Column, counter: bool | None, choice: Choice, need: Need | None
) -> tuple[Unit, tuple[str, ...]]:
    meant = need or next((each for each in _NEEDS if column.quantity in each.quantities), None)
    unstated = f"the column '{series.name}' states no unit"
    if meant is PRICE and np.nanmedian(np.abs(series.values * choice.scale)) > _DEAR_PER_KWH:
        return PRICE.units[0], (f"{unstated} and is read as a price per kWh. If it is per MWh or in cents, set unit.",)
    is_power = _POWER_WORDS.search(words(series.name)) is not None or series.calendar == "none"
    if counter or (meant in (LOAD, None) and counter is None and not is_power and is_counter(series)):
        return KWH, (f"{unstated} and is read as a running total in kWh; unit and counter settle it.",)
    if meant not in (LOAD, None):
        return meant.units[0], ()
    if choice.scale != 1 or (series.step_s == HOUR_S and (meant is LOAD or series.calendar == "none")):
        return KW, ()
    if is_power:
        return KW, (f"{unstated} and is read as kW; set unit if it is W, or kWh in each interval.",)
    if need is None:
        return Unit(""), (f"{unstated}, so its values are shown as written. Set unit to say what they are.",)
    raise InputError(
        f"{series.source}: {unstated}, so it may be power or the energy of each interval. Set unit to kW, kWh, W or Wh."
    )


def _converted(series: Series, unit: Unit, choice: Choice) -> Series:
    hours = (series.end_s - series.start_s) / HOUR_S if unit.is_energy else np.ones(1)
    factor = unit.factor / hours
    scale = choice.scale
    if choice.unit is None and scale != 1 and math.isclose(scale, factor[0], rel_tol=1e-6):
        # Whoever wrote this scale did not expect the header to be understood.
        note = (
            f"the scale of '{series.name}' repeats the conversion of its unit and is applied once; set unit for both."
        )
        series, scale = series.noting(note), 1.0
    return replace(series, values=(series.values * factor + unit.shift) * scale, unit=unit.label)
