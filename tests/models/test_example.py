import numpy as np
import pytest

from ems.models.example import write_example
from tests.support import ROOT

COMMITTED = ROOT / "configs" / "example-year.csv"


def test_the_committed_year_is_the_generators_output(tmp_path):
    write_example(tmp_path / "year.csv")
    assert (tmp_path / "year.csv").read_text().splitlines() == COMMITTED.read_text().splitlines()


def test_the_year_is_like_a_temperate_one():
    year = np.genfromtxt(COMMITTED, delimiter=",", names=True)
    assert len(year) == 8760
    assert year["load_kw"].max() == 100
    # The RTS load factor is 61.4%.
    assert year["load_kw"].mean() == pytest.approx(61.4, abs=0.3)
    assert 1000 < year["pv_kw_per_kw"].sum() < 1300
    assert not year["pv_kw_per_kw"][::24].any()
    assert 0.2 < year["wind_kw_per_kw"].mean() < 0.35
    assert 20 < (year["price"] < 0).sum() < 400
