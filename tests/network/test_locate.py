import itertools
import json

import numpy as np
import pytest

from ems.network.demand import demand_of
from ems.network.hub import HubStudy
from ems.network.hub_search import NODE, locate_hub
from ems.network.monte_carlo import draw_history
from ems.network.reading import read_feeder
from ems.network.swarm import fly, thinned
from ems.network.unit_search import locate_units
from ems.network.units import RATINGS, UnitStudy
from ems.site import load_site
from ems.site.editing import with_values
from ems.sizing.front import read_front
from ems.sizing.search.genes import Gene, Genome
from ems.sizing.search.population import Population, hypervolume, non_dominated
from tests.network.feeders import NODES, SIZE, weak_feeder, write_csv


def ignore(_done):
    pass


def test_the_swarm_finds_the_places_that_enumeration_finds(tmp_path):
    feeder = read_feeder(load_site(weak_feeder(tmp_path, hub={})))
    study = HubStudy(draw_history(feeder, demand_of(feeder), 20, 0), many=True)
    every = list(itertools.product(range(1, 8), range(50, 251, 50)))
    figures = [study.score(with_values(feeder.site, {SIZE: kw}), node).figures for node, kw in every]
    best = non_dominated(np.array([[each["ens_mwh"], each["capital"]] for each in figures]))
    found = locate_hub(feeder, feeder.network.hub.search, 0, 2, ignore)
    assert {(row[NODE], row[SIZE]) for row in found.front.rows} == {(NODES[every[at][0]], every[at][1]) for at in best}


@pytest.mark.parametrize(("seed", "mode"), [(0, "check"), (2, "losses")])
def test_nsga2_finds_the_place_that_enumeration_finds(tmp_path, seed, mode):
    site = weak_feeder(tmp_path, units={"objectives": "losses_kwh", "max_units": 1}, flow={"mode": mode})
    feeder = read_feeder(load_site(site))
    demand = demand_of(feeder)
    losses_kwh = {
        (NODES[node], kw): UnitStudy(feeder, demand, [node])
        .operate(np.array([[kw, 3000.0, 1500.0]]), None)
        .figures["losses_kwh"]
        for node, kw in itertools.product(range(1, 8), range(50, 301, 50))
    }
    node, kw = min(losses_kwh, key=losses_kwh.get)
    (row,) = locate_units(feeder, feeder.network.units.search, seed, ignore).front.rows
    assert node not in (NODES[1], NODES[-1])
    assert (row["units"], row[f"network.units.at.{node}.inverter_kw"]) == (1, kw)
    assert row["losses_kwh"] == pytest.approx(losses_kwh[node, kw])


def test_only_repaired_and_feasible_designs_are_returned(tmp_path):
    spans = {"inverter_kw": {"min": 20, "max": 300}, "battery_kwh": {"max": 250, "step": 25}}
    search = spans | {"limits": {"capital": 1.5e6, "spilled_share": 0.95}, "generations": 3}
    feeder = read_feeder(load_site(weak_feeder(tmp_path, units=search)))
    found = locate_units(feeder, feeder.network.units.search, 0, ignore)
    assert len(found.front.rows) > 5
    for row, node in itertools.product(found.front.rows, NODES[1:]):
        inverter_kw, battery_kwh, renewable_kw = (row[f"network.units.at.{node}.{key}"] for key in RATINGS)
        assert (
            20 <= inverter_kw <= battery_kwh <= 250 and renewable_kw
        ) or inverter_kw == battery_kwh == renewable_kw == 0
        assert row["capital"] <= 1.5e6
        assert row["spilled_share"] <= 0.95
    assert found.front.legend.objectives == {"capital": "min", "nonrenewable_share": "min", "reserve_h": "max"}


def test_a_voltage_limit_makes_the_cheapest_design_buy_a_unit(tmp_path):
    search = {"objectives": "capital", "generations": 10}
    feeder = read_feeder(load_site(weak_feeder(tmp_path, units=search, flow={"voltage_min_pu": 0.93})))
    found = locate_units(feeder, feeder.network.units.search, 0, ignore)
    assert found.baseline["voltage_min_pu"] < 0.93 <= found.front.rows[0]["voltage_min_pu"]


def test_the_quota_is_searched_and_other_units_stay(tmp_path):
    search = {"nodes": ["6"], "objectives": ["curtailed_kwh", "source_kwh"], "quota_hours_per_day": {"max": 4}}
    kept = {"inverter_kw": 10, "battery_kwh": 20, "renewable_kw": 30}
    site = load_site(weak_feeder(tmp_path, units=search, flow={"mode": "none"}))
    write_csv(tmp_path / "load_points.csv", [{"bus": "5", "peak_kw": 900, "curtailable_hours_per_day": 1}])
    feeder = read_feeder(with_values(site, {"network.units.at": {"2": kept}}))
    found = locate_units(feeder, feeder.network.units.search, 0, ignore)
    rows = found.front.rows
    assert {row["network.units.quota_hours_per_day"] for row in rows} == {0, 1, 2, 3, 4}
    assert min(rows, key=lambda row: row["source_kwh"])["network.units.quota_hours_per_day"] == 4
    assert {row["units"] for row in rows} == {2}
    assert found.recommended.network.units.at["2"].model_dump() == kept


def test_a_target_ends_the_search(tmp_path):
    feeder = read_feeder(load_site(weak_feeder(tmp_path, units={"stop_at": {"nonrenewable_share": 0.5}})))
    assert locate_units(feeder, feeder.network.units.search, 0, ignore).evaluations <= 30


@pytest.mark.parametrize(
    ("study", "command", "key"), [("hub", "reliability", "ens_mwh"), ("units", "flow", "reserve_h")]
)
def test_exported_designs_give_the_figures_of_their_rows(tmp_path, ems, study, command, key):
    site = weak_feeder(tmp_path, hub={}, units={}, monte_carlo={"years": 20})
    out = tmp_path / "out"
    code, printed, err = ems("locate", site, "--out", out, "--study", study, "--evaluations", 45, "--json")
    assert (code, err) == (0, "")
    recommended = json.loads(printed)["recommended"]
    assert json.loads(ems(command, out / "site.yaml", "--json").out)[key] == pytest.approx(recommended[key])
    rows = read_front(out).rows
    assert recommended in rows
    assert ems("pick", out, "--row", len(rows)).code == 0
    assert json.loads(ems(command, out / "picked.yaml", "--json").out)[key] == pytest.approx(rows[-1][key])


def test_the_gates_of_pick_read_a_front_of_units(tmp_path, ems):
    out = tmp_path / "out"
    ems("locate", weak_feeder(tmp_path, units={}), "--out", out, "--evaluations", 60)
    groups = [{"name": "Treasury", "weights": {"capital": 1}}]
    (tmp_path / "groups.yaml").write_text(json.dumps({"version": 1, "groups": groups, "gates": {"accepted": True}}))
    assert ems("pick", out, "--stakeholders", tmp_path / "groups.yaml").code == 0
    # Building nothing is cheapest, but emits no less than the source alone.
    rows = read_front(out).rows
    assert rows[0]["capital"] == 0
    assert json.loads(ems("flow", out / "picked.yaml", "--json").out)["capital"] == rows[1]["capital"]


@pytest.mark.parametrize(
    ("search", "words"),
    [
        ({}, "there is nothing to search"),
        ({"hub": {"nodes": ["1", "9"]}}, "network.hub.search.nodes: there is no node '9'"),
        ({"hub": {"objectives": ["saidy"]}}, "there is no figure 'saidy'. Did you mean 'saidi'?"),
        ({"hub": {"vary": {"generators.disel.rated_kw": [1]}}}, f"Did you mean '{SIZE}'?"),
        (
            {"hub": {"limits": {"saidi": 0.001}, "generations": 2}},
            "no design meets the limits. In the nearest, saidi is",
        ),
        ({"units": {"generations": 1, "population": 8}, "flow": {"nominal_kv": 0.1}}, "does not converge"),
    ],
)
def test_a_search_that_cannot_be_done_says_why(tmp_path, ems, search, words):
    code, _, err = ems("locate", weak_feeder(tmp_path, **search), "--out", tmp_path / "out")
    assert code == 2
    assert words in err


def test_the_swarm_closes_on_a_known_front():
    def evaluate(designs):
        x, gap = designs[:, 0], ((designs[:, 1:] - 0.3) ** 2).sum(axis=1)
        return Population(designs, np.column_stack([x + gap, (1 - x) ** 2 + gap]), np.zeros(len(designs)))

    genome = Genome([Gene(name, 0, 1) for name in "xyzw"])
    true = evaluate(np.column_stack([np.linspace(0, 1, 500), np.full((500, 3), 0.3)])).objectives
    flights = (fly(np.random.default_rng(seed), genome, evaluate, 20) for seed in range(3))
    archives = [next(itertools.islice(flight, 50, None)) for flight in flights]
    assert max(archive.size for archive in archives) <= 100
    assert np.median([hypervolume(each.objectives, true) for each in archives]) > 0.95 * hypervolume(true, true)


def test_thinning_keeps_the_middle_of_each_cluster():
    x = np.array([0, 0.01, 0.02, 0.5, 0.51, 0.52, 1])
    kept = thinned(Population(x[:, None], np.column_stack([x, -x]), np.zeros(7)), 3)
    assert sorted(kept.designs[:, 0]) == [0.01, 0.51, 1]
