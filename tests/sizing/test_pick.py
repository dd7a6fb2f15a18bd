"""`ems pick`, on a front small enough to check by hand."""

import json

import pytest

from ems.api import load_site
from ems.sizing.choosing import scores
from ems.sizing.front import Front, Legend, Limit, read_front, write_front, write_table
from tests.sizing.sites import hub_site

COLUMNS = ("pv.roof.rated_kw", "name", "capital", "renewable_share", "lolp", "co2_kg", "unserved_kwh", "lec")
# Scores for capital: 1, 0.8, 0.5, 0; for the renewable share: 0, 0.5, 0.9, 1.
ROWS = [
    (0.0, "2", 0.0, 0.0, 0.0, 100.0, 0.0, 0.2),
    (20.0, "=1+1", 200.0, 0.5, 0.0, 50.0, 3.0, 0.3),
    (50.0, "a, b", 500.0, 0.9, 0.001, 10.0, 0.0, 0.4),
    (100.0, "true", 1000.0, 1.0, 0.001, 0.0, 0.0, 0.9),
]
GROUPS = [
    {"name": "bank", "influence": 4, "weights": {"capital": 1}},
    {"name": "residents", "influence": 1, "weights": {"renewable_share": 9, "capital": 1}},
]


@pytest.fixture
def folder(tmp_path):
    legend = Legend(
        keys=list(COLUMNS[:2]),
        objectives={"capital": "min", "renewable_share": "max"},
        limits={"lolp": Limit(max=0.001)},
        generator_only_emissions=100,
    )
    front = Front(legend, [dict(zip(COLUMNS, row, strict=True)) for row in ROWS])
    write_front(tmp_path / "out", front, load_site(hub_site(tmp_path, days=1)))
    return tmp_path / "out"


def pick(ems, folder, *words):
    outcome = ems("pick", folder, "--json", *words)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def stakeholders(folder, **sections):
    (folder / "people.yaml").write_text(json.dumps(sections))
    return "--stakeholders", folder / "people.yaml"


@pytest.mark.parametrize(
    ("words", "row"),
    [
        ((), 3),
        (("--row", 2), 2),
        (("--weights", "capital=3,renewable_share=1"), 1),
        (("--weights", "renewable_share"), 4),
        (("--limit", "capital<=300", "--weights", "renewable_share"), 2),
        (("--limit", "capital >= 100", "--limit", "capital<=900", "--weights", "capital"), 2),
    ],
)
def test_a_row_is_chosen_and_written(ems, folder, words, row):
    assert pick(ems, folder, *words)["row"] == row
    site = load_site(folder / "picked.yaml")
    assert (site.pv[0].rated_kw, site.name, site.data_file.exists()) == (*ROWS[row - 1][:2], True)


def test_text_is_no_formula_in_the_front(folder):
    assert ",=1+1" not in (folder / "front.csv").read_text()


def test_stakeholders_are_weighed_by_influence_or_by_regret(ems, folder):
    words = stakeholders(folder, groups=GROUPS)
    found = pick(ems, folder, *words)
    assert (found["row"], found["favourites"]) == (1, {"bank": 1, "residents": 4})
    assert [each["utility"] for each in found["ranking"]] == pytest.approx([0.82, 0.746, 0.572, 0.18])
    assert [each["regret"] for each in found["ranking"]] == pytest.approx([0.8, 0.37, 0.5, 1])
    assert pick(ems, folder, *words, "--minimax-regret")["row"] == 2
    assert "Favourite of residents" in ems("pick", folder, *words).out


def test_each_gate_bars_its_designs(ems, folder):
    gates = {"budget": 400, "subsidy": 100, "accepted": True}
    found = pick(ems, folder, *stakeholders(folder, groups=GROUPS, gates=gates))
    assert (found["row"], [gate["passed"] for gate in found["gates"].values()]) == (3, [4, 3, 3, 3])
    for change in ({"accepted": [1, 2]}, {"accepted": False}, {"willingness_to_pay_per_kwh": 0.35}):
        outcome = ems("pick", folder, *stakeholders(folder, gates=gates | change))
        assert (outcome.code, "no design passes all four" in outcome.err) == (2, True)


def test_scores_match_table_6_3_1_of_martinez_cid():
    names = ("cost", "emissions", "reserve", "nonrenewable")
    table = [(10.9078, 0, 25.3828, 0), (8.7572, 0.2149, 10.5624, 5.3934), (5.9988, 1.6283, 2.8062, 40.8621)]
    rows = [dict(zip(names, row, strict=True)) for row in (*table, (0, 3.9849, 0, 100))]
    found = scores(Front(Legend(keys=[], objectives=dict.fromkeys(names, "min")), rows))
    assert found[1] == pytest.approx((0.1972, 0.9461, 0.5839, 0.9461), abs=1e-4)
    assert found[2] == pytest.approx((0.4500, 0.5914, 0.8894, 0.5914), abs=1e-4)


def test_the_cheapest_of_each_band_is_listed_from_all_designs(ems, folder):
    beyond = (1.0, "x", 1.0, 0.45, 0.02, 0.0, 0.0, 0.1)
    write_table(folder / "designs.csv", COLUMNS, [*ROWS, beyond])

    def rows(per):
        return [design["row"] for design in pick(ems, folder, "--all", "--per", per)["designs"]]

    assert rows("renewable_share:0.5") == [1, 2, 3]
    assert rows("lolp:0.01") == [1, 3, 5]
    assert rows("unserved_kwh,lolp") == [1, 3, 5, 2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--limit", "lec<=0.1"), "Row 1 is nearest, and fails on\n  lec: 0.2, where it must be at most 0.1"),
        (("--limit", "lce<=1"), "no column 'lce'"),
        (("--limit", "lec"), "write it in quotes"),
        (("--weights", "lec=1"), "not an objective"),
        (("--weights", "capital=0"), "one must be above 0"),
        (("--row", 5), "from 1 to 4"),
        (("--all",), "only `ems size --method enumerate`"),
    ],
)
def test_a_faulty_choice_is_refused(ems, folder, words, message):
    outcome = ems("pick", folder, *words)
    assert (outcome.code, message in outcome.err) == (2, True)


def test_a_front_reads_the_same_however_it_was_saved(ems, folder):
    clean, text = read_front(folder), (folder / "front.csv").read_text()
    (folder / "front.csv").write_text(text.replace("\n", "\r\n") + "\r\n", encoding="utf-16", newline="")
    assert read_front(folder) == clean
    (folder / "front.csv").write_text(text.replace(",", ";"))
    assert "with commas between cells" in ems("pick", folder).err
