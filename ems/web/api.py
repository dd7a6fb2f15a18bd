"""The HTTP API's routes."""

import asyncio
import json
import time
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version

from aiohttp import web

from ems.telemetry import prometheus
from ems.telemetry.commands import override_modes
from ems.telemetry.sink import Telemetry
from ems.telemetry.status import Status, plain
from ems.web.guards import Denied, Handler
from ems.web.ranges import RANGES, history_of

MOST_EVENTS = 1000
_BODY_DEADLINE_S = 10.0
_YEAR_9000_S = 221_845_392_000


def answer(data: object, status: int = 200) -> web.Response:
    return web.json_response(text=json.dumps(data, separators=(",", ":"), allow_nan=False), status=status)


class Api:
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._version = version("electrical-hub")
        self._started_s = time.time()

    def routes(self) -> list[web.RouteDef]:
        commands = self._telemetry.commands
        return [
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/site", self._site),
            web.get("/api/status", self._status),
            web.get("/api/history", self._history),
            web.get("/api/events", self._events),
            web.post("/api/override", _command(commands.override)),
            web.delete("/api/override", _command(commands.resume)),
            web.post("/api/lockout", _command(commands.lock_out)),
            web.post("/api/alarms/clear", _command(commands.clear_alarm)),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        telemetry = self._telemetry
        word = "ok" if telemetry.healthy else "stalled" if telemetry.status else "starting"
        return answer({"status": word, "age_s": round(telemetry.age_s, 3)}, 200 if telemetry.healthy else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        text = prometheus.exposition(self._telemetry)
        return web.Response(body=text.encode(errors="replace"), headers={"Content-Type": prometheus.CONTENT_TYPE})

    async def _site(self, _: web.Request) -> web.Response:
        site = self._telemetry.site
        ratings = {
            "pv_kw": sum(unit.rated_kw for unit in site.pv),
            "wind_kw": sum(unit.rated_kw for unit in site.wind),
            "generator_kw": sum(unit.rated_kw for unit in site.generators),
            "battery_kwh": sum(unit.capacity_kwh for unit in site.batteries),
        }
        commands = {
            "takes_commands": site.web.token is not None,
            "override_modes": override_modes(site),
        }
        names = {"name": site.name, "timezone": site.timezone, "currency": site.currency, "version": self._version}
        return answer(names | ratings | {"has_grid": site.grid is not None} | commands)

    async def _status(self, _: web.Request) -> web.Response:
        telemetry = self._telemetry
        status = telemetry.status or Status(time.time(), 0.0, "starting", "Waiting for the first control cycle.")
        stamp = datetime.fromtimestamp(status.time_s, UTC).isoformat(timespec="seconds")
        freshness = {"age_s": round(telemetry.age_s, 3), "stale": telemetry.age_s > telemetry.stale_after_s}
        return answer(
            {"site": telemetry.site.name, "time": stamp, "loaded_s": self._started_s} | freshness | plain(status)
        )

    async def _history(self, request: web.Request) -> web.Response:
        name = request.query.get("range", "day")
        if name not in RANGES:
            raise Denied(400, f"range: choose from {', '.join(RANGES)}.")
        status = self._telemetry.status
        end_s = _number(request, "end_s", status.time_s if status else time.time(), 0, _YEAR_9000_S)
        response = answer(await history_of(self._telemetry, name, end_s))
        response.enable_compression()
        return response

    async def _events(self, request: web.Request) -> web.Response:
        count = int(_number(request, "count", 100, 1, MOST_EVENTS))
        events = await self._telemetry.history.read(lambda store: store.events(count))
        return answer({"events": [event._asdict() for event in events]})


def _number(request: web.Request, key: str, default: float, low: float, high: float) -> float:
    if key not in request.query:
        return default
    try:
        if low <= (value := float(request.query[key])) <= high:
            return value
    except ValueError:
        pass
    raise Denied(400, f"{key}: give a number from {low} to {high}.")


def _command(obey: Callable[[bytes, str], str]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            async with asyncio.timeout(_BODY_DEADLINE_S):
                body = await request.read()
        except (TimeoutError, ConnectionError, web.RequestPayloadError):
            raise Denied(400, "The body did not arrive whole.") from None
        return answer({"done": obey(body, f"HTTP {request.remote}")})

    return handle
