"""Where recorded data stand, and what settles how they are read."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ems.site.base import FilePath, KeyProblem, Section, Signed, Zone


def _or_fixed_offset(value: Any, as_zone: ValidatorFunctionWrapHandler) -> Any:
    fixed = isinstance(value, str) and re.fullmatch(r"UTC[+-](1[0-4]|0?\d)(:[0-5]\d)?", value)
    return value if fixed else as_zone(value)


Label = Annotated[str, BeforeValidator(lambda value: str(value).lower() if isinstance(value, bool) else value)]
"""A cell's text. YAML makes a boolean of `false`."""


class DataLayout(Section):
    timezone: Annotated[Zone, WrapValidator(_or_fixed_offset)] | None = None
    """The zone of timestamps without an offset; by default the site's. `UTC+01:00` has no summer time."""
    time_column: str | None = None
    """The header of the timestamps; by default it is found."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For dates such as 01/02/24, where the file does not show it."""
    decimal: Literal["point", "comma"] | None = None
    """For numbers such as 1,234, where the file does not show it."""
    stamps: Literal["start", "end"] | None = None
    """Which edge of its interval a timestamp marks; by default the start, unless the file shows otherwise."""
    sheet: str | None = None
    """The sheet of a workbook, or the file in a .zip; by default the longest."""
    where: dict[str, Label | Annotated[list[Label], Field(min_length=1, max_length=50)]] = Field(
        default_factory=dict, max_length=10
    )
    """Only rows with this text in these columns, as in `{PriceArea: DK1}`. The rows of a list of texts are added."""
    path: str | None = None
    """Where the series stands in JSON, as in `data.prices`; by default it is found."""


class DataFile(DataLayout):
    file: FilePath | None = None
    """The data file; by default `data_file`."""
    fill_gaps_minutes: Annotated[float, Field(ge=0, le=7 * 24 * 60)] | None = None
    """Gaps up to this are filled and reported; by default 120 in a provider's download and 0 in any other table."""
    any_year: bool | None = None
    """Data of another year serve on the same dates; by default true for weather, PV and wind, with a warning."""


class SeriesSource(DataFile):
    """One column of a data file."""

    column: str | None = None
    """The column's header, or a sum such as `T1 + T2`; by default the only one that fits."""
    scale: Signed = 1.0
    """Every value is multiplied by this, after its unit has been converted."""
    unit: str | None = None
    """Such as W, kWh, ct/kWh, EUR/MWh or km/h; by default as the file states it."""
    counter: bool | None = None
    """Whether the values are a meter's running total; by default as they show."""


class Weather(DataFile):
    """A weather file. Its columns need naming only in a table whose headers do not say what they hold."""

    ghi: str | None = None
    """The column of global horizontal irradiance."""
    dni: str | None = None
    """The column of direct normal irradiance; by default estimated from the global. With `dhi`, it can replace that."""
    dhi: str | None = None
    """The column of diffuse horizontal irradiance; by default estimated from the global."""
    poa: str | None = None
    """The column of irradiance in the array's plane, in place of those three."""
    temp_air: str | None = None
    """The column of air temperature; without one, 20 C is assumed."""
    wind_speed: str | None = None
    """The column of wind speed; without one, 1 m/s is assumed."""


def _in_range(day: date) -> date:
    if not 1900 <= day.year <= 2199:
        raise ValueError("give a day between 1900 and 2199.")
    return day


Day = Annotated[date, AfterValidator(_in_range)]


class Span(Section):
    """The stretch of time to replay."""

    start: Day | None = None
    """The first day, in site time; by default the load's first."""
    end: Day | None = None
    """The last day, included; by default the load's last."""
    step_minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    """The step; by default the finest among the series."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise KeyProblem("end", f"give a day from {self.start} on.")
        return self
