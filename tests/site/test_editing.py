from pytest import raises

from ems import InputError, load_site, with_values
from ems.site.editing import write_site

SITE = """version: 1
data_file: data/year.csv  # measured
pv:
  - {name: roof.east, rated_kw: 10.50, cost: &cost {capital_per_kw: 900}}
  - {name: roof, rated_kw: 20, cost: *cost}
mqtt: {username: me, password: "${WORD}"}
"""


def written(tmp_path, values):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "out").mkdir()
    write_site(with_values(load_site(tmp_path / "site.yaml"), values), tmp_path / "out/site.yaml")
    return load_site(tmp_path / "out/site.yaml"), (tmp_path / "out/site.yaml").read_text()


def test_a_copy_keeps_paths_comments_variables_and_every_digit(tmp_path, monkeypatch):
    monkeypatch.setenv("WORD", "swordfish")
    site, text = written(tmp_path, {"pv.roof.east.rated_kw": 1 / 3, "dispatch.hub.rules": [[1e-7, 0, 1]] * 9})
    assert [unit.rated_kw for unit in site.pv] == [1 / 3, 20]
    assert site.dispatch.hub.rules[8] == (1e-7, 0, 1)
    assert site.data_file == tmp_path / "data/year.csv"
    assert "# measured" in text
    assert "${WORD}" in text


def test_a_change_does_not_leak_through_an_alias(tmp_path):
    site, _ = written(tmp_path, {"pv.roof.cost.capital_per_kw": 1})
    assert [unit.cost.capital_per_kw for unit in site.pv] == [900, 1]


def test_a_wrong_path_is_named(tmp_path):
    with raises(InputError, match="Did you mean 'roof'"):
        written(tmp_path, {"pv.rof.rated_kw": 1})
