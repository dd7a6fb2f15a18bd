"""One series out of a file, in kW, W/m2, m/s, degrees Celsius or currency per kWh."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ems.errors import InputError
from ems.series.choosing import choose
from ems.series.columns import quantity_of
from ems.series.counters import differences, is_counter
from ems.series.needs import IRRADIANCE, LOAD, NEEDS, PRICE, PV, REACTIVE, TEMPERATURE, WIND, WIND_SPEED, Need
from ems.series.quantities import is_power
from ems.series.recording import Column, Recording
from ems.series.registers import added
from ems.series.series import HOUR_S, Series
from ems.series.units import KW, KWH, Unit, unit_named

__all__ = [
    "IRRADIANCE",
    "LOAD",
    "PRICE",
    "PV",
    "REACTIVE",
    "STANDS_IN",
    "TEMPERATURE",
    "WIND",
    "WIND_SPEED",
    "Choice",
    "Need",
    "select",
]

_DEAR_PER_KWH = 5.0
STANDS_IN = "is what came from the grid, which is less than the load wherever the site's own power covered part of it"
_PLAUSIBLE = {LOAD: 1e6, TEMPERATURE: 60.0}
"""The highest median that is believed of a column without a unit."""


class Choice(NamedTuple):
    """The keys of a site file's series that concern one column."""

    column: str | None = None
    unit: str | None = None
    counter: bool | None = None
    scale: float = 1.0


def select(recording: Recording, choice: Choice, need: Need | None) -> Series:
    """Without a need, as in `ems inspect`, the column's name says what it is, and its unit may stay unknown."""
    columns, notes = choose(recording, choice.column, need)
    first = columns[0]
    series = _sum(columns).noting(*notes)
    where = f"{series.source}, column '{series.name}'"
    if np.isnan(series.values).all():
        raise InputError(f"{where}: it holds no values. Set column to another.")
    unit = first.unit
    if choice.unit is not None and (unit := unit_named(choice.unit)) is None:
        raise InputError(f"{where}: '{choice.unit}' is not a known unit. Set unit to one such as kW, Wh or EUR/MWh.")
    counter = choice.counter if choice.counter is not None else first.counter
    meant = need or next((each for each in NEEDS if first.quantity in each.quantities), None)
    if unit is None:
        unit, notes = _unstated_unit(series, counter, choice, meant, may_stay_unknown=need is None)
        series = replace(series.noting(*notes), unit_is_assumed=bool(unit.label))
    if meant is PRICE and unit.is_energy and unit.label == "kW":
        unit = Unit("currency/kWh", 1 / unit.factor)  # a header such as buy_mwh
    if need is not None and unit.kind not in [allowed.kind for allowed in need.units]:
        raise InputError(f"{where}: its unit gives {unit.label}, which is not {need.noun}. Set column or unit.")
    if counter or (counter is None and unit.is_energy and is_counter(series)):
        series, unit = differences(series), unit._replace(is_energy=True)
    series = replace(_converted(series, unit, choice), quantity=first.quantity or quantity_of(unit))
    if series.unit_is_assumed and meant in _PLAUSIBLE and (median := _median(series)) > _PLAUSIBLE[meant]:
        raise InputError(
            f"{where}: it states no unit, and {median:,.0f} {series.unit} is not plausible as {meant.noun}. "
            "Set unit, or column if this is the wrong one."
        )
    return series.noting(*_stands_in(recording, series)) if need is LOAD else series


def _sum(columns: list[Column]) -> Series:
    first, parts = columns[0], [column.read() for column in columns]
    for other, part in zip(columns[1:], parts[1:], strict=True):
        if other.unit != first.unit or not np.array_equal(part.start_s, parts[0].start_s):
            raise InputError(f"{part.source}: '{first.name}' and '{other.name}' differ in unit or times. Name one.")
    return replace(
        parts[0],
        name=" + ".join(replace(column, name=part.name).full_name for column, part in zip(columns, parts, strict=True)),
        values=added([part.values for part in parts]) if len(parts) > 1 else parts[0].values,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _median(series: Series, scale: float = 1.0) -> float:
    known = series.known().values
    return float(np.median(np.abs(known * scale))) if len(known) else 0.0


def _stands_in(recording: Recording, series: Series) -> tuple[str, ...]:
    """A meter that lists consumption and export, but no import, means import too."""
    has = {column.quantity for column in recording.columns}
    if series.quantity == "grid_import" and has & {"grid_export", "pv_power", "wind_power"}:
        return (f"the file also has export or production, and its import, '{series.name}', {STANDS_IN}.",)
    if series.quantity == "load" and "grid_export" in has and not has & {"grid_import", "pv_power"}:
        return (f"the file also has export, so '{series.name}' is probably import. That {STANDS_IN}.",)
    return ()


def _unstated_unit(
    series: Series, counter: bool | None, choice: Choice, meant: Need | None, may_stay_unknown: bool
) -> tuple[Unit, tuple[str, ...]]:
    unstated = f"the column '{series.name}' states no unit"
    if meant is PRICE and _median(series, choice.scale) > _DEAR_PER_KWH:
        return PRICE.units[0], (f"{unstated} and is read as a price per kWh. If it is per MWh or in cents, set unit.",)
    as_power = is_power(series.name) or not series.has_year
    if counter or (meant in (LOAD, None) and counter is None and not as_power and is_counter(series)):
        return KWH, (f"{unstated} and is read as a running total in kWh; unit and counter settle it.",)
    if meant is not LOAD and meant is not None:
        return meant.units[0], ()
    if choice.scale != 1:
        return KW, (f"{unstated} and is read as kW once it is scaled; unit settles it.",)
    if as_power or (series.step_s == HOUR_S and meant is LOAD):
        return KW, (f"{unstated} and is read as kW; set unit if it is W, or kWh in each interval.",)
    if may_stay_unknown:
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
    values = (series.values * factor + unit.shift) * scale
    return replace(series, values=values, unit=unit.label, written_unit=unit.spelling)
