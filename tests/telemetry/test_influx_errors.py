"""Against a stand-in that answers as the documentation of InfluxDB 2.x and 3.x says that they do."""

import socket
import time

import pytest
from aiohttp import web

from ems.errors import InputError
from ems.telemetry import influx, influx_client
from tests.servers import until
from tests.telemetry.support import status_at, telemetry_in

SECRET = "s3cret-t0ken"


class StandIn:
    def __init__(self):
        self.stored, self.requests, self.times_s = set(), [], []
        self.answer = lambda lines: None

    async def write(self, request):
        lines = (await request.text()).split("\n")
        self.requests.append(request)
        self.times_s.append(time.monotonic())
        if request.headers.get("Authorization") != f"Token {SECRET}":
            return error(401, "unauthorized", f"unauthorized access by {request.headers.get('Authorization')}")
        refusal = self.answer(lines)
        if refusal is None:
            self.stored.update(lines)
        return web.Response(status=204) if refusal is None else refusal

    def count(self, measurement):
        return sum(line.startswith(f"{measurement},") for line in self.stored)

    def settings(self, **changes):
        return {"url": self.url, "bucket": "ems", "org": "us", "token": SECRET, "send_seconds": 0} | changes


def error(status, code, message, **headers):
    return web.json_response({"code": code, "message": message}, status=status, headers=headers)


@pytest.fixture
async def server(monkeypatch):
    monkeypatch.setattr(influx, "FIRST_RETRY_S", 0.01)
    stand_in = StandIn()
    application = web.Application()
    application.router.add_post("/api/v2/write", stand_in.write)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    stand_in.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    yield stand_in
    await runner.cleanup()


async def log(telemetry, count=10):
    for number in range(count):
        telemetry.publish(status_at(10 * number, load_kw=float(number)))
    await telemetry.flush()


@pytest.mark.parametrize("org", ["us", None])
async def test_the_request(tmp_path, server, org):
    async with telemetry_in(tmp_path, influxdb=server.settings(org=org)) as telemetry:
        await log(telemetry)
    assert dict(server.requests[0].query) == {"org": org or "-", "bucket": "ems", "precision": "ns"}
    assert server.requests[0].headers["Content-Encoding"] == "gzip"
    assert server.count("site") == 10


@pytest.mark.parametrize(
    ("refusal", "alarm_at_once"),
    [
        (lambda: error(400, "invalid", "Please provide either orgID or org"), True),
        (lambda: error(403, "forbidden", "insufficient permissions for write"), True),
        (lambda: error(404, "not found", 'bucket "ems" not found'), True),
        (lambda: error(413, "request too large", "a proxy takes nothing"), True),
        (lambda: web.Response(status=200, text="<html>Welcome to the hotel's network</html>"), True),
        (lambda: web.Response(status=302, headers={"Location": "/login"}), True),
        (lambda: error(429, "too many requests", "over quota"), False),
        (lambda: error(500, "internal error", "oops"), False),
        (lambda: web.Response(status=502, body=b"\xff\xfe"), False),
        (lambda: error(503, "unavailable", "later", **{"Retry-After": "Wed, 21 Oct 2015 07:28:00 GMT"}), False),
    ],
)
async def test_points_are_kept_until_they_are_acknowledged(tmp_path, server, refusal, alarm_at_once):
    server.answer = lambda lines: refusal()
    async with telemetry_in(tmp_path, influxdb=server.settings()) as telemetry:
        await log(telemetry)
        assert telemetry.points() == {"sent": 0, "rejected": 0, "dropped": 0, "unsent": 32}
        assert ("influxdb" in telemetry.problems()) == alarm_at_once
        server.answer = lambda lines: None
        await until(lambda: telemetry.points()["unsent"] == 0 and not telemetry.problems())
    assert server.count("site") == 10


async def test_a_wrong_token_is_an_alarm_that_does_not_show_it(tmp_path, server, caplog):
    async with telemetry_in(tmp_path, influxdb=server.settings(token="wr0ng")) as telemetry:
        await log(telemetry)
        assert "Check the token" in telemetry.problems()["influxdb"]
        assert "wr0ng" not in telemetry.problems()["influxdb"] + caplog.text


async def test_retry_after_is_honoured(tmp_path, server):
    server.answer = lambda lines: (
        error(503, "unavailable", "later", **{"Retry-After": "1"}) if len(server.requests) == 1 else None
    )
    async with telemetry_in(tmp_path, influxdb=server.settings()) as telemetry:
        telemetry.publish(status_at(0))
        await until(lambda: server.stored)
    assert server.times_s[1] - server.times_s[0] >= 1


async def test_an_oversize_batch_is_split(tmp_path, server):
    server.answer = lambda lines: error(413, "request too large", "too large") if len(lines) > 5 else None
    async with telemetry_in(tmp_path, influxdb=server.settings()) as telemetry:
        await log(telemetry)
        assert telemetry.points() == {"sent": 32, "rejected": 0, "dropped": 0, "unsent": 0}
    assert server.count("site") == 10


@pytest.mark.parametrize(
    ("partial", "refusal"),
    [
        (False, lambda: error(400, "invalid", "unable to parse 'site,site=Site': invalid field format")),
        (True, lambda: error(422, "unprocessable entity", "partial write: field type conflict dropped=1")),
        (True, lambda: error(500, "internal error", "partial write: points beyond retention policy dropped=1")),
        (True, lambda: web.json_response({"error": "partial write of line protocol occurred", "data": []}, status=400)),
    ],
)
async def test_only_the_line_at_fault_is_set_aside(tmp_path, server, partial, refusal):
    def answer(lines):
        good = [line for line in lines if "load_kw=7," not in line]
        server.stored.update(good if partial else ())
        return refusal() if good != lines else None

    server.answer = answer
    async with telemetry_in(tmp_path, influxdb=server.settings()) as telemetry:
        await log(telemetry)
        assert telemetry.points() == {"sent": 31, "rejected": 1, "dropped": 0, "unsent": 0}
        assert list(telemetry.problems()) == ["influxdb_rejected"]
    assert (server.count("site"), server.count("device")) == (9, 20)
    comment, line = (tmp_path / "state" / "rejected.lp").read_text().splitlines()
    assert comment.startswith("# ") and "load_kw=7," in line


async def test_a_backlog_beyond_retention_is_set_aside_without_halving(tmp_path, server):
    message = "partial write: dropped {0} points outside retention policy dropped={0} for database: ems"
    server.answer = lambda lines: None if "write_check" in lines[0] else error(422, "", message.format(len(lines)))
    async with telemetry_in(tmp_path, influxdb=server.settings()) as telemetry:
        await log(telemetry)
        assert telemetry.points() == {"sent": 0, "rejected": 32, "dropped": 0, "unsent": 0}
    assert len(server.requests) < 32


async def test_a_silent_server_meets_a_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr(influx_client, "TIMEOUT_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        settings = {"url": f"http://127.0.0.1:{silent.getsockname()[1]}", "bucket": "ems"}
        async with telemetry_in(tmp_path, influxdb=settings) as telemetry:
            await log(telemetry, 1)
            telemetry.publish(status_at(61))
            assert "no answer" in telemetry.problems()["influxdb"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "localhost:8086", "database": "ems"}, "give an address such as"),
        ({"url": "http://me:hunter2@localhost", "database": "ems"}, "Credentials go in"),
        ({"url": "http://localhost"}, "either a database"),
        ({"url": "http://localhost", "database": "ems", "token": "hunter2"}, "3.x take bucket"),
        ({"url": "http://localhost", "bucket": "ems", "token": "hunter2\n"}, "line break"),
        ({"url": "http://localhost", "bucket": "ems", "token": "${EMS_NOT_SET}"}, "EMS_NOT_SET"),
        ({"url": "https://localhost", "bucket": "ems", "ca_file": "absent.pem"}, "Give a PEM file"),
    ],
)
def test_bad_settings_name_the_mend_and_no_secret(tmp_path, settings, message):
    with pytest.raises(InputError, match=message) as raised:
        telemetry_in(tmp_path, influxdb=settings)
    assert "hunter2" not in str(raised.value)
