"""`ems size` and `ems tune`, as a planner uses them."""

import json
import os
import signal
from threading import Event

import numpy as np
import pytest

from ems.api import load_site, simulate, with_values
from ems.sizing.front import read_front
from ems.sizing.study import Run, Study
from tests.sizing.sites import BATTERY, GRID, PV, VARY, hub_site, read_rows
from tests.support import ROOT

PAIRS = (("soc-setpoint", "cycle-charging"), ("load-following", "frugal"))


def size(ems, site, out, *more, command="size"):
    outcome = ems(command, site, "--out", out, "--json", *more)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def objectives(folder):
    return read_front(folder).minimised()


def test_the_written_site_replays_to_its_row_from_another_folder(tmp_path, ems):
    device = {"profile": "sunspec", "modbus": {"host": "127.0.0.1", "port": 1502}}
    out = tmp_path / "results" / "first"
    found = size(ems, hub_site(tmp_path, batteries=[BATTERY | {"device": device}]), out, "--evaluations", 3000)
    rows, written = read_rows(out / "front.csv"), load_site(out / "site.yaml")
    row, summary = rows[found["row"] - 1], simulate(written).summary
    assert found["evaluations"] == 3000
    assert {*VARY, "lec", "gi_import", "lolp", "dispatch.hub.rules.8.2", "dispatch.hub.soc_reserve"} <= set(row)
    shared = row.keys() & summary.keys()
    assert {name: float(row[name]) for name in shared} == {name: summary[name] for name in shared}
    assert found["recommended"]["lec"] == summary["lec"]
    assert max(float(row["lolp"]) for row in rows) <= 0.001
    assert written.batteries[0].device.modbus.port == 1502
    assert written.sizing.evaluations is None
    for row in rows:
        capacity_kwh = float(row["batteries.bank.capacity_kwh"])
        assert float(row["batteries.bank.discharge_kw"]) == pytest.approx(capacity_kwh / 3)
        levels = [float(row[f"dispatch.hub.soc_{name}"]) for name in ("reserve", "sell_floor", "grid_target")]
        assert levels == sorted(levels)


def test_one_seed_gives_one_front_whatever_the_workers(tmp_path, ems):
    site, fronts = hub_site(tmp_path), []
    for seed, workers in ((5, 1), (5, 3), (6, 1)):
        size(ems, site, tmp_path / "out", "--evaluations", 1500, "--seed", seed, "--workers", workers)
        fronts.append((tmp_path / "out" / "front.csv").read_bytes())
    assert fronts[0] == fronts[1] != fronts[2]


@pytest.mark.parametrize("method", ["epsilon-moea", "nsga2", "weighted-sum"])
def test_on_a_small_grid_a_search_finds_what_enumeration_finds(tmp_path, ems, method):
    site = hub_site(tmp_path, sizing={"tune_controller": False})
    assert size(ems, site, tmp_path / "all", "--method", "enumerate")["evaluations"] == 6 * 4 * 6 * 4
    size(ems, site, tmp_path / "found", "--method", method, "--evaluations", 3000)
    assert len(objectives(tmp_path / "all")) > 5
    assert objectives(tmp_path / "found").tolist() == objectives(tmp_path / "all").tolist()


def test_the_genetic_search_on_compressed_data_ends_at_the_enumerated_optimum(tmp_path, ems):
    sizing = {"objectives": ["npc"], "limits": {"lpsp": 0}, "tune_controller": False}
    site = hub_site(tmp_path, grid=None, dispatch={"strategy": "soc-setpoint"}, sizing=sizing)
    best = size(ems, site, tmp_path / "all", "--method", "enumerate")
    found = size(ems, site, tmp_path / "found", "--method", "genetic", "--compress", 4, "--evaluations", 930)
    assert (found["design"], found["recommended"]["lpsp"]) == (best["design"], 0)
    ranked = read_rows(tmp_path / "all" / "designs.csv")
    feasible = [float(row["npc"]) for row in ranked if float(row["lpsp"]) == 0]
    assert [float(row["npc"]) for row in ranked[: len(feasible)]] == sorted(feasible)
    assert (len(ranked), feasible[0]) == (576, pytest.approx(best["recommended"]["npc"]))


def test_types_counts_and_their_files_reach_the_written_site(tmp_path, ems):
    types = {
        "dear": {"rated_kw": 0.4, "cost": {"capital_per_kw": 5000}},
        "330": {"rated_kw": 0.33, "series": {"file": "data.csv", "scale": 1.1}, "cost": {"capital_per_kw": 100}},
    }
    vary = {"pv.roof.count": {"min": 0, "max": 100, "step": 50}, "batteries.bank.autonomy_hours": [4]}
    site = hub_site(
        tmp_path, sizing={"objectives": ["lec"], "limits": {}, "vary": vary, "catalogue": {"pv.roof": types}}
    )
    out = tmp_path / "deep" / "out"
    assert size(ems, site, out, "--method", "enumerate")["design"]["pv.roof.type"] == "330"
    assert "top of the range of pv.roof.count." in ems("size", site, "--out", out, "--method", "enumerate").err
    assert ems("pick", out).code == 0
    for name in ("site.yaml", "picked.yaml"):
        written = load_site(out / name)
        roof, bank = written.pv[0], written.batteries[0]
        assert (roof.rated_kw, roof.series.scale, roof.series.file, bank.charge_kw) == (
            33,
            1.1,
            tmp_path / "data.csv",
            15,
        )


def test_three_objectives_and_a_survival_limit(tmp_path, ems):
    sizing = {"objectives": ["capital", "renewable_share", "co2_kg"], "limits": {"survival_6h": 0.9}}
    size(ems, hub_site(tmp_path, sizing=sizing), tmp_path / "out", "--method", "nsga2", "--evaluations", 600)
    front = read_front(tmp_path / "out")
    assert front.legend.objectives["renewable_share"] == "max"
    assert len(front.rows) > 10
    assert front.column("survival_6h").min() >= 0.9


def test_a_stopped_search_keeps_its_front_and_resumes_to_the_same_end(tmp_path):
    study, stop = Study(load_site(hub_site(tmp_path, sizing={"evaluations": 1500}))), Event()
    saved = tmp_path / "search.npz"
    cut = study.run(Run(1, saved, on_progress=lambda _, done, __: done > 500 and stop.set(), stop=stop))
    assert 500 < cut.evaluations < 700
    assert cut.front.rows
    assert study.run(Run(1, saved, resume=True)).front == study.run(Run()).front


def test_ctrl_c_writes_the_front_so_far(tmp_path, ems, monkeypatch):
    site, out = hub_site(tmp_path), tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr("rich.progress.Progress.update", lambda *_, **__: os.kill(os.getpid(), signal.SIGINT))
        stopped = ems("size", site, "--out", out, "--json")
    assert (stopped.code, json.loads(stopped.out)["evaluations"]) == (130, 100)
    assert simulate(out / "site.yaml").summary["lolp"] <= 0.001
    assert size(ems, site, out, "--resume", "--evaluations", 400)["evaluations"] == 400
    assert "another site, data, method or seed" in ems("size", site, "--out", out, "--resume", "--seed", 1).err
    (out / "search.npz").write_bytes(b"PK\x03\x04 cut short")
    assert "damaged" in ems("size", site, "--out", out, "--resume").err


def test_if_nothing_meets_the_limits_the_failed_one_and_the_nearest_design_are_named(tmp_path, ems):
    sizing = {"vary": {"generators.diesel.rated_kw": [0, 2, 4]}, "limits": {"capital": 1e9, "lolp": 0.001}}
    outcome = ems("size", hub_site(tmp_path, grid=None, sizing=sizing), "--out", tmp_path / "out", "--evaluations", 300)
    assert outcome.code == 2
    assert "where it must be at most 0.001" in outcome.err
    assert "capital:" not in outcome.err
    assert "generators.diesel.rated_kw: 4, the top of its range" in outcome.err


@pytest.mark.parametrize(
    ("sizing", "message"),
    [
        ({"objectives": ["lcoe"]}, "there is no figure 'lcoe'"),
        ({"objectives": ["lec", "lec"]}, "listed twice"),
        ({"limits": {"renewable_share": 80}}, "Write 5% as 0.05"),
        ({"vary": {}}, "nothing is listed to vary"),
        ({"vary": {"pv.rof.rated_kw": [1]}}, "Did you mean 'pv.roof'?"),
        ({"vary": {"pv.roof.rated": {"min": 0, "max": 9}}}, "rated_kw"),
        ({"vary": {"pv.roof.rated_kw": {"min": -5, "max": 9}}}, "with pv.roof.rated_kw = -5"),
        ({"vary": {"pv.roof.rated_kw": {"min": 9, "max": 5}}}, "must not be above max"),
        ({"vary": {"pv.roof.rated_kw": ["big"]}}, "list numbers only"),
        ({"vary": {"pv.roof.count": {"min": 0, "max": 9}}}, "list its types in sizing.catalogue"),
        ({"vary": {"batteries.bank.soc_min": {"min": 0, "max": 0.5}}}, "Give this key a step or values"),
        ({"vary": {"batteries.bank.soc_min": {"min": 0, "max": 0.5, "step": 1e-9}}}, "over the limit of 200"),
        ({"vary": {"batteries.bank.autonomy_hours": [0, 2]}}, "hours above 0"),
        ({"vary": {"dispatch.strategy": ["hub", "lookahead"]}}, "cannot be a gene"),
        ({"vary": {"dispatch.strategy": ["hub", "frugl"]}}, "Did you mean 'frugal'?"),
        ({"vary": {"grid.demand_charge.accepted_kw": [1, 2]}}, "the site has no grid.demand_charge"),
        ({"catalogue": {"pv.roof": {"a": {"rated": 1}}}}, "with pv.roof.type = a"),
        ({"epsilon": {"lec": 0.01}}, "give one for each of lec, gi_import"),
        ({"method": "weighted-sum", "objectives": ["lec"]}, "needs two objectives"),
        ({"method": "enumerate", "vary": {"pv.roof.rated_kw": {"min": 0, "max": 9}}}, "needs a step"),
        (
            {"method": "enumerate", "vary": {"pv.roof.rated_kw": {"min": 0, "max": 9, "step": 1e-9}}},
            "stops at 1,000,000",
        ),
    ],
)
def test_a_faulty_study_is_refused_with_its_place_and_mend(tmp_path, ems, sizing, message):
    outcome = ems("size", hub_site(tmp_path, days=1, sizing=sizing), "--out", tmp_path / "out")
    assert (outcome.code, "site.yaml" in outcome.err) == (2, True)
    assert message in outcome.err


def test_the_site_file_is_never_overwritten(tmp_path, ems):
    site = hub_site(tmp_path, days=1)
    before = site.read_bytes()
    assert (ems("size", site, "--out", tmp_path).code, site.read_bytes()) == (2, before)


def test_a_planner_has_the_last_word_on_its_front(tmp_path, ems):
    site = hub_site(tmp_path, days=4, dispatch={"strategy": "lookahead"}, sizing={"finalists": 5})
    found = size(ems, site, tmp_path / "out", "--evaluations", 800, "--workers", 2)
    written, rows = load_site(tmp_path / "out" / "site.yaml"), read_rows(tmp_path / "out" / "front.csv")
    assert (written.dispatch.strategy, 1 <= len(rows) <= 5) == ("lookahead", True)
    assert (
        float(rows[found["row"] - 1]["lec"])
        == simulate(written).summary["lec"]
        != simulate(written, "hub").summary["lec"]
    )


def test_tuning_keeps_the_plant_and_gains_on_weeks_that_it_did_not_see(tmp_path, ems):
    path = hub_site(tmp_path, days=56, grid=GRID | {"import_limit_kw": 60}, pv=[PV], generators=None, wind=None)
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "sizing"}))
    found = size(ems, path, tmp_path / "out", "--evaluations", 2000, command="tune")
    before, after = load_site(path), load_site(tmp_path / "out" / "site.yaml")
    assert (after.pv, after.batteries) == (before.pv, before.batteries)
    held = found["held_out"]
    assert (held["days"], found["tuned_on"]["days"]) == (14, 42)
    assert held["gain"] == held["before"]["operating_cost"] - held["after"]["operating_cost"] > 0
    assert simulate(after).summary["operating_cost"] < simulate(before).summary["operating_cost"]

    # Other prices in the weeks held out change the gain there, and not what the search finds.
    lines = (tmp_path / "data.csv").read_text().splitlines()
    week = slice(1 + 21 * 24, 1 + 28 * 24)
    lines[week] = [
        f"{a.rpartition(',')[0]},{b.rpartition(',')[2]}" for a, b in zip(lines[week], lines[week][::-1], strict=True)
    ]
    (tmp_path / "data.csv").write_text("\n".join(lines))
    again = size(ems, path, tmp_path / "out", "--evaluations", 2000, command="tune")
    assert (again["design"], again["held_out"]["gain"] != held["gain"]) == (found["design"], True)


def test_a_strategy_without_parameters_cannot_be_tuned(tmp_path, ems):
    outcome = ems("tune", hub_site(tmp_path, dispatch={"strategy": "load-following"}), "--out", tmp_path / "out")
    assert (outcome.code, "nothing to tune" in outcome.err) == (2, True)


def test_rye_is_sized_as_its_file_stands(shared, tmp_path, ems):
    found = size(ems, shared / "sites" / "rye-hub.yaml", tmp_path, "--evaluations", 3000)
    summary = simulate(tmp_path / "site.yaml").summary
    assert (summary["lec"], summary["lolp"] <= 0.001) == (found["recommended"]["lec"], True)


def test_the_island_example_shows_the_thesis_grid_and_trends():
    site = load_site(ROOT / "configs" / "island.yaml")
    assert Study(site).evaluations == 16_800 * 4
    narrow = {"generators.diesel.rated_kw": [400], "batteries.bank.autonomy_hours": [6], "pv.field.rated_kw": [150]}
    narrowed = with_values(site, {f"sizing.vary.{key}": values for key, values in narrow.items()})
    rows = [row for row in Study(narrowed).run(Run()).enumerated.ranked() if row["lpsp"] == 0]
    cheapest = {row["dispatch.strategy"]: row for row in reversed(rows)}
    for key in ("npc", "generator_hours"):
        charging, following = ([cheapest[name][key] for name in pair] for pair in PAIRS)
        assert max(charging) < min(following)


def test_the_paper_example_shows_its_trends():
    site = with_values(load_site(ROOT / "configs" / "paper.yaml"), {"sizing.evaluations": 8000})
    front = Study(site).run(Run()).front
    lec, imported = front.column("lec"), front.column("gi_import")
    assert (np.diff(lec) > 0).all()
    assert (np.diff(imported) < 0).all()
    assert front.column("renewable_share")[-1] > 0.6
    assert front.column("batteries.bank.capacity_kwh")[-1] > front.column("batteries.bank.capacity_kwh")[0]
