from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ems.errors import InputError
from ems.models.load_profile import rts_shape, rts_shape_at
from ems.models.loading import load_period
from ems.site import load_site
from tests.support import write_site


def load_kw(folder, period=None, **profile):
    site = write_site(folder, timezone="Europe/Oslo", load={"profile": profile}, period=period or {})
    return load_period(load_site(site)).load_kw


def test_the_rts_load_has_its_published_factor_and_energy():
    shape = rts_shape()
    assert (shape.max(), round(shape.mean(), 4), round(shape.min(), 4)) == (1, 0.6144, 0.3388)
    assert shape.sum() * 2.85 == pytest.approx(15_297, abs=0.5)
    monday_1_january_2018_s = 1_514_764_800
    assert (rts_shape_at(monday_1_january_2018_s + 3600 * np.arange(8736), ZoneInfo("UTC")) == shape).all()


@pytest.mark.parametrize("shape", ["ieee-rts", "household", "office"])
def test_energy_and_peak_are_both_met(tmp_path, shape):
    year = load_kw(tmp_path, shape=shape, annual_kwh=30_000, peak_kw=12, daily_noise=0.1, hourly_noise=0.1)
    assert (len(year), year.sum(), year.max()) == (8760, pytest.approx(30_000), pytest.approx(12))


def test_a_peak_below_the_mean_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"load\.profile.*cannot peak at 1 kW"):
        load_kw(tmp_path, annual_kwh=30_000, peak_kw=1)


def test_your_own_day_follows_site_time_and_the_calendar(tmp_path):
    friday_and_saturday = {"start": "2024-07-05", "end": "2024-07-06", "step_minutes": 30}
    monthly = [1] * 6 + [2] + [1] * 5
    found = load_kw(tmp_path, friday_and_saturday, hourly=list(range(24)), weekend_hourly=[3] * 24, monthly=monthly)
    assert found.tolist() == [n // 2 * 2 for n in range(48)] + [6] * 48
