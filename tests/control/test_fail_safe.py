"""Inputs that go stale or wrong, the grid that goes, and what is left behind at shutdown."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, DIESEL, GRID, NOON_S, PV, Bench, changes, column

LOADS = [
    {"name": "pump", "rated_kw": 20, "priority": 2, "min_off_minutes": 1},
    {"name": "sauna", "rated_kw": 20, "priority": 1, "min_off_minutes": 1},
]
SPOT = GRID | {"buy": {"series": {"column": "price"}}}
BY_PRICE = {"hub": {"discharge_above": 0.5, "charge_from_grid_below": 0.2}}


def test_without_its_meter_a_site_rests_the_battery_and_limits_pv_to_the_export_limit():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=10, sun=60)
    bench.run(10)
    bench.silent.add("grid")
    bench.run(5)
    assert (bench.now["bank"], bench.now["roof"], bench.now["state"]) == (0, 20, "fail_safe")
    assert bench.alarms == {"fail_safe", "device_offline:grid"}
    assert bench.status.grid_kw is None and bench.status.load_kw is None
    bench.silent.clear()
    trace = bench.run(10)
    assert bench.now["bank"] == approx(-50) and not bench.alarms and min(column(trace, "grid")) >= -20 - 1e-6


def test_a_load_meter_stands_in_for_the_grid_meter():
    bench = Bench(grid=GRID, batteries=[BATTERY], meter=True, load=10)
    bench.silent.add("grid")
    assert bench.run(5, load=25)[-1]["bank"] == approx(25) and bench.status.grid_kw == approx(0)


def test_a_device_that_is_dead_from_the_start_delays_nothing_and_is_never_zero():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=30, sun=10)
    bench.silent.add("roof")
    assert bench.run(1)[-1]["bank"] == approx(20)
    assert bench.status.renewable_kw is None and bench.status.load_kw is None
    bench.silent.clear()
    bench.run(5)
    assert (bench.status.renewable_kw, bench.status.load_kw, bench.now["bank"]) == approx((10, 30, 20))


def test_a_source_that_falls_silent_casts_no_doubt_on_the_meter():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=30, sun=15)
    bench.run(20)
    bench.silent.add("roof")
    assert bench.run(30)[-1]["alarms"] == {"device_offline:roof"}


def test_an_inverter_whose_reading_is_right_only_at_zero_is_not_switched_on_and_off():
    bench = Bench(grid=GRID | {"export_limit_kw": 0}, pv=[PV], load=30, sun=50)
    bench.terminals["roof"].reversed = True
    assert changes(column(bench.run(170), "roof")) == 0
    bench.terminals["roof"].reversed = False
    assert bench.run(30)[-1]["roof"] == approx(30)


def test_a_sleeping_inverter_gives_nothing_and_is_no_fault():
    bench = Bench(grid=GRID, pv=[PV], load=30)
    bench.hidden.add(("roof", "power_kw"))
    bench.shown["roof", "asleep"] = 1
    bench.run(20)
    assert (bench.status.renewable_kw, bench.status.load_kw) == (0, 30) and not bench.alarms


def test_without_a_charge_level_the_battery_rests_on_grid_and_the_generator_carries_an_island():
    bench = Bench(grid=GRID, batteries=[BATTERY], generators=[DIESEL], load=30)
    bench.run(5)
    bench.hidden.add("soc")
    assert bench.run(10)[-1]["bank"] == 0 and bench.alarms == {"reading_missing:bank"}
    bench.plant.blackout = True
    assert bench.run(40)[-1]["diesel"] == approx(30) and bench.told("bank") is None


def test_an_island_that_loses_sight_of_its_battery_runs_the_generator():
    bench = Bench(batteries=[BATTERY], generators=[DIESEL], pv=[PV], load=30, sun=60)
    bench.run(10)
    bench.silent.add("bank")
    bench.units["bank"].commands.clear()
    bench.run(40)
    assert (bench.now["diesel"], bench.now["roof"], bench.now["state"]) == (approx(30), 0, "fail_safe")


@pytest.mark.parametrize(("load", "sun", "meter"), [(4, 0, False), (10, 20, False), (10, 20, True), (30, 25, False)])
def test_a_reversed_meter_is_reported_and_never_flipped(load, sun, meter):
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=load, sun=sun, meter=meter)
    bench.terminals["grid"].reversed = True
    bench.run(40)
    assert "power_balance" in bench.alarms
    assert bench.now["bank"] == approx(load - sun if meter else 0)
    bench.terminals["grid"].reversed = False
    bench.run(80)
    assert not bench.alarms and bench.now["grid"] == approx(0, abs=0.3)


@pytest.mark.parametrize("reversed_s", [1100, 2200])
def test_a_meter_mended_after_long_is_trusted_again_within_ten_minutes(reversed_s):
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=30, sun=25)
    bench.terminals["grid"].reversed = True
    bench.run(reversed_s)
    bench.terminals["grid"].reversed = False
    bench.run(600)
    assert not bench.alarms


def test_a_frozen_meter_is_caught_and_trusted_again_when_it_moves():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.run(10)
    bench.shown["grid", "power_kw"] = 4.0
    trace = bench.run(60)
    assert {"meter_frozen", "fail_safe"} <= bench.alarms and bench.now["bank"] == 0
    assert max(column(trace, "bank")) <= 30
    bench.shown.clear()
    assert bench.run(5)[-1]["bank"] == approx(10) and not bench.alarms


def test_without_a_price_self_consumption_takes_over_and_says_so():
    bench = Bench(grid=SPOT, batteries=[BATTERY], load=10, dispatch=BY_PRICE)
    assert bench.run(2)[-1]["bank"] == approx(10) and not bench.alarms
    bench.run(1)
    assert (bench.status.strategy, bench.status.buy_per_kwh, bench.alarms) == ("self-consumption", None, {"no_price"})
    assert bench.status.reason.startswith("No price is known") and "nan" not in bench.status.reason
    bench.market.spot, bench.market.revision = 0.1, 1
    assert bench.run(1)[-1]["bank"] == approx(-50) and bench.status.strategy == "hub" and not bench.alarms


def test_a_gateway_that_boots_in_1970_rests_its_calendar_and_keeps_its_timers():
    grid = GRID | {"buy": {"price": 0.3, "windows": [{"from": "00:00", "to": "05:00", "price": 0.1}]}}
    diesel = DIESEL | {"min_run_minutes": 3}
    bench = Bench(
        grid=grid,
        batteries=[BATTERY],
        generators=[diesel],
        load=10,
        dispatch=BY_PRICE | {"interval_minutes": 1},
        start_s=30,
    )
    assert bench.run(5)[-1]["bank"] == approx(10) and bench.alarms == {"clock", "no_price"}
    trace = bench.run(10, load=150)
    trace += bench.run(60, load=10, clock_s=NOON_S)
    assert not bench.alarms and bench.status.buy_per_kwh == 0.3
    trace += bench.run(200, clock_s=NOON_S - 90)
    stages = column(trace, "diesel stage")
    assert (stages.count("warming up"), stages.count("running"), stages.count("cooling down")) == (
        20,
        approx(190, abs=30),
        60,
    )


def test_the_outage_reserve_is_kept_on_grid_and_spent_off_it():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10, dispatch={"outage_reserve_soc": 0.5})
    assert bench.run(5)[-1]["bank"] == 0
    bench.plant.blackout = True
    bench.run(100)
    assert bench.told("bank") == approx(10) and bench.alarms == {"grid_lost"} and bench.status.on_grid is False
    bench.plant.blackout = False
    trace = bench.run(70)
    assert column(trace, "grid")[:60] == approx([0] * 60, abs=1e-6) and trace[-1]["bank"] < 0 and not bench.alarms


@pytest.mark.parametrize("witness", [True, False])
def test_an_outage_that_takes_the_meter_with_it_still_starts_the_generator(witness):
    bench = Bench(grid=GRID, batteries=[BATTERY | {"soc_initial": 0.22}], generators=[DIESEL], load=30)
    bench.hidden |= set() if witness else {"grid_present"}
    bench.run(5)
    bench.plant.blackout = True
    bench.silent.add("grid")
    assert bench.run(60)[-1]["diesel"] >= 12 and "grid_lost" in bench.alarms


def test_a_dead_voltage_means_an_outage_only_from_a_meter_that_measures_one():
    for measures in (True, False):
        bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
        bench.hidden.add("grid_present")
        bench.shown |= {} if measures else {("grid", "voltage_v"): 0.0}
        assert not bench.run(10)[-1]["alarms"]
        bench.plant.blackout = measures
        assert ("grid_lost" in bench.run(10)[-1]["alarms"]) == measures


def test_a_site_with_only_a_load_meter_finds_the_grid_gone_and_back():
    bench = Bench(
        grid=GRID | {"device": None}, batteries=[BATTERY], meter=True, load=10, dispatch={"outage_reserve_soc": 0.5}
    )
    bench.hidden.add("grid_present")
    bench.run(10)
    bench.plant.blackout = True
    assert bench.run(15)[-1]["alarms"] == {"grid_lost"}
    bench.plant.blackout = False
    assert not bench.run(80, load=20)[-1]["alarms"]


def test_an_island_curtails_to_what_load_and_battery_take():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY | {"soc_initial": 0.9}], load=10, sun=25)
    bench.run(10)
    bench.plant.blackout = True
    assert column(bench.run(20), "bank")[1:] == approx([0] * 19, abs=1e-6)


def test_loads_are_shed_and_restored_by_priority():
    bench = Bench(grid=GRID, batteries=[BATTERY], switchable_loads=LOADS, load=65)
    bench.run(10)
    bench.plant.blackout = True
    trace = bench.run(200)
    assert (bench.now["pump"], bench.now["sauna"], bench.now["short"]) == (-20, 0, 0)
    assert changes(column(trace, "sauna")) <= 1 and bench.status.unserved_kw == 20
    bench.run(20, load=85)
    assert (bench.now["pump"], bench.now["sauna"], bench.now["short"]) == (0, 0, 0)
    bench.restart()
    bench.plant.blackout = False
    trace = bench.run(150)
    assert 60 < column(trace, "pump").index(-20) < column(trace, "sauna").index(-20) and not bench.alarms


def test_a_generator_is_started_to_bring_a_shed_load_back():
    bench = Bench(
        batteries=[BATTERY], generators=[DIESEL], switchable_loads=LOADS, load=65, dispatch={"interval_minutes": 1}
    )
    trace = bench.run(400)
    assert bench.now["sauna"] == -20 and changes(column(trace, "sauna")) <= 2 and bench.now["short"] == 0


def test_a_load_is_shed_to_spare_an_island_battery():
    loads = [LOADS[0] | {"shed_below_soc": 0.4}]
    bench = Bench(batteries=[BATTERY | {"soc_initial": 0.401}], pv=[PV], switchable_loads=loads, load=30)
    assert bench.run(60)[-1]["pump"] == 0
    assert bench.run(200, sun=60)[-1]["pump"] == 0
    bench.units["bank"].soc = 0.46
    assert bench.run(30)[-1]["pump"] == -20


def test_a_load_that_someone_else_switched_off_is_not_switched_on():
    bench = Bench(grid=GRID, switchable_loads=LOADS, load=110)
    bench.units["sauna"].commands["on"] = 0
    bench.run(20)
    assert bench.run(200, load=50)[-1]["pump"] == -20 and bench.now["sauna"] == 0


def test_shutdown_on_grid_releases_the_battery_stops_the_generator_and_keeps_the_export_limit():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], generators=[DIESEL], load=160)
    bench.run(40)
    bench.load, bench.sun = 0, 100
    bench.shut_down()
    assert not bench.units["bank"].commands and not bench.units["diesel"].running
    assert bench.plant.grid_kw == approx(-20)


def test_a_restart_keeps_the_generator_that_carries_an_island():
    bench = Bench(batteries=[BATTERY | {"soc_initial": 0.2}], generators=[DIESEL], pv=[PV], load=30)
    bench.run(60)
    bench.shut_down()
    assert bench.units["diesel"].flow_kw == approx(30)
    bench.restart()
    trace = bench.run(20)
    assert set(column(trace, "diesel stage")) == {"running"} and column(trace, "diesel")[3:] == approx([30] * 17)


def test_a_restart_does_not_lift_curtailment_past_the_export_limit():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=10, sun=100)
    bench.run(20)
    bench.shut_down()
    bench.restart()
    trace = bench.run(20)
    assert min(column(trace, "grid")) >= -20 - 1e-6 and bench.now["roof"] == approx(80)


def test_observing_decides_without_mistaking_the_plant_for_disobedient():
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], generators=[DIESEL], load=160, observing=True)
    bench.run(300)
    assert (bench.told("bank"), bench.told("diesel")) == approx((50, 30)) and bench.alarms == {"import_limit"}
    bench.run(700, load=10, sun=100)
    assert (bench.told("roof", "limit_kw"), bench.told("diesel", "run")) == (approx(80), 0)
