"""Disks that fail, reloads that fail and errors on the way out: control goes on, or else the devices are left safe."""

import asyncio
import json
import os
import shutil
import signal
import socket
import sys
import threading
from contextlib import asynccontextmanager
from math import nan
from types import SimpleNamespace

import aiohttp
import pytest
from pytest import approx

from ems.control.cycle import Command
from ems.control.saved import Saved
from ems.devices.link import Link, ModbusFailure
from ems.service.saved import Saver, state_dir_of
from ems.service.service import Service
from ems.telemetry.store import Store
from sim.servers.hub import Servers
from tests.devices.rig import HandClock, modbus
from tests.servers import free_port, mosquitto, until
from tests.service.test_service import QUICK, Plant, alarms, cycles, running, site_in
from tests.telemetry.support import TOKEN

# Permissions bind root only once it has given up its capabilities; on Linux, that is `capset` with empty sets.
_UNPRIVILEGED = """
import ctypes, os, sys
if os.geteuid() == 0:
    assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
exec(sys.argv[1])
from ems.cli.main import main
sys.exit(main(sys.argv[2:]))
"""


class Hurrying(HandClock):
    async def next_cycle(self, due_s, _):
        self.seconds = due_s


def read_only(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555 if path.is_dir() else 0o444)


@pytest.fixture
async def bench(tmp_path):
    """A plant whose battery gives 20 kW under control, and `ems run` as a process that file permissions bind."""
    port, plant, state = free_port(), Plant(), tmp_path / "state"
    site = site_in(tmp_path, service=QUICK | {"state_dir": "state"}, web={"port": port, "token": TOKEN})
    path, logs = site.document.path, iter(range(99))

    async def ask(route, body=None):
        url, headers = f"http://127.0.0.1:{port}/api/{route}", {"Authorization": f"Bearer {TOKEN}"}
        async with aiohttp.request("POST" if body else "GET", url, json=body, headers=headers) as answer:
            return await answer.json()

    async def alarms_include(*keys):
        async with asyncio.timeout(60):
            while not set(keys) <= {alarm["key"] for alarm in (await ask("status"))["alarms"]}:  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    @asynccontextmanager
    async def run(prelude=""):
        log = tmp_path / f"{next(logs)}.log"
        with log.open("w") as file:
            words = ("-c", _UNPRIVILEGED, prelude, "run", str(path))
            child = await asyncio.create_subprocess_exec(sys.executable, *words, stderr=file)

        async def started(count=1):
            await until(lambda: log.read_text().count("event=started") >= count or child.returncode is not None)
            assert child.returncode is None, log.read_text()

        try:
            yield SimpleNamespace(child=child, log=log, started=started)
        finally:
            if child.returncode is None:
                child.terminate()
            await child.wait()

    def edit(**sections):
        path.write_text(json.dumps(json.loads(path.read_text()) | sections))

    async with Servers(site, plant.machines):
        yield SimpleNamespace(plant=plant, state=state, ask=ask, alarms_include=alarms_include, run=run, edit=edit)


async def in_control(plant):
    await until(lambda: plant.bank.commands.get("power_kw") == approx(20, abs=0.5))


def is_safe(plant):
    return plant.bank.commands["power_kw"] is None and plant.roof.commands["limit_kw"] == approx(20)


@pytest.mark.parametrize("loss", ["nothing", "the lock", "all files"])
async def test_a_folder_that_is_read_only_at_the_start_is_read_and_still_keeps_a_second_controller_out(bench, loss):
    async with bench.run() as first:
        await first.started()
        await in_control(bench.plant)
        await bench.ask("lockout", {"device": "diesel", "locked": True})
    for path in bench.state.glob({"nothing": "-", "the lock": "lock", "all files": "*"}[loss]):
        path.unlink()
    read_only(bench.state)
    async with bench.run() as again:
        await again.started()
        await in_control(bench.plant)
        await bench.alarms_include("state_not_saved", *["locked_out:diesel"] * (loss != "all files"))
        async with bench.run() as second:
            assert await second.child.wait() == 2 and "another controller" in second.log.read_text()
    assert again.child.returncode == 0 and is_safe(bench.plant)


@pytest.mark.parametrize("trouble", ["read-only", "gone"])
async def test_a_reload_on_a_failed_disk_goes_on_and_forgets_no_lockout(bench, trouble):
    async with bench.run() as process:
        await process.started()
        await in_control(bench.plant)
        await until((bench.state / "state.backup.json").exists)
        if trouble == "gone":
            shutil.rmtree(bench.state)
            bench.state.write_text("")
        read_only(bench.state)
        await bench.ask("lockout", {"device": "diesel", "locked": True})
        process.child.send_signal(signal.SIGHUP)
        await process.started(2)
        await bench.alarms_include("state_not_saved", "locked_out:diesel")
    assert process.child.returncode == 0 and is_safe(bench.plant)


def failing(method, calls):
    """A prelude by which these calls of a method of `Service`, counted from 1, raise."""
    return f"""
from ems.service.service import Service
sound, count = Service.{method}, iter(range(1, 999))
Service.{method} = lambda *given, **named: 1 / 0 if next(count) in {calls} else sound(*given, **named)
"""


@pytest.mark.parametrize("method", ["__aenter__", "run"])
async def test_a_new_site_file_that_fails_as_it_starts_gives_way_to_the_old(bench, method):
    async with bench.run(failing(method, {2})) as process:
        await process.started()
        await in_control(bench.plant)
        bench.edit(name="New")
        process.child.send_signal(signal.SIGHUP)
        await until(lambda: "reload_refused" in process.log.read_text() or process.child.returncode is not None)
        bench.plant.load_kw = 40
        await until(lambda: bench.plant.bank.commands["power_kw"] == approx(30, abs=0.5) or process.child.returncode)
        assert (await bench.ask("site"))["name"] == "Site"


@pytest.mark.parametrize(("method", "calls"), [("__init__", {3}), ("__aenter__", {2, 3}), ("run", {2})])
async def test_when_neither_site_file_starts_the_devices_are_left_safe(bench, method, calls):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        async with bench.run(failing(method, calls)) as process:
            await process.started()
            await in_control(bench.plant)
            bench.edit(web={"port": taken.getsockname()[1]})
            process.child.send_signal(signal.SIGHUP)
            assert await process.child.wait() == 1
    assert is_safe(bench.plant)


async def test_a_reload_that_hangs_on_the_disk_does_not_put_off_the_safe_states(bench):
    async with bench.run() as process:
        await process.started()
        await in_control(bench.plant)
        os.mkfifo(hanging := bench.state.with_name("hanging.yaml"))
        hanging.replace(path := hanging.with_name("site.yaml"))
        process.child.send_signal(signal.SIGHUP)
        with await asyncio.to_thread(path.open, "w"):
            process.child.terminate()
            await until(lambda: is_safe(bench.plant), 20)


async def test_a_command_that_is_no_number_keeps_no_device_from_its_safe_state(tmp_path):
    site, plant = site_in(tmp_path), Plant()
    async with Servers(site, plant.machines):
        service = Service(site)
        with pytest.raises(ValueError, match="finite"):
            async with service:
                send = service._send

                def spoilt():
                    if commands := service._controller.cycle.commands:
                        commands["bank", "power_kw"] = Command(5.0)
                        commands["diesel", "on"] = Command(nan, nan)
                    send()

                service._send = spoilt
                await service.run()
    assert not plant.bank.commands.get("power_kw") and plant.roof.commands["limit_kw"] == approx(20)


async def test_a_safe_state_that_is_lost_on_the_wire_is_written_again(tmp_path, monkeypatch):
    site, plant = site_in(tmp_path), Plant()
    async with Servers(site, plant.machines):
        async with running(Service(site)):
            await in_control(plant)
            write, lost = Link.write, []

            async def losing_the_first(link, unit, *rest, **named):
                if lost.count(unit) < 2:
                    lost.append(unit)
                    raise ModbusFailure("gives no valid answer")
                await write(link, unit, *rest, **named)

            monkeypatch.setattr(Link, "write", losing_the_first)
        assert is_safe(plant)


async def test_a_disk_that_hangs_holds_up_neither_the_start_nor_the_end(tmp_path, monkeypatch):
    site, plant, mended = site_in(tmp_path), Plant(), threading.Event()
    monkeypatch.setattr(Store, "__init__", lambda *_: mended.wait(60))
    monkeypatch.setattr(Saver, "_write", lambda *_: mended.wait(60))
    for name in ("service.saved._RETRY_S", "service.saved._LAST_WRITE_S", "telemetry.history._PATIENCE_S"):
        monkeypatch.setattr(f"ems.{name}", 0.1)
    try:
        async with asyncio.timeout(30), Servers(site, plant.machines), running(Service(site)) as service:
            await in_control(plant)
            await until(lambda: "state_not_saved" in alarms(service))
    finally:
        mended.set()
    assert is_safe(plant)


async def test_a_damaged_version_in_one_copy_of_the_state_is_mended_at_the_start(tmp_path):
    site = site_in(tmp_path)
    (folder := state_dir_of(site)).mkdir(parents=True)
    for name, version in (("state.json", 9), ("state.backup.json", 1)):
        (folder / name).write_text(json.dumps({"version": version, "lockouts": ["bank"]}))
    async with Servers(site, Plant().machines), running(Service(site)) as service:
        assert "locked_out:bank" in alarms(service)
        await until(lambda: json.loads((folder / "state.json").read_text())["version"] == Saved().version)


async def test_slow_changes_are_saved_by_the_controllers_clock(tmp_path):
    grid = site_in(tmp_path).document.data["grid"] | {"demand_charge": {"per_kw_month": 10}}
    site, plant, clock = site_in(tmp_path, grid=grid, service={"cycle_seconds": 5}), Plant(load_kw=100), Hurrying()

    async with Servers(site, plant.machines), running(Service(site, clock)) as service:
        await cycles(service, 1300 / 5)
        service.kill()
    assert Saver(state_dir_of(site)).read().peak_kw >= 39


async def test_a_replaced_unit_is_a_latched_alarm_that_an_operator_ends_for_good(tmp_path):
    port = free_port()

    async def alarms_with(serial, clear=False):
        device = modbus("sunspec", port)
        site = site_in(tmp_path, roof=device | {"serial": serial})
        served = Servers(site, Plant().machines)
        site = site.model_copy(update={"pv": site_in(tmp_path, roof=device).pv})
        async with served, running(Service(site)) as service:
            await cycles(service, 10)
            seen = [(alarm.key, alarm.latched) for alarm in service.status.alarms]
            if clear:
                service.clear_alarm("device_changed:roof")
            await cycles(service, 10)
            await service.saver.finish()
            service.kill()
        return seen

    assert await alarms_with("A") == []
    assert await alarms_with("B") == await alarms_with("B", clear=True) == [("device_changed:roof", True)]
    assert await alarms_with("B") == []


async def test_devices_that_were_handed_over_are_taken_back_over_mqtt_too(tmp_path):
    roof = {"mqtt": {"power_kw": {"topic": "roof"}}, "commands": {"limit_kw": {"topic": "roof/limit"}}}
    with mosquitto(tmp_path) as broker:
        site, plant = site_in(tmp_path, roof=roof, mqtt={"port": broker.port, "publish": False}), Plant()
        async with Servers(site, plant.machines):
            async with running(Service(site)) as service:
                await in_control(plant)
                service.hand_over(site)
            plant.roof.commands["limit_kw"] = 80
            await service.take_back()
            await until(lambda: is_safe(plant))


def with_each_value(data, value):
    """Copies of JSON data, in each of which one number or text is replaced."""
    if isinstance(data, dict):
        yield from (data | {key: changed} for key in data for changed in with_each_value(data[key], value))
        if isinstance(value, str):
            yield from ({value: data[key]} for key in data)
    elif isinstance(data, list):
        yield from ([changed] for item in data for changed in with_each_value(item, value))
    elif isinstance(data, str) == isinstance(value, str):
        yield value


@pytest.mark.parametrize("value", [-1e300, -1, 0, 1e300, 10**30, "", "x"])
async def test_no_value_in_the_saved_state_stops_control(tmp_path, value):
    grid = site_in(tmp_path).document.data["grid"] | {"demand_charge": {"per_kw_month": 10}}
    site, plant, clock = site_in(tmp_path, grid=grid, service={}), Plant(load_kw=170), Hurrying()
    path = state_dir_of(site) / "state.json"

    async with Servers(site, plant.machines):
        async with running(Service(site, clock)) as service:
            await cycles(service, 10)
            service.set_override("full_charge", 5, 3600)
            service.set_lockout("roof", True, True)
        for state in with_each_value(json.loads(path.read_text()), value):
            path.write_text(json.dumps(state))
            async with running(Service(site, clock)) as service:
                await cycles(service, 3)
