from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx, mark

import ems
from ems.dispatch.records import Memory, Moment
from ems.models.plant import plant_of
from ems.strategies.base import Outlook
from ems.strategies.forecast import forecast
from ems.strategies.registry import strategy_for
from tests.dispatch.cases import decide
from tests.replay.sites import BATTERY, GRID, hub_site, series
from tests.support import write_site

MONDAY_S = 1_704_067_200  # 1 January 2024
WIDE_GRID = GRID | {"import_limit_kw": 200}


def outlook(site, load_kw, buy, pv_kw=None, step_h=1.0, **changes):
    """At the last step of `load_kw`, which began on a Monday at midnight."""
    load_kw, buy = np.array(load_kw, float), np.array(buy, float)
    pv_kw = np.zeros(len(load_kw)) if pv_kw is None else np.array(pv_kw, float)
    start_s = MONDAY_S + round((len(load_kw) - 1) * step_h * 3600)
    past = np.full(len(load_kw), buy[0])
    seen = Outlook(start_s, step_h, plant_of(site), Memory(15.0), True, load_kw, pv_kw, past, 0 * past, buy, 0 * buy)
    return replace(seen, past_pv_kw=pv_kw, **changes)


def site_of(tmp_path, **changes):
    return ems.load_site(hub_site(tmp_path, series(1), **({"generators": [], "grid": WIDE_GRID} | changes)))


def test_weekends_are_forecast_from_weekends(tmp_path):
    site, week = site_of(tmp_path), [50.0] * 120 + [10.0] * 48
    coming = forecast(outlook(site, (week * 3)[: 2 * 168 + 4 * 24 + 13], [0.2] * 36), site.zone)
    assert coming.net_kw == approx(np.tile([50.0] * 12 + [10.0] * 24, (len(coming.net_kw), 1)))


@settings(max_examples=60)
@given(st.integers(1, 400), st.sampled_from([1 / 12, 7 / 60, 0.25, 1.0]), st.integers(0, 40), st.integers(0, 99))
def test_any_history_with_any_gaps_gives_a_plan(tmp_path, steps, step_h, published, seed):
    random = np.random.default_rng(seed)
    site = site_of(tmp_path, grid=WIDE_GRID | {"demand_charge": {"per_kw_month": 5}})
    load_kw, pv_kw = np.where(random.random(steps) < 0.3, np.nan, random.uniform(0, 60, (2, steps)))
    load_kw[-1], pv_kw[-1] = 30, 10
    buy = np.where(np.arange(round(36 / step_h)) < published, 0.2, np.nan)
    seen = outlook(site, load_kw, buy, pv_kw, step_h)
    coming = forecast(seen, site.zone)
    assert np.isfinite(coming).all()
    assert coming.net_kw[:, 0] == approx(20)
    plan = strategy_for(site, "lookahead").planner.plan(seen)
    assert plan.policy_at(seen.start_s) is not None
    assert 0.1 - 1e-9 <= min(plan.soc) <= max(plan.soc) <= 1 + 1e-9


def battery_kw(site, seen):
    plan = strategy_for(site, "lookahead").planner.plan(seen)
    moment = Moment(1.0, seen.past_load_kw[-1], seen.buy_per_kwh[0], 0.0, 1.0, 200.0, 30.0)
    return decide(plan.policies[0], seen.plant, seen.memory, moment).battery_kw, plan.reason


def test_it_charges_for_the_evening_in_its_first_hour_and_says_why(tmp_path):
    site = site_of(tmp_path)
    power_kw, reason = battery_kw(site, outlook(site, [19], [0.1] + [0.105] * 17 + [0.41] * 2 + [0.1] * 16))
    # Two hours of 19 kW take 40 kWh from the battery.
    assert power_kw == approx(-40 / 0.95)
    assert reason == "Charging to 37% for 18:00, when power costs 0.41 EUR/kWh."


def test_a_pv_forecast_keeps_room_for_the_sun(tmp_path):
    site = site_of(tmp_path)
    seen = outlook(site, [19], [0.1] + [0.105] * 17 + [0.41] * 2 + [0.1] * 16)
    sunny = replace(seen, pv_forecast_kw=np.array([0.0] * 10 + [80.0] * 4 + [np.nan] * 22))
    assert battery_kw(site, sunny)[0] == 0


def test_on_a_flat_tariff_it_is_self_consumption(tmp_path):
    grid = {"import_limit_kw": 200, "export_limit_kw": 200, "buy": {"price": 0.3}, "sell": {"price": 0.05}}
    site = hub_site(tmp_path, series(10), generators=[], grid=grid)
    planned, plain = (ems.simulate(site, name).summary["operating_cost"] for name in ("lookahead", "self-consumption"))
    assert planned == approx(plain, rel=2e-3)


def test_it_keeps_the_outage_reserve(tmp_path):
    site = hub_site(tmp_path, series(5), grid=WIDE_GRID, dispatch={"outage_reserve_soc": 0.4})
    assert ems.simulate(site, "lookahead").trace["soc"].min() == approx(0.4)


def test_it_weighs_a_demand_charge_against_cheap_nights(tmp_path):
    def peak_kw(per_kw_month, **charge):
        buy = {"price": 0.3, "windows": [{"from": "02:00", "to": "04:00", "price": 0.1}]}
        grid = {"import_limit_kw": 200, "buy": buy, "demand_charge": {"per_kw_month": per_kw_month, **charge}}
        columns = {"load_kw": ([20] * 17 + [50] * 2 + [20] * 5) * 14}
        site = write_site(tmp_path, columns, start="2024-01-25T00:00:00+00:00", batteries=[BATTERY], grid=grid)
        return ems.simulate(site, "lookahead").trace["grid_kw"][7 * 24 :].max()

    # A kW more in the two cheap hours earns about 10 a month. The load's mean is 22.5 kW.
    assert peak_kw(1) > 65
    assert peak_kw(40) < 25
    assert peak_kw(40, windows=[{"from": "08:00", "to": "22:00"}]) > 65


@mark.parametrize(
    ("name", "no_battery", "perfect", "least"),
    [
        ("aargau-works", 5630.07, 2549.95, 0.92),
        ("aargau-small", 997.92, 570.40, 0.88),
        ("rye-market", 13020.63, 6915.20, 0.85),
    ],
)
def test_it_captures_most_of_the_saving_on_recorded_years(shared, name, no_battery, perfect, least):
    cost = ems.simulate(shared / f"sites/{name}.yaml", "lookahead").summary["operating_cost"]
    assert least <= (no_battery - cost) / (no_battery - perfect) <= 1


@mark.parametrize("name", ["rye-hub", "ouessant"])
def test_with_a_generator_it_beats_every_rule(shared, name):
    site = ems.load_site(shared / f"sites/{name}.yaml")
    planned = ems.simulate(site, "lookahead").summary
    for rule in ("hub", "self-consumption", "load-following", "soc-setpoint", "cycle-charging", "frugal"):
        summary = ems.simulate(site, rule).summary
        assert planned["operating_cost"] <= summary["operating_cost"], rule
        assert planned["unserved_kwh"] <= summary["unserved_kwh"], rule
