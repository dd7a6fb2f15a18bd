"""An island's PV and wind give nothing unless something forms the voltage."""

import pytest
from pytest import approx

from ems import simulate
from tests.replay.sites import BATTERY, hub_site

HOURS = {"load_kw": [30.0] * 4, "pv": [0.0, 0.8, 0.8, 0.0], "price": [0.0] * 4}
PV = {"name": "roof", "rated_kw": 100, "series": {"column": "pv"}}
DIESEL = {"name": "diesel", "rated_kw": 60, "min_load": 0.3, "fuel_curve": [0.08, 0.25]}


def summary(folder, **sections):
    island = {"grid": None, "pv": [PV], "batteries": None, "generators": [DIESEL]}
    return simulate(hub_site(folder, HOURS, dispatch={"strategy": "load-following"}, **(island | sections))).summary


def test_without_a_battery_the_genset_runs_through_the_sunny_hours(tmp_path):
    # 4.8 l an hour to run, and 0.25 l for each of 30 + 18 + 18 + 30 kWh.
    made = summary(tmp_path)
    assert (made["generator_hours"], made["fuel_l"], made["unserved_kwh"]) == approx((4, 4 * 4.8 + 24, 0))


@pytest.mark.parametrize(
    "sections", [{"pv": [PV | {"grid_forming": True}]}, {"batteries": [BATTERY | {"soc_initial": 0.1, "charge_kw": 0}]}]
)
def test_a_forming_inverter_or_a_battery_lets_it_stop(tmp_path, sections):
    assert summary(tmp_path, **sections)["generator_hours"] == 2


def test_with_nothing_to_form_it_the_island_is_dark(tmp_path):
    made = summary(tmp_path, generators=None)
    assert (made["unserved_kwh"], made["spilled_kwh"]) == approx((120, 160))
