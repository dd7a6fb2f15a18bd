"""Imperfect devices, a poor grid and a dark bus, against figures worked out by hand."""

import statistics
from itertools import pairwise

import pytest
from pytest import approx

from tests.sim.sites import BATTERY, GRID, PV, play, read, small_site, world_of

RUN = {"run": 1.0}


def phases(world, quantity="power_l{}_kw"):
    return [read(world, "grid", quantity.format(phase)) for phase in (1, 2, 3)]


def test_gain_and_offset_act_on_set_points_and_limits(tmp_path):
    world = world_of(small_site(tmp_path, sun=[0.9, 0.9]), devices={"all": {"gain": 1.1, "offset_kw": -1}})
    assert (read(world, "bank"), read(world, "roof")) == (0, 90)
    play(world, 1, bank={"power_kw": -20.0}, roof={"limit_kw": 50.0}, diesel=RUN | {"power_kw": 30.0})
    assert [read(world, name) for name in ("bank", "roof", "diesel")] == approx([-23, 54, 32])
    play(world, 2, bank={"power_kw": 50.0}, roof={"limit_kw": 95.0})
    assert (read(world, "bank"), read(world, "roof")) == (50, 90)


def test_the_site_files_ramp_slows_set_points_but_not_the_forming_of_an_island(tmp_path):
    site = small_site(tmp_path, batteries=[BATTERY | {"ramp_seconds": 100}])
    world = world_of(site, events=[{"at_minutes": 1, "do": "blackout"}])
    play(world, 10, bank={"power_kw": -40.0})
    assert read(world, "bank") == approx(-5)
    play(world, 60)
    assert read(world, "bank") == approx(20)
    world = world_of(site, devices={"bank": {"ramp_seconds": 0}})
    play(world, 1, bank={"power_kw": -40.0})
    assert read(world, "bank") == -40


def test_an_array_ramps_down_from_its_output(tmp_path):
    world = world_of(small_site(tmp_path, sun=[0.5, 0.5]), devices={"roof": {"ramp_seconds": 100}})
    play(world, 10, roof={"limit_kw": 0.0})
    assert read(world, "roof") == approx(40)


@pytest.mark.parametrize(("declared", "trait", "expected"), [(2, {}, [12, 13, 4]), (None, {"phase": 3}, [12, 4, 13])])
def test_a_single_phase_battery_loads_its_own_phase(tmp_path, declared, trait, expected):
    site = small_site(tmp_path, batteries=[BATTERY | {"phase": declared}])
    world = world_of(site, devices={"grid": {"unbalance": 0.4}, "bank": trait})
    play(world, 1, bank={"power_kw": -9.0})
    assert phases(world) == approx(expected)
    assert phases(world, "current_l{}_a") == approx([kw / 0.23 for kw in expected])


def test_one_phase_alone_trips_the_breaker(tmp_path):
    site = small_site(tmp_path, grid=GRID | {"phase_limit_a": 45})
    world = world_of(site, devices={"grid": {"unbalance": 0.5, "trip_seconds": 5}})
    play(world, 6)
    assert not world.plant.on_grid


def test_a_battery_may_cut_off_at_both_ends_without_a_word(tmp_path):
    traits = {"cutoff_soc": 0.3, "full_soc": 0.97, "taper_above_soc": 0.9, "fixed_limits": True}
    world = world_of(small_site(tmp_path, load_kw=[20] * 9), devices={"bank": traits})
    shown = ("power_kw", "soc", "charge_limit_kw", "discharge_limit_kw", "fault")
    play(world, 3600, bank={"power_kw": 50.0})
    assert [read(world, "bank", key) for key in shown] == approx([0, 0.3, 50, 50, 0])
    play(world, 30_000, bank={"power_kw": -50.0})
    assert [read(world, "bank", key) for key in shown] == approx([0, 0.97, 50, 50, 0])


def test_a_batterys_electronics_drain_its_cells(tmp_path):
    world = world_of(small_site(tmp_path), devices={"bank": {"drain_kw": 0.5}})
    play(world, 7200)
    assert (read(world, "bank", "soc"), read(world, "bank"), read(world, "grid")) == approx((0.49, 0, 20))


def test_readings_on_the_dc_side(tmp_path):
    world = world_of(small_site(tmp_path, sun=[0.48, 0.48]), devices={"all": {"dc_side": True}})
    play(world, 1, bank={"power_kw": 8.0})
    assert [read(world, name) for name in ("bank", "roof", "grid")] == approx([10, 50, -36])
    play(world, 2, bank={"power_kw": -10.0})
    assert read(world, "bank") == approx(-9)


def test_readings_that_blink_or_are_never_given(tmp_path):
    traits = {"blink_seconds": 3, "blink_every_seconds": 20, "unreported": ["available_kw"]}
    world = world_of(small_site(tmp_path), devices={"roof": traits})
    seen = [play(world, second) or dict(world.terminals["roof"].read()) for second in range(100)]
    assert sum("power_kw" not in values for values in seen) == 15
    assert not any("available_kw" in values for values in seen)
    assert world.still_until_s() < 117


def test_an_inverter_that_sleeps_hears_nothing(tmp_path):
    world = world_of(small_site(tmp_path, sun=[0, 0.5]), devices={"roof": {"sleeps": True}})
    play(world, 1, roof={"limit_kw": 10.0})
    assert world.terminals["roof"].silent and not world.terminals["roof"].read()
    play(world, 3600)
    assert read(world, "roof") == 50


def test_an_autonomous_battery_holds_the_meter_at_zero(tmp_path):
    site = small_site(tmp_path, batteries=[BATTERY, BATTERY | {"name": "other"}])
    world = world_of(site, devices={"other": {"autonomous": True, "ramp_seconds": 10}})
    play(world, 2, other={"power_kw": -5.0}, bank={"power_kw": -10.0})
    assert read(world, "grid") == approx(20)
    play(world, 7)
    assert (read(world, "grid"), read(world, "other")) == approx((0, 30))
    assert world.still_until_s() > 60


def test_a_tank_runs_dry(tmp_path):
    world = world_of(small_site(tmp_path), devices={"diesel": {"tank_l": 100, "fuel_level": 0.03}})
    # Three litres, at ten an hour.
    play(world, 540, diesel=RUN | {"power_kw": 30.0})
    assert read(world, "diesel", "fuel_level") == approx(0.015)
    play(world, 1081)
    assert [read(world, "diesel", key) for key in ("running", "power_kw", "fuel_level")] == [0, 0, 0]


def test_unlisted_generation_makes_the_load_negative(tmp_path):
    world = world_of(small_site(tmp_path), events=[{"at_minutes": 0, "do": "unlisted_generation", "kw": 26}])
    assert read(world, "grid") == approx(-6)


@pytest.mark.parametrize(
    ("size", "shown"),
    [({"voltage_v": 160}, [0, 160, 50]), ({"frequency_hz": 47}, [0, 230, 47]), ({"voltage_v": 200}, [20, 200, 50])],
)
def test_a_poor_grid_is_rejected_while_the_meter_still_shows_it(tmp_path, size, shown):
    world = world_of(small_site(tmp_path), events=[{"at_minutes": 0, "for_minutes": 1, "do": "brownout"} | size])
    assert [read(world, "grid", key) for key in ("power_kw", "voltage_v", "frequency_hz")] == shown
    assert read(world, "bank") == 20 - shown[0]
    play(world, 60)
    assert (read(world, "grid"), read(world, "grid", "voltage_v")) == (20, 230)


@pytest.mark.parametrize("forming", [False, True])
def test_sun_alone_lights_no_bus_unless_its_inverter_forms_one(tmp_path, forming):
    site = small_site(tmp_path, sun=[0.9, 0.9], pv=[PV | {"grid_forming": forming}], grid=None, batteries=None)
    world = world_of(site)
    assert (read(world, "roof"), read(world, "roof", "voltage_v")) == ((20, 230) if forming else (0, 0))
    assert (world.plant.dark, world.plant.short_kw) == (not forming, 0 if forming else 20)
    play(world, 1, diesel=RUN)
    assert (world.plant.dark, read(world, "roof")) == (False, 20)


def test_a_flat_battery_keeps_the_bus_while_the_sun_carries_it_and_restarts_it_after_a_minute(tmp_path):
    site = small_site(tmp_path, sun=[0.5, 0.5], grid=None, batteries=[BATTERY | {"soc_initial": 0.2}])
    cloud = {"at_minutes": 1, "for_minutes": 0.5, "do": "weather", "share": 0.1}
    world = world_of(site, devices={"bank": {"cutoff_soc": 0.3}}, events=[cloud])
    assert [play(world, second) or world.plant.dark for second in (59, 61, 119, 121)] == [False, True, True, False]


def moving(tmp_path, seed, load_kw=60, sun=0.5, **movement):
    world = world_of(small_site(tmp_path, [load_kw] * 2, [sun] * 2), movement=movement, seed=seed)
    plant = world.plant
    return list(
        zip(*[play(world, s) or (plant.demand_kw, plant.renewables[0].available_kw) for s in range(3600)], strict=True)
    )


@pytest.mark.parametrize(("load_kw", "sun"), [(60, 0.5), (2, 0.95), (0, 0)])
def test_movement_keeps_each_steps_mean_and_stays_possible(tmp_path, load_kw, sun):
    loads_kw, suns_kw = moving(tmp_path, 1, load_kw, sun, noise_kw=3, switching_kw=15)
    assert (statistics.fmean(loads_kw), statistics.fmean(suns_kw)) == approx((load_kw, 100 * sun))
    assert min(*loads_kw, *suns_kw) > -1e-9 and max(suns_kw) < 100 + 1e-9


def test_movement_is_seeded_and_of_the_stated_size(tmp_path):
    loads_kw, suns_kw = moving(tmp_path, 1, noise_kw=3, switching_kw=0, cloud_depth=0.5)
    assert statistics.stdev(loads_kw) == approx(3, rel=0.05)
    assert min(suns_kw) / max(suns_kw) == approx(0.5)
    loads_kw, _ = moving(tmp_path, 1, noise_kw=0, switching_kw=15)
    assert 40 < sum(abs(a - b) == approx(15) for a, b in pairwise(loads_kw)) < 80
    assert moving(tmp_path, 1) == moving(tmp_path, 1) != moving(tmp_path, 2)
