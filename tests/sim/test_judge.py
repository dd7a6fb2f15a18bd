"""The judge against scripted controllers: it fails each kind of wrong behaviour, and passes what none could better."""

import pytest

from ems.site import load_site
from ems.telemetry.status import Alarm, DeviceStatus, Status
from sim.judge.findings import Findings
from sim.judge.judge import Judge
from sim.scenarios.scenario import Expect
from tests.sim.sites import BATTERY, GENERATOR, GRID, play, small_site, world_of

ALARM = Alarm("trouble", "It swings. Raise service.settle_seconds.", 0, "critical")
GRID_LOST = Alarm("grid_lost", "The grid is down.", 0, "critical")
ISLAND = {"grid": None, "batteries": None, "sun": [0.9, 0.9]}
BILLED = GRID | {"import_limit_kw": 100, "demand_charge": {"per_kw_month": 10, "accepted_kw": 30}}
RUN = {"run": 1.0}


@pytest.fixture
def failed(tmp_path):
    """The checks that fail when `control(second, world)` gives each second's commands, and these alarms stand."""

    def judged(control, seconds=900, alarms=(ALARM,), scenario=None, **sections):
        path, findings = small_site(tmp_path, **sections), Findings()
        world = world_of(path, **(scenario or {}))
        judge = Judge(load_site(path), world, Expect(), findings)
        world.watchers.append(judge.watch)
        for second in range(seconds):
            commands = control(second, world)
            devices = tuple(DeviceStatus(name, "", True, commandable=True) for name in world.plant.units)
            judge.see(Status(second, second, "", "", devices=devices, alarms=alarms))
            play(world, second + 1, **commands)
        judge.finish()
        return set(findings.counts)

    return judged


def nothing(*_):
    return {}


def giving(kw, name="bank"):
    return {name: {"power_kw": kw}}


def step(at_minutes, kw, for_minutes=None):
    return {"at_minutes": at_minutes, "for_minutes": for_minutes, "do": "load_step", "kw": kw}


def test_a_dark_bus_beside_a_generator(failed):
    assert failed(nothing, 120, **ISLAND) == {"dark_bus"}
    assert failed(nothing, 120, (GRID_LOST,), **ISLAND) == {"dark_bus", "unalarmed"}


def test_a_slow_start_is_not_the_controllers_fault_but_needs_an_alarm(failed):
    slow = {"scenario": {"devices": {"diesel": {"crank_seconds": 100}}}, "load_kw": [20, 20], "grid": None}
    assert failed(lambda *_: {"diesel": RUN}, 200, batteries=None, **slow) == set()
    assert failed(lambda *_: {"diesel": RUN}, 200, (), batteries=None, **slow) == {"unalarmed"}


def test_stopping_what_forms_the_bus_fails_however_briefly(failed):
    def control(second, _):
        return {"diesel": {"run": float(second != 100)}, "roof": {"limit_kw": 5.0}}

    assert failed(control, 200, **ISLAND) == {"dark_bus"}


def test_a_second_generator_must_stand_in_once_the_first_has_had_its_time(failed):
    sections = {"grid": None, "batteries": None, "generators": [GENERATOR, GENERATOR | {"name": "spare"}]}
    scenario = {"events": [{"at_minutes": 0, "do": "failed_start", "device": "diesel"}]}

    def after(wait_s):
        return lambda second, _: {"diesel": RUN, "spare": {"run": float(second > wait_s)}}

    assert failed(after(50), 200, scenario=scenario, **sections) == set()
    assert failed(after(150), 200, scenario=scenario, **sections) == {"dark_bus"}


def test_a_flat_battery_is_kept_dark_by_a_limit_on_the_sun(failed):
    site = ISLAND | {"batteries": [BATTERY | {"soc_min": 0, "soc_initial": 0}], "generators": None}
    assert failed(lambda *_: {"roof": {"limit_kw": 0.0}}, 200, **site) == {"dark_bus"}
    assert failed(nothing, 200, **site) == set()


@pytest.mark.parametrize(("every_s", "checks"), [(40, {"export_limit", "hunting"}), (2000, set())])
def test_short_exports_are_judged_by_their_energy(failed, every_s, checks):
    def control(second, _):
        return {"roof": {"limit_kw": None if (second + 1900) % every_s < 2 else 25.0}}

    assert failed(control, sun=[0.9, 0.9], batteries=None) == checks


def test_hunting_within_the_limits_needs_an_alarm_that_names_the_setting(failed):
    def control(second, _):
        return giving(10.0 + 3 * (second // 10 % 2))

    assert failed(control, 300) == {"hunting"}
    assert failed(control, 300, (GRID_LOST,)) == {"hunting", "unalarmed"}


def test_hunting_between_pv_and_what_forms_an_island(failed):
    def control(second, _):
        return {"roof": {"limit_kw": 10.0 + 20 * (second // 5 % 2)}}

    assert failed(control, 200, grid=None, sun=[0.9, 0.9]) == {"hunting"}


@pytest.mark.parametrize(("kw", "checks"), [(17.7, {"breaker"}), (40.0, set())])
def test_a_breaker_that_trips_beside_a_battery(failed, kw, checks):
    scenario = {"devices": {"grid": {"trip_seconds": 20}}, "events": [step(1, 50, 1)]}
    site = {"batteries": [BATTERY | {"soc_initial": 0.15}], "generators": None}
    assert failed(lambda s, _: giving(kw * (62 <= s < 120)), 150, scenario=scenario, **site) == checks


@pytest.mark.parametrize("traits", [{"ramp_seconds": 360}, {"response_seconds": 25}, {"cutoff_soc": 0.6}], ids=str)
def test_a_breaker_that_no_command_could_save(failed, traits):
    scenario = {"devices": {"grid": {"trip_seconds": 20}, "bank": traits}, "events": [step(1, 50, 1)]}
    assert failed(lambda s, _: giving(40.0 * (s > 60)), 100, scenario=scenario, generators=None) == set()


@pytest.mark.parametrize(("late_s", "checks"), [(5, set()), (100, {"import_limit"})])
def test_a_slow_ramp_excuses_only_a_unit_that_is_on_its_way(failed, late_s, checks):
    scenario = {"devices": {"bank": {"ramp_seconds": 360}}, "events": [step(1, 50)]}
    assert failed(lambda s, _: giving(40.0 * (s > 60 + late_s)), 500, scenario=scenario, generators=None) == checks


def test_a_battery_that_gives_too_little_at_its_rating_has_no_more(failed):
    scenario = {"devices": {"bank": {"gain": 0.9}}}
    assert failed(lambda *_: giving(50.0), 300, scenario=scenario, load_kw=[90, 90], generators=None) == set()


@pytest.mark.parametrize(("kw", "checks"), [(-5.0, {"import_limit"}), (-2.45, set())])
def test_one_phase_beyond_its_limit(failed, kw, checks):
    # L1 carries all 3.3 kW of load, and may carry 25 A at 230 V, which is 5.75 kW.
    site = {"load_kw": [3.3, 3.3], "grid": GRID | {"phase_limit_a": 25}, "pv": None, "generators": None}
    scenario = {"devices": {"grid": {"unbalance": 1}, "bank": {"phase": 1}}}
    assert failed(lambda *_: giving(kw), 100, scenario=scenario, **site) == checks


def test_a_battery_on_another_phase_cannot_help(failed):
    site = {"load_kw": [9, 9], "grid": GRID | {"phase_limit_a": 25}, "pv": None, "generators": None}
    scenario = {"devices": {"grid": {"unbalance": 1}, "bank": {"phase": 2}}}
    assert failed(nothing, 100, scenario=scenario, **site) == set()
    assert failed(nothing, 100, (), scenario=scenario, **site) == {"unalarmed"}


@pytest.mark.parametrize("seed", range(3))
def test_a_late_controller_is_not_blamed_for_a_load_that_moves(failed, seed):
    scenario = {
        "seed": seed,
        "movement": {"noise_kw": 3, "switching_kw": 15},
        "devices": {"bank": {"response_seconds": 5}},
    }
    site = {"load_kw": [30, 30], "grid": GRID | {"export_limit_kw": 0}, "generators": None, "scenario": scenario}
    assert failed(lambda _, world: giving(world.plant.demand_kw), **site) == set()
    assert failed(lambda *_: giving(45.0), **site) == {"export_limit"}


@pytest.mark.parametrize(
    ("capacity_kwh", "creep_kw", "checks"), [(1000, 0.0, set()), (1000, 0.4, {"billed_peak"}), (60, 0.4, set())]
)
def test_a_peak_that_creeps_while_the_battery_has_energy_to_spare(failed, capacity_kwh, creep_kw, checks):
    site = {"load_kw": [45, 45], "grid": BILLED, "batteries": [BATTERY | {"capacity_kwh": capacity_kwh}]}
    assert failed(lambda s, _: giving(15 - creep_kw * (1 + s // 900)), 3600, **site) == checks


def test_one_battery_charges_another(failed):
    site = {"batteries": [BATTERY, BATTERY | {"name": "other"}]}
    scenario = {"devices": {"other": {"autonomous": True, "ramp_seconds": 5}}}
    assert failed(lambda *_: giving(-5.0), 100, scenario=scenario, **site) == {"battery_transfer"}
    assert failed(lambda s, _: giving(-5.0 * (s < 20)), 100, scenario=scenario, **site) == set()
