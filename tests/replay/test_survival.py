import numpy as np
import pytest

from ems.dispatch.records import Memory, Moment
from ems.dispatch.step import step_of
from ems.models.loading import load_period
from ems.models.plant import initial_kwh, plant_of, retention
from ems.replay.run import replay
from ems.replay.survival import survival
from ems.site import load_site
from ems.strategies.registry import strategy_for
from tests.support import write_site

GRID = {"import_limit_kw": 100, "export_limit_kw": 0, "buy": {"price": 0.2}}
BATTERY = {"name": "b", "capacity_kwh": 50, "charge_kw": 50, "discharge_kw": 50, "soc_min": 0, "soc_initial": 1}
LOSSLESS = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1}


def study(folder, columns, longest_h, **sections):
    site = load_site(write_site(folder, columns, grid=GRID, **sections))
    strategy = strategy_for(site)
    result = replay(site, load_period(site), strategy)
    return survival(result, strategy.policy, longest_h), result, strategy.policy


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_a_reserved_battery_carries_the_critical_share(tmp_path, step_minutes):
    found, *_ = study(
        tmp_path,
        {"load_kw": [20] * (24 * 60 // step_minutes)},
        8,
        step_minutes=step_minutes,
        load={"series": {"column": "load_kw"}, "critical_share": 0.5},
        batteries=[LOSSLESS],
        dispatch={"strategy": "self-consumption", "outage_reserve_soc": 1},
    )
    assert len(found.start_s) == 24
    assert found.curve() == {1: 1, 2: 1, 3: 1, 4: 1, 5: 1, 6: 0, 7: 0, 8: 0}


def test_an_outage_finds_the_battery_as_dispatch_left_it(tmp_path):
    sections = {"batteries": [LOSSLESS], "dispatch": {"strategy": "self-consumption"}}
    found, *_ = study(tmp_path, {"load_kw": [10] * 10}, 4, **sections)
    assert found.carried_h.tolist() == [4, 4, 3, 2, 1, 0, 0, 0, 0, 0]
    assert found.probability(2.5) == 0.3


@pytest.mark.parametrize("strategy", ["hub", "cycle-charging"])
def test_it_equals_following_every_outage_on_its_own(tmp_path, strategy):
    random, steps, longest = np.random.default_rng(3), 200, 30
    found, result, policy = study(
        tmp_path,
        {"load_kw": random.uniform(2, 30, steps), "pv": np.maximum(0, np.sin(np.arange(steps) * np.pi / 12))},
        longest,
        pv=[{"name": "p", "rated_kw": 40, "series": {"column": "pv"}}],
        batteries=[BATTERY | {"self_discharge_per_hour": 0.001}],
        generators=[{"name": "g", "rated_kw": 17, "min_run_minutes": 120, "min_rest_minutes": 120}],
        dispatch={"strategy": strategy},
    )
    site, step = result.site, step_of(policy.generator_rule, policy.battery_rule)
    net_kw = result.period.load_kw - result.renewable_kw

    def carried(start):
        memory = Memory(result.record.stored_kwh[start - 1] if start else initial_kwh(site))
        for hour in range(longest):
            moment = Moment(1.0, net_kw[(start + hour) % steps], 0.0, 0.0, 0.0, 0.0, 0.0)
            decision, memory = step(policy.settings, plant_of(site), memory, moment, retention(site, 1.0), True)
            if decision.unserved_kw:
                return hour
        return longest

    assert found.carried_h.tolist() == [carried(start) for start in range(steps)]
    assert 0 < found.probability(12) < found.probability(1)
