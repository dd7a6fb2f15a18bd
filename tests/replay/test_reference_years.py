"""Recorded years, against figures from independent implementations."""

import json

from pytest import approx, mark

import ems


def test_ouessant_equals_microgrids_py(shared):
    expected = json.loads((shared / "data/ouessant/expected.json").read_text())
    summary = ems.simulate(shared / "sites/ouessant.yaml").summary
    names = {"unserved_kwh": "shed_kwh", "unserved_hours": "shed_hours", "fuel_l": "fuel_litres"}
    names |= {"renewable_kwh": "renewable_potential_kwh"}
    same = ("load_kwh", "generator_kwh", "generator_hours", "spilled_kwh", "renewable_share", "battery_cycles")
    for ours in (*names, *same, "battery_charge_kwh", "battery_discharge_kwh"):
        assert summary[ours] == approx(expected["yearly"][names.get(ours, ours)], rel=1e-6), ours
    economics = expected["economics"]
    assert (summary["npc"], summary["lec"]) == approx((economics["npc"], economics["lcoe_per_kwh"]), rel=1e-6)
    for part, name in zip(summary["parts"], ("pv", "wind", "battery", "generator"), strict=True):
        theirs = [
            economics["present_costs"][name][key] for key in ("investment", "replacement", "om", "fuel", "salvage")
        ]
        assert [part[key] for key in ("capital", "replacement", "upkeep", "energy", "salvage")] == approx(
            theirs, rel=1e-6
        )


@mark.parametrize(("name", "cost"), [("aargau-works", 3310.49), ("aargau-small", 766.19), ("rye-market", 12515.14)])
def test_an_untuned_hub_is_never_dearer_than_self_consumption(shared, name, cost):
    site = shared / f"sites/{name}.yaml"
    plain = ems.simulate(site, "self-consumption").summary["operating_cost"]
    assert plain == approx(cost, abs=0.005)
    assert ems.simulate(site).summary["operating_cost"] <= plain


def test_an_untuned_hub_gains_on_a_time_of_use_tariff(shared):
    hub, plain = (ems.simulate(shared / "sites/bench.yaml", name).summary for name in ("hub", "self-consumption"))
    assert hub["operating_cost"] < 0.95 * plain["operating_cost"]


def test_rye_hub_visits_all_eight_states(shared):
    summary = ems.simulate(shared / "sites/rye-hub.yaml").summary
    assert [hours > 0 for hours in summary["state_hours"].values()] == [True] * 8
    found = (summary["generator_kwh"], summary["generator_hours"], summary["unserved_kwh"])
    assert found == approx((19311.74, 1133, 305.75), abs=0.005)
