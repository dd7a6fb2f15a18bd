from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from pytest import approx

import ems
from ems.models.calendar import local_time
from ems.models.tariff import price_per_kwh
from ems.site.grid import Price
from tests.support import write_site

BERLIN = ZoneInfo("Europe/Berlin")


def prices(price, *times, spot=None, step_h=0.0):
    start_s = np.array([datetime.fromisoformat(time).replace(tzinfo=BERLIN).timestamp() for time in times], np.int64)
    return price_per_kwh(Price.model_validate(price), BERLIN, start_s, spot and np.array(spot), step_h).tolist()


def test_spot_with_margin_fee_and_tax():
    price = {"series": {"column": "spot"}, "spot_factor": 1.1, "add_per_kwh": 0.1, "vat": 0.2}
    price["windows"] = [{"from": "17:00", "to": "20:00", "add_per_kwh": 0.3}]
    found = prices(price, "2024-01-01T12:00", "2024-01-01T17:00", "2024-01-01T20:00", spot=[-0.2, 0.1, np.nan])
    assert found == approx([-0.144, 0.492, np.nan], nan_ok=True)


def test_the_first_matching_window_wins_and_may_run_past_midnight():
    night = {"from": "22:00", "to": "06:00", "days": ["Friday"], "price": 1}
    price = {"price": 3, "windows": [night, {"days": ["sat", "sun"], "months": [3], "price": 2}]}
    # 2 March 2024 is a Saturday, after a leap day.
    times = ("2024-03-01T05:00", "2024-03-01T22:00", "2024-03-02T05:59", "2024-03-02T06:00", "2024-04-06T12:00")
    assert prices(price, *times) == [3, 1, 1, 2, 3]


def test_a_window_that_opens_within_a_step_is_weighed_by_time():
    price = {"price": 0.2, "windows": [{"from": "17:45", "to": "20:00", "price": 0.6}]}
    assert prices(price, "2024-01-01T17:00", step_h=1.0) == approx([0.3])


def test_site_time_agrees_with_the_standard_library():
    instants_s = np.arange(1_704_067_200, 1_735_689_600, 5400)
    for name in ("Europe/Berlin", "Australia/Lord_Howe", "America/St_Johns", "Pacific/Auckland"):
        local = local_time(instants_s, ZoneInfo(name))
        expected = [datetime.fromtimestamp(instant_s, ZoneInfo(name)) for instant_s in instants_s.tolist()]
        assert local.minute.tolist() == [time.hour * 60 + time.minute for time in expected]
        assert local.weekday.tolist() == [time.weekday() for time in expected]
        assert (local.month % 12 + 1).tolist() == [time.month for time in expected]


def test_demand_and_fixed_charges_by_month(tmp_path):
    load_kw = np.full((31 + 29) * 96, 10.0)
    load_kw[40], load_kw[-50] = 50, 90

    def costs(**charge):
        grid = {"import_limit_kw": 100, "fixed_per_month": 7, "demand_charge": {"per_kw_month": 2, **charge}}
        site = write_site(tmp_path, {"load_kw": load_kw}, step_minutes=15, grid=grid)
        return ems.simulate(site).summary["operating_costs"]

    assert costs()["fixed_charges"] == approx(14)
    assert costs()["demand_charges"] == approx(2 * (50 + 90))
    assert costs(interval_minutes=60)["demand_charges"] == approx(2 * (20 + 30))
    assert costs(windows=[{"from": "11:00", "to": "12:00"}])["demand_charges"] == approx(2 * (10 + 90))
