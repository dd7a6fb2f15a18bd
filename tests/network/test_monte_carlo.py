import json

import numpy as np
import pytest

from ems.errors import InputError
from ems.network.analytical import calculate
from ems.network.demand import demand_of
from ems.network.indices import INDICES, Reliability
from ems.network.monte_carlo import History, draw_history
from ems.network.reading import read_feeder
from ems.network.reliability import simulated
from ems.network.supply import Spans, Supply
from ems.site import load_site
from ems.site.editing import with_values
from tests.network.feeders import feeder_of, line, load, read_csv, thesis_feeder, write_feeder


def assert_agrees(feeder, years):
    exact, found = calculate(feeder), simulated(feeder, years, seed=0).final
    system = found.system()
    for key in INDICES:
        assert abs(system[key] - exact.system()[key]) < 3 * system["standard_error"][key], key
    for ours, theirs in zip(found.load_points().values(), exact.load_points().values(), strict=True):
        for key in INDICES:
            assert abs(ours[key] - theirs[key]) < 4 * ours["standard_error"][key], key
    return system


@pytest.mark.parametrize("changes", [{}, {"fuses": False, "replace_transformers": False}, {"disconnectors": False}])
def test_rbts_agrees_with_the_calculation(shared, changes):
    site = load_site(shared / "sites" / "rbts-bus2.yaml")
    feeder = read_feeder(with_values(site, {f"network.protection.{key}": value for key, value in changes.items()}))
    system = assert_agrees(feeder, 20_000)
    assert system["standard_error"]["saifi"] < 0.01 * system["saifi"]


@pytest.mark.parametrize("basis", ["calendar", "up-time"])
def test_the_thesis_variant_agrees_with_its_exact_values(tmp_path, shared, basis):
    errors = assert_agrees(thesis_feeder(tmp_path, shared, {"basis": basis}), 300)["standard_error"]
    assert (errors["saifi"], errors["saidi"]) == pytest.approx((0.08, 5.4), rel=0.3)


def test_a_bridge_agrees_with_its_exact_values(tmp_path):
    lines = [line(a, b, 20, 60) for a, b in ("SA", "SB", "AB", "AC", "BC")]
    assert_agrees(feeder_of(tmp_path, lines, [load("A"), load("C")]), 500)


def test_the_stated_error_is_the_scatter_between_seeds(tmp_path):
    feeder = feeder_of(tmp_path, [line("S", "A", 3), line("A", "B", 2, 30)], [load("A"), load("B")])
    demand = demand_of(feeder)
    runs = [draw_history(feeder, demand, 100, seed).without_hub().system() for seed in range(200)]
    for key in INDICES:
        stated = np.mean([run["standard_error"][key] for run in runs])
        assert np.std([run[key] for run in runs]) == pytest.approx(stated, rel=0.15), key


def test_the_published_series_of_states(tmp_path):
    # Yahaya's table 4.2, in quarter hours: 1 1 1 0 0 0 1 0 0 0 0 1 0 1.
    feeder = feeder_of(tmp_path, [line("S", "A"), line("A", "B")], [load("B")])
    supply = Supply(feeder, [Spans(*np.array(each) / 4) for each in ([[3, 7], [6, 9]], [[8, 12], [11, 13]])])
    found = History(feeder, demand_of(feeder), 1, supply, supply.cut_off([2])).without_hub().system()
    assert (found["saifi"], found["saidi"]) == (3, 2.0)


def test_the_published_system_indices_follow_from_its_load_points(tmp_path, shared):
    rows = read_csv(shared / "data" / "rbts" / "yahaya_load_point_results.csv")[:22]
    keys = ("availability", "failures_per_up_year", "mean_outage_h", "ens_mwh_per_year")
    up, rate, mean_h, ens_mwh = (np.array([[float(row[key]) for row in rows]]) for key in keys)
    feeder = thesis_feeder(tmp_path, shared, {"basis": "up-time"})
    found = Reliability(feeder, rate * up, rate * mean_h * up, 1000 * ens_mwh).system()
    assert [found[key] for key in ("saifi", "saidi", "ens_mwh")] == pytest.approx(
        [9.340284, 383.39567, 4079.492], rel=2e-6
    )


def test_a_seed_repeats_and_another_differs(tmp_path, ems):
    site = write_feeder(tmp_path, [line("S", "A")], [load("A")])
    first, again, other = (ems("reliability", site, "--years", 50, "--seed", seed, "--json").out for seed in (1, 1, 2))
    assert first == again
    assert json.loads(first)["saidi"] != json.loads(other)["saidi"]


def test_a_load_keeps_both_its_average_and_its_peak(tmp_path):
    loads = [load("A", 100, peak_kw=400), load("B", 100, peak_kw=110), {"load_point": "C", "peak_kw": 50}]
    demand = demand_of(feeder_of(tmp_path, [line("S", name) for name in "ABC"], loads))
    assert demand.kw().mean(axis=0) == pytest.approx([100, 100, 50 * 0.6144], rel=5e-3)
    assert demand.kw().max(axis=0) == pytest.approx([400, 110, 50], rel=5e-3)


def test_a_shape_of_its_own_repeats(tmp_path):
    types = {"customer_types": {"Mill": {"shape": {"column": "mill"}}}}
    loads = [load("A", 20, customer_type="mill")]
    demand = demand_of(feeder_of(tmp_path, [line("S", "A")], loads, columns={"mill": [1, 2, 3]}, network=types))
    assert demand.energy_kwh(0, np.array([0.5, 3.0, 7.5])) == pytest.approx([5, 60, 140])


def test_too_many_faults_are_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"Simulate at most 3,342 years"):
        simulated(feeder_of(tmp_path, [line("S", "A", 1000, 1)], [load("A")]), 100_000, 0)
