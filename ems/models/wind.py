"""Wind output from wind speed."""

import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ems.errors import InputError, suggest
from ems.models.period import Floats
from ems.series.choosing import choose, plainest
from ems.series.content import Content
from ems.series.numbers import read_numbers
from ems.series.recording import Recording
from ems.series.selection import WIND_SPEED, Choice, select
from ems.series.series import HOUR_S, Series
from ems.series.table import folded
from ems.series.units import KW, M_S, unit_in
from ems.site.document import read_document
from ems.site.generation import Rotor, Turbine, Weibull
from ems.site.series import Wind
from ems.site.sources import SeriesSource

AIR_KG_M3 = 1.225
_CUT_OUT_M_S = 25.0
_RAYLEIGH_SD = math.sqrt(4 / math.pi - 1)


class Curve(NamedTuple):
    speed_m_s: Floats
    power_kw: Floats
    rated_kw: float | None = None
    cut_out_m_s: float | None = None
    hub_height_m: float | None = None


def output_from_weather(unit: Wind, recording: Recording, source: SeriesSource) -> Series:
    """Output for each rated kW, on the weather's own intervals."""
    assert unit.turbine is not None
    name = source.column
    speeds = [] if name else [option[0] for option in plainest(recording.named("wind_speed"))]
    if len(speeds) > 1 and all(each.height_m for each in speeds):
        hub_m = unit.turbine.speed_height_m or unit.turbine.hub_height_m or 50.0
        name = min(speeds, key=lambda each: abs(math.log((each.height_m or 1) / hub_m))).name
    speed = select(recording, Choice(name, source.unit, False, source.scale), WIND_SPEED)
    if (wrong := (speed.values < 0) | (speed.values > 100)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{speed.place(row)}: {speed.values[row]:g} m/s is no wind speed. Set unit or column, or empty the cell."
        )
    return _output(unit, speed, choose(recording, name, WIND_SPEED).columns[0].height_m, is_recorded=True)


def generated_output(unit: Wind, start_s: int, end_s: int) -> Series:
    assert unit.turbine is not None and unit.turbine.weibull is not None
    hours_s = np.arange(start_s, end_s, HOUR_S)
    speed = Series(hours_s, hours_s + HOUR_S, weibull_m_s(unit.turbine.weibull, len(hours_s)))
    return _output(unit, speed, None, is_recorded=False)


def weibull_m_s(wind: Weibull, hours: int) -> Floats:
    """With the shape from Justus's approximation."""
    shape = (_RAYLEIGH_SD if wind.sd_m_s is None else wind.sd_m_s / wind.mean_m_s) ** -1.086
    return wind.mean_m_s / math.gamma(1 + 1 / shape) * np.random.default_rng(wind.seed).weibull(shape, hours)


def _output(unit: Wind, speed: Series, file_height_m: float | None, is_recorded: bool) -> Series:
    turbine = unit.turbine
    assert turbine is not None
    curve = curve_of(turbine)
    from_m, hub_m = turbine.speed_height_m or file_height_m, turbine.hub_height_m or (curve and curve.hub_height_m)
    if hub_m and not from_m and is_recorded:
        raise InputError(f"{speed.source} does not say at what height the wind was measured. Add speed_height_m.")
    if from_m and not hub_m:
        speed = speed.noting(f"the wind at {from_m:g} m is used as it is; hub_height_m would lift it to the hub.")
    if curve and curve.rated_kw is None and turbine.unit_kw is None:
        peak_kw = float(curve.power_kw.max())
        if 0.01 < abs(unit.rated_kw / peak_kw - 1) < 0.35:
            note = f"the power curve peaks at {peak_kw:g} kW, which is scaled to rated_kw; unit_kw keeps it as it is."
            speed = speed.noting(note)
    lift = (hub_m / from_m) ** turbine.shear_exponent if from_m and hub_m else 1.0
    return replace(speed, values=output_per_kw(turbine, curve, speed.values * lift), unit="kW/kW")


def output_per_kw(turbine: Turbine, curve: Curve | None, hub_m_s: Floats) -> Floats:
    """A curve keeps its last power from its end to the cut-out speed."""
    if curve is None:
        cut_in_m_s, cut_out_m_s = turbine.generic_limits_m_s
        share = _parabola(hub_m_s, cut_in_m_s, turbine.rated_m_s)
    else:
        from scipy.interpolate import PchipInterpolator

        first_m_s, last_m_s = curve.speed_m_s[[0, -1]]
        cut_in_m_s = max(turbine.cut_in_m_s or 0.0, first_m_s)
        cut_out_m_s = turbine.cut_out_m_s or curve.cut_out_m_s or max(_CUT_OUT_M_S, last_m_s)
        power_kw = PchipInterpolator(curve.speed_m_s, np.maximum(curve.power_kw, 0.0))(np.minimum(hub_m_s, last_m_s))
        share = np.maximum(power_kw, 0.0) / (turbine.unit_kw or curve.rated_kw or curve.power_kw.max())
    return np.where((hub_m_s < cut_in_m_s) | (hub_m_s >= cut_out_m_s), 0.0, share) * (1 - turbine.losses)


def _parabola(speed_m_s: Floats, cut_in_m_s: float, rated_m_s: float) -> Floats:
    """Giorsetto and Utsurogi's curve: from 0 at cut-in to 1 at the rated speed, meeting the cube law halfway."""
    middle_m_s = (cut_in_m_s + rated_m_s) / 2
    along = (np.minimum(speed_m_s, rated_m_s) - cut_in_m_s) / (rated_m_s - cut_in_m_s)
    halfway = (middle_m_s / rated_m_s) ** 3
    return np.clip(along * (4 * halfway - 1 + along * (2 - 4 * halfway)), 0.0, 1.0)


def curve_of(turbine: Turbine) -> Curve | None:
    """None for the generic curve."""
    if turbine.model is not None:
        return _catalogue_curve(turbine.model)
    if turbine.curve_file is not None:
        return _file_curve(turbine.curve_file)
    if turbine.curve is not None:
        speed_m_s, power_kw = np.array(turbine.curve).T
        return _checked(speed_m_s, power_kw, "curve")
    if turbine.rotor is not None and turbine.unit_kw is not None:
        return _rotor_curve(turbine.rotor, turbine.unit_kw, turbine.generic_limits_m_s[0])
    return None


def _checked(speed_m_s: Floats, power_kw: Floats, source: str) -> Curve:
    known = ~np.isnan(speed_m_s + power_kw)
    order = np.argsort(speed_m_s[known], kind="stable")
    speed_m_s, power_kw = speed_m_s[known][order], power_kw[known][order]
    # Of two powers at one speed, as at a cut-out, the second takes over just above it.
    speed_m_s = speed_m_s + 1e-6 * (np.arange(len(order)) - np.searchsorted(speed_m_s, speed_m_s))
    if (
        len(order) < 2
        or power_kw.max() <= 0
        or speed_m_s[0] < 0
        or speed_m_s[-1] > 101
        or not np.diff(speed_m_s).min() > 0
    ):
        raise InputError(f"{source}: a power curve needs two or more speeds from 0 to 100 m/s, and some power above 0.")
    return Curve(speed_m_s, power_kw)


def _file_curve(path: Path) -> Curve:
    table = Content.of_file(path).table
    speeds = table.find(".*(speed|geschwindigkeit).*|wind.*|v(ms)?")
    powers = [each for each in table.find(".*(power|leistung|output|kw).*|p") if each not in speeds]
    if len(table.header) == 2 and not (speeds and powers):
        speeds, powers = ([1], [0]) if speeds == [1] or powers == [0] else ([0], [1])
    if not (speeds and powers):
        raise InputError(f"{path}: its columns are not clear. Head them 'wind speed [m/s]' and 'power [kW]'.")
    speed_m_s, power_kw = (
        read_numbers(table, column) * (unit_in(table.header[column]) or usual).factor
        for column, usual in ((speeds[0], M_S), (powers[0], KW))
    )
    return _checked(speed_m_s, power_kw, str(path))


def _catalogue_curve(name: str) -> Curve:
    # The package's files are read directly: importing it would load pandas, and print.
    package = find_spec("turbine_models")
    if package is None or package.origin is None:
        raise ModuleNotFoundError(name="turbine_models")
    folder = Path(package.origin).parent
    sheets = {path.stem: path for path in sorted(folder.glob("specs/*/*.yaml"))}
    found = [each for each in sheets if folded(name) in (folded(each), folded(each.partition("_")[0]))]
    if len(found) != 1:
        near = found or [each for each in sheets if folded(name) in folded(each)]
        mend = f"Choose from: {', '.join(near)}." if near else suggest(name, sheets)
        raise InputError(f"'{name}' names no single turbine model. {mend}")
    path = sheets[found[0]]
    sheet = read_document(path).data

    def number(key: str) -> float | None:
        return float(sheet[key]) if isinstance(sheet.get(key), int | float) else None

    curve = _file_curve(folder / "data" / path.parent.name / f"{path.stem}.csv")
    rated_kw = 1.0 if "normalized" in path.stem else number("rated_power") or float(curve.power_kw.max())
    return Curve(curve.speed_m_s, curve.power_kw, rated_kw, number("cut_out_wind_speed"), number("hub_height"))


def power_coefficient(tip_speed_ratio: Floats, pitch_deg: Floats) -> Floats:
    """Heier's generic rotor."""
    x = 1 / (tip_speed_ratio + 0.08 * pitch_deg) - 0.035 / (1 + pitch_deg**3)
    coefficient: Floats = 0.5 * (116 * x - 0.4 * pitch_deg - 5) * np.exp(-21 * x)
    return coefficient


def _rotor_curve(rotor: Rotor, rated_kw: float, cut_in_m_s: float) -> Curve:
    """At each wind speed, the best pitch and permitted rotor speed, up to the rating."""
    radius_m = rotor.diameter_m / 2
    speed_m_s = max(cut_in_m_s, 0.1) + 0.05 * np.arange(430)
    ratio = np.linspace(rotor.min_rad_s, rotor.max_rad_s, 80) * radius_m / speed_m_s[:, None]
    best = power_coefficient(ratio[:, :, None], np.arange(46.0)).max(axis=(1, 2))
    power_kw = 0.5 * AIR_KG_M3 * math.pi * radius_m**2 * speed_m_s**3 * best / 1000
    return Curve(speed_m_s, np.clip(power_kw, 0.0, rated_kw), rated_kw, _CUT_OUT_M_S)
