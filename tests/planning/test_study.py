from itertools import product

import numpy as np
import pytest

from ems.errors import InputError
from ems.milp.model import Model, total, values
from ems.models.loading import load_period
from ems.planning.days import history_of
from ems.planning.margins import worst, worst_so_far
from ems.planning.study import brief_of, plan, solve
from ems.site import load_site
from ems.site.editing import with_values
from tests.milp.cases import IDEAL, battery, diesel, period_of, site_of
from tests.support import ROOT

PV, BANK, SETS = "pv.roof.rated_kw", "batteries.bank.capacity_kwh", "generators.diesel.rated_kw"
SUN = np.array([0] * 8 + [1] * 8 + [0] * 8)
# With no interest and a life of one year, a capital price is a yearly cost.
YEARLY = {"life_years": 1}
EXACT = {"gap": 0, "time_limit_seconds": 600}


def small_site(menus, unit_kw=5, prices=(400, 60, 100), **more):
    sets = diesel(10, unit_kw=unit_kw, min_load=0.4, cost={"capital_per_kw": prices[2], "life_hours": 1e9} | YEARLY)
    sections = {
        "pv": [{"name": "roof", "rated_kw": 0, "cost": {"capital_per_kw": prices[0]} | YEARLY}],
        "batteries": [battery(0, 0, cost={"capital_per_kwh": prices[1]} | YEARLY, **IDEAL)],
        "generators": [sets | more.pop("sets", {})],
        "economics": {"years": 1, "discount_rate": 0},
        "planning": EXACT | {"menus": menus} | more.pop("planning", {}),
    }
    return site_of(**sections, **more)


def planned(site, period):
    return solve(brief_of(site, period)[0], history_of(site, period))


def cheapest_day(net_kw, capacity_kwh, ratings_kw):
    """By dynamic programming over whole kWh, from every level back to itself."""
    levels = np.arange(capacity_kwh + 1)
    charge_kw = levels - levels[:, None]
    so_far = np.where(charge_kw == 0, 0.0, np.inf)
    for kw in net_kw:
        needed = kw + charge_kw
        options = [np.where(needed <= r, 0.1 * r + 0.2 * np.maximum(needed, 0.4 * r), np.inf) for r in ratings_kw]
        step = np.where(np.abs(charge_kw) <= capacity_kwh / 2, np.min(options, axis=0), np.inf)
        so_far = (so_far[:, :, None] + step).min(axis=1)
    return so_far.diagonal().min()


@pytest.mark.parametrize(("seed", "unit_kw"), [(0, 5), (1, 5), (2, None)])
def test_a_menu_plan_equals_the_best_of_all_designs(seed, unit_kw):
    random = np.random.default_rng(seed)
    load_kw = np.zeros(24, dtype=int)
    load_kw[[5, 6, 7, 10, 13, 16, 17, 19]] = random.integers(1, 13, 8)
    prices = random.uniform((80, 40, 60), (200, 120, 150)).round().tolist()
    menus = {PV: [0, 2, 7], BANK: [0, 4, 8], SETS: [0, 5, 10, 15]}
    costs = {}
    for pv_kw, bank_kwh, sets_kw in product(*menus.values()):
        ratings_kw = range(0, sets_kw + 1, unit_kw) if unit_kw else (0, sets_kw)
        running = 365 * cheapest_day(load_kw - pv_kw * SUN, bank_kwh, ratings_kw)
        costs[pv_kw, bank_kwh, sets_kw] = running + np.dot(prices, (pv_kw, bank_kwh, sets_kw))

    result = planned(small_site(menus, unit_kw, prices), period_of(load_kw, roof=SUN))
    assert result.outcome.objective == pytest.approx(min(costs.values()), abs=0.02)
    assert costs[tuple(result.sizes.values())] == pytest.approx(min(costs.values()))
    assert result.outcome.gap < 1e-6


def test_economies_of_scale_buy_more_and_are_written_to_the_site():
    grid, period = {"import_limit_kw": 20, "buy": {"price": 0.2}}, period_of([4] * 24, 0.2, roof=SUN)
    plain = plan(small_site({PV: [0, 4, 6], SETS: [0]}, grid=grid), period)
    bulk = plan(small_site({PV: {"values": [0, 4, 6], "price_from": [[6, 250]]}, SETS: [0]}, grid=grid), period)
    assert (plain.planned.sizes[PV], bulk.planned.sizes[PV]) == (4, 6)
    assert bulk.planned.outcome.objective == pytest.approx(6 * 250 + 365 * 16 * 4 * 0.2)
    assert bulk.replayed_cost(bulk.final) == pytest.approx(bulk.planned.outcome.objective)


def test_one_of_builds_only_one():
    menus, period = {PV: [0, 4], SETS: [0, 5]}, period_of([4] * 24, roof=SUN)
    assert planned(small_site(menus), period).sizes[PV] == 4
    assert planned(small_site(menus, planning={"one_of": [["roof", "diesel"]]}), period).sizes[PV] == 0


def test_reserve_keeps_another_machine_running():
    result = planned(small_site({SETS: [5, 10]}, planning={"reserve": {"load": 0.3}}), period_of([4] * 24, roof=0))
    assert result.outcome.objective == pytest.approx(10 * 100 + 8760 * (0.1 * 10 + 0.2 * 4))


def test_a_battery_holds_reserve_only_with_energy_behind_it():
    site = small_site({BANK: [0, 2, 4, 6], SETS: [5]}, planning={"reserve": {"load": 0.6}})
    # 2.4 kW are wanted, and the running set has 1 to spare; a battery gives half its kWh in kW.
    assert planned(site, period_of([4] * 24, roof=0)).sizes[BANK] == 4


def test_a_demand_charge_is_paid_in_every_month_and_shaved():
    grid = {"import_limit_kw": 50, "demand_charge": {"per_kw_month": 20}}
    result = planned(small_site({BANK: [0, 8], SETS: [0]}, grid=grid), period_of([2] * 23 + [10], roof=0))
    assert result.outcome.objective == pytest.approx(8 * 60 + 12 * 20 * 6, abs=0.01)


def test_no_schedule_charges_and_discharges_at_once_for_a_negative_price():
    site = small_site({BANK: [10], SETS: [0]}, grid={"import_limit_kw": 50})
    site = with_values(site, {"batteries.bank.charge_efficiency": 0.8})
    (schedule,) = planned(site, period_of([9] * 24, [-0.1] * 4 + [0.1] * 20, roof=0)).schedules
    moved_kwh = 10 * (schedule["soc"] - np.roll(schedule["soc"], 1))
    assert moved_kwh == pytest.approx(-schedule["battery_kw"] * np.where(schedule["battery_kw"] < 0, 0.8, 1), abs=1e-6)


@pytest.mark.parametrize(
    ("menus", "keys", "message"),
    [
        ({SETS: [0, 5]}, {}, r"planning\.limits\.lolp: .* lolp of at most 0: the best is 0\.375, .* 2024-01-01"),
        ({SETS: [0, 5]}, {"method": "stochastic"}, r"lolp of at most 0: the best is 0\.375"),
        (
            {PV: [0, 4]},
            {"limits": {"renewable_share": 0.5}},
            r"renewable_share of at least 0\.5 together with lolp: the best is 0\.1667",
        ),
        ({SETS: [5, 10]}, {"limits": {"capital": 700}}, r"limits\.capital: .* the best is 1,000"),
        ({SETS: [5, 10]}, {"limits": {"firm_share": 1.5}}, r"limits\.firm_share: .* the best is 1\.25"),
        ({SETS: [5, 10]}, {"limits": {"fuel_l": 60}}, r"limits\.fuel_l: .* the best is 62\.4"),
        ({SETS: [5, 10]}, {"reserve": {"load": 0.5}}, r"planning\.reserve: .* 17,520 kWh a year of reserve"),
    ],
)
def test_an_infeasible_plan_names_the_constraint_and_the_best_that_can_be_done(menus, keys, message):
    with pytest.raises(InputError, match=message):
        planned(small_site(menus, planning=keys), period_of([8] * 24, roof=SUN))


def test_quiet_hours_that_cannot_be_kept_are_named():
    site = small_site({SETS: [10]}, sets={"quiet_hours": [{"from": "00:00", "to": "02:00"}]})
    with pytest.raises(InputError, match=r"quiet_hours: .* 5,840 kWh"):
        planned(site, period_of([8] * 24, roof=0))


def test_out_of_time_there_is_still_a_plan_and_its_gap():
    site = small_site({PV: [0, 2, 7], BANK: [0, 4, 8]}, planning={"time_limit_seconds": 0.001})
    result = planned(site, period_of(np.arange(24) % 9, roof=SUN))
    assert 0 < result.outcome.bound <= result.outcome.objective
    assert result.outcome.gap < 0.06


def test_the_stochastic_plan_and_its_values_by_hand():
    # Three days of 4 kW and one of 9. The mean of 5.25 kW is met by one set, as shedding costs 0.7 a kWh.
    site = small_site({SETS: [5, 10]}, planning={"method": "stochastic"}, dispatch={"unserved_cost_per_kwh": 0.7})
    worth = planned(site, period_of([4] * 72 + [9] * 24, roof=0)).worth
    low, high, shedding = 8760 * (0.5 + 0.8), 8760 * (1 + 1.8), 8760 * (0.5 + 1 + 4 * 0.7)
    assert worth.rp == pytest.approx(1000 + 0.75 * low + 0.25 * high)
    assert worth.eev == pytest.approx(500 + 0.75 * low + 0.25 * shedding)
    assert worth.ws == pytest.approx(0.75 * (500 + low) + 0.25 * (1000 + high))
    assert (worth.vss, worth.evpi) == pytest.approx((0.25 * (shedding - high) - 500, 375))


@pytest.fixture(scope="module")
def weather():
    """Four days of January and four of February."""
    random = np.random.default_rng(1)
    load_kw = random.uniform(2, 6, (8, 1)) + random.uniform(0, 2, (8, 24))
    sun = random.uniform(0.1, 1, (8, 1)) * SUN
    return period_of(load_kw.ravel(), roof=sun.ravel(), start_s=1_706_400_000)


def smooth_site(**planning):
    """Its fuel is proportional to output, which makes it quick to solve exactly."""
    menus = {PV: {"min": 0, "max": 20, "step": 2}, BANK: [0, 4, 8, 12], SETS: {"min": 0, "max": 15, "step": 1}}
    return small_site(menus, 1, (250, 60, 200), sets={"min_load": 0, "fuel_curve": [0, 0.3]}, planning=planning)


@pytest.mark.parametrize("limits", [{}, {"lolp": 0.02}, {"renewable_share": 0.35}])
def test_perfect_information_beats_the_stochastic_plan_which_beats_planning_on_means(weather, limits):
    seasons = [[1], list(range(2, 13))]
    result = planned(smooth_site(method="stochastic", scenarios=2, seasons=seasons, limits=limits), weather)
    worth = result.worth
    assert worth.ws < worth.rp < (worth.eev or np.inf)
    assert worth.eev or "renewable_share" in limits
    assert worth.mean_sizes[SETS] < result.sizes[SETS]


def test_zero_budgets_give_the_deterministic_plan_and_cost_never_falls_as_one_grows(weather):
    def robust(load, pv):
        return planned(smooth_site(method="robust", days=2, budgets={"load": load, "pv": pv, "wind": 0}), weather)

    plain, plans = (
        planned(smooth_site(days=2), weather),
        [robust(*each) for each in ((0, 0), (0.5, 0), (2, 0), (2, 3), (24, 3))],
    )
    assert (plans[0].sizes, plans[0].outcome) == (plain.sizes, plain.outcome)
    assert np.all(np.diff([each.outcome.objective for each in plans]) > 1)
    assert plans[-1].capital > plain.capital


def test_a_robust_plan_by_hand():
    # Days of 3 and 5 kW deviate by 1 kW. The peak day needs 6 kW in hand, and each day burns for 2.5 such hours.
    site = with_values(smooth_site(method="robust", budgets={"load": 2.5}), {f"planning.menus.{BANK}": [0]})
    result = planned(site, period_of([3] * 24 + [5] * 24, roof=0))
    assert result.outcome.objective == pytest.approx(6 * 200 + 365 * 0.3 * (24 * 4 + 2.5))


@pytest.mark.parametrize(("budget", "expected"), [(0.5, 4.5), (1, 9), (2.5, 9 + 5 + 2), (4, 19)])
def test_the_worst_case_is_the_sum_of_the_largest(budget, expected):
    model = Model()
    model.minimise(worst(model, [4.0, 9.0, 1.0, 5.0], budget))
    assert model.solve(60).objective == pytest.approx(expected)


@pytest.mark.parametrize(
    ("budget", "expected"), [(0.5, [2, 2, 4.5, 4.5, 4.5]), (2.5, [4, 4, 13, 13.5, 16]), (9, [4, 4, 13, 14, 19])]
)
def test_the_worst_case_so_far(budget, expected):
    model = Model()
    model.minimise(total(so_far := worst_so_far(model, [4.0, 0.0, 9.0, 1.0, 5.0], budget)))
    model.solve(60)
    assert values(so_far) == pytest.approx(expected)


def test_sizes_are_raised_until_the_real_controller_meets_the_limits():
    # With foresight one set charges the battery for the evening; load following never does.
    site = small_site({BANK: [8], SETS: [5, 10, 15]}, prices=(1, 1, 900), dispatch={"strategy": "load-following"})
    study = plan(site, period_of(([2] * 22 + [8] * 2) * 2, roof=0))
    assert (study.planned.sizes[SETS], list(study.first_check.missed)) == (5, ["lolp"])
    assert (study.final.sizes[SETS], study.final.result.summary["unserved_kwh"]) == (10, 0)


def test_optimal_operation_undercuts_load_following_by_a_few_percent_as_in_the_thesis():
    site = load_site(ROOT / "configs/village.yaml")
    day = load_period(site).part(slice(24 * 100, 24 * 101))
    outputs = {name: np.tile(row, 20) for name, row in day.output_per_kw.items()}
    menus = {"generators.small.rated_kw": [14.4]}
    site = with_values(site, {"planning": {"menus": menus, "gap": 0.01, "time_limit_seconds": 600}})
    study = plan(site, period_of(np.tile(day.load_kw, 20), **outputs))
    assert 0 < 1 - study.planned.outcome.objective / study.replayed_cost(study.first_check) < 0.1
