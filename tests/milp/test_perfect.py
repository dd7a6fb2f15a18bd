import pytest

from ems.milp.perfect import perfect
from ems.models.loading import load_period
from ems.replay.run import replay
from ems.site import load_site
from ems.strategies.registry import strategy_for
from tests.milp.cases import IDEAL, battery, diesel, period_of, random_case, site_of

GRID = {"import_limit_kw": 100, "export_limit_kw": 100}


def test_a_real_year_has_the_bound_of_an_independent_linear_programme(shared):
    site = load_site(shared / "sites/rye-market.yaml")
    bound = perfect(site, load_period(site))
    assert (bound.operating_cost, bound.relaxed) == (pytest.approx(6915.20, abs=0.01), ())


@pytest.mark.parametrize("steps_an_hour", [1, 4])
def test_it_buys_cheap_and_pays_wear_whatever_the_step(steps_an_hour):
    site = site_of(batteries=[battery(10, 10, wear_cost_per_kwh=0.05, **IDEAL)], grid=GRID)
    load, buy = ([each for each in row for _ in range(steps_an_hour)] for row in ([0, 15], [0.1, 0.5]))
    bound = perfect(site, period_of(load, buy, step_h=1 / steps_an_hour))
    assert (bound.operating_cost, bound.battery_cycles) == pytest.approx((10 * 0.15 + 5 * 0.5, 1))


def test_a_full_battery_burns_nothing_at_a_negative_price():
    site = site_of(batteries=[battery(10, 10, soc_initial=1)], grid=GRID)
    bound = perfect(site, period_of([2], -0.1, -0.1))
    assert (bound.operating_cost, bound.relaxed) == (pytest.approx(-0.2), ())


def test_one_meter_does_not_buy_in_order_to_sell():
    site = site_of(pv=[{"name": "roof", "rated_kw": 10}], grid=GRID)
    assert perfect(site, period_of([4, 4], 0.1, 0.3, roof=[1, 0])).operating_cost == pytest.approx(-6 * 0.3 + 4 * 0.1)


def test_the_demand_charge_is_on_the_billed_mean_and_the_share_of_the_month():
    grid = GRID | {"fixed_per_month": 372, "demand_charge": {"per_kw_month": 744, "interval_minutes": 60}}
    site = site_of(batteries=[battery(4, 50, **IDEAL)], grid=grid)
    # The hours' means are 0 and 20 kW, and the battery moves 4 kWh. Two hours are 2/744 of January.
    assert perfect(site, period_of([0, 0, 40, 0], step_h=0.5)).operating_cost == pytest.approx(2 * 16 + 1)


def test_it_sheds_only_what_it_must_or_may():
    site, period = site_of(generators=[diesel(10, min_load=0)]), period_of([14, 2])
    bound = perfect(site, period)
    assert (bound.operating_cost, bound.unserved_kwh, bound.fuel_l) == pytest.approx((4.4, 4, 4.4))
    assert perfect(site, period, unserved_kwh=6).operating_cost == pytest.approx(3)


def test_a_long_period_says_how_it_is_relaxed():
    bound = perfect(site_of(generators=[diesel(10)]), period_of([5] * 1000))
    assert bound.relaxed == ("runs a fraction of a generator in 1,000 steps",)
    assert bound.operating_cost == pytest.approx(1500)


def test_a_site_with_nothing_to_decide():
    assert perfect(site_of(), period_of([0, 3])).unserved_kwh == 3


@pytest.mark.parametrize("seed", range(30))
def test_no_strategy_beats_it(seed):
    site, period = random_case(seed, 10)
    for name in ("hub", "cycle-charging", "mpc") if seed < 10 else ("hub", "self-consumption"):
        summary = replay(site, period, strategy_for(site, name), compile_loop=False).summary
        assert summary["notes"] == []
        assert perfect(site, period, summary["unserved_kwh"]).operating_cost <= summary["operating_cost"] + 1e-5
