import os
import subprocess
import sys

import numpy as np
from pytest import approx, mark

import ems
from ems.models.loading import load_period
from ems.replay.run import replay
from ems.strategies.base import PlanningFailed, Strategy
from ems.strategies.registry import STRATEGIES, strategy_for
from tests.replay.sites import BATTERY, GENERATOR, GRID, hub_site, series
from tests.support import write_site

RULES = [[0.1 * (index % 3), 0.8, 0.3] for index in range(9)]
TUNED = {"rules": RULES, "generator_above": 0.2, "discharge_above": 0.15, "sell_stored_above": 0.2}
TUNED |= {"charge_from_grid_below": 0.08, "sell_surplus_above": 0.12, "soc_reserve": 0.3}


@mark.parametrize("name", ["hub", "self-consumption", "soc-setpoint", "frugal"])
@mark.parametrize("grid", [None, GRID | {"demand_charge": {"per_kw_month": 5}}])
def test_plain_and_compiled_steps_agree(tmp_path, name, grid):
    cost = {"capital_per_kwh": 300, "cycle_life_curve": [[0.2, 9000], [1, 1000]]}
    path = hub_site(
        tmp_path,
        series(40),
        grid=grid,
        load={"series": {"column": "load_kw"}, "power_factor": 0.8},
        batteries=[BATTERY | {"self_discharge_per_hour": 0.001, "converter_kva": 45, "cost": cost}],
        generators=[
            GENERATOR | {"unit_kw": 20, "min_rest_minutes": 120, "quiet_hours": [{"from": "22:00", "to": "6:00"}]}
        ],
        dispatch={"hub": TUNED, "outage_reserve_soc": 0.2, "frugal": {"critical_kw": 30}},
    )
    site = ems.load_site(path)
    period, strategy = load_period(site), strategy_for(site, name)
    plain, fast = (replay(site, period, strategy, compile_loop=choice) for choice in (False, True))
    for ours, theirs in zip(plain.record, fast.record, strict=True):
        assert np.array_equal(ours, theirs)
    assert plain.summary == fast.summary


@mark.parametrize("parts", [4, 60])
def test_shorter_steps_scale_no_total(tmp_path, parts):
    hourly = series(3)
    plant = {"generators": [], "grid": GRID | {"import_limit_kw": 100}}
    whole = ems.simulate(hub_site(tmp_path, hourly, **plant), "self-consumption").summary
    split = {name: np.repeat(values, parts) for name, values in hourly.items()}
    short = ems.simulate(hub_site(tmp_path, split, step_minutes=60 // parts, **plant), "self-consumption").summary
    assert short["steps"] == parts * whole["steps"]
    for key in ("load_kwh", "renewable_kwh", "import_kwh", "battery_discharge_kwh"):
        assert short[key] == approx(whole[key])
    assert short["operating_costs"]["purchases"] == approx(whole["operating_costs"]["purchases"])


def test_the_generator_level_is_held_for_the_interval(tmp_path):
    hub = {"rules": [[0, 1, 0]] * 9, "net_scale_kw": 40}
    dispatch = {"hub": hub, "interval_minutes": 30}
    columns = {"load_kw": [20, 30, 30, 20]}
    site = write_site(
        tmp_path, columns, step_minutes=15, batteries=[BATTERY], generators=[GENERATOR], dispatch=dispatch
    )
    assert ems.simulate(site).trace["generator_kw"] == approx([20, 20, 30, 30])


def test_each_generator_has_its_own_fuel_hours_and_starts(tmp_path):
    first = {"name": "a", "rated_kw": 40, "min_load": 0.5, "fuel_curve": [0.1, 0.2], "fuel_price_per_l": 1}
    second = {"name": "b", "rated_kw": 20, "min_load": 0, "fuel_curve": [0, 0, 0.5], "fuel_price_per_l": 2}
    first |= {"start_cost": 3, "cost": {"om_per_kw_hour": 0.1}}
    site = write_site(tmp_path, {"load_kw": [30, 50, 0, 5]}, generators=[first, second | {"start_cost": 7}])
    summary = ems.simulate(site).summary
    # a gives 30, 35, 0 and 20 kW; b gives 15 kW once.
    first_l, second_l = 3 * 4 + 0.2 * 85, 20 * 0.5 * 0.75**2
    assert summary["fuel_l"] == approx(first_l + second_l)
    assert (summary["generator_hours"], summary["generator_starts"], summary["generator_spilled_kwh"]) == (3, 3, 15)
    assert summary["operating_cost"] == approx(first_l + 2 * second_l + 0.1 * 40 * 3 + 2 * 3 + 7)


def test_two_half_batteries_act_as_one(tmp_path):
    half = BATTERY | {"capacity_kwh": 75, "charge_kw": 25, "discharge_kw": 25}
    one = ems.simulate(hub_site(tmp_path, series(5))).summary
    two = ems.simulate(hub_site(tmp_path, series(5), batteries=[half, half | {"name": "other"}])).summary
    assert two["operating_cost"] == approx(one["operating_cost"])


def test_a_site_with_nothing_serves_nothing(tmp_path):
    summary = ems.simulate(write_site(tmp_path, {"load_kw": [5, 0]})).summary
    assert (summary["lolp"], summary["lpsp"], summary["operating_cost"]) == (1, 0.5, 0)


@mark.parametrize("name", STRATEGIES)
@mark.parametrize(("notice", "prices_from"), [("day-ahead", 48), ("none", 36)])
def test_no_decision_depends_on_the_future(tmp_path, name, notice, prices_from):
    """Up to noon on the second day: the next day's prices come out at 13:00."""

    def trace(columns):
        site = hub_site(tmp_path, columns, grid=GRID | {"price_notice": notice}, dispatch={"hub": TUNED})
        return ems.simulate(site, name).trace

    columns, other = series(3), series(3, seed=2)
    changed = {key: np.append(values[:36], 1.5 * other[key][36:]) for key, values in columns.items()}
    changed["price"] = np.append(columns["price"][:prices_from], 3 * other["price"][prices_from:])
    before, after = trace(columns), trace(changed)
    for key in ("generator_kw", "battery_kw", "grid_kw", "state"):
        assert before[key][:36].tolist() == after[key][:36].tolist()
    assert before["grid_kw"].tolist() != after["grid_kw"].tolist()


def test_hub_takes_over_from_a_failing_planner_and_says_so(tmp_path):
    class Broken:
        horizon_h = history_h = replan_h = 12.0

        def plan(self, outlook):
            raise PlanningFailed("no luck")

    site = ems.load_site(hub_site(tmp_path, series(2)))
    hub = strategy_for(site, "hub")
    result = replay(site, load_period(site), Strategy(hub.policy, planner=Broken()))
    assert result.summary["operating_cost"] == ems.simulate(site).summary["operating_cost"]
    assert result.notes == ["hub took over from 4 plans: no luck"]


def test_the_host_s_time_zone_changes_nothing(tmp_path):
    grid = GRID | {"buy": {"price": 0.3, "windows": [{"from": "01:00", "to": "05:00", "price": 0.1}]}}
    site = hub_site(tmp_path, series(3), start="2024-03-30T00:00:00+01:00", timezone="Europe/Oslo", grid=grid)
    command = [sys.executable, "-m", "ems", "simulate", site, "--json", "--trace", tmp_path / "trace.csv"]
    outputs = {
        (subprocess.check_output(command, env=os.environ | {"TZ": zone}), (tmp_path / "trace.csv").read_text())
        for zone in ("UTC", "Pacific/Auckland", "America/Los_Angeles")
    }
    assert len(outputs) == 1
    assert "2024-03-31T03:00:00+02:00" in outputs.pop()[1]
