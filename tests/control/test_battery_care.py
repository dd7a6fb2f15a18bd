"""Recharging below the minimum, the periodic full charge, and other batteries on the site."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, DIESEL, GRID, PV, Bench, changes, column

HOME = BATTERY | {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "soc_min": 0.1}
OTHER = HOME | {"name": "other", "capacity_kwh": 50}
SELF = {"strategy": "self-consumption"}
CHEAP = {"hub": {"discharge_above": 5, "charge_from_grid_below": 1, "soc_grid_target": 0.9}}
NIGHTS = GRID | {"buy": {"price": 0.3, "windows": [{"from": "00:00", "to": "07:00", "price": 0.1}]}}
DAY_S = 86_400


@pytest.mark.parametrize("strategy", ["hub", "self-consumption", "load-following"])
def test_a_drained_battery_is_recharged_gently_to_its_minimum_and_no_further(strategy):
    bench = Bench(grid=GRID, batteries=[HOME | {"soc_initial": 0.1}], load=1, dispatch={"strategy": strategy})
    bench.units["bank"].soc = 0.085
    assert column(bench.run(30), "bank") == [0] * 30
    bench.units["bank"].soc = 0.07
    trace = bench.run(1400)
    assert min(column(trace, "bank")) == approx(-1) and changes(column(trace, "bank")) == 2
    assert bench.units["bank"].soc == approx(0.1, abs=0.002) and not bench.alarms


def test_the_recharge_keeps_to_the_import_limit_and_drains_no_other_battery():
    bench = Bench(grid=GRID | {"import_limit_kw": 3}, batteries=[HOME, OTHER], load=2.5, dispatch=SELF)
    bench.units["bank"].soc = 0.05
    bench.run(30)
    assert [bench.now[name] for name in ("grid", "bank", "other")] == approx([3, -0.5, 0])


def test_a_battery_that_still_falls_is_a_critical_alarm():
    bench = Bench(grid=GRID, batteries=[HOME], load=1, traits={"bank": {"drain_kw": 5}})
    bench.units["bank"].soc = 0.07
    bench.run(300)
    assert [(alarm.key, alarm.severity) for alarm in bench.status.alarms] == [("soc_out_of_band:bank", "critical")]


def due(days, **sections):
    battery = HOME | {"full_charge_days": 14, "soc_initial": 0.89}
    bench = Bench(batteries=[battery], load=0.5, dispatch=SELF, **sections)
    bench.run(2)
    bench.clock_s += days * DAY_S
    bench.restart()
    return bench


def test_a_full_charge_takes_a_surplus_is_held_until_nothing_flows_and_is_remembered():
    bench = due(13.9, grid=GRID, pv=[PV | {"rated_kw": 8}], sun=5.5, traits={"bank": {"fixed_limits": True}})
    assert bench.run(900)[-1]["bank"] == approx(0, abs=0.1) and bench.units["bank"].soc == approx(0.9, abs=0.002)
    bench.clock_s += DAY_S / 4
    trace = bench.run(1500)
    assert bench.units["bank"].soc == approx(1, abs=1e-4) and max(column(trace, "grid")) < 0.1
    assert bench.told("bank") == 0 and not any(column(trace, "alarms"))
    bench.restart()
    assert bench.run(10, sun=0)[-1]["bank"] == approx(0.5) and not bench.alarms


def test_without_a_surplus_it_waits_for_the_cheap_hours():
    bench = due(14, grid=NIGHTS)
    assert bench.run(10)[-1]["bank"] == approx(0.5)
    bench.clock_s += DAY_S / 2
    assert bench.run(10)[-1]["bank"] < -1 and "full charge" in bench.status.reason


def test_one_that_cannot_be_had_is_reported():
    assert due(18, generators=[DIESEL]).run(5)[-1]["alarms"] == {"full_charge_overdue:bank"}


def test_an_operator_can_ask_for_one_and_is_told_when_a_plain_charge_can_do_nothing():
    bench = Bench(grid=GRID, batteries=[HOME | {"soc_initial": 0.9}], dispatch=SELF)
    bench.run(2)
    assert "no effect" in bench.operator.set_override("charge", None, 600)
    assert bench.operator.set_override("full_charge", None, 7200) is None
    bench.run(1700)
    assert bench.units["bank"].soc == approx(1, abs=1e-4) and bench.status.override is None


def beside_another(**sections):
    traits = {"other": {"autonomous": True, "ramp_seconds": 5, "response_seconds": 1}}
    bench = Bench(batteries=[HOME, OTHER], traits=traits, **sections)
    bench.lacks.add(("other", "power_kw"))
    return bench


@pytest.mark.parametrize("export_kw", [0, 20])
def test_what_another_battery_gives_is_no_surplus(export_kw):
    bench = beside_another(grid=GRID | {"export_limit_kw": export_kw}, load=9, dispatch=SELF)
    bench.run(30)
    trace = bench.run(60, load=0.5)
    assert min(column(trace, "bank")) >= 0 and bench.now["bank"] + bench.now["other"] == approx(0.5, abs=0.03)
    assert min(bench.now["bank"], bench.now["other"]) >= -0.03


def test_charging_from_the_grid_stops_if_it_only_drains_another_battery():
    bench = beside_another(grid=GRID, load=0.5, dispatch=CHEAP)
    assert column(bench.run(300)[20:], "bank") == [0] * 280 and bench.alarms == {"battery_transfer"}


def test_a_battery_that_is_stuck_exporting_is_absorbed_to_hold_the_limit():
    bench = Bench(grid=GRID | {"export_limit_kw": 0}, batteries=[HOME, OTHER], load=1, dispatch=SELF)
    bench.lacks.add(("other", "power_kw"))
    bench.units["other"].commands["power_kw"] = 4
    assert column(bench.run(120)[25:], "grid") == approx([0] * 95, abs=0.03)
