import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ems.dispatch.envelope import leg
from ems.network.assessment import assess
from ems.network.sharing import choose_cuts
from ems.network.units import RATINGS, costs
from ems.site.costs import Economics
from ems.site.network import UnitCost
from ems.sizing.choosing import scores
from ems.sizing.front import Front, Legend
from ems.sizing.search.population import non_dominated
from tests.network.feeders import feeder_of, line, read_csv

PV = [{"name": "pv", "rated_kw": 1, "series": {"column": "sun"}}]
LINES = [line("S", "A", r_ohm=20, x_ohm=10), line("A", "B", r_ohm=20, x_ohm=10)]


def unit(*ratings):
    return dict(zip(RATINGS, ratings, strict=True))


def study(folder, loads, sun, units, types=None, mode="none", lines=LINES):
    """Each load is flat."""
    kinds = {name: {"shape": {"column": "one"}, **(types or {}).get(name, {})} for name in loads}
    points = [{"load_point": name, "node": name[0], "peak_kw": kw, "customer_type": name} for name, kw in loads.items()]
    network = {"customer_types": kinds, "units": units, "flow": {"mode": mode, "nominal_kv": 6}}
    return assess(feeder_of(folder, lines, points, columns={"sun": sun, "one": [1] * len(sun)}, network=network, pv=PV))


def test_proportional_sharing_by_hand(tmp_path):
    at = {"A": unit(30, 100, 200), "B": unit(10, 40, 10)}
    units = {"at": at, "charge_efficiency": 0.5, "discharge_efficiency": 0.8, "source_emissions_kg_per_kwh": 2}
    found = study(tmp_path, {"A": 20}, [0, 0, 1, 0], units).final
    # They begin with 50 and 20 kWh, and can give 30 and 10 kW, then 25 and 10, then 10.71 and 5.29.
    expected = [[15, 5], [100 / 7, 40 / 7], [75 / 7, 37 / 7], [600 / 34, 80 / 34]]
    assert found.run.output_kw == pytest.approx(np.array(expected))
    assert found.run.source_kw == pytest.approx([0, 0, 4, 0])
    assert found.run.stored_kwh == pytest.approx([45, 20, 105, 80])
    assert found.figures["nonrenewable_share"] == pytest.approx(4 / 80)
    assert found.figures["reserve_h"] == pytest.approx(62.5 / 20)
    assert found.figures["emissions_t"] == pytest.approx(2 * 8760 / 1000)


def test_what_a_full_battery_cannot_take_is_spilled(tmp_path):
    units = {"at": {"A": unit(10, 10, 100)}, "charge_efficiency": 0.5, "discharge_efficiency": 1, "soc_initial": 1}
    found = study(tmp_path, {"A": 4}, [1, 1], units).final
    assert found.figures["spilled_share"] == pytest.approx(0.92)


def test_each_class_of_customer_is_cut_as_its_contract_says(tmp_path):
    types = {
        "A controllable": {"curtailable_hours_per_day": 3, "curtailable_share": 0.5},
        "B interruptible": {"curtailable_hours_per_day": 2, "curtailable_windows": [{"from": "18:00", "to": "22:00"}]},
    }
    loads = {"A sensitive": 50, "A controllable": 20, "B interruptible": 8}
    found = study(tmp_path, loads, [0] * 48, {"at": {"A": unit(1, 1, 1)}, "source_limit_kw": 75}, types)
    cut_kw = found.after.run.cut_kw
    assert np.flatnonzero(cut_kw[:, 0]).tolist() == [0, 1, 2, 24, 25, 26]
    assert np.flatnonzero(cut_kw[:, 1]).tolist() == [18, 19, 42, 43]
    assert found.after.figures["curtailed_kwh"] == pytest.approx((3 * 10 + 2 * 8) * 365)
    assert found.after.figures["unserved_kwh"] == pytest.approx(3 * 19 * 365)
    assert found.refusal.figures["curtailed_kwh"] == 0
    assert found.refusal.figures["source_kwh"] - found.after.figures["source_kwh"] == pytest.approx(46 * 365)


@given(st.lists(st.integers(0, 6), max_size=7), st.integers(1, 50))
def test_cuts_are_the_best_subset(offers, half_deficit):
    deficit, loads = half_deficit / 2, [at for at, kw in enumerate(offers) if kw]
    subsets = [subset for size in range(len(loads) + 1) for subset in itertools.combinations(loads, size)]
    best = min(subsets, key=lambda s: (abs(deficit - (kw := sum(offers[at] for at in s))), kw, len(s), s))
    offers_kw = np.array(offers, dtype=float)
    choose_cuts(offers_kw, deficit, np.zeros(2**7))
    assert tuple(np.flatnonzero(offers_kw)) == best


def test_many_loads_are_cut_greedily():
    offers_kw = np.arange(1.0, 21.0)
    choose_cuts(offers_kw, 42.0, np.zeros(0))
    assert offers_kw[offers_kw > 0].tolist() == [5, 19, 20]


@pytest.mark.parametrize(("mode", "supplies_losses"), [("check", False), ("losses", True)])
def test_losses_by_hand(tmp_path, mode, supplies_losses):
    lines = [line("S", "A", r_ohm=0, x_ohm=0), line("A", "B", r_ohm=36, x_ohm=0)]
    found = study(tmp_path, {"B": 90}, [0, 0], {"at": {"A": unit(200, 1000, 1)}}, mode=mode, lines=lines).final
    # 90 kW through 36 ohm at 6 kV: the voltage falls to 0.9, and 100 kW must be sent.
    assert found.figures["voltage_min_pu"] == pytest.approx(0.9)
    assert found.figures["losses_kwh"] == pytest.approx(10 * 8760)
    assert found.run.output_kw[0, 0] == pytest.approx(100 if supplies_losses else 90, abs=1e-3)


def test_an_emissions_curve_goes_on_beyond_its_last_point(tmp_path):
    found = study(tmp_path, {"A": 30}, [0, 0], {"source_emissions_curve": [[0, 1], [10, 2], [20, 5]]}).final
    assert found.figures["emissions_t"] == pytest.approx(8 * 8.76)


@pytest.fixture
def designs(shared):
    rows = read_csv(shared / "data" / "feeder" / "village6_published_designs.csv")
    return {int(row["design"]): {key: float(value) for key, value in row.items()} for row in rows}


def test_the_published_reactive_headroom_of_a_larger_inverter():
    assert leg(1.1, 1.0) == pytest.approx(0.458, abs=5e-4)


def test_the_published_costs(designs):
    prices = UnitCost(capital_per_unit=500_000, inverter_per_kw=600, battery_per_kwh=150, renewable_per_kw=4500)
    found = {}
    for number, row in designs.items():
        ratings = np.array([[row[f"{key}_bus{bus}"] for key in RATINGS] for bus in range(2, 7)])
        found[number], _ = costs(prices, Economics(), ratings, 0.0)
    assert [found[number] for number in (1, 12, 31)] == [10_916_800, 8_767_950, 6_006_300]
    # Design 55's printed ratings do not account for its printed cost.
    assert [n for n, row in designs.items() if found[n] != pytest.approx(1e6 * row["cost_musd"], rel=0.006)] == [55]


def test_the_published_scores_and_dominance(designs):
    names = ("cost_musd", "emissions_t_per_year", "reserve_h", "nonrenewable_pct")
    front = Front(Legend(keys=[], objectives=dict.fromkeys(names, "min")), list(designs.values()))
    published = {
        1: (0, 1, 0, 1),
        12: (0.1972, 0.9461, 0.5839, 0.9461),
        31: (0.45, 0.5914, 0.8894, 0.5914),
        75: (1, 0, 1, 0),
    }
    for number, expected in published.items():
        assert scores(front)[number - 1] == pytest.approx(expected, abs=6e-5)
    assert set(designs) - set(non_dominated(front.minimised()) + 1) == {6, 13, 14, 20, 41, 44, 48, 52, 53, 56, 58, 63}


def test_the_published_emissions_follow_the_share_from_the_source(tmp_path, designs):
    kg_per_kwh = 3984.87 / (100 * 8760)
    for row in (designs[12], designs[31]):
        units = {"at": {"A": unit(100 - row["nonrenewable_pct"], 1e4, 1)}, "source_emissions_kg_per_kwh": kg_per_kwh}
        found = study(tmp_path, {"A": 100}, [0, 0], units).final.figures
        assert found["emissions_t"] == pytest.approx(row["emissions_t_per_year"], abs=2e-6)
