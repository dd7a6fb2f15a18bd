"""The runner without sockets tells the same story as the one with them."""

import pytest
from pytest import approx

from ems.models.loading import load_period
from ems.site import load_site
from sim.hil.direct import run_direct
from sim.hil.run import run_trial
from sim.hil.trial import trials_of
from sim.scenarios.scenario import Scenario
from tests.sim.sites import small_site


def trial_of(folder, **scenario):
    site = load_site(small_site(folder, [25, 25], [0.3, 0.3], dispatch={"strategy": "self-consumption"}))
    (trial,) = trials_of(Scenario.model_validate({"version": 1} | scenario), site, load_period(site), None)
    return trial


def test_totals_agree_with_a_run_over_sockets(tmp_path):
    events = [{"at_minutes": 3, "for_minutes": 1, "do": "blackout"}]
    devices = {"bank": {"gain": 0.95, "response_seconds": 2}, "grid": {"lag_seconds": 1}}
    trial = trial_of(tmp_path, minutes=6, movement={}, devices=devices, events=events)
    direct, wired = run_direct(trial), run_trial(trial)
    assert direct.counts["cycles"] == 360
    for key in ("import_kwh", "export_kwh", "battery_charge_kwh", "battery_discharge_kwh"):
        assert direct.totals[key] == approx(wired.totals[key], abs=0.01)


def test_it_refuses_what_it_cannot_play(tmp_path):
    with pytest.raises(ValueError, match="needs the whole service"):
        run_direct(trial_of(tmp_path, events=[{"at_minutes": 1, "do": "silent", "device": "bank"}]))
