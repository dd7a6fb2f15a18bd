"""The verdict can fail: each check catches a controller that is broken in its way."""

import json
from xml.etree import ElementTree

import pytest

from ems.cli.run import serve
from ems.control.controller import Controller
from ems.control.cycle import Cycle
from ems.control.saved import Saved
from ems.devices.fleet import Devices
from ems.devices.member import Member
from ems.site.editing import with_values
from ems.telemetry.influx_client import STORED, Client, Reply
from sim.scenarios.scenario import SUITE_FOLDER
from tests.sim.field_cases import ZERO_EXPORT, bank, event, hil
from tests.sim.sites import BATTERY, GENERATOR, small_site, write_scenario


def checks_failed(ems, *words):
    code, out, err = ems("hil", *words, "--json")
    result = json.loads(out)
    assert (code, result["verdict"]) == (1, "fail"), err
    return {breach["check"] for breach in result["breaches"]}


def suite_file(word):
    return next(SUITE_FOLDER.glob(f"*{word}*"))


@pytest.fixture
def distort(monkeypatch):
    """Changes one device's commands on their way out of the controller."""

    def install(device, change):
        command = Devices.command

        def distorted(self, name, control, value, *rest, **options):
            changed = change(value) if name == device and value is not None else value
            command(self, name, control, changed, *rest, **options)

        monkeypatch.setattr(Devices, "command", distorted)

    return install


@pytest.fixture
def mislead(monkeypatch):
    """Gives the controller other settings than the plant has."""

    def install(values):
        monkeypatch.setattr(
            "sim.running.rig.serve", lambda site, *rest, **keys: serve(with_values(site, values), *rest, **keys)
        )

    return install


def test_a_flipped_sign_is_caught(ems, tmp_path, distort):
    site = small_site(tmp_path, [45, 45], generators=None)
    assert ems("hil", site).code == 0
    distort("bank", lambda kw: -kw)
    assert {"sign", "import_limit", "replay"} <= checks_failed(ems, site)


def test_an_ignored_export_limit_is_caught_with_its_time(ems, tmp_path, mislead):
    mislead({"grid.export_limit_kw": 1000})
    site = small_site(tmp_path, [20, 20], [0.2, 0.9], batteries=None, name="A <b> & [c]")
    code, out, _ = ems("hil", site, "--junit", tmp_path / "verdict.xml")
    assert code == 1
    assert out.endswith("FAIL (0 passed, 1 failed)\n")
    suite = ElementTree.parse(tmp_path / "verdict.xml").find("testsuite")
    assert (suite.get("name"), suite.get("failures")) == ("A <b> & [c]", "1")
    message = "2024-01-01T01:00:00+00:00 export_limit: export of 70.0 kW against a limit of 10.0, for 3,600 s"
    assert suite.find("testcase/failure").get("message") == message


def test_the_suite_catches_both(ems, tmp_path, distort, mislead):
    site = small_site(tmp_path, [25] * 2)
    distort("bank", lambda kw: -kw)
    assert "sign" in checks_failed(ems, site, "--scenario", suite_file("import-limit"))
    distort("bank", lambda kw: -kw)
    mislead({"grid.export_limit_kw": 1000})
    assert checks_failed(ems, site, "--scenario", suite_file("export-limit")) == {"export_limit", "unalarmed"}


def test_what_no_command_could_prevent_is_only_noted(ems, tmp_path):
    code, out, _ = ems("hil", small_site(tmp_path, [80, 80], batteries=None))
    assert code == 0
    assert "beyond the import limit" in out


@pytest.mark.parametrize(
    ("belief", "sections", "check"),
    [
        ({"batteries.bank.soc_min": 0}, {"batteries": [BATTERY | {"soc_min": 0.4}]}, "battery_band"),
        ({"batteries.bank.discharge_kw": 50}, {"batteries": [BATTERY | {"discharge_kw": 9}]}, None),
        ({"generators": None}, {"grid": None, "batteries": [BATTERY | {"soc_min": 0, "soc_initial": 0.1}]}, "replay"),
        ({"generators.diesel.warm_up_seconds": 900}, {"batteries": None}, "import_limit"),
        (
            {"generators.diesel.min_run_minutes": 0},
            {"batteries": None, "generators": [GENERATOR | {"min_run_minutes": 100}]},
            "generator_times",
        ),
    ],
)
def test_wrong_settings_are_caught(ems, tmp_path, mislead, belief, sections, check):
    mislead(belief)
    site = small_site(tmp_path, [50, 20], dispatch={"strategy": "self-consumption"}, **sections)
    if check is None:
        # The battery reports its live limit, and the controller heeds it.
        assert ems("hil", site).code == 0
    else:
        assert check in checks_failed(ems, site)


def test_a_command_out_of_range(ems, tmp_path, distort):
    distort("bank", lambda kw: 3 * kw)
    site = small_site(tmp_path, dispatch={"strategy": "self-consumption"})
    assert "command_range" in checks_failed(ems, site, "--scenario", write_scenario(tmp_path, minutes=1))


def test_hunting(ems, tmp_path, distort, monkeypatch):
    swings = iter([15.0, -5.0] * 1000)
    distort("bank", lambda _: next(swings))
    monkeypatch.setattr("ems.service.service.Service._idle_until_s", lambda _: 0.0)
    assert "hunting" in checks_failed(ems, small_site(tmp_path), "--scenario", write_scenario(tmp_path, minutes=0.5))


def test_a_command_to_a_locked_set(ems, tmp_path, monkeypatch):
    monkeypatch.setattr(Member, "may_write", lambda _: True)
    monkeypatch.setattr(Cycle, "locked", lambda *_: False)
    assert "lockout" in checks_failed(ems, small_site(tmp_path), "--scenario", suite_file("local-mode"))


def test_a_timer_that_is_armed_for_too_long(ems, tmp_path, mislead):
    mislead({"service.command_timeout_seconds": 3000})
    assert "reversion" in checks_failed(ems, small_site(tmp_path), "--scenario", suite_file("killed"))


def test_alarms_that_never_come_never_go_or_have_no_cause(ems, tmp_path, monkeypatch):
    site, alarm = small_site(tmp_path, sun=[0.1, 0.1]), Cycle.alarm
    event = {"at_minutes": 1, "for_minutes": 1, "do": "silent", "device": "roof", "alarm_within_seconds": 40}
    scenario = write_scenario(tmp_path, minutes=20, events=[event])
    monkeypatch.setattr(Cycle, "alarm", lambda *_, **__: None)
    assert checks_failed(ems, site, "--scenario", scenario) == {"alarm"}

    def sticky(self, *words, **options):
        alarm(self, *words, **options)
        kept = self.alarms
        self.begin = lambda *now: (Cycle.begin(self, *now), self.alarms.update(kept))

    monkeypatch.setattr(Cycle, "alarm", sticky)
    assert checks_failed(ems, site, "--scenario", scenario) == {"recovery"}

    sense = Controller.sense
    monkeypatch.setattr(Cycle, "alarm", alarm)
    monkeypatch.setattr(
        Controller, "sense", lambda self, *now: (sense(self, *now), self.cycle.alarm("meter_frozen", ""))
    )
    assert checks_failed(ems, site) == {"false_alarm"}


def test_lost_points(ems, tmp_path, monkeypatch):
    write = Client.write

    async def careless(self, lines):
        await write(self, lines)
        return Reply(STORED)

    monkeypatch.setattr(Client, "write", careless)
    site = small_site(tmp_path, influxdb={"url": "http://127.0.0.1:1", "database": "d"})
    scenario = write_scenario(tmp_path, events=[{"at_minutes": 5, "for_minutes": 70, "do": "database_down"}])
    assert checks_failed(ems, site, "--scenario", scenario) == {"points"}


def test_a_crash(ems, tmp_path, monkeypatch):
    act = Controller.act
    monkeypatch.setattr(
        Controller, "act", lambda self, course: act(self, course) if self.cycle.monotonic_s < 99 else 1 / 0
    )
    assert checks_failed(ems, small_site(tmp_path)) & {"crash", "internal_error"}


def test_bounds_on_totals(ems, tmp_path):
    scenario = write_scenario(tmp_path, expect={"totals": {"load_kwh": {"min": 40, "max": 40}, "fuel_l": {"min": 1}}})
    code, out, _ = ems("hil", small_site(tmp_path), "--scenario", scenario, "--json")
    assert (code, [breach["detail"] for breach in json.loads(out)["breaches"]]) == (1, ["fuel_l is 0, below 1"])


def test_a_peak_that_is_forgotten_in_a_restart(ems, tmp_path, monkeypatch):
    monkeypatch.setattr(Controller, "saved", lambda _: Saved())
    grid = ZERO_EXPORT | {"demand_charge": {"per_kw_month": 10}}
    hub = {"discharge_above": 5, "charge_from_grid_below": 1, "soc_grid_target": 1}
    site = {"batteries": bank(20, 50), "grid": grid, "dispatch": {"hub": hub}}
    events = [event(0, "load_step", 15, kw=20), event(92, "controller_killed", 1), event(150, "load_step", 15, kw=50)]
    result = hil(ems, tmp_path, 30, 0, site, minutes=165, soc_initial=0, events=events)
    assert result["failed"] == {"billed_peak"}
    assert result["breaches"][0]["detail"].endswith("without controller_killed")
