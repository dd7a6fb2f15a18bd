"""The plant against figures worked out by hand."""

import statistics
from random import Random

import pytest
from pytest import approx

from tests.sim.sites import BATTERY, GENERATOR, play, read, small_site, world_of

RUN = {"run": 1.0}
FOLLOWER = [GENERATOR | {"start_stop_only": True}]
SWITCH = {"profile": "generic", "modbus": {"host": "127.0.0.1"}}


def test_the_grid_takes_up_the_rest_whatever_its_limits(tmp_path):
    world = world_of(small_site(tmp_path, sun=[0.1, 0.9]))
    play(world, 1, bank={"power_kw": -45.0})
    assert read(world, "grid") == approx(20 - 10 + 45)
    play(world, 3600, bank={"power_kw": None})
    assert read(world, "grid") == approx(20 - 90)
    play(world, 3601, roof={"limit_kw": 25.0})
    assert (read(world, "grid"), read(world, "roof", "available_kw")) == approx((-5, 90))


def test_a_battery_loses_energy_both_ways(tmp_path):
    world = world_of(small_site(tmp_path))
    play(world, 1800, bank={"power_kw": -20.0})
    assert read(world, "bank", "soc") == approx(0.5 + 10 * 0.9 / 100)
    play(world, 3600, bank={"power_kw": 16.0})
    assert read(world, "bank", "soc") == approx(0.59 - 8 / 0.8 / 100)


def test_self_discharge(tmp_path):
    world = world_of(small_site(tmp_path, batteries=[BATTERY | {"self_discharge_per_hour": 0.1}]))
    play(world, 7200)
    assert read(world, "bank", "soc") == approx(0.5 * 0.81)


def test_a_battery_cuts_off_at_its_own_level_not_the_sites(tmp_path):
    world = world_of(small_site(tmp_path), devices={"bank": {"cutoff_soc": 0.05}})
    play(world, 0, bank={"power_kw": 500.0})
    # 45 kWh at 80% last 43.2 minutes at 50 kW.
    assert world.still_until_s() == approx(43.2 * 60)
    play(world, 3000)
    assert [read(world, "bank", key) for key in ("power_kw", "soc", "discharge_limit_kw")] == approx([0, 0.05, 0])


def test_charging_tapers(tmp_path):
    world = world_of(
        small_site(tmp_path, batteries=[BATTERY | {"soc_initial": 0.8}]), devices={"all": {"taper_above_soc": 0.8}}
    )
    play(world, 1600, bank={"power_kw": -50.0})
    # The room left decays with a time constant of 20 kWh / (50 kW * 0.9) = 1,600 s.
    assert read(world, "bank", "soc") == approx(1 - 0.2 / 2.71828, abs=0.002)
    assert read(world, "bank", "charge_limit_kw") == approx(50 / 2.71828, rel=0.03)


def test_dead_time_ramp_and_meter_lag(tmp_path):
    traits = {"bank": {"response_seconds": 2, "ramp_seconds": 5}, "grid": {"lag_seconds": 3}}
    world = world_of(small_site(tmp_path), devices=traits)
    play(world, 0, bank={"power_kw": 20.0})
    seen = []
    for second in range(1, 9):
        assert (world.still_until_s() == world.elapsed_s) == (second < 8)
        play(world, second)
        seen.append((read(world, "bank"), read(world, "grid")))
    assert seen == [(0, 20), (0, 20), (10, 20), (20, 20), (20, 20), (20, 10), (20, 0), (20, 0)]


def test_a_lagging_device_is_only_its_lag_behind_after_a_leap(tmp_path):
    world = world_of(small_site(tmp_path), devices={"bank": {"lag_seconds": 36}})
    play(world, 1836, bank={"power_kw": 16.0})
    assert read(world, "bank", "soc") == approx(0.4)


def test_noise_is_seeded_and_of_the_stated_size(tmp_path):
    def readings(seed):
        world = world_of(small_site(tmp_path), devices={"grid": {"noise": 0.05}}, seed=seed)
        return [play(world, second) or read(world, "grid") for second in range(500)]

    assert readings(1) == readings(1) != readings(2)
    assert statistics.stdev(readings(1)) == approx(0.05 * 20, rel=0.15)


def test_a_generator_cranks_then_follows_its_set_point(tmp_path):
    world = world_of(small_site(tmp_path), devices={"diesel": {"crank_seconds": 8}})
    play(world, 7, diesel=RUN | {"power_kw": 30.0})
    assert (read(world, "diesel", "running"), read(world, "diesel")) == (0, 0)
    play(world, 8)
    assert (read(world, "diesel", "running"), read(world, "diesel"), read(world, "grid")) == (1, 30, -10)
    assert world.plant.generators[0].fuel_l_per_h() == approx(40 * 0.1 + 30 * 0.2)


def test_a_group_runs_only_the_machines_that_it_needs(tmp_path):
    world = world_of(small_site(tmp_path, generators=[GENERATOR | {"unit_kw": 10}]))
    play(world, 1, diesel=RUN | {"power_kw": 25.0})
    assert world.plant.generators[0].fuel_l_per_h() == approx(30 * 0.1 + 25 * 0.2)


@pytest.mark.parametrize(
    ("battery_kw", "generator_kw", "grid_kw", "reverse_kw"), [(0, 20, 0, 0), (-35, 40, 15, 0), (26, 0, 0, 6)]
)
def test_a_start_stop_set_carries_what_the_battery_leaves(tmp_path, battery_kw, generator_kw, grid_kw, reverse_kw):
    world = world_of(small_site(tmp_path, generators=FOLLOWER))
    play(world, 1, diesel=RUN, bank={"power_kw": battery_kw})
    assert (read(world, "diesel"), read(world, "grid"), world.plant.reverse_kw) == approx(
        (generator_kw, grid_kw, reverse_kw)
    )


def test_in_a_blackout_the_battery_forms_the_grid_until_it_is_empty(tmp_path):
    world = world_of(small_site(tmp_path, load_kw=[20] * 4), events=[{"at_minutes": 0, "do": "blackout"}])
    play(world, 1, bank={"power_kw": -10.0})
    assert (read(world, "bank"), read(world, "grid"), read(world, "grid", "voltage_v")) == (20, 0, 0)
    play(world, 7210)
    assert world.plant.short_kw == approx(20)
    assert read(world, "bank", "voltage_v") == 0
    play(world, 7211, diesel=RUN)
    assert (world.plant.short_kw, read(world, "diesel")) == (0, 20)


def test_the_main_breaker_trips_in_overload_and_resets(tmp_path):
    world = world_of(small_site(tmp_path, load_kw=[40, 40]), devices={"grid": {"trip_seconds": 60}})
    present = [play(world, second) or read(world, "grid", "grid_present") for second in (59, 61, 359, 361)]
    assert present == [1, 0, 0, 1]


def test_an_overloaded_generator_trips(tmp_path):
    site = small_site(tmp_path, load_kw=[60, 60], grid=None, batteries=None)
    world = world_of(site, devices={"diesel": {"trip_seconds": 10}})
    play(world, 9, diesel=RUN)
    assert world.plant.short_kw == approx(20)
    play(world, 11)
    assert (world.plant.short_kw, read(world, "diesel", "fault")) == approx((60, 1))


def test_switched_and_dump_loads(tmp_path):
    loads = {key: [{"name": key, "rated_kw": 8, "device": SWITCH}] for key in ("switchable_loads", "dump_loads")}
    world = world_of(small_site(tmp_path, **loads))
    play(world, 1, switchable_loads={"on": 0.0}, dump_loads={"power_kw": 3.0})
    assert (read(world, "grid"), world.plant.shed_kw, read(world, "dump_loads")) == approx((15, 8, 3))


def test_events_come_and_go(tmp_path):
    events = [
        {"at_minutes": 1, "for_minutes": 2, "do": "load_step", "share": 0.5},
        {"at_minutes": 2, "for_minutes": 2, "do": "reversed", "device": "grid"},
        {"at_minutes": 5, "do": "weather", "share": 0.25},
        {"at_minutes": 6, "do": "trip", "device": "pv"},
    ]
    world = world_of(small_site(tmp_path), events=events)
    assert [play(world, 60 * minute) or read(world, "grid") for minute in range(7)] == [20, 30, -30, -20, 20, -5, 20]


@pytest.mark.parametrize("seed", range(8))
def test_power_balances_under_any_commands(tmp_path, seed):
    random = Random(seed)
    site = small_site(
        tmp_path,
        [random.uniform(0, 150) for _ in range(24)],
        [random.random() for _ in range(24)],
        batteries=[BATTERY, BATTERY | {"name": "small", "capacity_kwh": 5}],
        generators=[GENERATOR, *(unit | {"name": "second"} for unit in FOLLOWER)],
    )
    events = [{"at_minutes": 240 * n, "for_minutes": 120, "do": "blackout"} for n in range(6)]
    world = world_of(site, events=events, devices={"all": {"ramp_seconds": seed % 2 * 3, "taper_above_soc": 0.9}})
    plant = world.plant

    def check(_):
        supply_kw = sum(unit.flow_kw for unit in plant.units.values()) + plant.grid_kw
        assert supply_kw == approx(plant.served_kw, abs=1e-5)
        assert all(unit.low_kw - 1e-9 <= unit.flow_kw <= unit.high_kw + 1e-9 for unit in plant.units.values())
        assert plant.on_grid or plant.grid_kw == 0

    world.watchers.append(check)
    while world.elapsed_s < 86_400:
        name = random.choice(list(plant.units))
        controls = {
            "run": random.randint(0, 1),
            "power_kw": random.uniform(-80, 80),
            "limit_kw": random.uniform(-9, 120),
        }
        play(world, world.elapsed_s + random.uniform(0, 900), **{name: controls})
