"""Against real servers: InfluxDB 1.6, and VictoriaMetrics for the 2.x write path."""

import asyncio
import json
import sqlite3
import subprocess
import sys
import urllib.request
import zlib
from contextlib import closing
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point

from ems.telemetry.points import Points
from ems.telemetry.status import Alarm
from tests.servers import free_port, influxd, until, victoria_metrics
from tests.support import ROOT
from tests.telemetry.support import AWKWARD, T0, rows, status_at, telemetry_in


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with influxd(tmp_path_factory.mktemp("influxd")) as running:
        yield running


def post(server, path, body=b""):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(server.url + path, body, 30) as reply:
        reply.read()  # the headers come before the query has run


def to(server, **more):
    return {"influxdb": {"url": server.url, "database": "ems", "send_seconds": 0} | more}


async def test_every_measurement_arrives_under_the_sites_name(tmp_path, server):
    cause = 'It said "no", \\ and\nstopped.'
    async with telemetry_in(tmp_path, name=AWKWARD, **to(server)) as telemetry:
        for second in range(25):
            alarms = (Alarm("a b,c", cause, T0 + 3),) if 3 <= second < 8 else ()
            telemetry.publish(status_at(second, alarms=alarms, battery_kw=0 if second < 10 else 12.5, soc=None))
        telemetry.commands.override(b'{"mode": "hold"}', "a test")
        telemetry.commands.resume(b"", "a test")
        await telemetry.flush()
        assert telemetry.problems() == {}
    found = {
        name: rows(server, f"SELECT * FROM \"{name}\" WHERE site::tag = '{AWKWARD}'")
        for name in ("site", "device", "price", "decision", "alarm", "command")
    }
    assert [(row["time"], row["battery_kw"]) for row in found["site"]] == [
        (1000 * (T0 + second), kw) for second, kw in ((0, 0), (10, 12.5), (20, 12.5))
    ]
    assert all(row["site"] == AWKWARD and row.get("soc") is None for row in found["site"])
    assert {(row["device"], row["power_kw"], row["online"]) for row in found["device"]} == {
        ("roof", 10, 1),
        ("grid", 15, 1),
    }
    assert [row["buy_per_kwh"] for row in found["price"]] == [0.3]
    assert [row["reason"] for row in found["decision"]] == ["The battery helps."]
    assert [(row["time"] // 1000 - T0, row["active"], row["alarm"]) for row in found["alarm"]] == [
        (3, 1, "a b,c"),
        (8, 0, "a b,c"),
    ]
    assert found["alarm"][0]["cause"] == cause.replace("\n", " ")
    assert [row["text"] for row in found["command"]] == ["Override: hold for 60 min.", "Back to automatic control."]
    assert {row["fieldType"] for row in rows(server, "SHOW FIELD KEYS FROM site")} == {"float"}


@pytest.mark.parametrize("name", ["back\\slash", "a\\,b", "a\\ b=\\=c", "Tromsø ☀ #1", "ends in \\"])
async def test_odd_names_stay_text(tmp_path, server, name):
    async with telemetry_in(tmp_path, name=name, **to(server)) as telemetry:
        telemetry.publish(status_at(0))
        await telemetry.flush()
        assert telemetry.points()["rejected"] == 0
    # Line protocol has no way to end a tag with a backslash.
    assert name.rstrip("\\") + " " * name.endswith("\\") in [row["site"] for row in rows(server, "SELECT * FROM site")]


@pytest.mark.parametrize("logs", [3, 100])
async def test_a_type_conflict_is_set_aside_and_blocks_nothing(tmp_path, server, logs):
    database = f"conflict{logs}"
    post(server, "/query?" + urlencode({"q": f"CREATE DATABASE {database}"}))
    post(server, f"/write?db={database}", f"site,site=old load_kw=0i {T0}000000000".encode())
    async with telemetry_in(tmp_path, **to(server, database=database)) as telemetry:
        for number in range(logs):
            telemetry.publish(status_at(10 * number))
        await telemetry.flush()
        assert (telemetry.points()["rejected"], telemetry.points()["unsent"]) == (logs, 0)
        assert "field type conflict" in telemetry.problems()["influxdb_rejected"]
    assert len(rows(server, f"SELECT * FROM {database}..device")) == 2 * logs
    assert (tmp_path / "state" / "rejected.lp").read_text().count("\nsite,site=Site ") == logs


async def test_points_still_arrive_while_the_disk_takes_none(tmp_path, server):
    (tmp_path / "state").write_text("a file in the folder's place")
    async with telemetry_in(tmp_path, name="diskless", **to(server)) as telemetry:
        for second in (0, 10, 20):
            telemetry.publish(status_at(second))
        await until(lambda: len(rows(server, "SELECT * FROM site WHERE site::tag = 'diskless'")) == 3)


async def test_a_wrong_password_keeps_the_points_until_it_is_mended(tmp_path, caplog):
    with influxd(tmp_path, auth=True) as locked:
        post(locked, "/query?" + urlencode({"q": "CREATE USER ems WITH PASSWORD 'ri:ght' WITH ALL PRIVILEGES"}))
        async with telemetry_in(tmp_path, **to(locked, username="ems", password="wr0ng")) as telemetry:
            telemetry.publish(status_at(0))
            await telemetry.flush()
            assert "401" in telemetry.problems()["influxdb"]
            assert "wr0ng" not in telemetry.problems()["influxdb"] + caplog.text
        async with telemetry_in(tmp_path, **to(locked, username="ems", password="ri:ght")) as telemetry:
            await until(lambda: telemetry.points()["sent"] == 5)


_DOOMED = """
import asyncio, pathlib, sys
from tests.telemetry.support import status_at, telemetry_in

async def main():
    async with telemetry_in(pathlib.Path(sys.argv[1]), influxdb={"url": sys.argv[2], "database": "ems"}) as telemetry:
        for number in range(100_000):
            telemetry.publish(status_at(10 * number))
            print(number, flush=True)
            await asyncio.sleep(0.02)

asyncio.run(main())
"""


def on_disk(folder):
    with closing(sqlite3.connect(f"file:{folder}/state/history.sqlite?mode=ro", uri=True)) as db:
        return b"".join(zlib.decompress(packed) for (packed,) in db.execute("SELECT lines FROM outbox"))


async def test_an_outage_and_a_kill_lose_nothing(tmp_path):
    with influxd(tmp_path) as server:
        command = [sys.executable, "-c", _DOOMED, tmp_path, server.url]
        with await asyncio.to_thread(subprocess.Popen, command, cwd=ROOT, stdout=subprocess.DEVNULL) as gateway:
            try:
                before = await until(lambda: len(rows(server, "SELECT * FROM site")))
                server.stop()
                await until(lambda: f" {T0 + 10 * (before + 100)}000000000".encode() in on_disk(tmp_path))
            finally:
                gateway.kill()
        server.start()
        async with telemetry_in(tmp_path, **to(server)) as telemetry:
            await until(lambda: telemetry.points()["sent"] and not telemetry.points()["unsent"])
        times = [row["time"] // 1000 for row in rows(server, "SELECT * FROM site")]
    assert len(times) > before + 100
    assert times == [T0 + 10 * number for number in range(len(times))]


async def test_a_backlog_drains_in_order_with_its_own_timestamps(tmp_path, server):
    away = {"url": f"http://127.0.0.1:{free_port()}", "database": "ems"}
    async with telemetry_in(tmp_path, name="backlog", influxdb=away) as telemetry:
        for second in range(0, 6 * 3600, 10):
            telemetry.publish(status_at(second))
            if second == 0:
                await telemetry.flush()
                assert telemetry.problems() == {}, "a short outage is no alarm"
        assert "cannot be reached" in telemetry.problems()["influxdb"]
    async with telemetry_in(tmp_path, name="backlog", **to(server)) as telemetry:
        await telemetry.flush()
    found = rows(server, "SELECT load_kw FROM site WHERE site::tag = 'backlog'")
    assert [row["time"] // 1000 - T0 for row in found] == list(range(0, 6 * 3600, 10))
    assert on_disk(tmp_path) == b""


async def test_the_version_2_path(tmp_path):
    with victoria_metrics(tmp_path) as server:
        settings = {"url": server.url, "bucket": "ems", "org": "us", "token": "secret"}
        async with telemetry_in(tmp_path, name=AWKWARD, influxdb=settings) as telemetry:
            telemetry.publish(status_at(0, load_kw=0))
            telemetry.publish(status_at(10, load_kw=12.5))

        def exported():
            server.get("/internal/force_flush")
            found = [json.loads(line) for line in server.get("/api/v1/export?match=site_load_kw&start=1").splitlines()]
            return found if found and len(found[0]["values"]) == 2 else None

        (series,) = await until(exported)
    assert series["metric"]["site"] == AWKWARD
    assert (series["values"], series["timestamps"]) == ([0, 12.5], [1000 * T0, 1000 * (T0 + 10)])


@given(
    st.text(" ,=\\\"'a\n\té", min_size=1),
    st.dictionaries(st.sampled_from(["a", "b"]), st.text(' ,=\\"aé') | st.floats() | st.none()),
)
def test_lines_are_those_of_the_official_client(name, fields):
    point = Point("device").tag("site", name).tag("device", name[::-1]).time(T0 * 10**9)
    for key, value in fields.items():
        point.field(key, round(value, 6) + 0.0 if isinstance(value, float) else value)
    assert Points(name)._line("device", T0, fields, device=name[::-1]) == point.to_line_protocol()


def test_the_client_loads_only_when_configured_and_brings_no_pandas():
    program = """import sys, ems.web.server, ems.telemetry.influx
assert 'influxdb_client' not in sys.modules
import influxdb_client.client.influxdb_client_async
assert not {'pandas', 'numba'} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)
