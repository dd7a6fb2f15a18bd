"""`ems hil` with the real controller, over real sockets."""

import csv
import json
import socket
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest
from pytest import approx

from ems.strategies.lookahead import Lookahead
from sim.scenarios.scenario import SUITE_FOLDER
from tests.sim.sites import BATTERY, GRID, PV, small_site, write_scenario

CONTRACT = (
    "steps load_kwh unserved_kwh renewable_kwh spilled_kwh generator_kwh generator_hours fuel_l import_kwh export_kwh "
    "battery_charge_kwh battery_discharge_kwh operating_cost gi_import gi_export gi_total lolp npc lec"
)
SPOT = [0.1, 0.1, 0.1, 0.5, 0.5, 0.2] * 12


def hil(ems, *words):
    code, out, err = ems("hil", *words, "--json")
    result = json.loads(out or "{}")
    assert (code, result.get("breaches")) == (0, []), err
    return result


def spot_site(folder, buy=None, grid=None, **sections):
    grid = GRID | {"import_limit_kw": 100, "buy": {"series": {"column": "price"}} | (buy or {})} | (grid or {})
    return small_site(folder, [20] * len(SPOT), columns={"price": SPOT}, grid=grid, generators=None, **sections)


def traced(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_week_of_rye_is_within_one_percent_of_its_replay(ems, shared):
    result = hil(ems, shared / "sites/rye-hub.yaml", "--days", 7)
    assert set(CONTRACT.split()) <= set(result)
    assert result["steps"] == 168
    for key in ("operating_cost", "import_kwh", "battery_discharge_kwh", "generator_kwh"):
        assert result[key] == approx(result["replay"][key], rel=0.01)
    assert result["runs"][0]["counts"]["cycles"] < 4 * 168


def test_a_planner_is_told_the_same_past_as_in_replay(ems, tmp_path, monkeypatch):
    told, plan = {True: [], False: []}, Lookahead.plan

    def spy(self, outlook):
        told[outlook.live].append(outlook.past_load_kw)
        return plan(self, outlook)

    monkeypatch.setattr(Lookahead, "plan", spy)
    hil(ems, small_site(tmp_path, [10, 25, 5, 20, 15, 8], generators=None), "--strategy", "lookahead")
    assert told[True][2] == approx(told[False][2], abs=0.05) and len(told[False][2]) > 3


def test_totals_worked_out_by_hand(ems, tmp_path):
    # An hour with 50 kW to spare fills the 18 kWh of room and sells 10 kW. The next two draw 20 kW from the battery.
    battery = BATTERY | {"soc_initial": 0.82}
    site = small_site(tmp_path, [20] * 3, [0.7, 0, 0], batteries=[battery], dispatch={"strategy": "self-consumption"})
    result = hil(ems, site)
    expected = {"battery_charge_kwh": 20, "export_kwh": 10, "spilled_kwh": 20, "battery_discharge_kwh": 40}
    assert {key: result[key] for key in expected} == approx(expected, rel=0.005)
    assert (result["operating_cost"], result["import_kwh"]) == approx((-1, 0), abs=0.02)


def test_the_demand_charge_is_billed_as_in_replay(ems, tmp_path):
    grid = GRID | {"demand_charge": {"per_kw_month": 744}, "fixed_per_month": 744}
    result = hil(ems, small_site(tmp_path, [10, 25, 5], grid=grid, batteries=None, generators=None))
    # Three of January's 744 hours.
    assert [result["operating_costs"][kind] for kind in ("demand_charges", "fixed_charges")] == approx([75, 3])


@pytest.mark.parametrize("scenario", sorted(SUITE_FOLDER.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_commissioning_suite_passes(ems, shared, scenario):
    site = shared / "sites" / ("rye-hub.yaml" if "price" in scenario.name else "bench.yaml")
    assert {run["verdict"] for run in hil(ems, site, "--scenario", scenario)["runs"]} == {"pass"}


def test_the_suite_skips_what_a_site_does_not_have(ems, tmp_path):
    site = small_site(tmp_path, [20] * 24, batteries=None, generators=None, grid=GRID)
    code, out, _ = ems("hil", site, "--scenario", "commissioning", "--junit", tmp_path / "verdict.xml")
    assert code == 0, out
    assert "the site has no battery" in out
    suite = ElementTree.parse(tmp_path / "verdict.xml").find("testsuite")
    assert (suite.get("failures"), suite.get("skipped")) == ("0", str(len(suite.findall("testcase/skipped"))))
    tests, skipped = int(suite.get("tests")), int(suite.get("skipped"))
    assert out.endswith(f"PASS ({tests - skipped} passed, 0 failed, {skipped} skipped)\n")


@pytest.mark.parametrize("strategy", ["load-following", "soc-setpoint", "cycle-charging", "frugal"])
def test_ouessant_under_each_generator_strategy(ems, shared, strategy):
    result = hil(ems, shared / "sites/ouessant.yaml", "--days", 3, "--strategy", strategy)
    assert result["strategy"] == strategy
    for key in ("operating_cost", "generator_kwh", "battery_discharge_kwh"):
        assert result[key] == approx(result["replay"][key], rel=0.01)


@pytest.mark.parametrize("strategy", ["lookahead", "mpc"])
def test_a_planner_runs_through_a_missing_price_feed(ems, tmp_path, strategy):
    outage = {"at_minutes": 60, "for_minutes": 29 * 60, "do": "price_feed_down", "recover_within_seconds": 3600}
    scenario = write_scenario(tmp_path, minutes=38 * 60, events=[outage | {"alarm_within_seconds": 24 * 3600}])
    hil(ems, spot_site(tmp_path), "--strategy", strategy, "--scenario", scenario, "--trace", tmp_path / "trace.csv")
    hours = {row["timestamp"][8:13]: row for row in traced(tmp_path / "trace.csv")}
    # The first day's prices came before the feed failed.
    assert [hours[hour]["strategy"] for hour in ("01T21", "02T03", "02T09")] == [strategy, "self-consumption", strategy]
    assert "no_price" in hours["02T03"]["alarms"]
    assert float(hours["01T21"]["battery_kw"]) > 1
    assert float(hours["02T09"]["battery_kw"]) > 1


@pytest.mark.parametrize(
    ("buy", "sections"),
    [
        ({"feed": {"provider": "mqtt", "topic": "prices"}}, {"mqtt": {"publish": False}}),
        ({}, {"grid": {"price_notice": "none"}}),
    ],
    ids=["mqtt", "no notice"],
)
def test_prices_arrive_in_other_ways(ems, tmp_path, buy, sections):
    dispatch = {"hub": {"discharge_above": 0.3, "charge_from_grid_below": 0.15, "soc_grid_target": 0.9}}
    result = hil(ems, spot_site(tmp_path, buy, dispatch=dispatch, **sections), "--days", 1.25)
    assert result["runs"][0]["alarms"] == []
    assert result["operating_cost"] == approx(result["replay"]["operating_cost"], rel=0.01)
    assert result["battery_discharge_kwh"] > 100


def test_a_seeded_run_repeats_exactly(ems, tmp_path):
    site = small_site(tmp_path, [20, 60, 35, 5], [0, 0.1, 0.9, 1])
    scenario = write_scenario(tmp_path, devices={"grid": {"noise": 0.001}}, random_faults=5)
    traces = []
    for seed in (3, 3, 4):
        ems("hil", site, "--scenario", scenario, "--seed", seed, "--trace", tmp_path / "trace.csv")
        traces.append(traced(tmp_path / "trace.csv"))
    assert traces[0] == traces[1] != traces[2]


def test_an_accelerated_clock(ems, tmp_path):
    # Patient settings, since this clock does not wait for a busy computer.
    service = {"cycle_seconds": 10, "stale_seconds": 3600, "command_timeout_seconds": 3600}
    site = small_site(tmp_path, service=service, dispatch={"strategy": "self-consumption"})
    _, out, _ = ems("hil", site, "--scenario", write_scenario(tmp_path, minutes=10), "--speed", 200, "--json")
    result = json.loads(out)
    assert result["runs"][0]["wall_seconds"] >= 3
    assert result["battery_discharge_kwh"] + result["import_kwh"] == approx(20 / 6, rel=0.01)
    assert result["battery_discharge_kwh"] > 0


def test_nothing_named_in_the_site_file_is_touched(ems, tmp_path):
    with ExitStack() as stack:
        traps = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(5)]
        modbus, broker, database, feed, forecast = (trap.getsockname()[1] for trap in traps)
        array = {"tilt_deg": 30, "latitude": 50, "longitude": 10}
        site = spot_site(
            tmp_path,
            {"feed": {"provider": "entsoe", "area": "FI", "token": "${UNSET}", "url": f"http://127.0.0.1:{feed}"}},
            pv=[PV | {"array": array, "forecast": {"provider": "open-meteo", "url": f"http://127.0.0.1:{forecast}"}}],
            batteries=[BATTERY | {"device": {"profile": "sunspec", "modbus": {"host": "127.0.0.1", "port": modbus}}}],
            load={
                "series": {"column": "load_kw"},
                "device": {"profile": "generic", "modbus": {"serial": str(tmp_path / "tty")}},
            },
            mqtt={"port": broker, "tls": True, "username": "me", "password": "${UNSET}"},
            influxdb={"url": f"http://127.0.0.1:{database}", "bucket": "b", "token": "${UNSET}"},
            service={"state_dir": "state"},
        )
        result = hil(ems, site, "--days", 0.25)
        assert result["runs"][0]["counts"]["points"] >= 6
        for trap in traps:
            trap.setblocking(False)
            with pytest.raises(BlockingIOError):
                trap.accept()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "site.yaml"]


@pytest.mark.parametrize("strategy", ["lookahead", "mpc"])
def test_a_planner_matches_its_replay_in_a_run_that_ends_before_the_data(ems, tmp_path, strategy):
    # It ends in cheap hours, in which only a planner that sees beyond the end would charge.
    result = hil(ems, spot_site(tmp_path), "--strategy", strategy, "--days", 0.375)
    for key in ("operating_cost", "battery_charge_kwh", "battery_discharge_kwh"):
        assert result[key] == approx(result["replay"][key], rel=0.02)


def test_a_moving_load_shows_its_gap_to_replay(ems, tmp_path):
    grid = GRID | {"export_limit_kw": 0}
    site = small_site(tmp_path, grid=grid, dispatch={"strategy": "self-consumption"}, step_minutes=5)
    result, again = (hil(ems, site, "--moving", "--seed", seed) for seed in (1, 2))
    assert result["load_kwh"] == approx(result["replay"]["load_kwh"]) == approx(20 / 6)
    assert result["replay"]["import_kwh"] == 0 < result["import_kwh"] != again["import_kwh"]
