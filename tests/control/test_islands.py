"""Wherever the grid is absent or rejected, something forms the bus, or an alarm says why not."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, DIESEL, GRID, PV, Bench, changes, column

HOME = BATTERY | {"capacity_kwh": 40, "charge_kw": 10, "discharge_kw": 10, "soc_min": 0.1, "soc_max": 1}
SET = DIESEL | {"rated_kw": 15}
BY_MINUTE = {"interval_minutes": 1}


def cause(bench, key):
    return next(alarm.cause for alarm in bench.status.alarms if alarm.key == key)


def test_without_a_battery_a_genset_runs_however_much_sun_there_is():
    bench = Bench(pv=[PV], generators=[DIESEL | {"rated_kw": 60}], load=30, sun=80, dispatch=BY_MINUTE)
    trace = bench.run(200) + bench.run(200, load=40)
    assert column(trace[5:], "short") == [0] * 395 and (bench.now["diesel"], bench.now["roof"]) == approx((18, 22))


def test_pv_that_forms_a_grid_needs_none():
    bench = Bench(pv=[PV | {"grid_forming": True}], generators=[DIESEL], load=30, sun=80, dispatch=BY_MINUTE)
    assert set(column(bench.run(200), "diesel stage")) == {"stopped"} and bench.now["roof"] == approx(30)
    assert bench.run(90, sun=0)[-1]["diesel"] == approx(30)


def test_an_outage_in_full_sun_starts_the_genset_and_the_grids_return_stops_it():
    bench = Bench(grid=GRID, pv=[PV], generators=[DIESEL], load=30, sun=45)
    bench.run(10)
    bench.plant.blackout = True
    assert bench.run(200)[10]["short"] == 0 and bench.now["diesel"] == approx(12)
    bench.plant.blackout = False
    assert bench.run(140)[-1]["diesel stage"] == "stopped"


def test_a_bus_that_nothing_can_form_says_why():
    bench = Bench(pv=[PV], generators=[DIESEL], load=30, sun=80)
    bench.units["diesel"].local = True
    bench.run(10)
    assert cause(bench, "bus_dark") == "Nothing forms the bus: there is no battery, and diesel is locked out."


@pytest.mark.parametrize("strategy", ["hub", "load-following", "cycle-charging"])
@pytest.mark.parametrize("hidden", [set(), {"voltage_v"}])
def test_a_battery_that_cuts_off_above_its_minimum_gets_a_genset_and_does_so_once(strategy, hidden):
    traits = {"bank": {"cutoff_soc": 0.3, "fixed_limits": True}}
    dispatch = {"strategy": strategy, "hub": {"rules": [[0, 0, 0]] * 9}, "interval_minutes": 5}
    bench = Bench(batteries=[HOME | {"soc_initial": 0.301}], generators=[SET], load=5, dispatch=dispatch, traits=traits)
    bench.hidden |= hidden
    trace = bench.run(600)
    assert 0 < sum(kw > 0 for kw in column(trace, "short")) < 15
    assert any("bus_dark" in alarms for alarms in column(trace, "alarms"))
    bench.restart()
    bench.units["bank"].soc = 0.345
    trace = bench.run(1500)
    assert column(trace, "short") == [0] * 1500 and "battery_cut_off:bank" in bench.alarms


def test_it_is_relied_on_again_once_it_gives_power_below_that_level():
    bench = Bench(batteries=[HOME], generators=[SET], load=8, dispatch=BY_MINUTE | {"strategy": "load-following"})
    bench.units["bank"].traits = bench.units["bank"].traits.model_copy(update={"fixed_limits": True})
    bench.run(20)
    healthy = bench.units["bank"].traits
    bench.units["bank"].traits = healthy.model_copy(update={"cutoff_soc": 0.9})
    assert bench.run(60)[-1]["diesel"] == approx(8)
    bench.units["bank"].traits = healthy
    assert bench.run(400)[-1]["diesel stage"] == "stopped" and not bench.alarms


@pytest.mark.parametrize("load", [0, lambda s: 5 * (s < 20)])
def test_a_live_bus_without_load_starts_nothing(load):
    trace = Bench(batteries=[HOME], generators=[SET], load=load, dispatch={"strategy": "load-following"}).run(100)
    assert set(column(trace, "diesel stage")) == {"stopped"} and not any(column(trace, "alarms"))


def rejected(**grid):
    battery = HOME | {"soc_initial": 0.13}
    bench = Bench(grid=GRID | grid, batteries=[battery], generators=[SET], load=4, dispatch={"strategy": "hub"})
    bench.hidden.add("grid_present")
    bench.run(10)
    return bench


@pytest.mark.parametrize(
    ("quantity", "value", "word"), [("voltage_v", 160, "160 V"), ("frequency_hz", 46.5, "46.5 Hz")]
)
def test_a_grid_that_the_inverter_rejects_is_an_outage(quantity, value, word):
    bench = rejected()
    sound = getattr(bench.plant.mains, quantity)
    setattr(bench.plant.mains, quantity, value)
    trace = bench.run(1500)
    assert word in cause(bench, "grid_lost") and bench.alarms == {"grid_lost"}
    assert max(column(trace, "short")) == 0 and bench.units["bank"].soc > 0.095 and bench.now["diesel"] > 0
    setattr(bench.plant.mains, quantity, sound)
    assert not bench.run(70)[-1]["alarms"]


def test_the_range_of_voltage_can_be_set():
    bench = rejected(voltage_range_v=[220, 250])
    bench.shown["grid", "voltage_v"] = 215
    assert bench.run(5)[-1]["alarms"] == {"grid_lost"}


def test_a_weak_grid_that_carries_the_load_is_no_outage_by_default():
    bench = Bench(grid=GRID, pv=[PV], load=30)
    bench.hidden.add("grid_present")
    bench.shown["grid", "voltage_v"] = 165
    assert not bench.run(20)[-1]["alarms"]


def test_a_battery_that_carries_the_load_unasked_is_an_outage_whatever_the_voltage():
    bench = rejected()
    bench.plant.blackout = True
    bench.shown |= {("grid", "voltage_v"): 230, ("grid", "frequency_hz"): 50}
    trace = bench.run(1500)
    assert "against its command" in cause(bench, "grid_lost") and bench.alarms == {"grid_lost"}
    assert max(column(trace, "short")) == 0 and bench.units["bank"].soc > 0.09
    bench.plant.blackout = False
    assert not bench.run(150)[-1]["alarms"]


@pytest.mark.parametrize("silent", [True, False])
@pytest.mark.parametrize("follower", [True, False])
def test_a_charging_run_ends_when_the_battery_takes_no_more(silent, follower):
    traits = {"bank": {"full_soc": 0.97, "fixed_limits": silent}}
    generators, dispatch = [SET | {"start_stop_only": follower}], {"strategy": "cycle-charging"}
    bench = Bench(
        batteries=[HOME | {"soc_initial": 0.1}], generators=generators, load=6, dispatch=dispatch, traits=traits
    )
    bench.run(60)
    bench.units["bank"].soc = 0.969
    assert bench.run(170)[-1]["diesel stage"] == "stopped"
    assert set(column(bench.run(900), "diesel stage")) == {"stopped"} and not bench.alarms


def test_a_long_run_is_an_alarm():
    bench = Bench(grid=GRID, generators=[DIESEL | {"long_run_hours": 0.05}], load=100)
    assert not bench.run(170)[-1]["alarms"] and bench.run(20)[-1]["alarms"] == {"generator_long_run:diesel"}


def test_a_fuelled_genset_is_preferred():
    bench = Bench(generators=[DIESEL, DIESEL | {"name": "spare"}], load=20)
    bench.shown["diesel", "fuel_level"] = 0.03
    assert set(column(bench.run(60), "diesel stage")) == {"stopped"} and bench.now["spare"] == approx(20)


def test_one_that_runs_dry_hands_over_without_a_gap():
    traits = {"spare": {"crank_seconds": 30}}
    bench = Bench(generators=[DIESEL | {"cool_down_seconds": 0}, DIESEL | {"name": "spare"}], load=20, traits=traits)
    bench.run(60)
    bench.shown["diesel", "fuel_level"] = 0.04
    trace = bench.run(120)
    assert column(trace, "short") == [0] * 120 and (bench.now["diesel stage"], bench.now["spare"]) == ("stopped", 20)


def test_the_last_genset_runs_on_whatever_its_tank_shows():
    bench = Bench(generators=[DIESEL], load=20)
    bench.shown["diesel", "fuel_level"] = 0.03
    assert bench.run(100)[-1]["diesel"] == approx(20) and bench.alarms == {"fuel_low:diesel"}


def test_a_restart_resumes_the_warm_up():
    bench = Bench(grid=GRID, generators=[DIESEL | {"warm_up_seconds": 120}], load=120)
    bench.run(7)
    bench.restart()
    assert column(bench.run(130), "diesel")[:114] == [0] * 114 and bench.now["diesel"] == approx(40)


def test_a_silent_battery_that_is_declared_switched_off_ends_the_fail_safe():
    batteries = [BATTERY, HOME | {"name": "small"}]
    bench = Bench(batteries=batteries, pv=[PV], generators=[DIESEL], load=20, sun=50, dispatch=BY_MINUTE)
    bench.run(10)
    bench.silent.add("small")
    bench.units["small"].tripped = True
    assert bench.run(10)[-1]["state"] == "fail_safe"
    bench.operator.set_lockout("small", True, switched_off=True)
    bench.restart()
    trace = bench.run(300)
    assert (bench.now["roof"], bench.now["bank"], bench.now["diesel"]) == approx((50, -30, 0))
    assert bench.alarms == {"locked_out:small"} and changes(column(trace[200:], "state")) == 0
