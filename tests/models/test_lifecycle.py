import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx, mark

import ems
from ems.models.lifecycle import Part, annuity_factor, present_costs, yearly_costs
from ems.site.costs import Cost, Economics
from tests.support import write_site

TWENTY_YEARS = Economics(years=20, discount_rate=0.05)
# F. A. Bhuiyan, PhD thesis, Western Ontario, 2014: Tables A.2 and A.3.
THESIS = Economics(years=20, discount_rate=0.10, inflation_rate=0.07)
THESIS_PARTS = {
    "wind": (2000, 1800, 30, 300, 20, 2281.97),
    "pv": (3500, 3000, 10, 400, 20, 3421.43),
    "battery": (200, 180, 4, 0, 5, 672.77),
    "diesel": (600, 400, 60, 100, 20, 1451.54),
    "converter": (800, 700, 10, 0, 10, 1482.41),
    "charger": (100, 80, 2, 0, 10, 190.98),
}


def thesis_unit_cost(name):
    capital, replacement, upkeep, scrap, life, _ = THESIS_PARTS[name]
    terms = Cost(replacement_share=replacement / capital, scrap_share=scrap / capital)
    return sum(present_costs(Part(name, terms, capital, life, upkeep), THESIS))


@mark.parametrize("name", THESIS_PARTS)
def test_published_unit_costs(name):
    assert thesis_unit_cost(name) == approx(THESIS_PARTS[name][-1], abs=0.005)


def test_the_published_optimum():
    sizes = {"wind": 450, "pv": 150, "diesel": 400, "battery": 1200, "converter": 320, "charger": 200}
    assert sum(size * thesis_unit_cost(name) for name, size in sizes.items()) == approx(3_440_602, abs=1)
    assert annuity_factor(THESIS) == approx(15.15106, abs=5e-6)
    assert 6_205_654 / annuity_factor(THESIS) / (215.02 * 8760) == approx(0.2175, abs=1e-4)


def test_owned_equipment_costs_nothing_until_it_is_replaced():
    years = yearly_costs(Part("array", Cost(remaining_years=10), 50_000, 25), TWENTY_YEARS)
    assert not years.capital.any()
    assert np.flatnonzero(years.replacement).tolist() == [10]
    assert years.salvage[20] == approx(-50_000 * 15 / 25)
    assert sum(present_costs(Part("array", Cost(remaining_years=22), 50_000, 25), TWENTY_YEARS)) == 0


def test_a_part_that_outlives_the_project_is_salvaged_and_never_replaced():
    costs = present_costs(Part("cable", Cost(), 900, 30), TWENTY_YEARS)
    assert (costs.replacement, costs.salvage) == (0, approx(-300 / 1.05**20))


@given(st.floats(0.05, 60), st.floats(-0.2, 0.5), st.integers(1, 50), st.none() | st.floats(0.1, 60))
def test_the_yearly_table_sums_to_the_present_cost(life_years, rate, years, remaining):
    part = Part("part", Cost(remaining_years=remaining, scrap_share=0.1), 1000, life_years, 20, 300)
    economics = Economics(years=years, discount_rate=round(rate, 3))
    assert np.sum(yearly_costs(part, economics, discounted=True), axis=1) == approx(present_costs(part, economics))


def test_a_replacement_shows_in_npc_and_payback_alike(tmp_path):
    def summary(life_hours):
        generator = {"name": "set", "rated_kw": 10, "fuel_curve": [0, 0.25], "fuel_price_per_l": 1}
        generator["cost"] = {"capital_per_kw": 4818, "life_hours": life_hours}
        grid = {"import_limit_kw": 0, "buy": {"price": 0.35}}
        economics = {"years": 12, "discount_rate": 0}
        site = write_site(tmp_path, {"load_kw": [10] * 24}, generators=[generator], grid=grid, economics=economics)
        return ems.simulate(site).summary

    # It saves 8,760 a year, and costs 5.5 years of that. Replaced in year 6, it pays back only after twice as long.
    lasting, replaced = summary(12 * 8760), summary(6 * 8760)
    assert (lasting["payback_years"], replaced["payback_years"]) == approx((5.5, 11))
    assert replaced["npc"] - lasting["npc"] == approx(48_180)
