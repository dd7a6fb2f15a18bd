"""What holds for any site and strategy."""

import random

import pytest
from pytest import approx

from ems.dispatch.records import STATES, Memory, Moment
from ems.models.plant import initial_kwh, plant_of
from tests.control.bench import BATTERY, DIESEL, GRID, PV, Bench, column
from tests.dispatch.cases import decide

STRATEGIES = ["hub", "self-consumption", "load-following", "soc-setpoint", "cycle-charging", "frugal"]
AT_ONCE = {"warm_up_seconds": 0, "ramp_seconds": 0}


def some_site(rng):
    prices = {
        key: rng.uniform(0, 0.6)
        for key in (
            "discharge_above",
            "sell_stored_above",
            "charge_from_grid_below",
            "sell_surplus_above",
            "generator_above",
        )
    }
    levels = {key: rng.uniform(0.2, 0.9) for key in ("soc_reserve", "soc_sell_floor", "soc_grid_target")}
    hub = prices | levels | {"rules": [[rng.uniform(-0.3, 0.4), rng.random(), 0.2]] * 9}
    grid = {
        "import_limit_kw": rng.uniform(5, 60),
        "export_limit_kw": rng.choice([0, 20]),
        "sell": {"price": rng.uniform(-0.1, 0.5)},
    }
    return {
        "grid": GRID | grid if rng.random() < 0.7 else None,
        "pv": [PV],
        "batteries": [BATTERY | {"soc_initial": rng.choice([0.2, 0.23, 0.5, 0.87, 0.9])}],
        "generators": [DIESEL | AT_ONCE | {"rated_kw": 80, "start_stop_only": rng.random() < 0.4}],
        "dispatch": {"strategy": rng.choice(STRATEGIES), "hub": hub, "frugal": {"critical_kw": 30}},
    }


@pytest.mark.parametrize("seed", range(60))
def test_steady_inputs_give_the_powers_of_one_replay_step(seed):
    rng = random.Random(seed)
    bench = Bench(load=rng.uniform(25, 75), sun=rng.choice([0, rng.uniform(0, 100)]), **some_site(rng))
    bench.hidden.clear()
    site, grid = bench.site, bench.site.grid
    terms = (0.3, grid.sell.price, 1.0, grid.import_limit_kw, grid.export_limit_kw) if grid else (0.0,) * 5
    step = decide(
        bench.course.policy, plant_of(site), Memory(initial_kwh(site)), Moment(0.25, bench.load - bench.sun, *terms)
    )
    now = bench.run(25)[-1]
    live = now["diesel"], now["bank"], now["grid"], bench.sun - now["roof"]
    assert live == approx((step.generator_kw, step.battery_kw, step.grid_kw, step.spilled_kw), abs=0.7)
    if abs(bench.load - bench.sun - step.generator_kw) > 0.7:
        assert now["state"] == STATES[step.state]


@pytest.mark.parametrize("seed", range(8))
def test_on_a_rough_plant_no_command_breaks_a_limit_and_no_alarm_is_false(seed):
    rng = random.Random(seed)
    traits = {
        "grid": {"lag_seconds": rng.choice([0, 1, 3]), "noise": 0.002},
        "bank": {"response_seconds": rng.choice([0, 1]), "ramp_seconds": 2, "soc_step": 0.01, "noise": 0.001},
        "roof": {"ramp_seconds": 3, "lag_seconds": rng.choice([0, 1])},
        "diesel": {"crank_seconds": 5, "ramp_seconds": 3},
    }
    bench = Bench(traits=traits, **some_site(rng))
    for _ in range(12):
        bench.load, bench.sun = rng.uniform(28, 70), rng.uniform(0, 100)
        for _ in range(50):
            bench.run(1)
            for (name, control), command in bench.cycle.commands.items():
                low, high = bench.units[name].permitted(control)
                assert command.value is None or low <= command.value <= high
        grid, last = bench.site.grid, bench.trace[-10:]
        if grid:
            assert -grid.export_limit_kw - 1 < sum(column(last, "grid")) / 10 < grid.import_limit_kw + 1
        assert max(column(last, "reverse")) < 0.5 and max(column(last, "short")) == 0
    assert set().union(*column(bench.trace, "alarms")) <= {"load_at_risk"}
