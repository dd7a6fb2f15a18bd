import csv
import json
import os
import subprocess
import sys

import jsonschema
from pytest import approx, mark

from ems import load_site, simulate
from ems.cli.commands import all_commands
from tests.replay.sites import hub_site, series


def test_a_starter_checks_runs_and_fits_its_schema(ems, tmp_path):
    assert ems("init", tmp_path).code == 0
    site = tmp_path / "site.yaml"
    checked = ems("check", site)
    assert (checked.code, checked.err) == (0, "")
    assert "discharge_above" in checked.out
    assert "Levelised energy cost" in ems("simulate", site).out
    schema = json.loads(ems("schema").out)
    assert schema == json.loads((tmp_path / "site.schema.json").read_text())
    jsonschema.validate(load_site(site).document.data, schema)
    assert not jsonschema.Draft202012Validator(schema).is_valid({"version": 1, "battery": []})


def test_the_reference_sites_fit_the_schema(ems, shared):
    schema = json.loads(ems("schema").out)
    for path in (shared / "sites").glob("*.yaml"):
        jsonschema.validate(load_site(path).document.data, schema)
        assert json.loads(ems("check", path, "--json").out)["valid"]


def test_init_overwrites_nothing(ems, tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    assert ems("init", tmp_path / "farm.yaml").code == 0
    assert (tmp_path / "data.csv").read_text() == "mine"
    assert load_site(tmp_path / "farm.yaml").data_file.name == "example-data-1.csv"
    assert ems("init", tmp_path / "farm.yaml").code == 2


def test_json_and_trace_agree_with_python_to_the_last_digit(ems, tmp_path):
    site = hub_site(tmp_path, series(3))
    printed = json.loads(ems("simulate", site, "--json", "--trace", tmp_path / "trace.csv").out)
    result = simulate(site)
    assert printed.items() >= result.summary.items()
    with (tmp_path / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["soc"]) for row in rows] == result.trace["soc"].tolist()
    assert sum(max(0, float(row["grid_kw"])) for row in rows) == approx(printed["import_kwh"])


def test_compare_lies_between_its_two_ends(ems, tmp_path):
    site = hub_site(tmp_path, series(7))
    found = json.loads(ems("compare", site, "--strategies", "hub, lookahead", "--json").out)
    without, best = found["no_battery"]["operating_cost"], found["perfect"]["operating_cost"]
    hub, lookahead = found["strategies"].values()
    assert best <= lookahead["operating_cost"] < hub["operating_cost"] < without
    assert hub["saving_captured"] == approx((without - hub["operating_cost"]) / (without - best))
    assert "cycle-charging" in ems("compare", site).out


@mark.parametrize(
    ("words", "message"),
    [
        (["simulat"], "Did you mean 'simulate'?"),
        (["simulate", "absent.yaml"], "absent.yaml: there is no such file."),
        (["simulate", "."], "it cannot be read"),
        (["simulate", "site.yaml", "--strategy", "hbu"], "there is no strategy 'hbu'."),
        (["simulate", "site.yaml", "--trace", "data.csv"], "it would be overwritten"),
        (["simulate", "site.yaml", "--trace", "no/trace.csv"], "no/trace.csv: No such file or directory."),
        (["compare", "site.yaml", "--strategies", "hub,look-ahead"], "Did you mean 'lookahead'?"),
    ],
)
def test_bad_input_gives_exit_2_and_one_line(ems, tmp_path, monkeypatch, words, message):
    hub_site(tmp_path, series(1))
    monkeypatch.chdir(tmp_path)
    code, out, err = ems(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@mark.parametrize("name", all_commands())
def test_every_command_has_help(ems, name):
    assert f"usage: ems {name}" in ems(name, "--help").out


def test_a_terminal_without_unicode_still_gets_its_table(tmp_path):
    command = [sys.executable, "-m", "ems", "simulate", hub_site(tmp_path, series(1), name="Rød", currency="€")]
    assert b"Operating cost" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})


def test_help_imports_nothing_heavy():
    code = "import sys; from ems.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "rich", "asyncio"} & set(loaded)
