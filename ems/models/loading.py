"""Reads a site's recorded series, and models those that it lacks, into a period."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ems.errors import InputError
from ems.models import pv, wind
from ems.models.data_files import DataFiles, currency_note
from ems.models.doubts import tariff_doubts
from ems.models.load_profile import profile_kw
from ems.models.period import Floats, Period, Seconds
from ems.models.tariff import Side, highest_plausible_per_kwh, price_per_kwh
from ems.models.timeline import Input, Timeline, common_timeline
from ems.series import align, selection
from ems.series.origin import Origin
from ems.series.series import HOUR_S, Series
from ems.site import Site
from ems.site.grid import Price
from ems.site.series import Pv, Wind
from ems.site.sources import DataFile, SeriesSource

log = logging.getLogger(__name__)

_SHAPE = selection.Need("a load shape", ("load",), selection.PV.units)
_PLAUSIBLE_PEAK_PER_KW = (0.005, 1.5)
_BEYOND_SUPPLY = 50
"""A load of so many times all that could supply it is in another unit."""
_LOAD_NOISE = 0.01
"""A load below zero by less than this share of its peak is a meter's error, and counts as zero."""


def load_period(site: Site, *, need_prices: bool = True) -> Period:
    """Without `need_prices`, a price that has only a live feed is NaN, where it would otherwise be refused."""
    files = DataFiles(site)
    prices = {} if site.grid is None else {"grid.buy": site.grid.buy, "grid.sell": site.grid.sell}
    inputs = _load_inputs(files)
    for key, price in prices.items():
        if price.series is not None:
            inputs[f"{key}.series"] = recorded_prices(files, key, price)
        elif price.feed is not None and need_prices:
            raise InputError(f"{site.place(key)}: a feed has no past prices to replay. Add a series beside it.")
    timeline, output_per_kw = _with_renewables(files, inputs)
    start_s, step_h, values = timeline.start_s, timeline.step_s / HOUR_S, timeline.values
    if site.load.profile is not None:
        with files.blaming("load.profile"):
            values["load.series"] = profile_kw(site.load.profile, site.zone, start_s, timeline.step_s)
    load_kw, reactive_kvar = values["load.series"], values.get("load.reactive_series")
    if site.load.power_factor < 1:
        reactive_kvar = load_kw * np.tan(np.arccos(site.load.power_factor))
    buy_spot, sell_spot = values.get("grid.buy.series"), values.get("grid.sell.series")
    buy, sell = (
        price_per_kwh(prices[key], site.zone, start_s, spot, step_h) if prices else np.zeros(len(start_s))
        for key, spot in (("grid.buy", buy_spot), ("grid.sell", sell_spot))
    )
    period = Period(
        start_s, step_h, load_kw, reactive_kvar, output_per_kw, buy, sell, buy_spot, sell_spot, timeline.origins
    )
    for doubt in tariff_doubts(site, period):
        log.warning("%s", doubt)
    return period


def load_columns(
    site: Site, extra: Mapping[str, SeriesSource]
) -> tuple[Seconds, float, dict[str, Floats], dict[str, Floats]]:
    """Starts, the step in hours, each unit's output per kW, and load shapes by their keys in the site file."""
    timeline, output_per_kw = _with_shapes(DataFiles(site), extra)
    return timeline.start_s, timeline.step_s / HOUR_S, output_per_kw, {key: timeline.values[key] for key in extra}


def feeder_origins(site: Site, with_plant: bool) -> tuple[Origin, ...]:
    """Of the customers' load shapes, and `with_plant` of the site's PV and wind."""
    assert site.network is not None
    files = DataFiles(site if with_plant else site.model_copy(update={"pv": [], "wind": []}))
    shapes = {
        f"network.customer_types.{name}.shape": terms.shape for name, terms in site.network.customer_types.items()
    }
    return _with_shapes(files, {key: shape for key, shape in shapes.items() if shape})[0].origins


def _with_shapes(files: DataFiles, shapes: Mapping[str, SeriesSource]) -> tuple[Timeline, dict[str, Floats]]:
    return _with_renewables(files, {key: _recorded(files, key, source, _SHAPE) for key, source in shapes.items()})


def recorded_prices(files: DataFiles, key: str, price: Price) -> Input:
    assert price.series is not None
    recorded = _recorded(files, f"{key}.series", price.series, selection.PRICE)
    usual = float(np.nanmedian(np.abs(recorded.series.values * price.spot_factor)))
    side: Side = "buy" if key == "grid.buy" else "sell"
    if usual > highest_plausible_per_kwh(files.site, side):  # even for a spike
        _refuse_if_assumed(files, key, recorded.series, f"a usual price of {usual:g} {files.site.currency} a kWh")
    note = currency_note(recorded.series.unit, files.site, price.spot_factor * price.series.scale)
    return recorded._replace(series=recorded.series.noting(note)) if note else recorded


def _refuse_if_assumed(files: DataFiles, key: str, series: Series, implausible: str) -> None:
    if series.unit_is_assumed:
        examples = "kW, W or Wh" if series.unit == "kW" else "EUR/kWh, EUR/MWh or ct/kWh"
        raise InputError(
            f"{files.site.place(f'{key}.series')}: {series.source}: the column '{series.name}' states no unit, and "
            f"{implausible} is not plausible. Set unit to what it is, such as {examples}."
        )


def _recorded(files: DataFiles, key: str, source: SeriesSource, need: selection.Need) -> Input:
    with files.blaming(key):
        return _input(files, source, files.series(source, need), source.any_year or False)


def _input(files: DataFiles, source: DataFile, series: Series, any_year: bool | None) -> Input:
    is_download = files.recording(source).is_download
    default_s = align.DOWNLOAD_FILL_S if is_download else 0
    fill_s = default_s if source.fill_gaps_minutes is None else source.fill_gaps_minutes * 60
    return Input(align.trimmed(series) if is_download else series, fill_s, any_year)


def _load_inputs(files: DataFiles) -> dict[str, Input]:
    load, inputs = files.site.load, {}
    if load.series is not None:
        recorded = _recorded(files, "load.series", load.series, selection.LOAD)
        series = recorded.series
        if (negative := series.values < -_LOAD_NOISE * np.nanmax(np.abs(series.values))).any():
            row = int(negative.argmax())
            raise InputError(
                f"{files.site.place('load.series')}: {series.place(row)}: '{series.name}' is "
                f"{series.values[row]:g} kW, but a load cannot be negative. "
                "Give the demand before PV and storage, or set scale to -1."
            )
        if (mean_kw := float(np.nanmean(series.values))) > _BEYOND_SUPPLY * (supply_kw := _supply_kw(files.site)) > 0:
            _refuse_if_assumed(files, "load", series, f"a mean of {mean_kw:,.0f} kW on a supply of {supply_kw:,g} kW")
        is_said = any(selection.STANDS_IN in note for note in series.notes)
        if series.quantity == "grid_import" and files.site.renewables and not is_said:
            note = f"'{series.name}' {selection.STANDS_IN}. Check that no PV or wind ran when it was recorded."
            series = series.noting(note)
        inputs["load.series"] = recorded._replace(series=_not_negative(series))
    elif load.profile is None:
        raise InputError(f"{files.site.place('load')}: there is no demand to replay. Add a series or a profile.")
    if load.reactive_series is not None:
        key = "load.reactive_series"
        inputs[key] = _recorded(files, key, load.reactive_series, selection.REACTIVE)
    return inputs


def _supply_kw(site: Site) -> float:
    rated_kw = sum(unit.rated_kw for units in (site.renewables, site.generators) for unit in units)
    return (
        rated_kw + sum(unit.discharge_kw for unit in site.batteries) + (site.grid.import_limit_kw if site.grid else 0)
    )


def _not_negative(series: Series) -> Series:
    if not (count := int((series.values < 0).sum())):
        return series
    note = f"'{series.name}' has {count:,} negative value{'s, which count' if count > 1 else ', which counts'} as zero."
    return replace(series, values=np.maximum(series.values, 0.0)).noting(note)


def _with_renewables(files: DataFiles, inputs: dict[str, Input]) -> tuple[Timeline, dict[str, Floats]]:
    site, keys = files.site, {}
    for unit in site.renewables:
        keys[unit.name] = key = _source_key(site, unit)
        with files.blaming(key):
            if (output := _output(files, unit)) is not None:
                inputs[key] = output
    timeline = common_timeline(site, inputs)
    for unit in site.wind:
        if unit.turbine is not None and unit.turbine.weibull is not None:
            with files.blaming(key := keys[unit.name]):
                generated = wind.generated_output(unit, timeline.start_s[0], timeline.start_s[-1] + timeline.step_s)
            for note in generated.notes:
                log.warning("%s: %s", site.place(key), note)
            timeline.values[key] = align.means(generated, timeline.start_s, timeline.step_s)
    # Averaging may leave a rounding error just below zero.
    return timeline, {name: np.maximum(timeline.values[key], 0.0) for name, key in keys.items()}


def _source_key(site: Site, unit: Pv | Wind) -> str:
    kind, model = ("pv", "array") if isinstance(unit, Pv) else ("wind", "turbine")
    if unit.series is None and getattr(unit, model) is None:
        raise InputError(f"{site.place(f'{kind}.{unit.name}')}: it has no output to replay. Add series or {model}.")
    return f"{kind}.{unit.name}.{'series' if unit.series else model}"


def _output(files: DataFiles, unit: Pv | Wind) -> Input | None:
    """None for generated wind, which waits for the period."""
    source: DataFile
    if unit.series is not None:
        source, series = unit.series, _recorded_output(files, unit, unit.series)
    elif isinstance(unit, Pv) and unit.array is not None:
        source = unit.array.weather
        series = pv.output_from_weather(unit.array, files.recording(source))
    elif isinstance(unit, Wind) and unit.turbine is not None and unit.turbine.weibull is None:
        source = speed = unit.turbine.speed or SeriesSource()
        series = wind.output_from_weather(unit, files.recording(speed), speed)
    else:
        return None
    return _input(files, source, series, source.any_year)


def _recorded_output(files: DataFiles, unit: Pv | Wind, source: SeriesSource) -> Series:
    series = _not_negative(files.series(source, selection.PV if isinstance(unit, Pv) else selection.WIND))
    recording = files.recording(source)
    if recording.rated_kw and source.scale == 1 and series.unit == "kW":
        series = replace(series, values=series.values / recording.rated_kw)
        if not recording.is_download:
            series = series.noting(f"'{series.name}' is divided by {recording.rated_kw:g} kW, the size in its title.")
    series = replace(series, unit="kW/kW")
    low, high = _PLAUSIBLE_PEAK_PER_KW
    if (peak := float(np.nanmax(series.values))) > high or (0 < peak < low and source.scale != 1):
        note = f"'{series.name}' peaks at {peak:g} kW for each rated kW. Set scale to 1 over the recorded plant's kW."
        return series.noting(note)
    return series
