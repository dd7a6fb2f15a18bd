"""Mistakes in profiles and device keys, and the warnings of `ems check`."""

import pytest

from ems.devices.review import review
from ems.errors import InputError
from ems.site.editing import write_site
from ems.site.loading import load_site
from tests.devices.rig import modbus, site_of
from tests.support import ROOT

POWER = "version: 1\npoints:\n  power_kw: {address: 0}\n"
CONTROL = POWER + "controls:\n  power_kw:\n    release: [{address: 1, value: 0}]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("points: {}", "version"),
        (POWER + "  sco: {address: 1}", "line 4, points.sco: there is no reading 'sco'"),
        (POWER + "  soc: {adress: 1}", "Did you mean 'address'"),
        (POWER + "  soc: {address: 1, type: float}", "line 4.*float32"),
        (POWER + "  soc: {address: 1, scale: 0}", "line 4.*scale of 0"),
        (POWER + "  soc: {address: 400001}", "line 4.*65535"),
        (POWER + "  soc: {address: 65535, type: int32}", "past the last register"),
        (POWER + "  soc: {address: 1, scale_factor: 200}", "must be read at once"),
        (POWER + "  soc: {address: 1, one_of: [1]}", "are for running"),
        (CONTROL + "    set: [{address: 1, value: comand}]", "line 7.*Did you mean 'command'"),
        (CONTROL + "    set: [{address: 1, value: 1}]", "nothing here carries the command"),
        (CONTROL + "    set: [{address: 1, value: 70000}]", "does not fit"),
        (CONTROL + "    set: [{address: 1, value: command}]", "negative"),
        (CONTROL + "    set: [{address: 1, value: timeout}]", "move this under arm"),
        (CONTROL + "    set: [{address: 1, type: int16, value: grid_target}]", "needs the points"),
        (CONTROL + "    charge: [{address: 1, value: command}]", "charge, discharge, hold"),
        (CONTROL + "    set: [{address: 1, value: command}]\n    hold: [{address: 2, value: 1}]", "leaves register 2"),
        (POWER + "controls:\n  limit_kw: {set: [{address: 1, value: command}]}", "add release"),
        (POWER.replace("0}", "0, type: int16, scale: 0.0001}"), "ends at 3.2767 kW, below the rating of 10 kW"),
        ("version: 1\npoints:\n  voltage_v: {address: 0}", "no power reading or control for the role battery"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        review(site_of(tmp_path, profiles={"p.yaml": text}, battery=modbus("p.yaml", 502)))


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"pv": modbus("sunspek", 502)}, "Did you mean 'sunspec'"),
        ({"pv": modbus("gone.yaml", 502)}, "pv.pv.device.profile: there is no file"),
        ({"pv": {"profile": "sunspec"}}, "add its address"),
        ({"pv": {}}, "give a profile"),
        ({"pv": modbus("sunspec", 502, link={"host": "tcp://inverter"})}, "bare name"),
        ({"pv": modbus("sunspec", 502, link={"serial": "/dev/x"})}, "either a host or a serial port"),
        ({"pv": modbus("sunspec", 502, 0, {"framing": "rtu"})}, "every device at once"),
        ({"pv": modbus("sunspec", 502, models=[160])}, "model 160 is not used"),
        ({"pv": modbus("sunspec", 502), "wind": modbus("sunspec", 502)}, "unit 1 there is already pv"),
        ({"pv": modbus("generic", 502), "battery": modbus("generic", 502)}, "unit 1 there is already pv"),
        ({"pv": modbus("sunspec", 502), "wind": modbus("sunspec", 502, 2, {"framing": "rtu"})}, "same framing"),
        ({"pv": {"mqtt": {"power_kw": {"topic": "a"}}}}, "Add the broker"),
        ({"pv": {"mqtt": {"power": {"topic": "a"}}}}, "Did you mean 'power_kw'"),
        ({"pv": {"mqtt": {"power_kw": {"topic": "a/#"}}}}, "wildcards"),
        ({"pv": {"mqtt": {"power_kw": {"topic": "a", "on_change": True}}}}, "availability"),
        ({"pv": {"commands": {"run": {"topic": "a"}}}, "mqtt": {"port": 1}}, "'run' does not apply"),
    ],
)
def test_a_faulty_device_is_refused_with_its_place(tmp_path, devices, message):
    with pytest.raises(InputError, match=rf"site.yaml, line \d+.*{message}"):
        review(site_of(tmp_path, **devices))


@pytest.mark.parametrize(
    ("devices", "warning"),
    [
        ({"generator": modbus("dse-gencomm", 502)}, "cannot fail safe by itself: `run` has no reversion timer"),
        ({"battery": modbus("victron-gx", 502)}, "cannot fail safe by itself: `power_kw`"),
        ({"pv": modbus("sunspec", 502, models=[103, 123])}, "model 123 lifts the limit"),
        ({"pv": modbus("sunspec", 502)}, "only `ems probe` can tell"),
        ({"pv": modbus("eastron-sdm630", 502)}, "cannot be curtailed"),
        ({"battery": modbus("eastron-sdm630", 502)}, "gives no soc"),
        ({"battery": {"mqtt": {"soc": {"topic": "a"}}}}, "taken to follow its commands"),
        ({"generator": {"mqtt": {"rpm": {"topic": "a"}}}}, "an island stays in fail_safe"),
        ({"pv": {"commands": {"limit_kw": {"topic": "a", "watchdog_seconds": 9}}}}, "its timer lifts the limit"),
        ({"generator": {"commands": {"run": {"topic": "a"}}}}, "no `locked` reading"),
        ({"generator": {"commands": {"run": {"topic": "a"}}}}, "Set start_stop_only: true"),
    ],
)
def test_warnings(tmp_path, devices, warning):
    assert warning in "\n".join(review(site_of(tmp_path, mqtt={"port": 1}, **devices)))


def test_devices_that_fail_safe_give_no_warning(tmp_path):
    roles = ("grid", "load", "pv", "battery", "generator", "switchable", "dump")
    assert review(site_of(tmp_path, **{role: modbus("generic", 502, unit) for unit, role in enumerate(roles)})) == []


def test_a_profiles_path_follows_the_site_file(tmp_path):
    site = site_of(tmp_path, profiles={"p.yaml": POWER}, pv=modbus("p.yaml", 502))
    (tmp_path / "out").mkdir()
    write_site(site, tmp_path / "out" / "site.yaml")
    assert load_site(tmp_path / "out" / "site.yaml").pv[0].device.profile == tmp_path / "p.yaml"


def test_the_manuals_example_is_a_sound_profile(tmp_path):
    example = (ROOT / "docs" / "profiles.md").read_text().split("```yaml\n")[1].split("```")[0]
    assert review(site_of(tmp_path, profiles={"p.yaml": example}, battery=modbus("p.yaml", 502))) == []
