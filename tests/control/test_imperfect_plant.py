"""Units with errors of gain, delays and ramps: steady inputs settle, and limits hold."""

import pytest
from pytest import approx

from tests.control.bench import BATTERY, DIESEL, GRID, PV, Bench, changes, column

NO_EXPORT = GRID | {"export_limit_kw": 0}
SELF = {"strategy": "self-consumption"}
HOLD = {"hub": {"discharge_above": 5, "charge_from_grid_below": -5}}
CHEAP = {"hub": {"discharge_above": 5, "charge_from_grid_below": 1, "soc_grid_target": 0.9}}
SMALL = BATTERY | {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}


def exported_kwh(trace):
    return sum(max(0.0, -kw) for kw in column(trace, "grid")) / 3600


def alarms_of(trace):
    return set().union(*column(trace, "alarms"))


def test_a_pv_limit_just_under_the_rating_settles():
    rated_kw = PV["rated_kw"]
    bench = Bench(grid=NO_EXPORT, pv=[PV], load=0.975 * rated_kw, sun=rated_kw, traits={"roof": {"gain": 0.96}})
    bench.run(120)
    output_kw = column(bench.run(200), "roof")
    assert 0.94 * rated_kw < min(output_kw) == approx(max(output_kw)) and max(output_kw) <= 0.975 * rated_kw


@pytest.mark.parametrize(("gain", "load"), [(0.97, 45), (0.98, 60), (0.9, 45), (1.1, 45)])
def test_a_pv_limit_stays_on_an_inverter_that_misses_it_a_little(gain, load):
    bench = Bench(grid=NO_EXPORT, pv=[PV], load=load, sun=90, traits={"roof": {"gain": gain}})
    trace = bench.run(400)[40:]
    assert column(trace, "grid") == approx([0] * 360, abs=0.7) and not alarms_of(trace)


def test_the_suns_return_after_a_long_cloud_exports_nothing():
    bench = Bench(grid=NO_EXPORT, pv=[PV], load=45, sun=10, traits={"roof": {"response_seconds": 3}})
    bench.run(200)
    assert exported_kwh(bench.run(60, sun=90)) == approx(0, abs=1e-3) and bench.now["roof"] == approx(45)


@pytest.mark.parametrize(("gain", "load"), [(1.02, 45), (1.05, 45), (1.06, 55), (0.9, 45)])
@pytest.mark.parametrize("late", [(1, 1, 0), (5, 5, 0), (5, 0, 5), (0, 2, 4)])
def test_a_late_battery_with_an_error_of_gain_settles_at_zero_export(gain, load, late):
    traits = {"bank": {"gain": gain, "response_seconds": late[0], "lag_seconds": late[2]}}
    traits["grid"] = {"lag_seconds": late[1]}
    battery = BATTERY | {"charge_kw": 60, "discharge_kw": 60}
    trace = Bench(grid=NO_EXPORT, batteries=[battery], load=load, dispatch=SELF, traits=traits).run(300)[100:]
    assert column(trace, "grid") == approx([0] * 200, abs=0.4) and not alarms_of(trace)


@pytest.mark.parametrize("traits", [{"dc_side": True}, {"offset_kw": 2}, {"offset_kw": -2, "gain": 1.05}])
@pytest.mark.parametrize("sun", [0, 60])
def test_readings_from_the_dc_side_and_offsets_leave_nothing_on_the_meter(traits, sun):
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[BATTERY], load=30, sun=sun, traits={"bank": traits})
    trace = bench.run(200)[100:]
    assert column(trace, "grid") == approx([0] * 100, abs=0.4) and not alarms_of(trace)


@pytest.mark.parametrize("minute", [0.5, 12])
def test_a_battery_spends_its_last_energy_on_a_short_peak_at_any_time_in_the_interval(minute):
    battery = BATTERY | {"capacity_kwh": 50, "soc_min": 0.1, "soc_initial": 0.19}
    bench = Bench(grid=NO_EXPORT | {"import_limit_kw": 40}, batteries=[battery], load=30, dispatch=HOLD)
    bench.run(int(60 * minute))
    assert column(bench.run(120, load=80), "grid") == approx([40] * 120)


@pytest.mark.parametrize(
    ("plant", "traits"),
    [
        ({"pv": [PV], "sun": 80}, {"roof": {"response_seconds": 6}, "grid": {"lag_seconds": 8}}),
        ({"batteries": [BATTERY]}, {"bank": {"response_seconds": 2}, "grid": {"lag_seconds": 8}}),
    ],
)
def test_delays_well_beyond_the_usual_settle_on_the_defaults(plant, traits):
    bench = Bench(grid=NO_EXPORT, load=30, dispatch=SELF, traits=traits, **plant)
    bench.run(100)
    assert column(bench.run(300, load=20)[100:], "grid") == approx([0] * 200, abs=0.4)


@pytest.mark.parametrize("lag_s", [16, 25, 40])
@pytest.mark.parametrize("plant", [{"pv": [PV], "sun": 80}, {"batteries": [BATTERY | {"capacity_kwh": 2000}]}])
def test_hunting_on_a_far_slower_meter_is_cured_and_names_the_setting(plant, lag_s):
    bench = Bench(grid=NO_EXPORT, load=30, dispatch=SELF, traits={"grid": {"lag_seconds": lag_s}}, **plant)
    bench.run(60)
    trace = bench.run(1700, load=20)[1500:]
    assert max(column(trace, "grid")) - min(column(trace, "grid")) < 1.5
    assert "settle_seconds" in next(alarm.cause for alarm in bench.status.alarms if alarm.key == "hunting")


@pytest.mark.parametrize("lag_s", [0, 3])
def test_a_load_that_pulses_is_not_taken_for_hunting(lag_s):
    traits = {"grid": {"lag_seconds": lag_s}}
    bench = Bench(grid=GRID, batteries=[BATTERY], load=lambda s: 10 + 15 * (s % 40 < 20), traits=traits)
    trace = bench.run(600)
    assert not alarms_of(trace) and sum(abs(kw) > 1 for kw in column(trace[-200:], "grid")) <= 10 * lag_s


def test_a_rival_controller_that_swings_the_battery_is_reported():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=10)
    bench.deaf.add("bank")
    for second in range(200):
        bench.units["bank"].commands["power_kw"] = 10 + 5 * (-1) ** (second // 4)
        bench.run(1)
    assert "hunting" in bench.alarms


@pytest.mark.parametrize("stated", [{}, {"ramp_seconds": 360}])
def test_a_battery_that_ramps_slowly_stays_in_service(stated):
    traits = {"bank": {"ramp_seconds": 360}}
    bench = Bench(grid=GRID, batteries=[SMALL | stated], load=2, dispatch=SELF, traits=traits)
    trace = bench.run(200) + bench.run(200, load=1)
    # 1 kW at a sixth of 5 kW each minute takes 72 s.
    assert column(trace, "bank")[275:] == approx([1] * 125, abs=0.05) and not alarms_of(trace)


@pytest.mark.parametrize("stated", [{}, {"ramp_seconds": 360}])
def test_pv_makes_way_while_a_slow_battery_ramps(stated):
    traits = {"bank": {"ramp_seconds": 360}}
    bench = Bench(grid=NO_EXPORT, pv=[PV], batteries=[BATTERY | stated], load=10, sun=50, traits=traits)
    trace = bench.run(400)
    assert min(column(trace[20:], "grid")) > -1 and bench.now["bank"] == approx(-40, abs=0.5)


def test_a_fast_battery_stands_in_for_a_slow_one_without_either_charging_the_other():
    batteries, traits = [BATTERY | {"ramp_seconds": 300}, BATTERY | {"name": "twin"}], {"bank": {"gain": 0.95}}
    bench = Bench(grid=GRID, batteries=batteries, load=40, dispatch=SELF, traits=traits)
    assert column(bench.run(200)[5:], "grid") == approx([0] * 195, abs=1)
    assert [bench.now[name] for name in ("bank", "twin")] == approx([20, 20], abs=0.7)
    assert min(column(bench.run(200, load=5), "twin")) >= 0


def test_a_genset_that_gives_too_little_is_asked_for_more():
    bench = Bench(grid=GRID, generators=[DIESEL], load=110, traits={"diesel": {"gain": 0.9, "response_seconds": 3}})
    assert column(bench.run(150)[80:], "grid") == approx([80] * 70, abs=0.3) and not bench.alarms


@pytest.mark.parametrize("named", [{}, {"phase": 1}])
@pytest.mark.parametrize("lag_s", [0, 4])
def test_a_single_phase_battery_settles_at_its_fuse(named, lag_s):
    traits = {"bank": {"phase": 1}, "grid": {"unbalance": 1, "lag_seconds": lag_s}}
    grid = GRID | {"import_limit_kw": 17, "phase_limit_a": 25}
    bench = Bench(grid=grid, batteries=[SMALL | {"capacity_kwh": 40} | named], load=3.3, dispatch=CHEAP, traits=traits)
    # 25 A at 230 V is 5.75 kW.
    assert column(bench.run(100), "bank") == approx([3.3 - 5.75] * 100, abs=0.03) and not bench.alarms


def test_batteries_on_other_phases_are_not_held_back_by_the_loaded_one():
    batteries = [SMALL | {"name": name, "capacity_kwh": 40, "phase": n} for n, name in enumerate("abc", start=1)]
    grid = GRID | {"import_limit_kw": 17, "phase_limit_a": 25}
    bench = Bench(grid=grid, batteries=batteries, load=3.3, dispatch=CHEAP, traits={"grid": {"unbalance": 1}})
    bench.run(30)
    assert bench.plant.grid_phases_kw() == approx([5.75, 4.57, 4.57], abs=0.45)
    assert bench.plant.grid_phases_kw()[0] == approx(5.75, abs=0.03)


def test_a_battery_charging_on_another_phase_does_not_keep_one_from_relieving_a_fuse():
    batteries = [SMALL | {"name": name, "capacity_kwh": 40, "phase": n} for n, name in enumerate("ab", start=1)]
    traits = {"a": {"phase": 1}, "b": {"phase": 2}, "grid": {"unbalance": 1}}
    grid = GRID | {"import_limit_kw": 17, "phase_limit_a": 25}
    bench = Bench(grid=grid, batteries=batteries, load=8, dispatch=CHEAP, traits=traits)
    bench.run(60)
    assert (bench.now["a"], bench.now["b"]) == approx((8 - 5.75, 0), abs=0.03) and not bench.alarms


def test_pv_makes_way_where_a_single_phase_battery_cannot_take_its_surplus():
    battery = SMALL | {"capacity_kwh": 100, "charge_kw": 20, "phase": 1}
    grid, pv = NO_EXPORT | {"import_limit_kw": 17, "phase_limit_a": 25}, [PV | {"rated_kw": 30}]
    bench = Bench(grid=grid, pv=pv, batteries=[battery], load=6, sun=28, dispatch=SELF, traits={"bank": {"phase": 1}})
    bench.run(120)
    # With no export the battery takes P - 6 kW, and the first phase has 2 - P / 3 + (P - 6) = 5.75 kW.
    assert (bench.now["roof"], bench.now["bank"]) == approx((14.625, -8.625), abs=0.3) and not bench.alarms


def test_a_genset_is_started_for_one_overloaded_phase():
    grid = GRID | {"phase_limit_a": 100}
    bench = Bench(grid=grid, generators=[DIESEL], load=45, traits={"grid": {"unbalance": 0.5}})
    bench.run(120)
    # The first phase has 22.5 kW of its own and 7.5 kW of the rest, which is 7 kW over its 23 kW.
    assert bench.now["diesel"] == approx(21, abs=0.3) and not bench.alarms


@pytest.mark.parametrize(
    ("grid", "alarm"),
    [({"import_limit_kw": 17, "phase_limit_a": 25}, "phase_limit"), ({"import_limit_kw": 6}, "import_limit")],
)
def test_an_excess_that_keeps_returning_is_an_alarm_with_an_end(grid, alarm):
    bench = Bench(grid=GRID | grid, pv=[PV | {"rated_kw": 5}], load=lambda s: 8 if s % 4 < 2 else 1)
    bench.plant.mains.unbalance = 1
    assert alarm in bench.run(120)[-1]["alarms"]
    assert not bench.run(200, load=1)[-1]["alarms"]


def test_a_margin_cuts_the_export_of_a_switching_load_and_goes_when_that_ends():
    def run(service):
        traits = {"bank": {"response_seconds": 2}, "grid": {"lag_seconds": 1}}
        bench = Bench(grid=NO_EXPORT, batteries=[BATTERY], dispatch=SELF, traits=traits, service=service)
        return bench, exported_kwh(bench.run(900, load=lambda s: 20 + 4 * (s % 37 < 15))[300:])

    (bench, with_kwh), (_, without_kwh) = run({}), run({"max_margin_kw": 0})
    assert with_kwh < 0.4 * without_kwh
    assert bench.run(200, load=20)[-1]["grid"] == approx(0, abs=0.2) and changes(column(bench.trace, "state")) == 0
