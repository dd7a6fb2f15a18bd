"""Closed-loop control against the meter."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, DIESEL, GRID, PV, Bench, changes, column

FULL = BATTERY | {"soc_initial": 0.9}
NO_EXPORT = GRID | {"export_limit_kw": 0}


def test_a_load_step_is_balanced_in_the_cycle_that_sees_it():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.run(10)
    for load in (25, 40, 5):
        assert column(bench.run(2, load=load), "grid") == approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "traits",
    [
        {"grid": {"lag_seconds": 4}},
        {"bank": {"lag_seconds": 3}},
        {"grid": {"lag_seconds": 3}, "bank": {"response_seconds": 1, "ramp_seconds": 10, "lag_seconds": 1}},
    ],
)
@pytest.mark.parametrize("step_kw", [3, 20, -8])
def test_slow_meters_and_batteries_cause_no_overshoot(traits, step_kw):
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10, traits=traits)
    bench.run(30)
    battery = column(bench.run(60, load=10 + step_kw), "bank")
    assert battery == approx(sorted(battery, reverse=step_kw < 0), abs=0.15)
    assert battery[15:] == approx([10 + step_kw] * 45, abs=0.15)
    assert not bench.alarms


def test_a_slower_meter_settles_once_the_site_file_says_so():
    bench = Bench(
        grid=GRID, batteries=[BATTERY], load=10, traits={"grid": {"lag_seconds": 15}}, service={"settle_seconds": 18}
    )
    bench.run(60)
    battery = column(bench.run(120, load=20), "bank")
    assert max(battery) == approx(20) and battery[-1] == approx(20)


@pytest.mark.parametrize("every", [{"grid": 30}, {"bank": 30}, {"grid": 20, "bank": 15, "roof": 10}])
def test_readings_that_come_seldom_are_waited_for_by_their_age(every):
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=10, sun=5)
    bench.run(125, every=every)
    trace = bench.run(120, load=30)
    assert max(column(trace, "bank")) == approx(25) and column(trace, "grid")[40:] == approx([0] * 80, abs=0.3)
    assert not any(column(bench.trace, "alarms"))


def test_noise_about_a_mismatch_of_zero_moves_neither_state_nor_battery():
    bench = Bench(grid=GRID, batteries=[BATTERY], pv=[PV], sun=10, load=lambda s: 10 + 0.3 * (-1) ** s)
    trace = bench.run(200)[10:]
    assert changes(column(trace, "state")) == 0
    assert min(column(trace, "bank")) * max(column(trace, "bank")) >= 0


def test_an_export_excess_is_curtailed_and_released_again():
    bench = Bench(grid=GRID, pv=[PV], batteries=[FULL], load=10, sun=20)
    bench.run(60)
    assert column(bench.run(30, sun=90), "grid") == approx([-20] * 30)
    assert bench.status.limit == "export_limit" and bench.status.renewable_kw == approx(30)
    assert column(bench.run(5, load=60), "roof")[2:] == approx([80] * 3)
    bench.run(60, load=85)
    assert bench.now["roof"] == 90 and bench.told("roof", "limit_kw") is None


def test_curtailed_pv_takes_a_load_step_before_the_battery_does():
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[FULL], load=10, sun=90)
    bench.run(20)
    trace = bench.run(20, load=40)
    assert column(trace, "grid") == approx([0] * 20) and column(trace, "bank") == [0] * 20


def test_the_battery_takes_the_step_when_curtailed_pv_has_no_more():
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[FULL], load=10, sun=15)
    bench.run(20)
    trace = bench.run(20, load=40)
    assert column(trace, "grid")[4:] == approx([0] * 16, abs=1e-6) and min(column(trace, "grid")) > -1e-6
    assert bench.now["bank"] == approx(25)


def test_curtailed_pv_climbs_as_the_battery_opens_without_exporting():
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[BATTERY], load=5, sun=90)
    bench.shown["bank", "charge_limit_kw"] = 0
    bench.run(20)
    bench.shown.clear()
    trace = bench.run(10)
    assert min(column(trace, "grid")) > -1e-6 and bench.now["bank"] == approx(-50)


@pytest.mark.parametrize("lagging", ["grid", "roof"])
def test_curtailment_does_not_hunt_on_slow_readings(lagging):
    bench = Bench(grid=GRID, pv=[PV], batteries=[FULL], load=40, sun=90, traits={lagging: {"lag_seconds": 4}})
    bench.run(40)
    trace = bench.run(60, load=10)
    assert column(trace, "grid")[10:] == approx([-20] * 50, abs=0.3) and min(column(trace, "roof")) > 29


def test_units_share_curtailment_by_rating_and_one_in_shade_gives_what_it_has():
    pv = [PV, {"name": "barn", "rated_kw": 50}, {"name": "shed", "rated_kw": 50}]
    bench = Bench(grid=GRID, pv=pv, load=45, sun={"roof": 90, "barn": 45, "shed": 5})
    bench.run(20)
    assert [bench.now[name] for name in ("roof", "barn", "shed")] == approx([40, 20, 5])


def test_a_unit_that_ignores_its_limit_is_made_up_for_and_reported():
    bench = Bench(grid=GRID, pv=[PV, {"name": "barn", "rated_kw": 100}], load=30, sun=40)
    bench.deaf.add("barn")
    assert column(bench.run(40), "grid")[9:] == approx([-20] * 31, abs=0.3)
    assert bench.alarms == {"not_following:barn"}


def test_a_small_error_in_a_limit_is_trimmed_against_the_meter():
    bench = Bench(grid=GRID, pv=[PV], load=10, sun=90)
    obey = bench.terminals["roof"].command
    bench.terminals["roof"].command = lambda control, kw: obey(control, kw + 3)
    assert column(bench.run(100), "grid")[9:] == approx([-20] * 91, abs=0.3)


def test_a_battery_that_stops_charging_unannounced_is_curtailed_around():
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[BATTERY], load=10, sun=50)
    bench.run(60)
    bench.deaf.add("bank")
    bench.units["bank"].commands.clear()
    assert column(bench.run(60), "grid")[9:] == approx([0] * 51, abs=0.3)
    assert "not_following:bank" in bench.alarms
    bench.deaf.clear()
    bench.run(20)
    assert bench.now["bank"] == approx(-40) and not bench.alarms


def test_nothing_is_exported_at_a_negative_price_and_the_load_is_still_served():
    bench = Bench(grid=GRID | {"sell": {"price": -0.04}}, pv=[PV], batteries=[FULL], load=10, sun=60)
    bench.run(10)
    assert (bench.now["roof"], bench.now["grid"]) == approx((10, 0))


def test_the_battery_holds_the_import_limit_and_the_generator_follows():
    hub = {"hub": {"discharge_above": 1}}
    bench = Bench(grid=GRID, batteries=[BATTERY], generators=[DIESEL], load=100, dispatch=hub)
    assert column(bench.run(10), "grid") == approx([80] * 10)
    bench.run(60, load=160)
    assert [bench.now[name] for name in ("grid", "bank", "diesel")] == approx([80, 50, 30])


def test_the_worst_phase_is_held_at_its_limit():
    # 150 A at 230 V is 34.5 kW. The first phase has 30 kW of its own and a third of the rest, so 43.5 kW in all.
    grid, hub = GRID | {"phase_limit_a": 150}, {"hub": {"discharge_above": 1}}
    bench = Bench(
        grid=grid, batteries=[BATTERY], load=60, dispatch=hub, traits={"grid": {"unbalance": 0.5, "lag_seconds": 3}}
    )
    trace = bench.run(60)
    assert bench.plant.values("grid")["current_l1_a"] == approx(150)
    assert column(trace, "grid")[10:] == approx([43.5] * 50)


def test_a_breach_that_nothing_can_mend_is_an_alarm_with_an_end():
    bench = Bench(grid=GRID, load=100)
    bench.run(30)
    assert bench.alarms == {"import_limit", "load_at_risk"}
    bench.run(2, load=50)
    assert not bench.alarms


def test_the_months_peak_is_defended_over_the_billed_quarter_hour():
    grid = GRID | {"demand_charge": {"per_kw_month": 10, "accepted_kw": 30}}
    bench = Bench(grid=grid, batteries=[BATTERY], load=20, dispatch={"hub": {"discharge_above": 1}})
    trace = bench.run(450) + bench.run(450, load=60)
    # 20 kW for half of the interval leaves 40 kW for the other half.
    assert trace[500]["grid"] == approx(40, abs=0.3)
    assert sum(column(trace, "grid")) / 900 == approx(30, abs=0.3)
    assert bench.run(5)[-1]["grid"] == approx(30, abs=0.3)
    bench.run(895, load=100)
    bench.run(1)
    bench.restart()
    assert bench.run(20, load=70)[-1]["grid"] == approx(50, abs=1)
    bench.clock_s += 31 * 86_400
    assert bench.run(2)[-1]["grid"] == approx(30, abs=1.5)


@pytest.mark.parametrize(("load", "battery_kw"), [(60, -20), (100, 20)])
def test_a_start_at_night_does_not_stake_the_import_limit_on_the_sun(load, battery_kw):
    cheap = {"hub": {"charge_from_grid_below": 1, "soc_grid_target": 0.9, "discharge_above": 2}}
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=load, dispatch=cheap)
    assert max(column(bench.run(10), "grid")) == approx(80) and bench.now["bank"] == approx(battery_kw)
