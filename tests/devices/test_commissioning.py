"""`ems scan` and `ems probe`, against simulated devices."""

import asyncio
import json

import pytest

from sim.servers.hub import Servers
from tests.devices.rig import Bank, Machine, modbus, site_of, sunspec
from tests.servers import free_port, mosquitto


async def test_scan_lists_devices_with_a_line_for_the_site_file(tmp_path, ems):
    port = free_port()
    site = site_of(
        tmp_path,
        grid=modbus("eastron-sdm630", port, 1),
        battery=modbus("sunspec", port, 2),
        pv=modbus("sunspec", port, 126),
    )
    machines = {"grid": Machine(), "battery": Machine(power_kw=-2, soc=0.5), "pv": Machine(power_kw=4)}
    async with Servers(site, machines):
        text = await asyncio.to_thread(ems, "scan", f"127.0.0.1:{port}", "--timeout", 20)
        data = await asyncio.to_thread(
            ems, "scan", "127.0.0.1", "--port", port, "--units", "1-2", "--timeout", 20, "--json"
        )
    assert text.code == data.code == 0
    assert f'device: {{profile: sunspec, modbus: {{host: "127.0.0.1", port: {port}, unit: 126}}}}' in text.out
    found = json.loads(data.out)
    (battery,) = found["devices"]
    assert (found["other_units"], battery["unit"], battery["manufacturer"]) == ([1], 2, "electrical-hub")
    assert [model["id"] for model in battery["models"]] == [1, 103, 701, 702, 704, 713, 715, 802]
    assert battery["uses"] == [{"role": "battery", "meter_number": 1, "power_kw": -2, "controls": {"power_kw": True}}]
    assert not any(machine.log for machine in machines.values())


@pytest.mark.parametrize(("soc_percent", "role"), [(0, "pv"), (55, "battery")])
async def test_scan_takes_a_charge_level_fixed_at_zero_for_no_storage(ems, soc_percent, role):
    async with Bank(sunspec((701, 153, {10: 900, 116: 0}), (713, 7, {4: soc_percent, 8: 0}))[0]) as bank:
        words = ("scan", f"127.0.0.1:{bank.port}", "--unit", 1, "--timeout", 20, "--json")
        (found,) = json.loads((await asyncio.to_thread(ems, *words)).out)["devices"]
    assert [use["role"] for use in found["uses"]] == [role]


async def test_scan_shows_unknown_models_and_no_control_characters(ems):
    async with Bank(sunspec((1, 66, {2: 0x411B, 3: 0x4200}), (64999, 4, {}))[0]) as bank:
        outcome = await asyncio.to_thread(ems, "scan", f"127.0.0.1:{bank.port}", "--unit", 1, "--timeout", 20)
    assert "Unit 1, AB" in outcome.out
    assert "unknown, skipped" in outcome.out


def test_scan_of_a_closed_port_and_of_nonsense(ems):
    outcome = ems("scan", f"127.0.0.1:{free_port()}", "--json")
    assert (outcome.code, json.loads(outcome.out)["devices"]) == (1, [])
    assert "accepts no connection" in outcome.err
    assert ems("scan", "127.0.0.1", "--units", "9-1").code == ems("scan", "127.0.0.1:99999").code == 2


@pytest.mark.parametrize(
    ("powers", "ok", "suspects"),
    [
        ({"grid": 4, "pv": 3, "battery": -1, "load": 6}, True, []),
        ({"grid": -4, "pv": 3, "battery": -1, "load": 6}, False, ["grid"]),
        ({"grid": 4, "pv": 3, "battery": 1, "load": 6}, False, ["battery"]),
        ({"grid": -4, "pv": 1}, False, ["grid"]),
        ({"grid": -4, "pv": 5}, True, []),
    ],
)
async def test_probe_catches_a_wrong_sign_and_writes_nothing(tmp_path, ems, powers, ok, suspects):
    port, machines = free_port(), {role: Machine(power_kw=kw, soc=0.5) for role, kw in powers.items()}
    site = site_of(tmp_path, **{role: modbus("sunspec", port, unit) for unit, role in enumerate(powers)})
    async with Servers(site, machines):
        outcome = await asyncio.to_thread(ems, "probe", site.document.path, "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, report["ok"], report["balance"]["suspects"]) == (int(not ok), ok, suspects)
    assert {name: device["readings"]["power_kw"] for name, device in report["devices"].items()} == powers
    assert not any(machine.log for machine in machines.values())


async def test_probe_waits_for_mqtt_and_names_what_is_silent(tmp_path, ems):
    with mosquitto(tmp_path) as broker:
        wind = {"mqtt": {"power_kw": {"topic": "w"}}}
        site = site_of(tmp_path, mqtt={"port": broker.port}, wind=wind, generator=modbus("dse-gencomm"))
        silent = await asyncio.to_thread(ems, "probe", site.document.path, "--wait", 0)
        async with Servers(site, {"wind": Machine(power_kw=2.5), "generator": Machine(power_kw=0)}) as servers:
            probing = asyncio.create_task(asyncio.to_thread(ems, "probe", site.document.path, "--wait", 60))
            while not probing.done():
                await servers.publish()
                await asyncio.wait([probing], timeout=0.05)
    assert silent.code == 1
    assert "wind has sent no fresh power_kw on 'w'" in silent.out
    assert "accepts no connection" in silent.out
    assert probing.result().code == 0
    assert "NO reversion timer" in probing.result().out
    assert "add up to 2.50 kW" in probing.result().out


def test_probe_needs_devices(tmp_path, ems):
    assert ems("probe", site_of(tmp_path).document.path).code == 2
