from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pvlib
import pytest
from PySAM import Pvwattsv8

from ems.errors import InputError
from ems.models import pv
from ems.models.loading import load_period
from ems.series.reading import read_file
from ems.series.recording import Layout
from ems.site import load_site
from ems.site.generation import Module, PvArray
from tests.support import SHARED, write_site

GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
CS6X = Module(isc_a=9.26, voc_v=45.3, imp_a=8.69, vmp_v=36.8, isc_a_per_k=0.004908, voc_v_per_k=-0.1404)


@pytest.fixture(scope="module")
def greensboro():
    return read_file(GREENSBORO, Layout())


def pvwatts_per_kw(path, array):
    model = Pvwattsv8.default("PVWattsNone")
    model.SolarResource.assign({"solar_resource_file": str(path), "use_wf_albedo": 0, "albedo": [0.2] * 12})
    design = {"system_capacity": 1, "tilt": array.tilt_deg, "azimuth": array.azimuth_deg, "losses": 14, "inv_eff": 96}
    design |= {"dc_ac_ratio": array.dc_ac_ratio, "array_type": int(array.mounting == "roof"), "module_type": 0}
    model.SystemDesign.assign(design)
    model.execute()
    return np.array(model.Outputs.ac) / 1000


@pytest.mark.parametrize(
    ("path", "keys"),
    [
        (GREENSBORO, {"tilt_deg": 30, "azimuth_deg": 180, "dc_ac_ratio": 1.2}),
        (GREENSBORO, {"tilt_deg": 20, "azimuth_deg": 270, "mounting": "roof"}),
        (SHARED / "data/formats/nsrdb_psm3_amarillo_2012.csv", {"tilt_deg": 35, "azimuth_deg": 135}),
        (
            SHARED / "data/weather-sri-lanka/LKA_Colombo-Katunayake.434500_SWERA.epw",
            {"tilt_deg": 10, "azimuth_deg": 180},
        ),
    ],
)
def test_yield_is_within_3_percent_of_pysam(request, path, keys):
    if path != GREENSBORO:
        request.getfixturevalue("shared")
    array = PvArray(**keys)
    ours, theirs = pv.output_from_weather(array, read_file(path, Layout())).values, pvwatts_per_kw(path, array)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.03)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.998


@pytest.mark.parametrize("keys", [{"model": "durisch"}, {"model": "de-soto", "module": CS6X}, {"sky": "haydavies"}])
def test_the_models_agree_on_a_year(greensboro, keys):
    usual, other = (pv.output_from_weather(PvArray(tilt_deg=30, **each), greensboro).values for each in ({}, keys))
    assert other.sum() == pytest.approx(usual.sum(), rel=0.05)


def test_de_soto_meets_the_published_module():
    varshni = CS6X.model_copy(update={"band_gap": "varshni"})
    fitted = pv.de_soto_parameters(varshni)
    published = {"I_L_ref": 9.2713, "a_ref": 1.7569, "R_sh_ref": 301.5768, "R_s": 0.3692}
    assert {key: fitted[key] for key in published} == pytest.approx(published, rel=0.007)
    assert fitted["I_o_ref"] * 1e11 == pytest.approx(5.7832, rel=0.03)
    conditions = np.array([1000.0, 800.0, 0.0]), np.array([25.0, 47.0, 10.0])
    assert pv.de_soto_w(CS6X, *conditions) == pytest.approx([319.79, 236.08, 0], rel=0.001)
    assert pv.de_soto_w(varshni, *conditions) == pytest.approx([319.79, 236.08, 0], abs=0.07)


@pytest.mark.parametrize(
    ("preset", "module", "worst"),
    [
        ("monocrystalline", "Canadian_Solar_CS5P_220M___2009_", 0.011),
        ("polycrystalline", "Kyocera_Solar_KD205GX_LP__2008__E__", 0.013),
        ("amorphous", "Uni_Solar_PVL_116__2003__E__", 0.025),
    ],
)
def test_durisch_presets_follow_their_sandia_modules(preset, module, worst):
    sandia = pvlib.pvsystem.retrieve_sam("SandiaMod")[module]

    def power_w(w_m2, cell_c, mass):
        return pvlib.pvsystem.sapm(w_m2 * pvlib.spectrum.spectral_factor_sapm(mass, sandia), cell_c, sandia)["p_mp"]

    grid = np.meshgrid(np.arange(100.0, 1101, 100), np.arange(5.0, 66, 10), np.arange(1, 5.1, 0.5))
    w_m2, cell_c, mass = (each.ravel() for each in grid)
    ours = pv.dc_per_kw(PvArray(tilt_deg=0, model="durisch", durisch=preset), pv.Light(w_m2, w_m2, mass), cell_c)
    assert ours == pytest.approx(power_w(w_m2, cell_c, mass) / power_w(1000.0, 25.0, 1.5), abs=worst)


def test_the_formulas_written_out_for_the_gateway_equal_pvlibs():
    w_m2, array = np.linspace(20, 1400, 30), PvArray(tilt_deg=0, losses=0, dc_ac_ratio=1.25)
    assert pv.cell_temperature_c(array, w_m2, 12, 3) == pytest.approx(pvlib.temperature.noct_sam(w_m2, 12, 3, 45, 0.19))
    assert pv.ac_per_kw(array, w_m2 / 1000) == pytest.approx(pvlib.inverter.pvwatts(w_m2 / 1000, 0.8 / 0.96))


def auckland(folder, **weather):
    """Two summer days of a sine-shaped sun, stamped in local time. Solar noon is at 13:25."""
    stamps = [datetime(2024, 1, 10, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(192)]
    ghi = [max(0, 900 * np.cos((at.hour + at.minute / 60 + 0.125 - 13.45) / 14.4 * np.pi)) for at in stamps]
    ghi = [value if 6 <= at.hour <= 20 else 0 for at, value in zip(stamps, ghi, strict=True)]
    rows = "".join(f"{at:%F %R},1,{value:.0f},20\n" for at, value in zip(stamps, ghi, strict=True))
    (folder / "data.csv").write_text("time,load_kw,GHI (W/m2),Temperature\n" + rows)
    array = {"tilt_deg": 25, "latitude": -36.85, "longitude": 174.76, "weather": weather}
    sections = {
        "data_file": "data.csv",
        "load": {"series": {}},
        "pv": [{"name": "roof", "rated_kw": 1, "array": array}],
    }
    return load_period(load_site(write_site(folder, timezone="Pacific/Auckland", **sections))).output_per_kw["roof"]


def test_the_sun_is_not_shifted_by_the_utc_offset(tmp_path):
    day = auckland(tmp_path)[:96]
    assert not day[:24].any()
    assert not day[84:].any()
    assert np.average(np.arange(96) / 4 + 0.125, weights=day) == pytest.approx(13.45, abs=0.15)
    assert 0.65 < day.max() < 0.8


def test_weather_in_the_wrong_zone_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"pv\.roof\.array.*sun is down.*timezone"):
        auckland(tmp_path, timezone="UTC")


def test_a_typical_year_serves_a_real_one(tmp_path, greensboro):
    unit = {"name": "roof", "rated_kw": 1, "array": {"tilt_deg": 30, "weather": {"file": str(GREENSBORO)}}}
    site = write_site(tmp_path, {"load_kw": [1] * 8760}, start="2023-01-01T00:00+00:00", pv=[unit])
    typical = pv.output_from_weather(PvArray(tilt_deg=30), greensboro).values
    assert load_period(load_site(site)).output_per_kw["roof"].tolist() == np.roll(typical, 5).tolist()


def test_beam_and_diffuse_serve_without_global_irradiance(tmp_path, greensboro):
    beam, diffuse, air, wind = (greensboro.named(name)[0].read() for name in ("dni", "dhi", "temp_air", "wind_speed"))
    rows = zip(beam.start_s, beam.values, diffuse.values, air.values, wind.values, strict=True)
    head = "Latitude,36.1\nLongitude,-79.95\ntime,Clearsky GHI,Cell temp,Beam irradiance,Diffuse,Temp,Wind speed\n"
    (tmp_path / "sun.csv").write_text(head + "".join("{},900,60,{},{},{},{}\n".format(*row) for row in rows))
    array = PvArray(tilt_deg=30)
    split = pv.output_from_weather(array, read_file(tmp_path / "sun.csv", Layout()))
    assert split.values.sum() == pytest.approx(pv.output_from_weather(array, greensboro).values.sum(), rel=0.005)
