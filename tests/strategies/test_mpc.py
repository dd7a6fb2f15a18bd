import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ems.dispatch.records import Memory, Moment
from ems.milp.perfect import perfect
from ems.models.plant import plant_of
from ems.replay.run import replay
from ems.strategies.base import Outlook, PlanningFailed
from ems.strategies.registry import strategy_for
from tests.dispatch.cases import decide
from tests.milp.cases import IDEAL, JANUARY_S, battery, diesel, period_of, random_case, site_of

GRID = {"import_limit_kw": 100, "export_limit_kw": 100}
QUICK = {"horizon_hours": 8, "scenarios": 2, "time_limit_seconds": 300}


def replayed(site, period, name="mpc"):
    return replay(site, period, strategy_for(site, name), compile_loop=False)


def outlook_of(site, buy, load_kw=10.0, memory=None, step_h=1.0):
    """After two days of steady load."""
    past, buy = np.ones(round(48 / step_h)), np.array(buy, dtype=float)
    given = (past * load_kw, past * 0, past * buy[0], past * 0, buy, buy * 0)
    return Outlook(JANUARY_S, step_h, plant_of(site), memory or Memory(0.0), site.grid is not None, *given, live=True)


def decisions(site, outlook, net_kw=10.0):
    """What each step's orders would do from the outlook's state."""
    plan = strategy_for(site, "mpc").planner.plan(outlook)
    limit_kw = site.grid.import_limit_kw if site.grid else 0.0
    moments = (
        Moment(outlook.step_h, net_kw, buy, 0.0, float(bool(site.grid)), limit_kw, 0.0) for buy in outlook.buy_per_kwh
    )
    return [
        decide(policy, outlook.plant, outlook.memory, now) for policy, now in zip(plan.policies, moments, strict=False)
    ]


def test_with_a_steady_load_and_known_prices_it_matches_perfect_foresight():
    site = site_of(batteries=[battery(30, 10, soc_initial=0.1)], grid=GRID, dispatch={"mpc": QUICK})
    period = period_of([10] * 16, [0.1, 0.12, 0.3, 0.11, 0.5, 0.6, 0.2, 0.55] + [0.01] * 8)
    trace = replayed(site, period).trace
    paid = trace["grid_kw"][:8] @ period.buy_per_kwh[:8]
    assert paid == pytest.approx(perfect(site, period.part(slice(8))).operating_cost)


@pytest.mark.parametrize(("net_kw", "battery_kw"), [(4, 4), (10, 10), (16, 16), (-5, -5)])
def test_the_battery_follows_the_real_load_and_not_the_forecast(net_kw, battery_kw):
    site = site_of(batteries=[battery(50, 20, **IDEAL)], grid=GRID, dispatch={"mpc": QUICK})
    outlook = outlook_of(site, [0.9] + [0.1] * 7, memory=Memory(30.0))
    assert decisions(site, outlook, net_kw)[0].battery_kw == pytest.approx(battery_kw)


@pytest.mark.parametrize(("keys", "runs"), [({}, True), ({"start_cost": 4}, False), ({"min_run_minutes": 240}, False)])
def test_a_start_must_pay_for_its_cost_and_its_minimum_run(keys, runs):
    # The set gives 10 kW for 3 an hour, which saves 2 in the first hour; then it loses 1.6 an hour at minimum load.
    site = site_of(generators=[diesel(10, **keys)], grid=GRID, dispatch={"mpc": QUICK})
    assert (decisions(site, outlook_of(site, [0.5] + [0.0] * 7))[0].running_kw > 0) == runs


def test_it_idles_through_a_lull_rather_than_pay_for_another_start():
    site = site_of(generators=[diesel(10, start_cost=4)], grid=GRID, dispatch={"mpc": QUICK})
    made = decisions(site, outlook_of(site, [0.0, 0.9, 0.9, 0.9, 0, 0, 0, 0], memory=Memory(0.0, run_h=5, rest_h=0)))
    assert [each.generator_kw for each in made[:4]] == pytest.approx([3, 10, 10, 10])


def test_it_counts_on_no_generator_that_is_still_resting():
    site = site_of(generators=[diesel(10, min_rest_minutes=180)], grid=GRID, dispatch={"mpc": QUICK})
    plan = strategy_for(site, "mpc").planner.plan(outlook_of(site, [0.9] * 8, memory=Memory(0.0, rest_h=1)))
    assert [policy.settings.running_kw for policy in plan.policies[:4]] == pytest.approx([0, 0, 10, 10])
    assert plan.reason == "Running the generator from 02:00 until at least 04:00."


def test_it_charges_before_quiet_hours():
    quiet = [{"from": "02:00", "to": "04:00"}]
    sets, bank = [diesel(30, min_load=0, fuel_curve=[0, 0.3], quiet_hours=quiet)], battery(40, 20, soc_initial=0.1)
    trace = replayed(site_of(generators=sets, batteries=[bank], dispatch={"mpc": QUICK}), period_of([10] * 5)).trace
    assert trace["generator_kw"][2:4] == pytest.approx([0, 0], abs=0.01)


def test_it_plans_above_the_outage_reserve():
    dispatch = {"mpc": QUICK, "outage_reserve_soc": 0.6}
    site = site_of(batteries=[battery(50, 10, **IDEAL)], grid=GRID, dispatch=dispatch)
    plan = strategy_for(site, "mpc").planner.plan(outlook_of(site, np.linspace(0.9, 0.2, 8), memory=Memory(10.0)))
    assert plan.soc[:5] == pytest.approx([0.4] + [0.6] * 4)


def test_it_lowers_the_demand_charge():
    grid = GRID | {"demand_charge": {"per_kw_month": 20, "interval_minutes": 60}}
    site = site_of(batteries=[battery(30, 20, **IDEAL)], grid=grid, dispatch={"mpc": QUICK | {"horizon_hours": 12}})
    # The first two days fall in December, so January's peak is set with their history.
    period = period_of(([10] * 18 + [30] + [10] * 5) * 3, 0.2, start_s=JANUARY_S - 48 * 3600)
    assert replayed(site, period).trace["grid_kw"][48:].max() < 16


def test_a_full_battery_is_not_cycled_to_earn_a_negative_price():
    site = site_of(
        batteries=[battery(10, 10)], grid=GRID, dispatch={"mpc": QUICK | {"horizon_hours": 2, "commit_hours": 2}}
    )
    plan = strategy_for(site, "mpc").planner.plan(outlook_of(site, [-0.1, -0.1], 0.0, Memory(10.0)))
    assert plan.soc[-1] == pytest.approx(1)


def test_changing_the_future_changes_no_earlier_decision():
    site, period = random_case(3, 16)
    other = replace(period, load_kw=np.append(period.load_kw[:10], np.full(6, 40.0)))
    first, second = (replayed(site, each).trace for each in (period, other))
    assert all(np.array_equal(first[key][:10], second[key][:10]) for key in ("battery_kw", "generator_kw"))


def test_without_time_the_hub_takes_over_and_says_so():
    settings = {"mpc": {"time_limit_seconds": 1e-9}}
    site = site_of(batteries=[battery(30, 10)], generators=[diesel(20)], dispatch=settings)
    with pytest.raises(PlanningFailed, match="ran out of time"):
        strategy_for(site, "mpc").planner.plan(outlook_of(site, [0.0] * 36))
    result = replayed(site, period_of([12, 5, 9]))
    assert result.summary["operating_cost"] == replayed(site, result.period, "hub").summary["operating_cost"]
    assert "ran out of time" in result.notes[0]


def test_it_plans_on_through_missing_prices_an_outage_and_a_lost_battery():
    site = site_of(batteries=[battery(30, 10)], generators=[diesel(20)], grid=GRID, dispatch={"mpc": QUICK})
    planner, outlook = strategy_for(site, "mpc").planner, outlook_of(site, [0.1] * 32, step_h=0.25, memory=Memory(3.0))
    blind = replace(outlook, buy_per_kwh=np.full(32, np.nan), past_buy_per_kwh=np.full(192, np.nan))
    alone = outlook.plant._replace(battery=outlook.plant.battery._replace(charge_kw=0.0, discharge_kw=0.0))
    plans = [planner.plan(each) for each in (blind, replace(outlook, on_grid=False, plant=alone))]
    assert [plan.policies[0].settings.generator_kw for plan in plans] == pytest.approx([0, 10])


def test_it_needs_none_of_the_design_extra():
    code = "import sys, ems.strategies.mpc; sys.exit(any(name in sys.modules for name in ('numba', 'scipy', 'pandas')))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
