import asyncio
import hashlib
import math
import socket
import ssl
import subprocess
from contextlib import asynccontextmanager

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from ems.errors import InputError
from ems.telemetry.controls import Refused
from ems.telemetry.status import Alarm
from ems.web import guards, server
from ems.web.server import page_files, serve
from tests.support import program
from tests.telemetry.support import AWKWARD, T0, TOKEN, Listener, status_at, telemetry_in

BEARER = {"Authorization": f"Bearer {TOKEN}"}


@asynccontextmanager
async def gateway(folder, controls=None, started=True, **sections):
    """Yields the telemetry, and a function that asks its server for a status code and a body."""
    telemetry = telemetry_in(folder, controls, **({"web": {"token": TOKEN}} | sections))
    async with telemetry, serve(telemetry, 0) as url, aiohttp.ClientSession(url) as session:

        async def ask(path, method="GET", **options):
            async with session.request(method, path, **options) as answer:
                return answer.status, await (answer.json() if "json" in answer.content_type else answer.text())

        telemetry.stale_after_s = math.inf
        ask.port = int(url.rstrip("/").rpartition(":")[2])
        if started:
            telemetry.publish(status_at(0))
        yield telemetry, ask


async def test_status_and_health_from_start_to_stall(tmp_path):
    async with gateway(tmp_path, started=False) as (telemetry, ask):
        _, status = await ask("/api/status")
        assert (status["state"], status["load_kw"], status["alarms"]) == ("starting", None, [])
        assert (await ask("/healthz"))[0] == 503
        telemetry.publish(status_at(0, soc=math.nan, grid_kw=math.inf, alarms=(Alarm("key", "Cause.", T0),)))
        _, status = await ask("/api/status")
        expected = {"state": "discharge", "reason": "The battery helps.", "load_kw": 30, "renewable_kw": 10}
        expected |= {"generator_kw": 0, "battery_kw": 5, "grid_kw": None, "soc": None, "stale": False}
        assert status == status | expected | {"time": "2024-06-15T00:00:00+00:00"}
        assert status["alarms"][0]["cause"] == "Cause."
        assert (await ask("/healthz"))[0] == 200
        telemetry.stale_after_s = 0
        assert (await ask("/healthz"))[1]["status"] == "stalled"
        assert (await ask("/api/status"))[1]["stale"]
        assert "ems_power_kw" not in (await ask("/metrics"))[1]


async def test_prometheus_reads_the_metrics(tmp_path):
    name = AWKWARD + "\\n"
    async with gateway(tmp_path, name=name) as (telemetry, ask):
        telemetry.publish(status_at(1800, soc=None))
        _, text = await ask("/metrics")
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert {sample.labels.pop("site") for sample in samples} == {name}
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert (values["ems_power_kw", "grid"], values["ems_energy_kwh_total", "import"]) == (15, 7.5)
    assert values["ems_device_online", "roof", "pv"] == 1
    assert ("ems_soc",) not in values


async def test_history_by_range(tmp_path):
    async with gateway(tmp_path, timezone="Asia/Kolkata") as (telemetry, ask):
        for hour in range(1, 49):
            telemetry.publish(status_at(3600 * hour))
        for name, hours in (("hour", 59 / 60), ("day", 24 - 5 / 60), ("week", 48), ("month", 48), ("year", 48)):
            _, history = await ask(f"/api/history?range={name}")
            assert history["totals"]["grid_cost"] == pytest.approx(4.5 * hours)
            assert history["totals"]["saving"] == pytest.approx(1.5 * hours)
        assert (history["start_s"] + 5.5 * 3600) % 86_400 == 0, "days begin at the site's midnight"
        assert history["series"]["load_kw"][-4:] == [None, 30, 30, 30]
        for query in ("range=decade", "end_s=nan", "end_s=1e99", "end_s=x", "end_s=-1"):
            assert (await ask(f"/api/history?{query}"))[0] == 400
        assert (await ask("/api/history?range=year&end_s=0"))[1]["totals"]["load_kwh"] is None


async def test_a_day_whose_minutes_are_gone_comes_in_quarters(tmp_path):
    async with gateway(tmp_path, history={"max_mb": 1}) as (telemetry, ask):
        for hour in range(1, 73):
            telemetry.publish(status_at(3600 * hour))
        _, history = await ask(f"/api/history?range=day&end_s={T0 + 86_399}")
    assert (history["step_s"], history["totals"]["load_kwh"]) == (900, 720)


async def test_commands_are_passed_on_and_recorded(tmp_path):
    controls = Listener()
    async with gateway(tmp_path, controls) as (telemetry, ask):
        telemetry.publish(status_at(1, alarms=(Alarm("start", "No start.", T0, latched=True),)))
        for method, path, body in (
            ("POST", "override", {"mode": "charge", "power_kw": 20, "minutes": 15}),
            ("DELETE", "override", None),
            ("POST", "lockout", {"device": "roof", "locked": True}),
            ("POST", "alarms/clear", {"key": "start"}),
        ):
            assert (await ask(f"/api/{path}", method, json=body, headers=BEARER))[0] == 200
        events = (await ask("/api/events"))[1]["events"]
    assert controls.calls == [
        *(("set_override", "charge", 20, 900), ("clear_override",)),
        *(("set_lockout", "roof", True), ("clear_alarm", "start")),
    ]
    assert [(event["subject"], event["text"]) for event in events[2:4]] == [
        ("HTTP 127.0.0.1", "Back to automatic control."),
        ("HTTP 127.0.0.1", "Override: charge at 20 kW for 15 min."),
    ]


@pytest.mark.parametrize(
    ("path", "body", "code", "message"),
    [
        ("override", '{"mode": "boost"}', 400, "mode"),
        ("override", '{"mode": "charge", "minutes": 0}', 400, "minutes"),
        ("override", '{"mode": "charge", "minutes": 1441}', 400, "1440"),
        ("override", '{"mode": "charge", "power_kw": NaN}', 400, "power_kw"),
        ("override", '{"mode": "charge", "power_kw": -5}', 400, "power_kw"),
        ("override", '{"mode": "charge", "power_kw": true}', 400, "power_kw"),
        ("override", '{"mode": "charge", "kw": 5}', 400, "The keys are mode, minutes, power_kw"),
        ("override", '{"mode": "hold", "power_kw": 5}', 400, "leave it out"),
        ("override", '{"mode": "generator"}', 409, "no generator"),
        ("override", "[" * 4000, 400, "JSON"),
        ("override", " " * 5000, 413, "Too Large"),
        ("override", b"\xff", 400, "JSON"),
        ("lockout", '{"device": "grid", "locked": true}', 409, "No device that takes commands"),
        ("lockout", '{"device": "roof", "locked": "false"}', 400, "locked"),
        ("lockout", '{"device": "roof", "locked": false, "switched_off": true}', 400, "locked out too"),
        ("alarms/clear", '{"key": "none"}', 409, "No alarm"),
        ("alarms/clear", '{"key": "meter"}', 409, "not latched"),
    ],
    ids=lambda value: str(value)[:40],
)
async def test_bad_commands_reach_nothing(tmp_path, path, body, code, message):
    controls = Listener()
    async with gateway(tmp_path, controls, generators=[]) as (telemetry, ask):
        telemetry.publish(status_at(1, alarms=(Alarm("meter", "Silent.", T0),)))
        status, answer = await ask(f"/api/{path}", "POST", data=body, headers=BEARER)
    assert (status, controls.calls) == (code, [])
    assert message in answer["error"]


async def test_the_controllers_refusal_is_passed_back_and_not_recorded(tmp_path):
    class Unwilling:
        def set_override(self, *_):
            raise Refused("It is locked out.")

    async with gateway(tmp_path, Unwilling()) as (_, ask):
        assert await ask("/api/override", "POST", json={"mode": "hold"}, headers=BEARER) == (
            409,
            {"error": "It is locked out."},
        )
        assert (await ask("/api/events"))[1] == {"events": []}


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Authorization": "Bearer blåbær"}, 401),
        ({"Authorization": f"Basic {TOKEN}"}, 401),
        (BEARER | {"Origin": "http://elsewhere.example"}, 403),
        (BEARER | {"Origin": "http://127.0.0.1:1"}, 403),
        (BEARER | {"Origin": "null"}, 403),
        (BEARER | {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
        (BEARER | {"Host": "elsewhere.example"}, 403),
        (BEARER | {"Host": "localhost.elsewhere.example"}, 403),
    ],
)
async def test_a_command_needs_the_token_and_our_own_page(tmp_path, headers, code):
    controls = Listener()
    async with gateway(tmp_path, controls) as (_, ask):
        assert (await ask("/api/override", "POST", json={"mode": "hold"}, headers=headers))[0] == code
    assert controls.calls == []


async def test_without_a_token_it_is_read_only_and_for_loopback_names_only(tmp_path):
    async with gateway(tmp_path, web={}) as (_, ask):
        assert "web.token" in (await ask("/api/override", "DELETE", headers=BEARER))[1]["error"]
        for host, code in (("localhost:9000", 200), ("[::1]:80", 200), ("elsewhere.example", 403), ("[", 403)):
            assert (await ask("/api/status", headers={"Host": host}))[0] == code
        assert (await ask("/api/status", headers={"Sec-Fetch-Site": "cross-site"}))[0] == 403
        assert (await ask("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}))[0] == 200
        assert (await ask("/static/..%2Fapi.py"))[0] == 404


async def test_once_exposed_all_data_need_the_token(tmp_path):
    async with gateway(tmp_path, name="Secret farm", web={"token": TOKEN, "allowed_hosts": ["Hub.example"]}) as (
        _,
        ask,
    ):
        for path in ("/api/status", "/api/site", "/api/history", "/api/events", "/metrics", "/healthz"):
            assert ((await ask(path))[0], (await ask(path, headers=BEARER))[0]) == (401, 200)
        assert "Secret farm" not in (await ask("/"))[1]
        proxied = BEARER | {"Origin": "https://hub.example"}
        assert (await ask("/api/override", "DELETE", headers=proxied))[0] == 200
        assert (await ask("/api/site", headers=BEARER | {"Host": "hub.example"}))[0] == 200
        assert (await ask("/api/site", headers=BEARER | {"Host": "other.example"}))[0] == 403


async def test_rates_and_connections_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(guards, "REQUESTS_PER_S", 0)
    monkeypatch.setattr(guards, "REQUEST_BURST", 60)
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 1)
    async with gateway(tmp_path) as (_, ask):
        codes = [(await ask("/api/override", "DELETE", headers=BEARER))[0] for _ in range(60)]
        assert codes[:20] == [200] * 20 and 429 in codes
        assert (await ask("/healthz"))[0] == 429
        reader, writer = await asyncio.open_connection("127.0.0.1", ask.port)
        assert await reader.read() == b""
        writer.close()


async def test_a_garbled_request_is_not_logged(tmp_path, caplog):
    async with gateway(tmp_path) as (_, ask):
        reader, writer = await asyncio.open_connection("127.0.0.1", ask.port)
        writer.write(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert caplog.text == ""


async def test_https(tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=hub"
    command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    await asyncio.to_thread(subprocess.run, command, cwd=tmp_path, check=True, capture_output=True)
    async with gateway(tmp_path, web={"certificate_file": "cert.pem", "key_file": "key.pem"}) as (_, ask):
        assert (await ask("/healthz", ssl=ssl.create_default_context(cafile=tmp_path / "cert.pem")))[0] == 200


@pytest.mark.parametrize(
    ("web", "message"),
    [
        ({"host": "0.0.0.0"}, "Add a token"),
        ({"allowed_hosts": ["hub.example"]}, "Add a token"),
        ({"allowed_hosts": ["https://hub.example"], "token": TOKEN}, "bare name"),
        ({"token": "hunter2"}, "at least 16"),
        ({"certificate_file": "absent.pem"}, "Give PEM files"),
    ],
)
def test_unsafe_settings_are_refused(tmp_path, web, message):
    with pytest.raises(InputError, match=message) as raised:
        server.check(telemetry_in(tmp_path, web=web).site)
    assert "hunter2" not in str(raised.value)


async def test_a_port_in_use_names_the_mend(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="choose another"):
        async with serve(telemetry_in(tmp_path), taken.getsockname()[1]):
            pass


def test_the_chart_library_is_uplot_1_6_31_as_its_author_released_it():
    digest = hashlib.sha256(page_files()["/static/uplot.iife.min.js"].read_bytes()).hexdigest()
    assert digest == "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2"
