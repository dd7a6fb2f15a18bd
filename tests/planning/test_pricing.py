"""Figures from G. G. Moshi, Optimal Planning of Hybrid Microgrids, Politecnico di Milano, 2015, chapter 4."""

import pytest

from ems.errors import InputError
from ems.models.lifecycle import annuity_factor
from ems.planning.menus import designed, items_of
from ems.planning.pricing import standing_costs, tangent
from ems.replay.run import replay
from ems.site import load_site
from ems.site.planning import Planning
from ems.strategies.registry import strategy_for
from tests.milp.cases import battery, diesel, period_of, site_of
from tests.support import ROOT

ECONOMICS = {"years": 20, "discount_rate": 0.08, "inflation_rate": 0.02}
# Rating, price, upkeep an hour, life in hours, and the hours a year that HOMER ran it.
SETS = [(16, 11000, 0.208, 15000, 4380), (7.2, 3890.88, 0.1008, 8200, 4371)]
PV = {"name": "roof", "rated_kw": 10, "cost": {"capital_per_kw": 1000}}


def menus(site, peak_kw=10):
    items, notes = items_of(site, site.planning or Planning(), peak_kw)
    return {item.path: item for item in items}, " ".join(notes)


def generator_site(rated_kw, price, **cost):
    return site_of(generators=[diesel(rated_kw, cost={"capital_per_kw": price / rated_kw} | cost)], economics=ECONOMICS)


@pytest.mark.parametrize(("unit", "published"), list(zip(SETS, (949.89, 335.99), strict=True)))
def test_a_generators_yearly_capital_cost(unit, published):
    site = generator_site(*unit[:2], life_years=20, life_hours=1e9)
    capital, yearly = tangent(site, *menus(site)[0].values()).of_one(unit[0])
    assert (capital * unit[0], yearly * unit[0]) == pytest.approx((unit[1], published), abs=0.005)


@pytest.mark.parametrize(("unit", "upkeep", "replacement"), [(SETS[0], 911.04, 2693.55), (SETS[1], 440.60, 1916.68)])
def test_homers_upkeep_and_replacement_and_the_line_that_stands_for_them(unit, upkeep, replacement):
    rated_kw, price, per_hour, life_hours, hours = unit
    site = generator_site(rated_kw, price, om_per_kw_hour=per_hour / rated_kw, life_hours=life_hours)
    year = period_of([rated_kw] * hours + [0] * (8760 - hours))
    (part,) = replay(site, year, strategy_for(site, "load-following"), compile_loop=False).summary["parts"]
    annuity = annuity_factor(site.economics)
    assert part["upkeep"] / annuity == pytest.approx(upkeep, abs=0.005)
    assert (part["replacement"] + part["salvage"]) / annuity == pytest.approx(replacement, rel=0.0003)
    line = tangent(site, *menus(site)[0].values(), hours)
    yearly = rated_kw * (line.of_one(rated_kw)[1] + line.per_use * hours)
    assert yearly == pytest.approx(price / annuity + upkeep + replacement, rel=0.0003)


def test_the_singida_design_in_whole_machines_and_strings():
    site = load_site(ROOT / "configs/village.yaml")
    items = menus(site)[0]
    sizes = {path: item.present for path, item in items.items()}
    sizes["generators.large.rated_kw"], sizes["generators.small.rated_kw"] = (
        items[f"generators.{name}.rated_kw"].sizes[3] for name in ("large", "small")
    )
    built = designed(site, list(items.values()), sizes | {"batteries.bank.capacity_kwh": 16 * 820 * 6 / 1000})
    assert sum(unit.rated_kw for unit in built.generators) == pytest.approx(69.6)
    # Sixteen batteries of 6 V take 164 A each.
    assert (built.batteries[0].capacity_kwh, built.batteries[0].charge_kw) == pytest.approx(
        (78.72, 16 * 164 * 6 / 1000)
    )


def test_cycling_costs_only_once_it_shortens_the_life():
    cost = {"capital_per_kwh": 300, "life_years": 10, "cycle_life": 3000}
    site = site_of(
        batteries=[battery(10, 5, charge_efficiency=1, discharge_efficiency=1, cost=cost)],
        economics={"discount_rate": 0},
    )
    (item,) = menus(site)[0].values()
    lines = [tangent(site, item, cycles) for cycles in (100, 600)]
    assert [(line.of_one(10)[1], line.per_use) for line in lines] == [
        pytest.approx((30, 0)),
        pytest.approx((0, 0.1), abs=1e-9),
    ]


def test_further_items_and_the_standing_charge_count():
    economics = {"discount_rate": 0, "years": 10, "items": [{"name": "shed", "capital": 500, "life_years": 10}]}
    site = site_of(grid={"import_limit_kw": 1, "fixed_per_month": 10}, economics=economics)
    assert standing_costs(site) == pytest.approx((500, 170))


def test_menus_come_from_the_sizing_ranges_and_say_so():
    vary = {"pv.roof.rated_kw": {"min": 5, "max": 20, "step": 5}, "grid.import_limit_kw": {"min": 0, "max": 9}}
    items, notes = menus(site_of(pv=[PV], batteries=[battery(8, 4)], sizing={"vary": vary}))
    assert [item.sizes for item in items.values()] == [(5, 10, 15, 20), (8,)]
    assert "sizing.vary, but for grid.import_limit_kw" in notes


def test_without_ranges_only_what_is_for_sale_gets_a_menu():
    owned = PV | {"name": "old", "cost": {"capital_per_kw": 1000, "remaining_years": 5}}
    sets = [diesel(20, unit_kw=10, cost={"capital_per_kw": 500})]
    items, notes = menus(site_of(pv=[PV, owned], generators=sets), peak_kw=25)
    assert [item.sizes for item in items.values()] == [tuple(range(0, 101, 2)), (10,), (0, 10, 20, 30, 40)]
    assert "around its size" in notes


@pytest.mark.parametrize(
    ("menu", "message"),
    [
        ({"pv.rof.rated_kw": [0, 1]}, "Did you mean 'pv.roof.rated_kw'"),
        ({"pv.roof.rated_kw": [-1, 1]}, "from 0 to"),
        ({"pv.roof.rated_kw": {"min": 0, "max": 1e9, "step": 1}}, "longer step"),
        ({"generators.diesel.rated_kw": [0, 15]}, "no whole number of 10 kW"),
        ({"generators.diesel.rated_kw": [0, 10]}, "would be free"),
    ],
)
def test_a_bad_menu_is_refused_at_its_line(menu, message):
    with pytest.raises(InputError, match=rf"line \d+, planning\.menus.*{message}"):
        menus(site_of(pv=[PV], generators=[diesel(20, unit_kw=10)], planning={"menus": menu}))
