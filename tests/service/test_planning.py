"""The real planners, on what a live site can tell them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from ems.control.controller import Course
from ems.dispatch.records import Memory
from ems.models.plant import plant_of
from ems.service.planning import Planning
from ems.strategies.base import Outlook
from ems.strategies.by_worth import Valued, levels_at, worth_policy
from ems.strategies.registry import strategy_for
from ems.strategies.terms import terms_of
from ems.strategies.valuation import Worth
from ems.telemetry.sink import Past
from tests.control.bench import BATTERY, DIESEL, GRID, NOON_S, PV, Bench, changes, column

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


@pytest.mark.parametrize("level", [0.482, 0.515, 0.52])
def test_a_planned_level_is_held_without_chatter_on_whole_percent_counts_and_noisy_meters(level):
    traits = {"grid": {"noise": 0.002}, "bank": {"soc_step": 0.01, "noise": 0.001}}
    bench = Bench(grid=GRID, batteries=[BATTERY], load=30, traits=traits)
    # A stored kWh is worth more than the grid's price below the level, and less above it.
    worth = Worth(np.array([40, 200 * level, 180]), np.array([-0.9, -0.1]))
    terms = terms_of(bench.site, plant_of(bench.site), True, 0.3)
    bench.course = Course(worth_policy(Valued(terms, worth, 0.0)), "lookahead")
    held = bench.run(2700)[900:]
    assert bench.units["bank"].soc == approx(level, abs=0.007)
    assert changes(column(held, "state")) <= 1 and column(held, "bank")[1:] == [0] * 1799


def test_lookahead_plans_the_same_levels_live_as_in_replay():
    site = Bench(grid=GRID, batteries=[BATTERY], dispatch={"strategy": "lookahead"}).site
    planner, plant, rng = strategy_for(site).planner, plant_of(site), np.random.default_rng(1)
    for _ in range(20):
        load, buy = rng.uniform(10, 60, 72), rng.uniform(0.2, 0.4, 120)
        past, ahead = (load, 0 * load, buy[:72], buy[:72] / 2), (buy[72:], buy[72:] / 2)
        outlook = Outlook(int(NOON_S), 1.0, plant, Memory(100.0), True, *past, *ahead)
        live, replayed = (planner.plan(replace(outlook, live=live)).policies[0].settings for live in (True, False))
        assert levels_at(live, plant, buy[72], 0.1) == approx(levels_at(replayed, plant, buy[72], 0.1))
