"""Imperfect plant under `ems hil`, over real sockets: the verdict is a pass, and the figures are the right ones."""

import pytest
from pytest import approx

from tests.sim.field_cases import DIESEL, RESTING, ROOF, ZERO_EXPORT, bank, event, hil


def test_an_island_without_a_battery_keeps_a_generator_running(ems, tmp_path):
    site = {"pv": [ROOF], "generators": [DIESEL]}
    result = hil(ems, tmp_path, 30, 0.8, site, minutes=90, events=[event(20, "load_step", kw=10)])
    assert result["breaches"] == []
    assert result["unserved_kwh"] < 0.1
    assert (result["generator_starts"], result["generator_hours"]) == approx((1, 1.5), abs=0.01)


@pytest.mark.parametrize(("load_kw", "gain"), [(45, 0.97), (60, 0.98)])
def test_a_limit_stays_on_an_inverter_that_gives_a_little_less(ems, tmp_path, load_kw, gain):
    devices = {"pv": {"gain": gain, "unreported": ["available_kw"]}}
    result = hil(ems, tmp_path, load_kw, 0.9, {"pv": [ROOF], "grid": ZERO_EXPORT}, minutes=60, devices=devices)
    assert result["breaches"] == []
    # It begins without a limit, and each second of that exports 0.0125 kWh at most.
    assert result["export_kwh"] < 0.1
    assert result["import_kwh"] < 2


@pytest.mark.parametrize("at_minutes", [15.5, 27])
def test_a_battery_gives_all_it_has_to_save_the_breaker(ems, tmp_path, at_minutes):
    site = {"batteries": bank(50, 50), "grid": ZERO_EXPORT | {"import_limit_kw": 40}, "dispatch": RESTING}
    scenario = {"soc_initial": 0.1, "devices": {"grid": {"trip_seconds": 30}}, "minutes": 40}
    result = hil(ems, tmp_path, 30, 0, site, events=[event(at_minutes, "load_step", 2, kw=50)], **scenario)
    assert result["breaches"] == []
    # 40 kW for two minutes.
    assert result["battery_discharge_kwh"] == approx(4 / 3, rel=0.05)
    assert result["over_import_limit_kwh"] < 0.05


def billed(accepted_kw):
    return ZERO_EXPORT | {"demand_charge": {"per_kw_month": 10, "accepted_kw": accepted_kw}}


def test_the_peak_does_not_creep_with_a_battery_that_gives_too_little(ems, tmp_path):
    site = {"batteries": bank(1000, 60), "grid": billed(60), "dispatch": RESTING}
    result = hil(ems, tmp_path, 90, 0, site, minutes=360, soc_initial=1, devices={"bank": {"gain": 0.95}})
    assert result["breaches"] == []
    # Two deadbands.
    assert 59 < result["billed_peak_kw"] < 60.3


def test_a_restart_within_an_interval_does_not_raise_the_peak(ems, tmp_path):
    site = {"batteries": bank(1000, 60), "grid": billed(60), "dispatch": RESTING}
    events = [event(15, "load_step", kw=60), event(22, "controller_killed", 0.05)]
    result = hil(ems, tmp_path, 30, 0, site, minutes=45, soc_initial=1, events=events)
    assert result["breaches"] == []
    assert 59 < result["billed_peak_kw"] < 60.3


@pytest.mark.parametrize(("load_kw", "gain"), [(45, 1.02), (45, 1.05), (55, 1.06)])
def test_a_battery_that_gives_too_much_settles(ems, tmp_path, load_kw, gain):
    site = {"batteries": bank(300, 60), "grid": ZERO_EXPORT, "dispatch": {"strategy": "self-consumption"}}
    devices = {"bank": {"gain": gain, "response_seconds": 1}, "grid": {"lag_seconds": 1}}
    result = hil(ems, tmp_path, load_kw, 0, site, minutes=60, soc_initial=1, devices=devices)
    assert result["breaches"] == []
    assert result["export_kwh"] < 0.2
    assert result["battery_discharge_kwh"] == approx(load_kw, rel=0.02)


SLOW = [
    ({"pv": [ROOF]}, {"pv": {"response_seconds": 6}, "grid": {"lag_seconds": 8}}),
    ({"batteries": bank(300, 60)}, {"bank": {"response_seconds": 2}, "grid": {"lag_seconds": 8}}),
]


@pytest.mark.parametrize(("plant", "devices"), SLOW, ids=["pv", "battery"])
def test_delays_beyond_the_settling_time_are_mastered_or_named(ems, tmp_path, plant, devices):
    site = plant | {"grid": ZERO_EXPORT, "dispatch": {"strategy": "self-consumption"}}
    result = hil(ems, tmp_path, 30, 0.8, site, minutes=20, devices=devices)
    assert not result["failed"] or "settle_seconds" in result["causes"]
    assert "unalarmed" not in result["failed"]
    patient = hil(ems, tmp_path, 30, 0.8, site | {"service": {"settle_seconds": 15}}, minutes=20, devices=devices)
    assert patient["breaches"] == []


@pytest.mark.parametrize("fault", [{"do": "clock_jump", "seconds": -259_200}, {"do": "controller_killed"}], ids=str)
def test_the_peak_outlasts_a_wrong_date_and_a_kill(ems, tmp_path, fault):
    hub = {"discharge_above": 5, "charge_from_grid_below": 1, "soc_grid_target": 1}
    site = {"batteries": bank(60, 50), "grid": billed(0), "dispatch": {"hub": hub}}
    events = [event(0, "load_step", 30, kw=20), event(242, for_minutes=2, **fault), event(360, "load_step", 30, kw=50)]
    result = hil(ems, tmp_path, 30, 0, site, minutes=420, soc_initial=0, events=events)
    assert result["breaches"] == []
    assert result["billed_peak_kw"] == approx(50, abs=0.3)
