"""The block loop against replay, which runs the same step one design at a time and counts rainflow with a stack."""

import numpy as np
import pytest
import rainflow

from ems.api import load_site
from ems.models.lifecycle import life_cycle
from ems.models.usage import indices
from ems.replay.run import replay
from ems.replay.survival import survival
from ems.sizing.fast.kernel import Program, Rows, sums
from ems.sizing.fast.loop import _dragged
from ems.sizing.finalists import site_of
from ems.sizing.screen import Screen
from ems.sizing.study import Study
from ems.strategies.registry import strategy_for
from tests.sizing.sites import BATTERY, DIESEL, GRID, VARY, hub_site

HABITS = ["load-following", "soc-setpoint", "cycle-charging", "frugal"]
TIMED = {"min_run_minutes": 120, "min_rest_minutes": 60, "quiet_hours": [{"from": "22:00", "to": "06:00"}]}
TARIFF = {"price": 0.1, "windows": [{"from": "16:00", "to": "20:00", "price": 0.6}]}
SECOND = BATTERY | {"name": "old", "charge_efficiency": 0.8, "cost": {"cycle_life_curve": [[0.4, 900], [1, 200]]}}
CASES = {
    "hub": {},
    "hub off grid": {"grid": None, "sizing": {"objectives": ["lec"]}},
    "no battery or generator": {
        "batteries": None,
        "generators": None,
        "sizing": {"vary": {"pv.roof.rated_kw": [0, 70]}},
    },
    "an island that only its generator forms": {
        "grid": None,
        "batteries": None,
        "sizing": {"objectives": ["lec"], "vary": {"pv.roof.rated_kw": [0, 70]}},
    },
    "self-consumption": {"dispatch": {"strategy": "self-consumption", "outage_reserve_soc": 0.4}},
    "demand charge and a held interval": {
        "step_minutes": 15,
        "days": 9,
        "grid": GRID | {"demand_charge": {"per_kw_month": 9, "interval_minutes": 60, "accepted_kw": 8}},
        "dispatch": {"interval_minutes": 30},
        "sizing": {"vary": VARY | {"grid.import_limit_kw": {"min": 5, "max": 40}}},
    },
    "minimum times and quiet hours": {"generators": [DIESEL | TIMED]},
    "start and stop only": {"generators": [DIESEL | {"start_stop_only": True}]},
    "several of each, untuned": {
        "batteries": [BATTERY, SECOND],
        "generators": [DIESEL | {"unit_kw": 15}, DIESEL | {"name": "spare", "rated_kw": 10, "min_load": 0.5}],
        "grid": GRID | {"buy": TARIFF},
        "sizing": {"tune_controller": False},
    },
    "habits with reactive load": {
        "grid": None,
        "load": {"series": {"column": "load_kw"}, "power_factor": 0.9},
        "batteries": [BATTERY | {"converter_kva": 20}],
        "dispatch": {"frugal": {"cycle_charge": True}},
        "sizing": {"vary": VARY | {"dispatch.strategy": HABITS}},
    },
    "outages": {"days": 4, "step_minutes": 30, "sizing": {"limits": {"survival_4h": 0.5, "survival_30h": 0.1}}},
}


def replayed(study, values):
    site = site_of(study.site, values)
    strategy = strategy_for(site)
    result = replay(site, study.space.period_of(values), strategy, compile_loop=False)
    figures = indices(site, result.usage) | life_cycle(site, result.usage)
    for name, hours in study.criteria.outages.items():
        figures[name] = survival(result, strategy.policy, hours).probability(hours)
    return figures


@pytest.mark.parametrize("case", CASES)
def test_a_block_gives_each_designs_replay(tmp_path, case):
    study = Study(load_site(hub_site(tmp_path, **CASES[case])))
    designs = study.space.starting_points(np.random.default_rng(1), 21)
    figures = Screen(study.space, study.criteria, workers=2, exact=True).figures(designs)
    for at, values in enumerate(study.space.rows(designs)):
        assert {name: column[at] for name, column in figures.items()} == pytest.approx(
            replayed(study, values), rel=1e-9, abs=1e-8
        )


def test_single_precision_screens_to_four_digits_and_invents_no_shortfall(tmp_path):
    study = Study(load_site(hub_site(tmp_path, days=60)))
    designs = study.space.starting_points(np.random.default_rng(2), 300)
    single, double = (Screen(study.space, study.criteria, 1, exact).figures(designs) for exact in (False, True))
    assert np.quantile(np.abs(single["lec"] / double["lec"] - 1), 0.98) < 1e-4
    assert (double["lpsp"] == 0).any()
    assert not single["lpsp"][double["lpsp"] == 0].any()


def _follow(depth, slack, level):
    return _dragged(level, depth, slack)


def test_the_follower_travels_as_far_as_rainflow_cycles_exceed_its_depth():
    levels, depths = np.random.default_rng(3).normal(size=700).cumsum(), np.linspace(0.1, 60, 40)
    rows = Rows(levels, np.float64, np.zeros(len(levels)))
    travel = sums(Program(_follow), depths, (levels[0] - depths, levels[0]), rows, len(depths), 1)
    cycles = rainflow.count_cycles(levels)
    assert travel == pytest.approx([sum(2 * n * max(0, size - depth) for size, n in cycles) for depth in depths])
