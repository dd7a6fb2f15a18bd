"""`ems sweep`, on this machine and on a cluster."""

import json
import os
import signal
import socket

import pytest
from distributed import LocalCluster

from ems.api import load_site, simulate, with_values
from ems.site.sizing import Sweep
from ems.sizing.cluster import find_on_cluster
from ems.sizing.sweep import cases_of, find
from tests.sizing.sites import hub_site, read_rows
from tests.support import ROOT


def sweep(ems, *words):
    outcome = ems("sweep", *words, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)["cases"]


def test_every_combination_is_simulated(tmp_path, ems):
    site, both = hub_site(tmp_path), "grid.import_limit_kw,grid.export_limit_kw"
    words = ("--set", f"{both}=5,30", "--scale", "pv.roof.series.scale=1,0.5", "--run", "simulate")
    cases = sweep(ems, site, *words, "--out", tmp_path / "out")
    assert [list(case["values"].values()) for case in cases] == [[5, 5, 1], [5, 5, 0.5], [30, 30, 1], [30, 30, 0.5]]
    for case, row in zip(cases, read_rows(tmp_path / "out" / "sweep.csv"), strict=True):
        assert float(row["lec"]) == simulate(with_values(load_site(site), case["values"])).summary["lec"]


def test_each_case_is_sized_and_one_without_a_design_does_not_end_the_sweep(tmp_path, ems):
    study = {"set": {"sizing.limits.capital": [-1, 1e9, 1e9]}, "scale": {"pv.roof.cost.capital_per_kw": [1, 1, 0.5]}}
    site = hub_site(tmp_path, sizing={"objectives": ["lec"], "method": "enumerate", "sweeps": {"pv": study}})
    none, dear, cheap = sweep(ems, site, "--study", "pv", "--out", tmp_path / "out")
    assert (none["result"], "capital" in none["problem"]) == (None, True)
    assert simulate(tmp_path / "out" / "case-3" / "site.yaml").summary["lec"] == cheap["result"]["lec"]
    assert cheap["result"]["lec"] < dear["result"]["lec"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "nothing to sweep"),
        (("--study", "x"), "there is no study 'x'"),
        (("--set", "grid.import_limit=1"), "import_limit_kw"),
        (("--set", "grid.import_limit_kw"), "write it as"),
        (("--scale", "name=2"), "no number here to scale"),
        (("--set", "name=a", "--set", "name=b"), "swept twice"),
    ],
)
def test_a_faulty_sweep_is_refused(tmp_path, ems, words, message):
    outcome = ems("sweep", hub_site(tmp_path, days=1), "--out", tmp_path / "out", *words)
    assert (outcome.code, message in outcome.err) == (2, True)


@pytest.mark.parametrize("name", ["paper", "island"])
def test_every_study_of_the_examples_makes_valid_cases(name):
    site = load_site(ROOT / "configs" / f"{name}.yaml")
    counts = [len(cases_of([site], [study])) for study in site.sizing.sweeps.values()]
    assert counts == {"paper": [3, 4, 4], "island": [2, 10, 15]}[name]


def test_a_cluster_that_loses_a_worker_midway_gives_the_same_fronts(tmp_path):
    site = load_site(hub_site(tmp_path, days=3, sizing={"evaluations": 400, "method": "nsga2"}))
    jobs = [
        case.job("size", 0) for case in cases_of([site], [Sweep(set={"grid.import_limit_kw": list(range(10, 18))})])
    ]
    expected = {at: find(job).outcome.front for at, job in enumerate(jobs)}
    (tmp_path / "data.csv").unlink()
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **local) as cluster:
        findings = find_on_cluster(cluster.scheduler_address, jobs)
        found = dict([next(findings)])
        # More cases are queued than there are workers, so the busier one is in the middle of one.
        busiest = max(list(cluster.scheduler.workers.values()), key=lambda worker: len(worker.processing))
        os.kill(cluster.workers[busiest.name].pid, signal.SIGKILL)
        found |= dict(findings)
    assert {at: finding.outcome.front for at, finding in found.items()} == expected


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, ems, monkeypatch):
    monkeypatch.setattr("ems.sizing.cluster._CONNECT_S", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        words = ("--set", "name=a,b", "--scheduler", address, "--out", tmp_path / "out")
        outcome = ems("sweep", hub_site(tmp_path, days=1), *words)
    assert (outcome.code, f"{address}: no Dask scheduler answers" in outcome.err) == (2, True)
