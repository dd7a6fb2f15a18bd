from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from ems.errors import InputError
from ems.models import wind
from ems.models.loading import load_period
from ems.site import load_site
from ems.site.generation import Turbine, Weibull
from tests.support import write_site


def output(speeds, **keys):
    turbine = Turbine(**keys)
    return wind.output_per_kw(turbine, wind.curve_of(turbine), np.array(speeds, dtype=float))


def site_output(folder, columns, **turbine):
    site = write_site(folder, {"load_kw": [1, 1]} | columns, wind=[{"name": "w", "rated_kw": 450, "turbine": turbine}])
    return load_period(load_site(site)).output_per_kw["w"]


def test_the_generic_curve_has_the_published_coefficients():
    cut_in, rated = 3.5, 12
    cube, span = ((cut_in + rated) / (2 * rated)) ** 3, (cut_in - rated) ** 2
    a = (cut_in * (cut_in + rated) - 4 * cut_in * rated * cube) / span
    b = (4 * (cut_in + rated) * cube - (3 * cut_in + rated)) / span
    speeds = np.linspace(3.5, 12, 20)
    assert output(speeds) == pytest.approx(np.clip(a + b * speeds + (2 - 4 * cube) / span * speeds**2, 0, 1), abs=1e-12)
    assert output([0, 3.4, 22.9, 23]).tolist() == [0, 0, 1, 0]


def test_a_curve_is_met_never_overshot_and_held_until_cut_out():
    keys = {"curve": [(2, -0.1), (4, 1), (10, 9), (11, 10), (16, 10)], "losses": 0.1}
    assert output([1, 2, 4, 10, 24.9, 25, np.nan], **keys) == pytest.approx(
        [0, 0, 0.09, 0.81, 0.9, 0, np.nan], nan_ok=True
    )
    rising = output(np.linspace(0, 24, 500), **keys)
    assert np.diff(rising).min() >= 0


def test_a_curve_file_however_saved(tmp_path):
    (tmp_path / "curve.csv").write_text("My turbine\n\nLeistung (W);Wind km/h\n2000,0;36\n0;7,2\n")
    assert output([2, 10], curve_file=tmp_path / "curve.csv", unit_kw=4) == pytest.approx([0, 0.5])


def test_every_turbine_of_the_catalogue_gives_about_its_rating():
    for sheet in Path(find_spec("turbine_models").origin).parent.glob("specs/*/*.yaml"):
        assert 0.75 < output(np.arange(25), model=sheet.stem).max() < 1.8, sheet.stem
    assert output([3.5, 24], model="vestas v27")[0] == pytest.approx(4 / 225)
    with pytest.raises(InputError, match="VestasV27_225kW_27, VestasV29"):
        output([5], model="Vestas")


def test_a_rotor_gives_the_recomputed_ge_curve():
    keys = {"rotor": {"diameter_m": 70.5, "min_rad_s": 1.152, "max_rad_s": 2.304}, "unit_kw": 1500, "cut_in_m_s": 4}
    assert wind.power_coefficient(7.954, 0.0) == pytest.approx(0.4110, abs=1e-4)
    assert output([3.9, 8, 11.85, 24.9, 25], **keys) * 1500 == pytest.approx([0, 503.1, 1500, 1500, 0], abs=0.2)
    assert output([11.7], **keys) < 1


def test_weibull_wind_has_its_mean_and_spread():
    speeds = wind.weibull_m_s(Weibull(mean_m_s=7, sd_m_s=3), 100_000)
    assert (speeds.mean(), speeds.std()) == pytest.approx((7, 3), rel=0.02)


def test_speed_is_lifted_from_the_height_in_its_header(tmp_path):
    keys = {"curve": [(0, 0), (20, 20)], "hub_height_m": 40, "shear_exponent": 0.5}
    assert site_output(tmp_path, {"wind_speed_10m": [2, 5]}, **keys) == pytest.approx([0.2, 0.5])
    with pytest.raises(InputError, match=r"wind\.w\.turbine.*speed_height_m"):
        site_output(tmp_path, {"wind_speed_m_s": [2, 5]}, **keys)


def test_generated_wind_repeats_with_its_seed(tmp_path):
    first, again, other = (site_output(tmp_path, {}, weibull={"mean_m_s": 8, "seed": seed}) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
