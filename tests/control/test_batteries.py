"""Charge estimation, live limits and sharing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ems.control.units.kind import fill_level
from ems.telemetry.controls import Refused
from tests.control.bench import BATTERY, GRID, PV, Bench, changes, column

CHEAP = {"hub": {"discharge_above": 1, "charge_from_grid_below": 1, "soc_grid_target": 0.545}}


def test_whole_percent_counts_cause_no_steps_in_power():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10, dispatch=CHEAP, traits={"bank": {"soc_step": 0.01}})
    battery = column(bench.run(1300), "bank")
    # 4.5% of 200 kWh in a quarter hour, at 95% efficiency.
    assert battery[:830] == approx([-9 / 0.25 / 0.95] * 830, abs=0.5)
    assert bench.units["bank"].soc == approx(0.545, abs=0.003) and battery[1100:] == [0] * 200


def test_a_charge_level_that_flickers_at_its_target_moves_nothing():
    bench = Bench(grid=GRID, batteries=[BATTERY | {"soc_initial": 0.545}], load=10, dispatch=CHEAP)
    for second in range(100):
        bench.shown["bank", "soc"] = 0.54 + 0.01 * (second % 2)
        bench.run(1)
    assert changes(column(bench.trace, "bank")) <= 1 and bench.now["bank"] == 0


def test_a_charge_level_that_freezes_is_reckoned_so_the_band_still_holds():
    bench = Bench(grid=GRID, batteries=[BATTERY | {"capacity_kwh": 20}], load=30, dispatch={"interval_minutes": 1})
    bench.shown["bank", "soc"] = 0.5
    bench.run(900)
    assert bench.units["bank"].soc == approx(0.2, abs=0.02) and bench.alarms == {"soc_frozen:bank"}


def test_below_its_band_it_keeps_its_true_level_and_may_only_charge():
    bench = Bench(grid=GRID, batteries=[BATTERY], pv=[PV], load=30)
    assert bench.run(5)[-1]["bank"] == approx(30)
    bench.units["bank"].soc = 0.17
    assert bench.run(1)[-1]["bank"] == 0 and bench.status.soc == approx(0.17)
    assert bench.alarms == {"soc_out_of_band:bank"}
    assert bench.run(5, sun=50)[-1]["bank"] == approx(-20)


def test_above_its_band_it_may_only_discharge():
    bench = Bench(grid=GRID, batteries=[BATTERY], pv=[PV], load=30, sun=45)
    bench.run(5)
    bench.units["bank"].soc = 0.97
    assert bench.run(1)[-1]["bank"] == 0
    assert bench.run(5, sun=0)[-1]["bank"] == approx(30)


def test_live_limits_bind_at_once_however_small_the_change():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=30)
    bench.run(5)
    for limit_kw in (12.0, 11.99, 0.0):
        bench.shown["bank", "discharge_limit_kw"] = limit_kw
        assert bench.run(1)[-1]["bank"] == limit_kw


def test_batteries_share_by_the_energy_each_has_left_within_their_own_limits():
    small = BATTERY | {"name": "small", "capacity_kwh": 100, "discharge_kw": 12}
    bench = Bench(grid=GRID, batteries=[BATTERY, small], load=30)
    assert [bench.run(2)[-1][name] for name in ("bank", "small")] == approx([20, 10], abs=0.01)
    assert [bench.run(2, load=60)[-1][name] for name in ("bank", "small")] == approx([48, 12])
    bench.units["small"].soc = 0.05
    assert [bench.run(2, load=30)[-1][name] for name in ("bank", "small")] == approx([30, 0])


def test_one_battery_takes_over_from_another_that_is_silent_or_stuck():
    for trouble in ("silent", "deaf"):
        bench = Bench(grid=GRID, batteries=[BATTERY, BATTERY | {"name": "twin"}], load=30)
        bench.run(20)
        getattr(bench, trouble).add("twin")
        bench.units["twin"].commands.clear()
        assert column(bench.run(40), "grid")[10:] == approx([0] * 30, abs=0.2)


def test_a_battery_that_does_the_opposite_is_written_anew_twice_and_then_left_to_rest():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=30)
    obey = bench.terminals["bank"].command
    bench.terminals["bank"].command = lambda control, kw: obey(control, -kw)
    resends = 0
    for _ in range(120):
        bench.run(1)
        resends += len(bench.cycle.resends)
    assert resends == 2 and column(bench.trace, "bank")[40:] == [0] * 80
    assert bench.alarms == {"not_following:bank"}


def test_hold_that_leaves_an_old_target_active_is_an_alarm():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=3)
    bench.run(10)
    bench.deaf.add("bank")
    bench.operator.set_override("hold", None, 600)
    bench.run(40)
    assert bench.alarms == {"not_following:bank"}


def test_an_override_passes_through_the_limits_and_expires_whatever_the_clock_does():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.run(2)
    bench.operator.set_override("discharge", 1000, 60)
    assert bench.run(5)[-1]["grid"] == approx(-20) and bench.status.limit == "export_limit"
    bench.operator.set_override("charge", None, 60)
    assert bench.run(5, load=60)[-1]["bank"] == approx(-20) and "operator" in bench.status.reason
    bench.clock_s -= 7200
    assert bench.run(54)[-1]["bank"] < 0 and bench.run(2)[-1]["bank"] == approx(50)
    assert bench.status.override is None


def test_an_override_survives_a_restart_only_while_its_age_can_be_told():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.run(2)
    bench.operator.set_override("charge", 5, 60)
    bench.restart()
    assert bench.run(2)[-1]["bank"] == approx(-5)
    bench.restart()
    assert bench.run(2, clock_s=0)[-1]["bank"] == approx(10)


def test_an_override_without_a_battery_is_refused():
    bench = Bench(grid=GRID, pv=[PV])
    bench.run(2)
    with pytest.raises(Refused, match="No battery"):
        bench.operator.set_override("charge", None, 60)


@given(st.floats(0, 1000), st.lists(st.tuples(st.floats(0.01, 100), st.floats(0, 100)), max_size=6))
def test_shares_add_up_within_their_caps(total, units):
    level = fill_level(total, [weight for weight, _ in units], [cap for _, cap in units])
    shared = sum(min(cap, level * weight) for weight, cap in units)
    assert shared == approx(min(total, sum(cap for _, cap in units)), abs=1e-6)


@pytest.mark.parametrize("lag_s", [0, 3])
def test_a_battery_without_a_power_reading_is_taken_to_follow_its_commands(lag_s):
    bench = Bench(grid=GRID, batteries=[BATTERY], load=30, traits={"grid": {"lag_seconds": lag_s}})
    bench.hidden.add(("bank", "power_kw"))
    assert column(bench.run(30), "bank")[2:] == approx([30] * 28)
    assert column(bench.run(30, load=10), "bank")[lag_s + 1 :] == approx([10] * (29 - lag_s))
    status = bench.status
    assert (status.battery_kw, status.load_kw, status.devices[-1].power_kw) == (None, None, None)
    assert bench.alarms == {"reading_missing:bank"}


def test_an_unmetered_battery_that_rounds_its_commands_does_not_dither():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=20.2)
    bench.hidden.add(("bank", "power_kw"))
    command = bench.terminals["bank"].command
    bench.terminals["bank"].command = lambda control, kw: command(control, kw and round(2 * kw) / 2)
    assert column(bench.run(100), "bank")[10:] == [20] * 90


def test_an_unmetered_battery_that_runs_backwards_is_rested():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.hidden.add(("bank", "power_kw"))
    command = bench.terminals["bank"].command
    bench.terminals["bank"].command = lambda control, kw: command(control, kw and -kw)
    assert bench.run(40)[-1]["bank"] == 0 and "power_balance" in bench.alarms


def test_a_battery_whose_power_reading_fails_is_rested():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=30)
    bench.run(5)
    bench.hidden.add(("bank", "power_kw"))
    assert column(bench.run(20), "bank") == [0] * 20
