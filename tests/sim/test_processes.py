"""`ems demo` and `ems sim` as the processes that users start."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import pytest
from pytest import approx

from ems.clock import SystemClock
from ems.devices.fleet import Devices
from ems.site import load_site
from sim.running.broker import is_listening
from sim.servers.hub import Servers
from tests.servers import free_port, until
from tests.sim.sites import BATTERY, GRID, small_site, write_scenario


@contextmanager
def started(tmp_path, *words, ready):
    """Yields the process, and what it printed up to the line that holds `ready`."""
    (tmp_path / "temp").mkdir(exist_ok=True)
    process = subprocess.Popen(
        [sys.executable, "-m", "ems", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(tmp_path / "temp")},
    )
    with process:
        try:
            printed = ""
            while ready not in printed:
                printed += (line := process.stdout.readline())
                assert line, printed
            yield process, printed
        finally:
            process.kill()


def ask(url, data=None, token=None):
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"} if token else {}
    request = urllib.request.Request(url, data and json.dumps(data).encode(), headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
        return json.load(answer)


def group_is_empty(process):
    try:
        os.killpg(process.pid, 0)
    except ProcessLookupError:
        return True
    return False


def generic(port):
    return {"profile": "generic", "modbus": {"host": "127.0.0.1", "port": port}}


async def test_the_demo_is_at_work_takes_an_override_and_stops_on_ctrl_c(tmp_path):
    with started(tmp_path, "demo", "--port", 0, "--speed", 5, ready="Ctrl-C") as (demo, printed):
        url, token = re.search(r"(http\S+)#token=(\w+)", printed).groups()
        status = ask(f"{url}api/status")
        assert (status["alarms"], status["strategy"]) == ([], "hub")
        assert status["battery_kw"] < -10 < 50 < status["renewable_kw"]
        ask(f"{url}api/override", {"mode": "charge", "power_kw": 72, "minutes": 600}, token)
        await until(lambda: ask(f"{url}api/status")["battery_kw"] == approx(-72, abs=0.3))
        # A terminal sends it to the broker too.
        os.killpg(demo.pid, signal.SIGINT)
        assert (demo.wait(60), demo.stdout.read()) == (0, "")
        assert group_is_empty(demo)
    assert list((tmp_path / "temp").iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
async def test_the_broker_is_never_left_behind(tmp_path, number):
    port = free_port()
    site = small_site(tmp_path, grid=GRID | {"device": {"mqtt": {"power_kw": {"topic": "m"}}}}, mqtt={"port": port})
    with started(tmp_path, "sim", site, ready="ems run") as (sim, _):
        assert is_listening("127.0.0.1", port)
        sim.send_signal(number)
        assert sim.wait(60) == (0 if number == signal.SIGTERM else -number)
        await until(lambda: not is_listening("127.0.0.1", port))


async def test_a_written_site_brings_old_prices_to_a_separate_controller(tmp_path):
    grid = GRID | {"buy": {"series": {"column": "price"}}}
    dispatch = {"hub": {"discharge_above": 0.3}}
    site = small_site(
        tmp_path, columns={"price": [0.5, 0.5]}, grid=grid, dispatch=dispatch, service={"cycle_seconds": 0.1}
    )
    served, port = tmp_path / "served.yaml", free_port()
    with (
        started(tmp_path, "sim", site, "--write-site", served, "--start", "2024-01-01T00:10", ready="ems run"),
        started(tmp_path, "run", served, "--port", port, ready="controlling"),
    ):
        url = f"http://127.0.0.1:{port}/api/status"
        await until(lambda: is_listening("127.0.0.1", port))
        await until(lambda: ask(url).get("buy_per_kwh") == 0.5)
        await until(lambda: ask(url)["battery_kw"] == approx(20, abs=0.3))


async def test_a_real_device_is_read_into_the_plant_and_never_commanded(tmp_path):
    class Hardware:
        commands = ()

        def read(self):
            return {"power_kw": 7.0, "soc": 0.5}

        def command(self, *command):
            self.commands += (command,)

    path = small_site(
        tmp_path, grid=GRID | {"device": generic(free_port())}, batteries=[BATTERY | {"device": generic(free_port())}]
    )
    site, hardware = load_site(path), Hardware()
    scenario = write_scenario(tmp_path, events=[{"at_minutes": 0, "do": "load_step", "kw": 3}])
    with started(tmp_path, "sim", path, "--real", "bank", "--scenario", scenario, ready="ems run"):
        async with Servers(site, {"bank": hardware}), Devices(site, SystemClock()) as devices, asyncio.timeout(90):
            while devices.snapshot()["grid"].get("power_kw") != 20 + 3 - 7:
                await devices.poll()
                await asyncio.sleep(0.05)
    assert hardware.commands == ()


def test_sim_names_the_mend(ems, tmp_path):
    site = small_site(tmp_path)
    assert "--write-site" in ems("sim", site).err
    site = small_site(tmp_path, batteries=[BATTERY | {"device": generic(free_port())}])
    assert "Did you mean 'bank'?" in ems("sim", site, "--real", "bnak").err
    assert "IP addresses" in ems("sim", site, "--listen", "not an address").err
    assert "--start: the data run from" in ems("sim", site, "--start", "1999-01-01").err
