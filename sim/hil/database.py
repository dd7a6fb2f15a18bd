"""A stand-in for InfluxDB that can fail, and that knows which points it is still owed."""

from aiohttp import web

from ems.telemetry.status import Status

_MAX_BODY_BYTES = 2**26


class Database:
    """It keeps no points, so a year takes no more memory than a day."""

    def __init__(self, log_s: float) -> None:
        self.down = False
        self.points = 0
        self._log_s = log_s
        self._owed: dict[int, float] = {}
        self._last_slot: float | None = None

    def application(self) -> web.Application:
        application = web.Application(client_max_size=_MAX_BODY_BYTES)
        application.add_routes([web.post("/write", self._write), web.post("/api/v2/write", self._write)])
        return application

    def expect(self, status: Status) -> None:
        """One point is owed for each `log_seconds` in which the controller ran and knew the date."""
        slot = status.time_s // self._log_s
        if status.clock_plausible and slot != self._last_slot:
            self._owed[round(status.time_s * 1000)] = status.monotonic_s
        self._last_slot = slot

    def missing_s(self) -> list[float]:
        """When the points that never came were due, in the run's time."""
        return sorted(self._owed.values())

    async def _write(self, request: web.Request) -> web.Response:
        body = await request.read()
        if self.down:
            return web.json_response({"error": "the database is down"}, status=503)
        for line in body.splitlines():
            if line.startswith(b"site,"):
                self.points += 1
                self._owed.pop(int(line.rpartition(b" ")[2]) // 1_000_000, None)
        return web.Response(status=204)
