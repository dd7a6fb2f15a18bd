"""PV output from weather. pvlib is imported only when it is used, since a gateway has none."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ems.errors import InputError
from ems.models.period import Floats
from ems.series.choosing import plainest
from ems.series.quantities import is_variant
from ems.series.recording import Recording, Station
from ems.series.selection import IRRADIANCE, TEMPERATURE, WIND_SPEED, Choice, Need, select
from ems.series.series import HOUR_S, Series, duration
from ems.site.generation import Durisch, Module, PvArray
from ems.site.sources import Weather

# Least-squares fits to modules of pvlib's Sandia database; docs/models.md names them and gives the errors.
DURISCH_PRESETS = {
    "monocrystalline": Durisch(p=0.1487, q=-0.1013, m=0.1003, r=-0.1176, s=-0.9159, u=0.9593),
    "polycrystalline": Durisch(p=0.1615, q=-0.126, m=0.1009, r=-0.1197, s=-0.9016, u=0.9521),
    "amorphous": Durisch(p=0.076, q=-0.1596, m=0.0013, r=-0.043, s=-1.0371, u=0.9676),
}
_INSTALLED_NOCT_C = {"open-rack": 45.0, "roof": 49.0}
_HEAT_SHARE = 1 - 0.19 / 0.9
"""Of the light that a module of 19% efficiency absorbs."""
_COATING_INDEX = 1.3
_UNSPLIT_TRANSMISSION = 0.97
"""What passes the glass over a year, for irradiance that is not split into beam and diffuse."""
_PLANE = "plane_of_array_irradiance"
_SUN_SAMPLES = 6
_REFERENCE_K = 298.15
_BOLTZMANN_EV_K = 8.617333e-5


class Light(NamedTuple):
    """In the array's plane, in W/m2."""

    incident: Floats
    transmitted: Floats
    air_mass: Floats | float = 1.5

    @classmethod
    def unsplit(cls, plane_w_m2: Floats) -> "Light":
        incident = np.maximum(plane_w_m2, 0.0)
        return cls(incident, incident * _UNSPLIT_TRANSMISSION)


def output_from_weather(array: PvArray, recording: Recording) -> Series:
    """AC output for each rated kW, on the weather's own intervals."""
    names = array.weather
    ghi, dni, dhi, plane = _irradiance(recording, names)
    axis = plane or ghi or dni
    assert axis is not None
    if (step_s := float(np.median(axis.end_s - axis.start_s))) > HOUR_S:
        raise InputError(f"{recording.source}: its step is {duration(step_s)}. Give weather for each hour or finer.")
    if not 5 < (peak := np.nanmax(axis.values)) < 2000 and np.ptp(axis.start_s) > 23 * HOUR_S and peak != 0:
        raise InputError(f"{axis.source}: '{axis.name}' peaks at {peak:g} W/m2. State its unit in its header.")
    notes = []
    if plane is not None:
        light = Light.unsplit(plane.values)
        if not names.poa:
            note = "its irradiance is already in a tilted plane, so tilt_deg and azimuth_deg are not used."
            if (beam := recording.named("dni")) and recording.named("dhi"):
                note += f" Set weather.dni to '{beam[0].name}' to use them."
            notes.append(note)
    else:
        station = _station(array, recording)
        if (
            array.tilt_deg > 5
            and array.azimuth_deg == (0 if station.latitude > 0 else 180)
            and abs(station.latitude) > 24
        ):
            notes.append("the array faces away from the equator; azimuth_deg counts from north, so 180 is south.")
        light = _in_plane(array, station, axis, *(each and each.values for each in (ghi, dni, dhi)))
    air = _read(recording, names.temp_air, "temp_air", TEMPERATURE)
    wind = _read(recording, names.wind_speed, "wind_speed", WIND_SPEED)
    if air is None:
        notes.append("no column is known to hold air temperature, so 20 C is assumed; weather.temp_air names one.")
    cell_c = cell_temperature_c(array, light.incident, air.values if air else 20.0, wind.values if wind else 1.0)
    output = ac_per_kw(array, dc_per_kw(array, light, cell_c))
    used = [each for each in (plane, ghi, dni, dhi, air, wind) if each is not None]
    return replace(
        axis,
        values=np.where(light.incident == 0, 0.0, output),
        unit="kW/kW",
        name=", ".join(each.name for each in used),
        written_unit=", ".join(dict.fromkeys(each.written_unit for each in used)),
        unit_is_assumed=any(each.unit_is_assumed for each in used),
        notes=(*dict.fromkeys(note for each in used for note in each.notes), *notes),
    )


def _irradiance(recording: Recording, names: Weather) -> tuple[Series | None, ...]:
    """Global, direct normal, diffuse and in the plane. Either the last is given, or the first, or the two between."""

    def has(quantity: str) -> bool:
        return any(not is_variant(column.name) for column in recording.named(quantity))

    is_split = (names.dni or has("dni")) and (names.dhi or has("dhi"))
    has_global = names.ghi or has("ghi") or (recording.named("ghi") and not (is_split or has(_PLANE)))
    if names.poa or (recording.named(_PLANE) and not (has_global or (is_split and (names.dni or names.dhi)))):
        return None, None, None, _read(recording, names.poa, _PLANE, IRRADIANCE)
    if not (has_global or is_split):
        raise InputError(
            f"{recording.source}: no column is known to hold global irradiance. "
            "Set weather.ghi, weather.poa, or both weather.dni and weather.dhi."
        )
    ghi, dni, dhi = (
        _read(recording, name, quantity, IRRADIANCE) if name or wanted else None
        for name, quantity, wanted in (
            (names.ghi, "ghi", has_global),
            (names.dni, "dni", has("dni")),
            (names.dhi, "dhi", has("dhi")),
        )
    )
    return ghi, dni, dhi, None


def _read(recording: Recording, name: str | None, quantity: str, need: Need) -> Series | None:
    """The named column, or else the plainest. Of several temperatures or winds, which matter little, the first."""
    if name is not None:
        return select(recording, Choice(name), need)
    if not (found := [option[0] for option in plainest(recording.named(quantity))]):
        return None
    key = f"weather.{'poa' if quantity == _PLANE else quantity}"
    if len(found) > 1 and need is IRRADIANCE:
        listed = ", ".join(f"'{column.name}'" for column in found[:20])
        raise InputError(f"{recording.source}: several columns hold this irradiance. Set {key} to one of {listed}.")
    series = select(recording, Choice(found[0].full_name), need)
    if is_variant(series.name) or (len(found) > 1 and not found[0].height_m):
        return series.noting(f"'{series.name}' is taken for {need.noun}; {key} settles it.")
    return series


def _station(array: PvArray, recording: Recording) -> Station:
    if array.latitude is not None and array.longitude is not None:
        return (recording.station or Station(0, 0))._replace(latitude=array.latitude, longitude=array.longitude)
    if recording.station is None:
        raise InputError(f"{recording.source} does not say where it was recorded. Add latitude and longitude.")
    return recording.station


def _sun(station: Station, series: Series) -> tuple[Any, Floats, Floats]:
    """Times, zenith and azimuth: at the sample's instant, or in the middle of each interval's daylight."""
    import pandas as pd
    from pvlib import solarposition

    def position(instants_s: Any) -> tuple[Any, Floats, Floats]:
        times = pd.to_datetime(instants_s.astype(np.int64), unit="s", utc=True)
        sun = solarposition.ephemeris(times, station.latitude, station.longitude)
        return times, sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()

    length_s = series.end_s - series.start_s
    if station.sample_s is not None:
        return position(series.start_s + float(station.sample_s))
    share = np.full(len(series), 0.5)
    times, zenith, azimuth = position(series.start_s + share * length_s)
    # The sun moves at most 15 degrees an hour, so only these intervals can hold a sunrise or a sunset.
    edge = np.flatnonzero((np.abs(zenith - 90) < 7.5 * length_s / HOUR_S) & (length_s > 600))
    if len(edge):
        shares = (np.arange(_SUN_SAMPLES) + 0.5) / _SUN_SAMPLES
        instants_s = series.start_s[edge, None] + shares * length_s[edge, None]
        up = position(instants_s.ravel())[1].reshape(instants_s.shape) < 90
        share[edge] = np.where(up.any(axis=1), up @ shares / np.maximum(up.sum(axis=1), 1), 0.5)
        return position(series.start_s + share * length_s)
    return times, zenith, azimuth


def _in_plane(array: PvArray, station: Station, series: Series, ghi: Any, dni: Any, dhi: Any) -> Light:
    from pvlib import atmosphere, iam, irradiance

    times, zenith, azimuth = _sun(station, series)
    light, cosine = np.maximum(series.values, 0.0), np.cos(np.radians(zenith))
    ghi = np.maximum(dni * np.maximum(cosine, 0.0) + dhi if ghi is None else ghi, 0.0)
    if np.nansum(light[zenith > 96]) > 0.02 * np.nansum(light):
        raise InputError(
            f"{series.source}: '{series.name}' shows daylight while the sun is down at {station.latitude:g}, "
            f"{station.longitude:g}. Check weather.timezone, and the signs of latitude and longitude."
        )
    estimate = irradiance.erbs(ghi, zenith, times.dayofyear.to_numpy())
    if dni is None:
        dni = estimate["dni"] if dhi is None else np.where(zenith < 87, (ghi - dhi) / np.maximum(cosine, 0.01), 0.0)
    extra = irradiance.get_extra_radiation(times.dayofyear.to_numpy())
    dni = np.where(zenith < 90, np.clip(np.where(np.isnan(dni), estimate["dni"], dni), 0, extra), 0.0)
    dhi = np.maximum(ghi - dni * cosine if dhi is None else np.where(np.isnan(dhi), ghi - dni * cosine, dhi), 0.0)
    air_mass = atmosphere.get_relative_airmass(np.minimum(zenith, 89.0))
    plane = (array.tilt_deg, array.facing_deg(station.latitude), zenith, azimuth)
    with np.errstate(all="ignore"):
        parts = irradiance.get_total_irradiance(*plane, dni, ghi, dhi, extra, air_mass, array.albedo, model=array.sky)
    # The anisotropic models need the sun above the horizon; twilight is spread evenly.
    sky = np.where(zenith < 87, np.nan_to_num(parts["poa_sky_diffuse"]), irradiance.isotropic(array.tilt_deg, dhi))
    beam, ground = parts["poa_direct"], parts["poa_ground_diffuse"]
    passes = iam.marion_diffuse("physical", array.tilt_deg, n_ar=_COATING_INDEX)
    transmitted = beam * iam.physical(irradiance.aoi(*plane), n_ar=_COATING_INDEX)
    transmitted += sky * passes["sky"] + ground * passes["ground"]
    pressure_pa = atmosphere.alt2pres(station.altitude_m)
    return Light(beam + sky + ground, transmitted, atmosphere.get_absolute_airmass(air_mass, pressure_pa))


def cell_temperature_c(array: PvArray, plane_w_m2: Floats, air_c: Floats | float, wind_m_s: Floats | float) -> Floats:
    """Ross's model, or SAM's with the wind at 10 m. Written out, since the live forecast runs without pvlib."""
    if array.noct_c is not None:
        return air_c + plane_w_m2 * (array.noct_c - 20) / 800
    cooling = 9.5 / (5.7 + 3.8 * 0.51 * np.maximum(wind_m_s, 0))
    cell_c: Floats = air_c + plane_w_m2 * (_INSTALLED_NOCT_C[array.mounting] - 20) / 800 * _HEAT_SHARE * cooling
    return cell_c


def dc_per_kw(array: PvArray, light: Light, cell_c: Floats) -> Floats:
    suns = light.transmitted / 1000
    if array.module is not None:
        return de_soto_w(array.module, light.transmitted, cell_c) / (array.module.imp_a * array.module.vmp_v)
    if array.model == "durisch":
        c = DURISCH_PRESETS[array.durisch] if isinstance(array.durisch, str) else array.durisch
        mass = np.minimum(light.air_mass, 10) / 1.5
        efficiency = (c.q * suns + suns**c.m) * (1 + c.r * cell_c / 25 + c.s * mass + mass**c.u)
        relative: Floats = suns * efficiency / ((c.q + 1) * (2 + c.r + c.s))
        return relative
    return suns * (1 + array.temperature_coefficient * (cell_c - 25))


def ac_per_kw(array: PvArray, dc: Floats) -> Floats:
    """After losses, through PVWatts' inverter (Dobos 2014, equation 10)."""
    rating = 1 / array.dc_ac_ratio
    dc = np.maximum(dc, 0.0) * (1 - array.losses)
    load = np.clip(dc * array.inverter_efficiency / rating, 1e-9, 2.0)
    efficiency = array.inverter_efficiency / 0.9637 * (0.9858 - 0.0162 * load - 0.0059 / load)
    return np.clip(dc * np.minimum(efficiency, 1.0), 0.0, rating)


def _varshni_ev(kelvin: Any) -> Any:
    return 1.17 - 4.73e-4 * kelvin**2 / (kelvin + 636)


def de_soto_parameters(module: Module) -> dict[str, float]:
    """The five parameters that meet the data sheet."""
    from pvlib.ivtools.sdm import fit_desoto

    sheet = (module.vmp_v, module.imp_a, module.voc_v, module.isc_a, module.isc_a_per_k, module.voc_v_per_k)
    cells = max(1, round(module.voc_v / 0.63))  # only the search's starting point
    gap = {}
    if module.band_gap == "varshni":
        gap_ev = _varshni_ev(_REFERENCE_K)
        gap = {"EgRef": gap_ev, "dEgdT": (_varshni_ev(_REFERENCE_K + 0.5) - _varshni_ev(_REFERENCE_K - 0.5)) / gap_ev}
    for method in ("lm", "hybr"):
        try:
            with warnings.catch_warnings(action="ignore"):
                fitted, outcome = fit_desoto(*sheet, cells, root_kwargs={"method": method}, **gap)
        except RuntimeError:
            continue
        if np.abs(outcome.fun).max() < 1e-4 and min(fitted[key] for key in ("R_s", "R_sh_ref", "I_o_ref")) > 0:
            return {key: float(value) for key, value in fitted.items()}
    raise InputError("no single-diode model fits this module. Check its data sheet's units, or use model: pvwatts.")


def de_soto_w(module: Module, plane_w_m2: Floats, cell_c: Floats) -> Floats:
    """One module's power at its maximum power point."""
    from pvlib import pvsystem

    fitted = de_soto_parameters(module)
    lit = (plane_w_m2 > 0.1) & ~np.isnan(cell_c)
    light_a, dark_a, *others = pvsystem.calcparams_desoto(plane_w_m2[lit], cell_c[lit], **fitted)
    if module.band_gap == "varshni":
        cell_k = cell_c[lit] - 25 + _REFERENCE_K
        exponent = (_varshni_ev(_REFERENCE_K) / _REFERENCE_K - _varshni_ev(cell_k) / cell_k) / _BOLTZMANN_EV_K
        dark_a = fitted["I_o_ref"] * (cell_k / _REFERENCE_K) ** 3 * np.exp(exponent)
    power_w: Floats = 0.0 * plane_w_m2 * cell_c  # NaN where either is unknown
    if lit.any():
        power_w[lit] = pvsystem.max_power_point(light_a, dark_a, *others, method="newton")["p_mp"]
    return power_w
