"""Meters, inverters and prices that look wrong, and the words that the controller finds for what it does."""

import random
import re
from datetime import datetime

import pytest
from pytest import approx

from ems.control.units.sleep import sine_of_elevation
from tests.control.bench import BATTERY, DIESEL, GRID, NOON_S, PV, Bench, column
from tests.control.test_like_replay import some_site

HOME = BATTERY | {"capacity_kwh": 20, "charge_kw": 5, "discharge_kw": 5}
NO_EXPORT = GRID | {"export_limit_kw": 0}
SELF = {"strategy": "self-consumption"}


def test_a_meter_that_shows_only_import_is_found_out_and_then_lets_little_out():
    bench = Bench(grid=NO_EXPORT, batteries=[HOME], load=4, dispatch=SELF)
    read = bench.terminals["grid"].read
    bench.terminals["grid"].read = lambda: read() | {"power_kw": max(0.0, read()["power_kw"])}
    bench.run(20)
    assert "meter_one_way" in bench.run(90, load=0.3)[-1]["alarms"]
    trace = bench.run(300, load=4) + bench.run(300, load=0.3)
    assert sum(min(0, kw) for kw in column(trace, "grid")) / 600 > -0.2
    assert sum(column(trace[300:], "bank")) / 300 > 0.15
    bench.terminals["grid"].read = read
    assert not bench.run(400)[-1]["alarms"]


def test_a_sound_meter_at_zero_is_tested_once():
    bench = Bench(grid=NO_EXPORT, batteries=[HOME], load=4, dispatch=SELF)
    trace = bench.run(400)
    assert 0 < sum(kw != 0 for kw in column(trace, "grid")) <= 2 and min(column(trace, "grid")) > -0.03
    assert not any(column(trace, "alarms"))


@pytest.mark.parametrize("lag_s", [0, 3])
def test_generation_that_is_not_listed_is_stored_and_reported(lag_s):
    bench = Bench(grid=NO_EXPORT, batteries=[HOME], load=0.2, dispatch=SELF, traits={"grid": {"lag_seconds": lag_s}})
    bench.run(20)
    trace = bench.run(200, load=-0.4)
    assert column(trace[20:], "bank") == approx([-0.4] * 180, abs=0.03) and bench.alarms == {"unlisted_generation"}
    assert "fail_safe" not in column(trace, "state")


@pytest.mark.parametrize("lag_s", [0, 4])
@pytest.mark.parametrize("sun", [0, 40])
def test_a_meter_that_is_reversed_after_hours_of_service_is_still_caught(lag_s, sun):
    traits = {"grid": {"lag_seconds": lag_s}, "bank": {"response_seconds": 2}}
    bench = Bench(grid=GRID, pv=[PV], batteries=[BATTERY], load=20, sun=sun, traits=traits)
    bench.run(200)
    bench.terminals["grid"].reversed = True
    assert any("power_balance" in alarms for alarms in column(bench.run(150, load=28), "alarms"))


def test_a_load_that_starts_in_two_steps_casts_no_doubt_on_the_meter():
    bench = Bench(grid=GRID, batteries=[BATTERY], load=40)
    bench.run(200)
    bench.run(3, load=50)
    assert not any(column(bench.run(100, load=70), "alarms"))


def at_dusk(pv=PV, **more):
    bench = Bench(grid=GRID, pv=[pv], batteries=[BATTERY], load=10, sun=0.5, start_s=NOON_S + 8 * 3600, **more)
    bench.run(10)
    bench.silent.add("roof")
    return bench


def test_an_inverter_that_falls_silent_at_dusk_is_asleep_also_after_a_restart():
    bench = at_dusk()
    bench.run(20, sun=0)
    bench.restart()
    bench.run(5)
    assert (bench.status.renewable_kw, bench.status.load_kw) == (0, approx(10)) and not bench.alarms


def test_one_that_does_not_wake_by_day_is_an_alarm():
    bench = at_dusk()
    bench.run(20, sun=0)
    bench.clock_s += 14 * 3600
    assert not bench.run(1700)[-1]["alarms"] and bench.run(200)[-1]["alarms"] == {"device_offline:roof"}
    assert bench.status.renewable_kw is None


@pytest.mark.parametrize(("hours", "alarms"), [(12, set()), (0, {"device_offline:roof"})])
def test_one_that_is_silent_from_the_start_is_asleep_if_the_sun_is_down(hours, alarms):
    pv = PV | {"array": {"tilt_deg": 30, "latitude": 48, "longitude": 11}}
    bench = Bench(grid=GRID, pv=[pv], load=10, start_s=NOON_S + 3600 * hours)
    bench.silent.add("roof")
    assert bench.run(5)[-1]["alarms"] == alarms


def test_the_suns_elevation_is_within_five_degrees_of_pvlibs():
    np, pd, pvlib = (pytest.importorskip(name) for name in ("numpy", "pandas", "pvlib"))
    rng = random.Random(1)
    for _ in range(40):
        time_s, place = rng.uniform(1.7e9, 2.1e9), (rng.uniform(-70, 70), rng.uniform(-180, 180))
        times = pd.DatetimeIndex([datetime.fromtimestamp(round(time_s)).astimezone()])
        expected = pvlib.solarposition.get_solarposition(times, *place)["elevation"].iloc[0]
        assert np.degrees(np.arcsin(sine_of_elevation(time_s, *place))) == approx(expected, abs=5)


def priced(buy, currency="EUR"):
    dispatch = {"hub": {"generator_above": 1, "rules": [[0.8, 0, 0]] * 9}}
    return Bench(grid=GRID | {"buy": buy}, generators=[DIESEL], load=30, currency=currency, dispatch=dispatch)


@pytest.mark.parametrize(("buy", "spot"), [({"price": 30}, 0), ({"series": {"column": "price"}}, 92)])
def test_a_price_in_another_unit_starts_no_genset_until_it_is_confirmed(buy, spot):
    bench = priced(buy)
    bench.market.spot = spot
    assert set(column(bench.run(60), "diesel stage")) == {"stopped"}
    (alarm,) = bench.status.alarms
    assert alarm.key == "price_implausible:buy" and "grid.buy" in alarm.cause
    bench.operator.clear_alarm(alarm.key)
    assert bench.run(60)[-1]["diesel"] > 0 and not bench.alarms


def test_a_true_spike_still_acts():
    bench = priced({"series": {"column": "price"}}, "AUD")
    bench.market.spot = 15
    assert bench.run(60)[-1]["diesel"] > 0 and not bench.alarms


def test_a_lockout_whose_device_was_renamed_latches_an_alarm():
    bench = Bench(grid=GRID, generators=[DIESEL], load=10)
    bench.run(2)
    bench.restart(bench.controller.saved().model_copy(update={"lockouts": ["old name"]}))
    bench.run(2)
    bench.restart()
    assert bench.run(2)[-1]["alarms"] == {"lockout_unmatched:old name"}
    bench.operator.clear_alarm("lockout_unmatched:old name")
    assert not bench.run(2)[-1]["alarms"] and not bench.controller.saved().lockouts


@pytest.mark.parametrize("seed", range(6))
def test_every_power_in_the_reason_is_one_of_the_readings(seed):
    rng = random.Random(seed)
    traits = {
        "bank": {"gain": 0.9, "response_seconds": 3, "full_soc": 0.88, "fixed_limits": True},
        "diesel": {"gain": 1.1, "crank_seconds": 5},
    }
    bench = Bench(traits=traits, **some_site(rng))
    for second in range(300):
        if second % 60 == 0:
            bench.load, bench.sun = rng.uniform(28, 90), rng.uniform(0, 100)
        bench.run(1)
        status = bench.status
        readings = [abs(kw) for kw in (status.battery_kw, status.grid_kw, status.generator_kw)]
        for stated in re.findall(r"([\d.]+) kW", status.reason):
            assert min(abs(float(stated) - kw) for kw in readings) <= 0.051, status.reason
