"""`ems sim` and `ems run` as processes of their own, with Mosquitto and InfluxDB between and behind them."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

from tests.servers import free_port, influxd, mosquitto
from tests.support import program, write_site

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


@contextmanager
def process(log, ready, *words, **environment):
    with log.open("w") as file:
        command = [sys.executable, "-m", "ems", *map(str, words)]
        child = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | environment)
    try:
        until(lambda: ready in log.read_text() or child.poll() is not None)
        assert child.poll() is None, log.read_text()
        yield child
    finally:
        child.kill()
        child.wait()


def write_bench(folder, broker, database):
    """A steady 30 kW of load, 5 kW of sun and 5 kW of wind, and a price that arrives by MQTT."""
    gateway, panel = free_port(), free_port()

    def device(profile, port, unit):
        return {"profile": profile, "modbus": {"host": "127.0.0.1", "port": port, "unit": unit, "timeout_seconds": 20}}

    wind = {"mqtt": {"power_kw": {"topic": "bench/wind", "json_key": "watts", "scale": 0.001}}}
    bank = {"name": "bank", "capacity_kwh": 2000, "charge_kw": 40, "discharge_kw": 40}
    return write_site(
        folder,
        {"load_kw": [30] * 72, "per_kw": [0.25] * 72},
        start=(datetime.now(UTC) - timedelta(days=1)).strftime("%Y-%m-%dT%H:00:00+00:00"),
        name="Bench",
        pv=[{"name": "roof", "rated_kw": 20, "series": {"column": "per_kw"}, "device": device("sunspec", gateway, 3)}],
        wind=[{"name": "turbine", "rated_kw": 20, "series": {"column": "per_kw"}, "device": wind}],
        batteries=[bank | {"device": device("sunspec", gateway, 2)}],
        generators=[{"name": "diesel", "rated_kw": 40, "device": device("dse-gencomm", panel, 10)}],
        grid={
            "import_limit_kw": 80,
            "export_limit_kw": 30,
            "buy": {"feed": {"provider": "mqtt", "topic": "bench/price"}},
            "device": device("eastron-sdm630", gateway, 1),
        },
        dispatch={"hub": {"discharge_above": 0.3, "charge_from_grid_below": 0.2}},
        service={"cycle_seconds": 0.2, "log_seconds": 0.5, "command_timeout_seconds": 5, "stale_seconds": 30},
        web={"port": free_port()},
        mqtt={"host": "127.0.0.1", "port": broker.port},
        influxdb={"url": database.url, "database": "ems", "send_seconds": 1},
    )


def fetch(url, data=None):
    with _OPENER.open(url, data, timeout=30) as answer:
        return json.load(answer)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with ExitStack() as stack:
        broker, database = stack.enter_context(mosquitto(folder)), stack.enter_context(influxd(folder))
        fetch(f"{database.url}/query", b"q=CREATE+DATABASE+ems")
        path = write_bench(folder, broker, database)
        stack.enter_context(process(folder / "sim.log", "Start the controller", "sim", path))
        yield SimpleNamespace(path=path, broker=broker, database=database, site=json.loads(path.read_text()))


def status(bench):
    try:
        return fetch(f"http://127.0.0.1:{bench.site['web']['port']}/api/status")
    except OSError:
        return {}


def until_battery(bench, power_kw):
    return until(lambda: (now := status(bench)).get("battery_kw") == approx(power_kw, abs=0.3) and now)


def publish_price(bench, price):
    command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(bench.broker.port), "-t", "bench/price"]
    subprocess.run([*command, "-q", "1", "-r", "-m", str(price)], check=True)


def battery_kw(bench):
    """Read without the controller."""
    probe = subprocess.run(
        [sys.executable, "-m", "ems", "probe", bench.path, "--json"], capture_output=True, check=False
    )
    return json.loads(probe.stdout)["devices"]["bank"]["readings"]["power_kw"]


def test_the_battery_follows_the_price_and_influxdb_has_the_points(bench, tmp_path):
    with process(tmp_path / "run.log", "event=started", "run", bench.path) as controller:
        until(lambda: status(bench).get("renewable_kw") == approx(10, abs=0.1))
        for price, power_kw, state in ((0.1, -40, "import_and_charge"), (0.5, 20, "discharge"), (0.25, 0, "import")):
            since_ns = time.time_ns()
            publish_price(bench, price)
            assert until_battery(bench, power_kw)["state"] == state
            where = f"site = 'Bench' AND time > {since_ns}"
            where += f" AND battery_kw > {power_kw - 0.3} AND battery_kw < {power_kw + 0.3}"
            where += f" AND grid_kw > {19.7 - power_kw} AND grid_kw < {20.3 - power_kw}"
            query = urllib.parse.urlencode({"db": "ems", "q": f"SELECT load_kw, soc FROM site WHERE {where}"})
            url = f"{bench.database.url}/query?{query}"
            series = until(lambda url=url: fetch(url)["results"][0].get("series"))
            assert series[0]["values"][-1][1:] == [approx(30, abs=0.5), approx(0.5, abs=0.02)]

        libraries = Path(f"/proc/{controller.pid}/maps").read_text()
        assert "numpy" in libraries and not re.search("/(numba|llvmlite|pandas|scipy)/", libraries)

        publish_price(bench, 0.1)
        until_battery(bench, -40)
        controller.kill()
        until(lambda: battery_kw(bench) == 0)


def test_it_reloads_answers_systemd_and_stops_cleanly(bench, tmp_path):
    path, log, heard = bench.path.with_name("reloaded.yaml"), tmp_path / "run.log", []

    def reload(text, event):
        count = log.read_text().count(event)
        path.write_text(text)
        controller.send_signal(signal.SIGHUP)
        until(lambda: log.read_text().count(event) > count)

    def hear(word):
        while not heard or word not in heard[-1]:
            heard.append(systemd.recv(4096).decode())
        heard.clear()

    path.write_text(json.dumps(bench.site))
    publish_price(bench, 0.5)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"ems-test-{os.getpid()}"
        systemd.bind(f"\0{address}")
        systemd.settimeout(120)
        with process(log, "event=started", "run", path, NOTIFY_SOCKET=f"@{address}") as controller:
            hear("READY=1")
            hear("WATCHDOG=1")
            until_battery(bench, 20)

            reload("version: 1\ngird: {}\n", "event=reload_refused")
            assert "line 2" in log.read_text() and until_battery(bench, 20)
            reload(json.dumps(bench.site | {"web": {"port": taken.getsockname()[1]}}), "event=reload_refused")
            until_battery(bench, 20)
            reload(json.dumps(bench.site | {"dispatch": {"hub": {"discharge_above": 9}}}), "event=started")
            until_battery(bench, 0)
            reload(json.dumps(bench.site), "event=started")
            until_battery(bench, 20)

            controller.send_signal(signal.SIGHUP)
            controller.terminate()
            assert controller.wait(60) == 0
    assert all(re.match(r"time=\S+ level=\w+ ", line) for line in log.read_text().splitlines())
    assert "traceback" not in log.read_text()


def test_doubts_about_the_tariff_are_logged_at_the_start(tmp_path):
    meter = {"profile": "generic", "modbus": {"host": "127.0.0.1", "port": free_port()}}
    buy = {"price": 30, "windows": [{"from": "22:00", "to": "06:00", "price": 0.1}]}
    site, log = write_site(tmp_path, grid={"import_limit_kw": 9, "buy": buy, "device": meter}), tmp_path / "run.log"
    with process(log, "event=started", "run", site, "--port", 0):
        until(lambda: "no time zone is named" in log.read_text() and "implausible" in log.read_text())
