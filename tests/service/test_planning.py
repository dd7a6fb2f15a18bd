"""The real planners, on what a live site can tell them."""

import numpy as np
import pytest
from pytest import approx

from ems.service.planning import Planning
from ems.strategies.registry import strategy_for
from ems.telemetry.sink import Past
from tests.service.bench import BATTERY, DIESEL, GRID, NOON_S, PV, Bench

EVENING = {"buy": {"price": 0.1, "windows": [{"from": "14:00", "to": "20:00", "price": 0.9}]}}


class Planned:
    def __init__(self, bench, known_steps=0):
        self.bench, self.reads, self.known_from_s = bench, [], NOON_S - 900 * known_steps
        self.planning = Planning(bench.controller, strategy_for(bench.site), bench.market, self.history)

    async def history(self, start_s, step_s, steps):
        self.reads.append(steps)
        known = np.where(start_s + step_s * np.arange(steps) >= self.known_from_s, 1.0, np.nan)
        return Past(20 * known, 0 * known, 0 * known, 0.1 * known, 0.05 * known)

    async def run(self, cycles):
        for _ in range(cycles):
            self.bench.sense()
            self.planning.look_ahead()
            if self.planning.task:
                await self.planning.task
            self.bench.course = self.planning.course()
            self.bench.act()


@pytest.mark.parametrize("strategy", ["lookahead", "mpc"])
@pytest.mark.parametrize("known_steps", [0, 300])
async def test_it_fills_the_battery_before_a_dear_evening(strategy, known_steps):
    bench = Bench(
        grid=GRID | EVENING, batteries=[BATTERY | {"soc_initial": 0.2}], load=20, dispatch={"strategy": strategy}
    )
    bench.clock_s += 3600
    await Planned(bench, known_steps).run(3)
    assert bench.status.strategy == strategy and bench.now["bank"] == approx(-50, abs=1)


@pytest.mark.parametrize("strategy", ["lookahead", "mpc"])
@pytest.mark.parametrize("trouble", ["low", "high", "bank", "diesel", "blackout"])
async def test_no_state_of_the_plant_makes_planning_fail(strategy, trouble):
    generators = [DIESEL, DIESEL | {"name": "spare"}]
    bench = Bench(
        grid=GRID | EVENING,
        pv=[PV],
        batteries=[BATTERY],
        generators=generators,
        load=20,
        dispatch={"strategy": strategy},
    )
    bench.units["bank"].soc = {"low": 0.17, "high": 0.97}.get(trouble, 0.5)
    bench.silent |= {trouble}
    bench.plant.blackout = trouble == "blackout"
    await Planned(bench, 100).run(2)
    assert bench.status.strategy == strategy and "planner" not in bench.alarms


async def test_history_is_read_whole_once_and_again_after_a_clock_jump():
    bench = Bench(
        grid=GRID, batteries=[BATTERY], load=20, dispatch={"strategy": "lookahead", "lookahead": {"replan_hours": 1}}
    )
    planned = Planned(bench, 300)
    for jump_s in (0, 3600, -7200):
        bench.clock_s += jump_s
        await planned.run(2)
    assert planned.reads == [28 * 96, 5, 28 * 96]
