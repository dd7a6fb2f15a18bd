import json

import networkx
import numpy as np
import pytest

from ems.network.demand import demand_of
from ems.network.hub import HubStudy
from ems.network.monte_carlo import History, draw_history
from ems.network.supply import Spans, Supply
from tests.network.feeders import feeder_of, line, load, thesis_feeder, write_feeder

FLAT = {"customer_types": {"flat": {"shape": {"column": "one"}}}}
ONES = {"one": [1] * 24}


def generator(kw, **keys):
    return [{"name": "diesel", "rated_kw": kw, "min_load": 0, **keys}]


def battery(kwh, kw, **keys):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0}
    return [{"name": "bank", "capacity_kwh": kwh, "charge_kw": kw, "discharge_kw": kw, **lossless, **keys}]


def outcome(feeder, faults, hub):
    """Of one year with these faults, as pairs of hours for each component."""
    supply = Supply(feeder, [Spans(*np.reshape(np.array(each, dtype=float), (-1, 2)).T) for each in faults])
    history = History(feeder, demand_of(feeder), 1, supply, supply.cut_off(p.node for p in feeder.load_points))
    return HubStudy(history).score(feeder.site, feeder.nodes.index(hub))


def rows(found):
    each = found.reliability
    return np.vstack([each.failures, each.outage_h, each.unserved_kwh])


def test_critical_loads_come_first_then_the_nearest(tmp_path):
    lines = [line("S", "H"), *(line("H", name, length_km=km) for name, km in (("A", 3), ("B", 1), ("C", 9), ("D", 5)))]
    loads = [
        load(name, kw, customer_type="flat", critical=name == "C")
        for name, kw in zip("ABCD", (50, 30, 40, 5), strict=True)
    ]
    feeder = feeder_of(tmp_path, lines, loads, columns=ONES, network=FLAT, generators=generator(100))
    found = outcome(feeder, [[(5.1, 7.1)], [], [], [], []], "H")
    # C and B fit. A takes the 30 kW left but stays down, and D gets nothing though it would have fitted.
    assert rows(found) == pytest.approx(np.array([[1, 0, 0, 1], [2, 0, 0, 2], [40, 0, 0, 10]]))
    assert found.figures["generator_kwh"] == pytest.approx(200)
    assert found.figures["fuel_l"] == pytest.approx(2 * 100 * (0.08 + 0.25))
    assert found.figures["critical_unserved_kwh"] == 0


@pytest.mark.parametrize(("grid_charging", "down_h"), [(False, 2 + 4), (True, 2 + 2)])
def test_a_battery_runs_out_and_is_refilled(tmp_path, grid_charging, down_h):
    network = FLAT | {"hub": {"grid_charging": grid_charging}}
    loads = [load("H", 10, customer_type="flat")]
    feeder = feeder_of(tmp_path, [line("S", "H")], loads, columns=ONES, network=network, batteries=battery(20, 10))
    assert rows(outcome(feeder, [[(0, 4), (10, 14)]], "H"))[:, 0] == pytest.approx([2, down_h, 10 * down_h])


def test_a_hub_that_carries_everything_leaves_nothing(tmp_path):
    feeder = feeder_of(tmp_path, [line("S", "H", 30, 100)], [load("H")], generators=generator(1000))
    found = HubStudy(draw_history(feeder, demand_of(feeder), 3, 0)).score(feeder.site, 1).figures
    assert [found[key] for key in ("saifi", "saidi", "ens_mwh", "asai")] == [0, 0, 0, 1]
    assert np.isnan(found["caidi"])


def test_under_protection_the_hub_waits_for_the_fault_to_be_isolated(tmp_path):
    lines = [line("S", "A"), line("A", "H", device_at_from_end="disconnector")]
    loads = [load(name, 10, customer_type="flat") for name in "AH"]
    network = FLAT | {"protection": {"switching_hours": 1}}
    feeder = feeder_of(tmp_path, lines, loads, columns=ONES, network=network, generators=generator(100))
    # A lies in the first faulted zone, and the hub itself in the second.
    assert rows(outcome(feeder, [[(0, 5)], [(10, 17)]], "H"))[:2] == pytest.approx(np.array([[2, 2], [5 + 1, 1 + 7]]))


@pytest.mark.parametrize("seed", range(4))
def test_against_a_plain_simulation_of_every_step(tmp_path, seed):
    random, steps = np.random.default_rng(seed), 600
    edges = [("S", "A", 1), ("A", "H", 2), ("H", "B", 1), ("B", "C", 1), ("H", "C", 4), ("A", "D", 0.5)]
    sun, shape = np.maximum(0, np.sin(np.arange(24) / 3.8)), random.uniform(0.3, 1, 24)
    peaks = dict(zip("ABCD", random.uniform(10, 40, 4), strict=True))
    feeder = feeder_of(
        tmp_path,
        [line(a, b, length_km=km) for a, b, km in edges],
        [
            {"load_point": name, "peak_kw": kw, "customer_type": "flat", "critical": name == "D"}
            for name, kw in peaks.items()
        ],
        columns={"one": shape, "sun": sun},
        network=FLAT,
        pv=[{"name": "pv", "rated_kw": 70, "series": {"column": "sun"}}],
        batteries=battery(60, 30, charge_efficiency=0.9, discharge_efficiency=0.9, soc_min=0.35),
        generators=generator(25),
    )
    down = np.repeat(random.random((len(edges), steps // 5)) < [[0.5], *[[0.15]] * 5], 5, axis=1)
    faults = [np.flatnonzero(np.diff(each, prepend=False, append=False)) / 4 for each in down]

    stored, was_up, expected = 60.0, dict.fromkeys(peaks, True), np.zeros((3, 4))
    for step in range(steps):
        graph = networkx.Graph([(a, b) for (a, b, _), out in zip(edges, down[:, step], strict=True) if not out])
        graph.add_nodes_from("SHABCD")
        on_grid, with_hub = (networkx.node_connected_component(graph, node) for node in "SH")
        renewable, hour = 70 * sun[step // 4 % 24], step // 4 % 24
        can_give = min(30, (stored - 21) * 0.9 * 4)
        left, given = renewable + 25 + can_give, 0.0
        for name in "DBAC":
            kw = peaks[name] * shape[hour] / shape.max()
            served = kw if name in on_grid else min(kw, left) if name in with_hub else 0.0
            if name not in on_grid:
                left, given = left - served, given + served
            expected[:, "ABCD".index(name)] += (was_up[name] and served < kw, (served < kw) / 4, (kw - served) / 4)
            was_up[name] = served == kw
        stored -= min(given - renewable, can_give) / 0.9 / 4 if given > renewable else 0.0
        stored = min(60.0, stored + min(max(renewable - given, 0), 30) * 0.9 / 4)
    assert rows(outcome(feeder, faults, "H")) == pytest.approx(expected)


def test_an_unlimited_hub_at_b15_reaches_the_exact_bound(tmp_path, shared):
    feeder = thesis_feeder(tmp_path, shared, generators=generator(1e6))
    study = HubStudy(draw_history(feeder, demand_of(feeder), 1000, 0))
    found = study.score(feeder.site, feeder.nodes.index("B15")).reliability
    system = found.system()
    for key, exact in (("saidi", 341.32), ("saifi", 7.1997)):
        assert abs(system[key] - exact) < 3 * system["standard_error"][key]
    # Only the hub's own feeder gains.
    assert np.flatnonzero((study.without_hub.outage_h - found.outage_h).any(axis=0)).tolist() == list(range(15, 22))


@pytest.mark.parametrize(("sizes", "million"), [((5628, 1619, 8451, 7365), 23.97), ((2105, 6727, 0, 6033), 26.16)])
def test_the_capital_of_the_published_designs(tmp_path, sizes, million):
    def renewable(name, kw, price):
        return [{"name": name, "rated_kw": kw, "series": {"column": "one"}, "cost": {"capital_per_kw": price}}]

    plant = {
        "wind": renewable("wind", sizes[0], 1835),
        "pv": renewable("pv", sizes[1], 2955),
        "batteries": battery(sizes[2], sizes[2] / 2, cost={"capital_per_kwh": 700}),
        "generators": generator(sizes[3], cost={"capital_per_kw": 400}),
    }
    feeder = feeder_of(tmp_path, [line("S", "H")], [load("H")], columns=ONES, **plant)
    assert outcome(feeder, [[]], "H").figures["capital"] / 1e6 == pytest.approx(million, abs=0.006)


def test_the_command_simulates_where_a_hub_is_placed(tmp_path, ems):
    lines, network = [line("S", "H", 2), line("H", "A", 1)], {"hub": {"node": "H"}, "monte_carlo": {"years": 400}}
    plant = generator(500, fuel_price_per_l=2, fuel_curve=[0, 0.25])
    site = write_feeder(
        tmp_path, lines, [load("A")], network=network, generators=plant, economics={"discount_rate": 0.08}
    )
    found = json.loads(ems("reliability", site, "--json").out)
    assert found["method"] == "monte-carlo"
    assert abs(found["saifi"] - 1) < 3 * found["standard_error"]["saifi"]
    saved_kwh = 1000 * (found["without_hub"]["ens_mwh"] - found["ens_mwh"])
    assert found["hub"]["npc"] == pytest.approx(saved_kwh * 0.5 * 9.818147)
    assert "leaves the hub out" in ems("reliability", site, "--method", "analytical").err
    assert "The hub at H" in ems("reliability", site).out
