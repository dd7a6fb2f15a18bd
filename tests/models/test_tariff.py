from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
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


@pytest.mark.parametrize("strategy", ["hub", "lookahead"])
def test_windows_keep_their_own_clock_through_summer_time(tmp_path, strategy):
    # 00:30 to 07:30 UTC is 01:30 to 08:30 in a London summer. The site draws only from 08:00 to 08:30, local time.
    load_kw = np.zeros(48)
    load_kw[14] = 10
    night = {"from": "00:30", "to": "07:30"}

    def costs(**zone):
        buy = {"price": 0.3, "windows": [night | {"price": 0.1}], **zone}
        grid = {"import_limit_kw": 100, "buy": buy, "demand_charge": {"per_kw_month": 30, "windows": [night], **zone}}
        clock = {"step_minutes": 30, "start": "2024-06-03T00:00:00+00:00", "timezone": "Europe/London"}
        summary = ems.simulate(write_site(tmp_path, {"load_kw": load_kw}, grid=grid, **clock), strategy).summary
        return summary["operating_cost"]

    assert costs() == approx(5 * 0.3)
    assert costs(timezone="UTC") == approx(5 * 0.1 + 10 * 30 / 30)


NIGHT = [{"from": "22:00", "to": "06:00"}]
CHEAP_NIGHT = {"price": 0.3, "windows": [NIGHT[0] | {"price": 0.1}]}


def warnings_of(ems, folder, spot=(0.1,) * 4, buy=None, grid=None, **sections):
    """What `ems check` and a replay both say."""
    grid = {"import_limit_kw": 10, "buy": buy or {"price": 0.3}, **(grid or {})}
    site = write_site(folder, {"load_kw": [1] * len(spot), "spot": spot}, grid=grid, **sections)
    checked, replayed = ems("check", site), ems("simulate", site)
    assert (checked.code, replayed.code) == (0, 0) and checked.err == replayed.err
    return checked.err


@pytest.mark.parametrize(
    ("key", "sections"),
    [
        ("grid.buy.windows", {"buy": CHEAP_NIGHT}),
        ("grid.sell.windows", {"grid": {"sell": CHEAP_NIGHT}}),
        ("grid.demand_charge.windows", {"grid": {"demand_charge": {"per_kw_month": 1, "windows": NIGHT}}}),
        (
            "generators.set.quiet_hours",
            {"generators": [{"name": "set", "rated_kw": 5, "fuel_price_per_l": 1, "quiet_hours": NIGHT}]},
        ),
    ],
)
def test_hours_without_a_time_zone_are_warned_of(tmp_path, ems, key, sections):
    assert f"{key}: no time zone is named" in warnings_of(ems, tmp_path, **sections)
    assert not warnings_of(ems, tmp_path, timezone="UTC", **sections)


def test_windows_with_their_own_zone_need_none_of_the_site(tmp_path, ems):
    assert not warnings_of(ems, tmp_path, buy=CHEAP_NIGHT | {"timezone": "Europe/Berlin"})


SPOT = {"series": {"column": "spot"}}


@pytest.mark.parametrize(
    ("key", "buy", "spot"),
    [
        ("price", {"price": 30}, [0] * 4),
        ("add_per_kwh", SPOT | {"add_per_kwh": 12}, [0.1] * 4),
        ("windows.0.price", {"price": 0.3, "windows": [NIGHT[0] | {"price": 9}]}, [0] * 4),
        ("series", SPOT, [0.1, 92, 0.1, 0.1]),
        ("series", SPOT, [8, 9, 12, 7]),
    ],
)
def test_a_price_in_another_unit_is_warned_of_until_it_is_confirmed(tmp_path, ems, key, buy, spot):
    said = warnings_of(ems, tmp_path, spot, buy, timezone="UTC")
    assert f"grid.buy.{key}: " in said and "grid.buy.highest_plausible_per_kwh" in said
    assert "implausible" not in warnings_of(ems, tmp_path, spot, buy | {"highest_plausible_per_kwh": 100})


@pytest.mark.parametrize(
    ("currency", "buy", "spot"),
    [
        ("AUD", SPOT | {"add_per_kwh": 0.2, "vat": 0.1}, [0.1, 15, 20.3, 0.1, 0.1]),
        ("EUR", SPOT, [0.1, 4, -0.5, 0.1]),
        ("NOK", {"price": 7}, [0] * 4),
        ("JPY", {"price": 30}, [0] * 4),
        ("ct", {"price": 30}, [0] * 4),
        ("UGX", {"price": 800}, [0] * 4),
    ],
)
def test_true_spikes_small_units_and_unknown_currencies_pass(tmp_path, ems, currency, buy, spot):
    assert "implausible" not in warnings_of(ems, tmp_path, spot, buy, currency=currency)
