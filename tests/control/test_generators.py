"""The generator's sequence, and sharing among several."""

from itertools import groupby

import pytest
from pytest import approx

from ems.telemetry.controls import Refused
from tests.control.bench import BATTERY, DIESEL, GRID, NOON_S, PV, Bench, changes, column

EMPTY = BATTERY | {"soc_initial": 0.2}
FULL = BATTERY | {"soc_initial": 0.9}
FOLLOWER = DIESEL | {"start_stop_only": True}
BY_MINUTE = {"interval_minutes": 1}


def stages(trace, name="diesel"):
    return [(stage, len(list(rows))) for stage, rows in groupby(column(trace, f"{name} stage"))]


def test_warm_up_counts_from_a_late_confirmation_and_no_power_is_credited_before():
    bench = Bench(
        grid=GRID, generators=[DIESEL], batteries=[BATTERY], load=160, traits={"diesel": {"crank_seconds": 25}}
    )
    trace = bench.run(60)
    assert stages(trace) == [("starting", 25), ("warming up", 20), ("running", 15)]
    assert column(trace, "diesel")[:45] == [0] * 45 and column(trace, "bank") == approx([50] * 60)
    # From 12 kW to 40 kW in 5 s is 5.6 kW a second.
    assert column(trace, "diesel")[45:51] == approx([12, 17.6, 23.2, 28.8, 30, 30])


def test_minimum_run_unloaded_cool_down_and_minimum_rest():
    diesel = DIESEL | {"min_run_minutes": 5, "min_rest_minutes": 3}
    bench = Bench(grid=GRID, generators=[diesel], load=100, dispatch=BY_MINUTE)
    trace = bench.run(30) + bench.run(340, load=50) + bench.run(200, load=100)
    assert stages(trace)[:6] == [
        *[("starting", 1), ("warming up", 20), ("running", 280), ("cooling down", 60), ("stopping", 1)],
        ("stopped", 180 + 3),
    ]
    assert {row["diesel"] for row in trace[30:300]} == {12} and {row["diesel"] for row in trace[301:540]} == {0}


def test_a_set_that_is_cooling_down_takes_the_load_again_at_once():
    bench = Bench(grid=GRID, generators=[DIESEL], load=100, dispatch=BY_MINUTE)
    bench.run(50)
    assert bench.run(20, load=50)[-1]["diesel stage"] == "cooling down"
    assert bench.run(3, load=100)[-1]["grid"] == approx(80)


def test_failed_starts_are_spaced_and_limited_and_the_alarm_outlives_a_restart():
    bench = Bench(grid=GRID, generators=[DIESEL], load=100)
    bench.units["diesel"].fails_to_start = True
    trace = bench.run(400)
    assert [seconds for stage, seconds in stages(trace) if stage == "starting"] == [45, 45, 45]
    assert all(seconds >= 29 for stage, seconds in stages(trace) if stage == "stopped")
    assert "generator_retry:diesel" in trace[60]["alarms"] and bench.told("diesel", "run") == 0
    bench.units["diesel"].fails_to_start = False
    bench.restart()
    assert stages(bench.run(100)) == [("stopped", 100)]
    assert [alarm.key for alarm in bench.status.alarms if alarm.latched] == ["generator_failed:diesel"]
    bench.operator.clear_alarm("generator_failed:diesel")
    assert bench.run(40)[-1]["diesel"] == approx(20) and not bench.alarms


def test_the_next_set_stands_in_for_one_that_fails_and_is_not_displaced():
    bench = Bench(grid=GRID, generators=[DIESEL, DIESEL | {"name": "spare"}], load=100, dispatch=BY_MINUTE)
    bench.units["diesel"].fails_to_start = True
    assert bench.run(80)[-1]["spare"] == approx(20)
    bench.units["diesel"].fails_to_start = False
    assert column(bench.run(200), "spare") == approx([20] * 200)


def test_a_trip_hands_the_load_to_the_battery_and_is_retried():
    bench = Bench(generators=[DIESEL], batteries=[BATTERY | {"discharge_kw": 25}], load=30)
    bench.run(40)
    bench.units["diesel"].tripped = True
    assert "generator_retry:diesel" in bench.run(5, load=24)[-1]["alarms"] and bench.told("bank") == approx(24)
    bench.units["diesel"].tripped = False
    assert bench.run(70, load=30)[-1]["diesel"] == approx(12)


def test_sets_share_above_their_minimum_by_headroom():
    big = {"name": "big", "rated_kw": 100, "min_load": 0.5}
    bench = Bench(grid=GRID, generators=[DIESEL, big], load=80 + 101)
    bench.run(40)
    # The minimums are 12 and 50; the other 39 kW is half of the headrooms of 28 and 50.
    assert (bench.now["diesel"], bench.now["big"]) == approx((26, 75))


def test_a_group_of_machines_runs_at_the_minimum_of_those_that_are_needed():
    bench = Bench(grid=GRID, generators=[DIESEL | {"rated_kw": 120, "unit_kw": 40}], load=85)
    assert bench.run(40)[-1]["diesel"] == approx(12)
    assert bench.run(5, load=150)[-1]["diesel"] == approx(70)


def test_a_set_that_falls_short_brings_in_the_next():
    bench = Bench(grid=GRID, generators=[DIESEL, DIESEL | {"name": "spare"}], load=115)
    obey = bench.terminals["diesel"].command
    bench.terminals["diesel"].command = lambda control, value: obey(control, min(value, 15))
    assert column(bench.run(120), "grid")[70:] == approx([80] * 50, abs=0.3)


def test_a_passing_spike_starts_nothing():
    bench = Bench(grid=GRID, generators=[DIESEL], load=lambda s: 100 if s % 20 in (5, 6) else 50)
    assert stages(bench.run(100)) == [("stopped", 100)]


def test_a_load_that_comes_and_goes_causes_one_start_an_interval():
    bench = Bench(grid=GRID, generators=[DIESEL], load=lambda s: 100 if s % 100 < 10 else 50)
    assert [stage for stage, _ in stages(bench.run(800))] == ["starting", "warming up", "running"]


def test_an_island_starts_its_generator_before_the_battery_is_empty():
    # 30 kW takes 7.9 kWh in a quarter hour, so 8 kWh last a few seconds into the next interval.
    bench = Bench(
        generators=[DIESEL],
        batteries=[BATTERY | {"soc_initial": 0.24}],
        load=30,
        traits={"diesel": {"crank_seconds": 20}},
    )
    trace = bench.run(1000)
    assert trace[800]["diesel stage"] == "stopped" and trace[900]["diesel"] > 12
    assert bench.units["bank"].soc >= 0.2


def test_a_dark_island_starts_its_generator_though_no_load_shows():
    battery = BATTERY | {"soc_min": 0, "soc_initial": 0}
    for sections in ({"batteries": [battery]}, {"pv": [PV]}):
        bench = Bench(generators=[DIESEL, DIESEL | {"name": "spare"}], load=60, **sections)
        trace = bench.run(120)
        assert trace[-1]["short"] == 0 and (trace[-1]["diesel"], trace[-1]["spare"]) == approx((30, 30))


def test_quiet_hours_hold_back_a_wish_but_not_a_need():
    diesel = DIESEL | {"quiet_hours": [{"from": "22:00", "to": "06:00"}]}
    bench = Bench(grid=GRID, generators=[diesel], load=30, start_s=NOON_S + 10 * 3600 - 60)
    bench.run(2)
    bench.operator.set_override("generator", None, 3600)
    assert bench.run(50)[-1]["diesel"] == approx(40)
    assert bench.run(80)[-1]["diesel stage"] == "stopped"
    assert bench.run(40, load=100)[-1]["diesel"] == approx(20)


def test_the_battery_steers_a_set_that_can_only_be_started_and_stopped():
    bench = Bench(generators=[FOLLOWER], batteries=[EMPTY], load=5, dispatch={"strategy": "cycle-charging"})
    trace = bench.run(60)
    assert (bench.now["diesel"], bench.now["bank"]) == approx((40, -35))
    assert ("diesel", "power_kw") not in bench.cycle.commands
    trace += bench.run(20, load=35)
    assert (bench.now["diesel"], bench.now["bank"]) == approx((40, -5))
    assert max(column(trace, "reverse")) == 0


def test_on_grid_such_a_set_carries_what_the_battery_leaves_and_the_grid_the_rest():
    bench = Bench(grid=GRID | {"import_limit_kw": 25}, generators=[FOLLOWER], batteries=[EMPTY], load=30)
    bench.run(40)
    assert (bench.now["diesel"], bench.now["grid"]) == approx((30, 0))
    bench.run(10, load=50)
    assert (bench.now["diesel"], bench.now["grid"]) == approx((40, 10)) and not bench.alarms


def test_a_device_without_a_set_point_is_steered_so_too():
    bench = Bench(generators=[DIESEL], batteries=[EMPTY], load=5)
    bench.lacks.add(("diesel", "power_kw"))
    bench.units["diesel"].follows_load = True
    bench.run(40)
    assert (bench.now["diesel"], bench.now["bank"]) == approx((12, -7))


@pytest.mark.parametrize("diesel", [DIESEL, FOLLOWER])
def test_below_minimum_load_it_curtails_then_dumps_then_alarms(diesel):
    dump = {"name": "heater", "rated_kw": 5}
    bench = Bench(generators=[diesel | {"min_run_minutes": 30}], pv=[PV], dump_loads=[dump], load=20)
    bench.run(60)
    bench.run(15, sun=50)
    assert [bench.now[name] for name in ("diesel", "roof", "heater")] == approx([12, 8, 0])
    bench.run(15, load=9)
    assert [bench.now[name] for name in ("diesel", "roof", "heater")] == approx([12, 0, -3]) and not bench.alarms
    bench.run(45, load=2)
    assert [bench.now[name] for name in ("diesel", "roof", "heater")] == approx([7, 0, -5])
    assert bench.alarms == {"generator_underload:diesel"}


def test_a_dump_load_that_only_switches_does_not_chatter():
    bench = Bench(
        generators=[DIESEL], dump_loads=[{"name": "heater", "rated_kw": 10}], load=lambda s: 12 + 2 * (-1) ** (s // 3)
    )
    bench.lacks.add(("heater", "power_kw"))
    trace = bench.run(200)[40:]
    assert 0 < changes(column(trace, "heater")) <= 160 / 30 + 1 and min(column(trace, "heater")) == -10


def test_an_underloaded_set_that_is_not_needed_stops():
    bench = Bench(generators=[DIESEL], batteries=[FULL], load=60)
    bench.run(60)
    assert bench.run(120, load=5)[-1]["diesel stage"] == "stopped"


def test_a_set_is_stopped_rather_than_driven_by_wind_that_cannot_be_curtailed():
    wind = [{"name": "mill", "rated_kw": 50}]
    bench = Bench(
        generators=[FOLLOWER | {"min_run_minutes": 30}],
        batteries=[BATTERY | {"charge_kw": 5, "discharge_kw": 20}],
        wind=wind,
        load=30,
    )
    bench.lacks.add(("mill", "limit_kw"))
    bench.run(60)
    bench.shown["mill", "power_kw"] = 45
    bench.shown["diesel", "power_kw"] = -10
    bench.run(5, sun=45)
    assert not bench.units["diesel"].running


def test_reverse_power_that_control_does_not_end_stops_the_set():
    bench = Bench(grid=GRID, generators=[DIESEL | {"min_run_minutes": 30}], load=100)
    bench.run(60)
    bench.shown["diesel", "power_kw"] = -3
    bench.run(5)
    assert not bench.units["diesel"].running
    assert "reverse power" in next(a.cause for a in bench.status.alarms if a.key == "generator_retry:diesel")


def test_a_set_in_local_mode_or_locked_out_is_never_commanded():
    bench = Bench(grid=GRID, generators=[DIESEL, DIESEL | {"name": "spare"}], load=50)
    bench.run(2)
    bench.units["diesel"].local = True
    bench.operator.set_lockout("spare", True)
    bench.restart()
    for _ in range(30):
        bench.run(1, load=100)
        assert not bench.cycle.commands
    assert {"locked_out:diesel", "locked_out:spare"} <= bench.alarms
    assert {device.name: device.lockout for device in bench.status.devices} == {
        "grid": None,
        "diesel": "panel",
        "spare": "operator",
    }
    with pytest.raises(Refused, match="locked out"):
        bench.operator.set_override("generator", None, 60)
    bench.operator.set_lockout("spare", False)
    assert bench.run(40)[-1]["spare"] == approx(20)


def test_a_set_run_by_hand_on_an_island_keeps_its_minimum_load():
    bench = Bench(generators=[FOLLOWER], batteries=[BATTERY], pv=[PV], load=20)
    bench.run(5)
    bench.operator.set_lockout("diesel", True)
    bench.units["diesel"].commands["run"] = 1
    bench.run(30)
    assert bench.run(30, sun=100)[-1]["diesel"] >= 12 - 0.3


def test_a_restart_keeps_a_run_and_its_minimum_time():
    bench = Bench(grid=GRID, generators=[DIESEL | {"min_run_minutes": 5}], load=100, dispatch=BY_MINUTE)
    bench.run(100)
    bench.restart()
    assert stages(bench.run(230, load=50))[0] == ("running", 201)


def test_a_restart_keeps_a_rest():
    bench = Bench(grid=GRID, generators=[DIESEL | {"min_rest_minutes": 5}], load=100, dispatch=BY_MINUTE)
    bench.run(50)
    bench.run(80, load=50)
    bench.restart()
    assert stages(bench.run(300, load=100))[0] == ("stopped", approx(291, abs=4))


@pytest.mark.parametrize("hidden", [{"running"}, {"running", "rpm"}])
def test_speed_or_power_alone_confirms_a_start(hidden):
    bench = Bench(grid=GRID, generators=[DIESEL], load=100, dispatch=BY_MINUTE)
    bench.hidden |= hidden
    assert bench.run(50)[-1]["diesel"] == approx(20)
    assert bench.run(100, load=50)[-1]["diesel stage"] == "stopped" and not any(column(bench.trace, "alarms")[50:])


def test_a_set_whose_power_reading_fails_is_not_counted_twice():
    bench = Bench(grid=GRID, generators=[DIESEL], batteries=[BATTERY], load=160)
    bench.run(60)
    bench.hidden.add(("diesel", "power_kw"))
    assert column(bench.run(30), "grid") == approx([80] * 30) and bench.status.generator_kw is None
    assert bench.alarms == {"reading_missing:diesel"}


def test_an_island_without_its_battery_keeps_a_set_running_and_loaded_whatever_the_sun():
    bench = Bench(
        generators=[DIESEL | {"min_load": 0}], batteries=[BATTERY], pv=[PV], load=30, sun=60, dispatch=BY_MINUTE
    )
    bench.run(10)
    bench.units["bank"].local = True
    trace = bench.run(200)[40:]
    assert column(trace, "diesel") == approx([1.2] * 160) and column(trace, "roof") == approx([28.8] * 160)


def test_a_set_that_takes_up_an_unseen_load_is_not_blamed_for_it():
    bench = Bench(generators=[DIESEL], batteries=[BATTERY | {"soc_min": 0, "soc_initial": 0}], load=20)
    bench.run(60)
    bench.silent.add("bank")
    bench.run(5)
    assert bench.run(100, load=35)[-1]["alarms"] == {"fail_safe", "device_offline:bank"}
    bench.silent.clear()
    assert not bench.run(10)[-1]["alarms"] and bench.told("diesel") == approx(35)


def test_a_set_that_gives_too_much_is_reported_and_planned_around():
    bench = Bench(grid=GRID, generators=[DIESEL | {"min_run_minutes": 30}], batteries=[BATTERY], load=170)
    bench.run(60)
    bench.deaf.add("diesel")
    trace = bench.run(100, load=10)
    assert column(trace, "grid")[10:] == approx([0] * 90, abs=0.3) and bench.alarms == {"not_following:diesel"}


def test_low_fuel_is_reported():
    bench = Bench(grid=GRID, generators=[DIESEL])
    bench.shown["diesel", "fuel_level"] = 0.08
    assert bench.run(65)[-1]["alarms"] == {"fuel_low:diesel"}


def test_a_set_that_will_not_stop_is_reported():
    bench = Bench(grid=GRID, generators=[DIESEL], load=100, dispatch=BY_MINUTE)
    bench.run(50)
    bench.deaf.add("diesel")
    bench.run(700, load=50)
    assert "generator_not_stopping:diesel" in bench.alarms
