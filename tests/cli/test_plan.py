import json

import pytest

from ems.site import load_site
from tests.milp.cases import battery, diesel
from tests.support import write_site

SUN = [0] * 8 + [0.8] * 8 + [0] * 8


def small_site(folder, **planning):
    sets = diesel(10, unit_kw=5, min_load=0, fuel_curve=[0, 0.3], cost={"capital_per_kw": 400})
    roof = {"name": "<b>roof", "rated_kw": 5, "series": {"column": "pv"}, "cost": {"capital_per_kw": 1500}}
    columns = {"load_kw": [3] * 24 + [6] * 24 + [4] * 24, "pv": SUN * 2 + [0] * 24}
    bank = battery(8, 4, converter_kva=4, cost={"capital_per_kwh": 300}, converter_cost={"capital_per_kva": 200})
    return write_site(folder, columns, pv=[roof], batteries=[bank], generators=[sets], planning=planning)


@pytest.mark.parametrize(
    ("flags", "method"), [([], "deterministic"), (["--scenarios", 2], "stochastic"), (["--budgets", "2,1,0"], "robust")]
)
def test_the_written_site_replays_as_reported(ems, tmp_path, flags, method):
    site = small_site(tmp_path, dc_bus={"renewables": ["<b>roof"]}, reserve={"load": 0.1, "pv": 0.2})
    made = ems("plan", site, "--out", tmp_path / "out", "--strategy", "self-consumption", "--json", *flags)
    summary = json.loads(made.out)
    assert (made.code, summary["method"], summary["missed_limits"]) == (0, method, [])
    assert summary["gap"] <= 0.01
    assert "got a menu around its size" in made.err
    written = tmp_path / "out/site.yaml"
    assert load_site(written).pv[0].rated_kw == summary["sizes"]["pv.<b>roof.rated_kw"]
    assert json.loads(ems("simulate", written, "--json").out)["npc"] == pytest.approx(summary["replay"]["npc"])
    assert "<b>roof" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_terminal_shows_the_gap_and_the_replay(ems, tmp_path):
    made = ems("plan", small_site(tmp_path), "--out", tmp_path / "out", "--method", "stochastic")
    for words in (", gap ", "beside its replay under hub", "(VSS)", "(EVPI)"):
        assert words in made.out


@pytest.mark.parametrize(
    ("planning", "message"),
    [
        ({"menus": {"generators.diesel.rated_kw": [0]}}, "planning.limits.lolp"),
        ({"one_of": [["diesel", "bnak"]]}, "Did you mean 'bank'"),
        ({"dc_bus": {"inverter_efficiency": 0.9}}, "include the converter's"),
        ({"kinetic": {"bank": {"rate_per_hour": 1}}}, "or else capacity_curve"),
        ({"seasons": [[1, 2]]}, "each month"),
    ],
)
def test_a_refusal_leaves_nothing_behind(ems, tmp_path, planning, message):
    made = ems("plan", small_site(tmp_path, **planning), "--out", tmp_path / "out")
    assert (made.code, made.out) == (2, "")
    assert message in made.err
    assert not list(tmp_path.glob("out/*"))


def test_it_will_not_write_over_its_own_site(ems, tmp_path):
    assert "overwritten" in ems("plan", small_site(tmp_path), "--out", tmp_path).err
