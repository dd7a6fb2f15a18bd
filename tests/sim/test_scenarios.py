"""Scenario files, and how they are bound to a site."""

from datetime import UTC, datetime
from itertools import pairwise

import pytest

from ems.models.loading import load_period
from ems.site import load_site
from sim.hil.trial import trials_of
from sim.scenarios.recording import matching_instant_s
from sim.scenarios.scenario import SUITE_FOLDER, Scenario
from tests.sim.sites import BATTERY, small_site, write_scenario
from tests.support import ROOT, write_site


def trials(path, **keys):
    site = load_site(path)
    return trials_of(Scenario.model_validate({"version": 1} | keys), site, load_period(site), None)


def event(**keys):
    return {"events": [{"at_minutes": 1} | keys]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (event(do="silnet", device="bank"), ["events.0.do", "silent"]),
        (event(do="silent"), ["events.0", "add the device"]),
        (event(do="silent", device="bnak"), ["events.0.device", "Did you mean 'bank'?"]),
        (event(do="failed_start", device="bank"), ["cannot happen to bank"]),
        (event(do="blackout", device="grid"), ["events.0.device", "whole site"]),
        (event(do="load_step", kw=1, share=1), ["either kw or share"]),
        (event(do="blackout", kw=1), ["events.0.kw", "Remove it"]),
        (event(do="slow", device="bank", seconds=-1), ["events.0.seconds"]),
        (event(do="weather", share=2), ["from 0 to 1"]),
        (event(do="blackout", alarm="grid"), ["add alarm_within_seconds"]),
        (event(do="blackout", at_minutes=120), ["over after 120 minutes"]),
        ({"devices": {"batery": {}}}, ["devices.batery", "Did you mean 'battery'?"]),
        ({"devices": {"pv": {"unreported": ["available"]}}}, ["devices.pv.unreported", "Did you mean 'available_kw'?"]),
        ({"devices": {"pv": {"gain": 97}}}, ["devices.pv.gain"]),
        ({"movement": {"cloud_depth": 60}}, ["movement.cloud_depth"]),
        (event(do="brownout"), ["either voltage_v or frequency_hz"]),
        ({"start": "2030-01-01"}, ["start", "2024-01-01 00:00 to 2024-01-01 01:00"]),
        ({"start": "01/02/2024"}, ["start", "year first"]),
        ({"random_faults": 100}, ["room for 7"]),
        ({"expect": {"totals": {"fuel": {"max": 1}}}}, ["Did you mean 'fuel_l'?"]),
        ({"minutes": 30, "expect": {"replay_within": 0.1}}, ["whole steps"]),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place(ems, tmp_path, keys, words):
    code, out, err = ems("hil", small_site(tmp_path), "--scenario", write_scenario(tmp_path, **keys))
    assert (code, out) == (2, "")
    assert [word for word in ["scenario.yaml, line", *words] if word not in err] == []


def test_outputs_never_replace_inputs(ems, tmp_path):
    site, scenario = small_site(tmp_path), write_scenario(tmp_path)
    for victim in (site, scenario, tmp_path / "data.csv"):
        before = victim.read_text()
        assert ems("hil", site, "--scenario", scenario, "--junit", victim).code == 2
        assert ems("sim", site, "--scenario", scenario, "--write-site", victim).code == 2
        assert victim.read_text() == before


def test_roles_and_each(tmp_path):
    site = small_site(tmp_path, batteries=[BATTERY, BATTERY | {"name": "spare"}])
    (trial,) = trials(site, **event(do="trip", device="battery"))
    assert [str(each) for each in trial.script.events] == ["trip on bank", "trip on spare"]
    titles = [trial.script.title for trial in trials(site, name="Out", **event(do="trip", device="each"))]
    assert titles == ["Out: roof", "Out: bank", "Out: spare", "Out: diesel"]
    assert "no wind" in trials(site, **event(do="trip", device="wind"))[0].script.skipped


def test_the_more_specific_trait_wins(tmp_path):
    devices = {
        "bank": {"noise": 0},
        "battery": {"noise": 0.2, "lag_seconds": 2},
        "all": {"noise": 0.1, "ramp_seconds": 3},
    }
    traits = trials(small_site(tmp_path), devices=devices)[0].script.traits
    assert (traits["bank"].noise, traits["bank"].lag_seconds, traits["bank"].ramp_seconds) == (0, 2, 3)
    assert (traits["roof"].noise, traits["roof"].lag_seconds) == (0.1, 0)


def test_random_faults_leave_time_to_recover_and_fit_the_site(tmp_path):
    (trial,) = trials(small_site(tmp_path, [20] * 240, grid=None), random_faults=300)
    events = trial.script.events
    assert len(events) == 300
    assert all(before.end_s + before.recover_within_seconds < after.start_s for before, after in pairwise(events))
    assert events[-1].end_s < trial.duration_s
    kinds = {each.do for each in events}
    assert {"silent", "failed_start", "controller_killed"} <= kinds
    assert not kinds & {"blackout", "broker_down", "database_down", "price_feed_down"}


@pytest.mark.parametrize(
    ("days", "now", "played"),
    [
        (365, "2020-07-01T10:20", "2020-07-01T10:20"),
        # Both are Sundays.
        (365, "2026-12-20T10:20", "2020-12-20T10:20"),
        (365, "2031-06-04T23:00", "2020-06-03T23:00"),
        (1, "2026-12-20T10:20", "2020-03-01T10:20"),
    ],
)
def test_old_data_are_played_at_the_matching_time(tmp_path, days, now, played):
    site = load_site(write_site(tmp_path, {"load_kw": [1] * 24 * days}, start="2020-03-01T00:00:00+00:00"))
    now_s, played_s = (datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() for text in (now, played))
    assert matching_instant_s(load_period(site), now_s) == played_s


def test_the_suite_in_configs_is_the_built_in_one():
    assert (ROOT / "configs" / "scenarios").resolve() == SUITE_FOLDER.resolve()
