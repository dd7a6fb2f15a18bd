import itertools
import json
import math

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.errors import InputError
from ems.network.analytical import calculate
from ems.network.reading import read_feeder
from ems.network.ties import tie_sets
from ems.site import load_site
from ems.site.editing import with_values
from tests.network.feeders import feeder_of, line, load, read_csv, thesis_feeder


def test_rbts_bus_2_runs_as_it_is(shared, ems):
    code, out, err = ems("reliability", shared / "sites" / "rbts-bus2.yaml", "--json")
    found = json.loads(out)
    assert (code, err) == (0, "")
    assert [found[key] for key in ("saifi", "saidi", "caidi", "ens_mwh")] == pytest.approx(
        [0.24821, 0.76557, 3.08437, 8.84383], abs=6e-6
    )
    assert found["asai"] == pytest.approx(1 - 0.76557 / 8760, abs=1e-9)
    assert len(found["load_points"]) == 22
    # Four main sections, its lateral and its transformer; only the first section waits for its repair.
    first = found["load_points"]["LP1"]
    assert first["saifi"] == pytest.approx(3 * 0.04875 + 0.039 + 0.039 + 0.015)
    assert first["saidi"] == pytest.approx(0.04875 * 5 + 2 * 0.04875 + 0.039 + 0.039 * 5 + 0.015 * 10)


@pytest.mark.parametrize(
    ("fuses", "expected"),
    [(True, [0.24821, 3.61259, 14.55450, 37.74568]), (False, [0.60235, 6.74983, 11.20577, 67.28607])],
)
def test_rbts_cases_a_and_d(shared, fuses, expected):
    changes = {"network.protection.replace_transformers": False, "network.protection.fuses": fuses}
    found = calculate(read_feeder(with_values(load_site(shared / "sites" / "rbts-bus2.yaml"), changes))).system()
    assert [found[key] for key in ("saifi", "saidi", "caidi", "ens_mwh")] == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize(
    ("protection", "ties", "hours"),
    [
        ({}, [], [10 + 2, 10 + 20]),
        ({}, [{"node_a": "B", "node_b": "S", "switching_h": 3}], [10 + 2, 3 + 20]),
        ({"disconnectors": False}, [{"node_a": "B", "node_b": "S", "switching_h": 3}], [30, 30]),
        ({"switching_hours": 50}, [], [30, 30]),
    ],
)
def test_switching_by_hand(tmp_path, protection, ties, hours):
    lines = [line("S", "A", 1), line("A", "B", 2, device_at_from_end="Disconnector")]
    found = calculate(feeder_of(tmp_path, lines, [load("A"), load("B")], ties, network={"protection": protection}))
    assert found.failures[0].tolist() == [3, 3]
    assert found.outage_h[0] == pytest.approx(hours)


def test_a_ring_with_breakers_at_both_ends_loses_nothing_to_one_fault(tmp_path):
    both = {"device_at_from_end": "breaker", "device_at_to_end": "breaker"}
    lines = [line("S", "A", **both), line("A", "B", **both), line("B", "S", **both)]
    found = calculate(feeder_of(tmp_path, lines, [load("A")], network={"protection": {}})).system()
    assert (found["saifi"], found["asai"]) == (0, 1)
    assert math.isnan(found["caidi"])


def test_the_22_published_tie_sets(shared, ems):
    found = json.loads(ems("reliability", shared / "sites" / "rbts-bus2.yaml", "--tie-sets", "--json").out)["tie_sets"]
    published = read_csv(shared / "data" / "rbts" / "yahaya_tie_sets.csv")
    assert found == {row["load_point"]: [row["components_from_supply"].split("-")] for row in published}


def test_the_thesis_variant_exactly(tmp_path, shared):
    calendar = calculate(thesis_feeder(tmp_path, shared))
    up_time = calculate(thesis_feeder(tmp_path, shared, {"basis": "up-time"}))
    for found, saifi, saidi in ((calendar.system(), 8.9975, 373.43), (up_time.system(), 9.4078, 390.24)):
        assert (found["saifi"], found["saidi"]) == (pytest.approx(saifi, abs=6e-5), pytest.approx(saidi, abs=6e-3))
    assert [up_time.load_points()[name]["saifi"] for name in ("LP1", "LP22")] == pytest.approx([6.6, 17.6])
    assert [calendar.load_points()[name]["saidi"] for name in ("LP1", "LP22")] == pytest.approx(
        [327.33, 508.29], abs=6e-3
    )
    for row in read_csv(shared / "data" / "rbts" / "yahaya_load_point_results.csv")[:22]:
        assert up_time.load_points()[row["load_point"]]["saifi"] == pytest.approx(
            float(row["failures_per_up_year"]), rel=0.0125
        )
        assert calendar.load_points()[row["load_point"]]["saidi"] == pytest.approx(
            float(row["outage_h_per_year"]), rel=0.03
        )


EDGES = st.tuples(st.sampled_from("STABC"), st.sampled_from("STABC"), st.booleans()).filter(lambda e: e[0] != e[1])


@settings(max_examples=30)
@given(st.lists(EDGES, max_size=5))
def test_meshes_against_every_state_of_their_components(tmp_path, more):
    edges = [("S", "A", False), ("A", "B", True), ("T", "C", False), *more]
    data = [(5.0 + 3 * at, 300.0 - 20 * at) for at in range(len(edges))]
    lines = [line(a, b, *data[at], id=at, one_way=one_way) for at, (a, b, one_way) in enumerate(edges)]
    feeder = feeder_of(tmp_path, lines, [load("B")], network={"source": ["S", "T"]})

    def graph(up):
        found = networkx.MultiDiGraph([("grid", "S"), ("grid", "T")])
        found.add_node("B")
        for at, (a, b, one_way) in itertools.compress(enumerate(edges), up):
            found.add_edges_from((x, y, at) for x, y in [(a, b), (b, a)][: 2 - one_way] if y not in "ST")
        return found

    paths = networkx.all_simple_edge_paths(graph([True] * len(edges)), "grid", "B")
    assert sorted(tie_sets(feeder)[0]) == sorted(tuple(at for *_, at in path[1:]) for path in paths)

    supplied = {up: networkx.has_path(graph(up), "grid", "B") for up in itertools.product((0, 1), repeat=len(edges))}
    out = failures = 0.0
    for up, has_supply in supplied.items():
        chance = math.prod(
            (8760 if on else rate * h) / (8760 + rate * h) for on, (rate, h) in zip(up, data, strict=True)
        )
        out += chance * (not has_supply)
        if has_supply:
            failures += chance * sum(
                rate for at, (rate, _) in enumerate(data) if not supplied[(*up[:at], 0, *up[at + 1 :])]
            )
    found = calculate(feeder)
    assert (found.outage_h[0, 0], found.failures[0, 0]) == pytest.approx((8760 * out, failures))


def test_too_many_paths_name_the_load_point(tmp_path):
    lines = [line(a, b) for a, b in itertools.combinations("SABCDEFGHIJKLM", 2)]
    with pytest.raises(InputError, match=r"max_tie_sets: load point 'M' has too many paths .* monte-carlo"):
        calculate(feeder_of(tmp_path, lines, [load("M")]))


def test_a_very_long_line(tmp_path):
    nodes = ["S", *(f"N{at}" for at in range(3000))]
    found = calculate(feeder_of(tmp_path, [line(a, b, 0.01, 5) for a, b in itertools.pairwise(nodes)], [load("N2999")]))
    assert found.system()["asai"] == pytest.approx((1 + 0.05 / 8760) ** -3000)
