"""The one place that a control cycle reports to."""

import asyncio
import logging
import math
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ems.errors import InputError
from ems.mqtt import MqttConnection
from ems.site.model import Site
from ems.site.outputs import InfluxDb
from ems.telemetry.commands import Commands
from ems.telemetry.controls import Controls
from ems.telemetry.history import History, Unavailable
from ems.telemetry.mqtt_output import MqttOutput
from ems.telemetry.points import Points
from ems.telemetry.problems import Problems
from ems.telemetry.quantities import MINUTE_S, Floats, Ledger, Steps
from ems.telemetry.status import Status
from ems.telemetry.store import FILE_NAME, Event, Parcel, Store, read_steps

if TYPE_CHECKING:
    from ems.telemetry.influx import Forwarder

log = logging.getLogger(__name__)

_FIRST_READ_S = 2.0
_LAST_SEND_S = 2.0
_RESTART_S = 5.0
_DAY_S = 86_400


class Past(NamedTuple):
    """Means over equal steps, oldest first; NaN where nothing was recorded."""

    load_kw: Floats
    renewable_kw: Floats
    """As available."""
    pv_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats


def check(site: Site) -> None:
    """Raises the `InputError` that `Telemetry` would, for a secret that is not set or an unusable certificate."""
    if site.influxdb:
        _credentials(site, site.influxdb)
    if site.mqtt:
        MqttConnection(site.mqtt)


class Telemetry:
    """Owns the history, InfluxDB and MQTT output while it is entered with `async with`."""

    def __init__(self, site: Site, state_dir: Path, controls: Controls) -> None:
        check(site)
        self.site = site
        self.status: Status | None = None
        self.cycles = 0
        self.commands = Commands(site, controls, lambda: self.status, self._record_command)
        self.stale_after_s = max(10.0, 3 * site.service.cycle_seconds)
        self._published_s = time.monotonic()
        self._problems = Problems()
        self._ledger = Ledger(site)
        max_bytes = int(site.history.max_mb * 1e6)
        self.history = History(state_dir / FILE_NAME, self._ledger.names, max_bytes, self._problems)
        self._mqtt = MqttOutput(site, site.mqtt, self.commands) if site.mqtt and site.mqtt.publish else None
        self._points: Points | None = None
        self._forwarder: Forwarder | None = None
        self._alarms: dict[str, Event] = {}
        self._log_slot = math.nan
        self._command_s = -math.inf
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.history.close)
            # Mending a large file takes a while, and control does not wait for that.
            resuming = asyncio.create_task(self._resume_alarms(), name="open alarms")
            stack.push_async_callback(_cancel, resuming)
            await asyncio.wait([resuming], timeout=_FIRST_READ_S)
            stack.push_async_callback(_cancel, _supervised("history", self.history.run))
            if self.site.influxdb:
                self._forwarder = await self._forwarder_to(self.site.influxdb)
                stack.push_async_callback(self._forwarder.close, _LAST_SEND_S)
                stack.push_async_callback(_within, _LAST_SEND_S, self.history.flush)
                stack.push_async_callback(_cancel, _supervised("InfluxDB output", self._forwarder.run))
            if self._mqtt:
                await stack.enter_async_context(self._mqtt.connection)
                stack.push_async_callback(_cancel, _supervised("MQTT output", self._mqtt.run))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._ledger.open is not None:
            self.history.add(self._ledger.open)
        await self._stack.aclose()

    async def _resume_alarms(self) -> None:
        with suppress(Unavailable):
            for event in await self.history.read(Store.open_alarms):
                self._alarms.setdefault(event.subject, event)

    async def _forwarder_to(self, settings: InfluxDb) -> "Forwarder":
        if settings.bucket:
            # This client costs 14 MB and a second of a gateway's time, so it loads only when needed, and off the loop.
            await asyncio.to_thread(import_module, "influxdb_client.client.influxdb_client_async")
        from ems.telemetry.influx import Forwarder
        from ems.telemetry.influx_client import Client

        self._points = Points(self.site.name)
        client = Client(settings, *_credentials(self.site, settings))
        return Forwarder(client, self.history, self._problems, settings.send_seconds, self._points.write_check())

    def publish(self, status: Status) -> None:
        """Never waits and never raises."""
        if self.status is not None:
            self._problems.now_s += max(0.0, status.monotonic_s - self.status.monotonic_s)
        self.status, self._published_s = status, time.monotonic()
        self.cycles += 1
        try:
            self._record(status)
        except Exception as error:
            if "telemetry" not in self._problems.current():
                log.exception("a status could not be recorded")
            self._problems.report("telemetry", f"A status could not be recorded: {error}", for_s=60)

    def hold_until(self, time_s: float, monotonic_s: float) -> None:
        """Books the last status up to now. For simulated time, which may have leapt a whole step since."""
        if self.status is not None:
            for piece in self._ledger.add(replace(self.status, time_s=time_s, monotonic_s=monotonic_s)):
                self.history.add(piece)

    async def flush(self) -> None:
        """Saves all that is published, and offers it to InfluxDB now. For simulated time, which outruns our timers."""
        await self.history.flush()
        if self._forwarder:
            await self._forwarder.drain()

    def _record(self, status: Status) -> None:
        for piece in self._ledger.add(status):
            self.history.add(piece)
        slot = status.time_s // self.site.service.log_seconds
        due, self._log_slot = slot != self._log_slot, slot
        if due and self._mqtt:
            self._mqtt.publish(status, self.energy_kwh())
        if status.clock_plausible:
            self._follow_alarms(status)
            if self._points and (lines := (self._points.logged(status) if due else []) + self._points.changed(status)):
                self.history.add(Parcel.of(lines))

    def _follow_alarms(self, status: Status) -> None:
        in_force = {alarm.key: alarm for alarm in status.alarms}
        for key in [key for key in self._alarms if key not in in_force]:
            self._file(self._alarms.pop(key)._replace(ended_s=status.time_s))
        for key, alarm in in_force.items():
            if key not in self._alarms:
                # One that began under a wrong date is filed under the first right one.
                started_s = alarm.started_s if abs(status.time_s - alarm.started_s) < _DAY_S else status.time_s
                self._alarms[key] = Event(started_s, alarm.severity, key, alarm.cause)
                self._file(self._alarms[key])

    def _record_command(self, source: str, text: str) -> None:
        log.info("command from %s: %s", source, text)
        now_s = self.status.time_s if self.status else time.time()
        # Commands within one cycle must not share a timestamp, or one would replace the other.
        self._command_s = self._command_s + 0.001 if 0 <= self._command_s - now_s < 1 else now_s
        self._file(Event(self._command_s, "command", source, text))

    def _file(self, event: Event) -> None:
        event = event._replace(text=event.text.encode(errors="replace").decode()[:1000])
        self.history.add(event)
        if self._points:
            self.history.add(Parcel.of([self._points.event(event)]))

    def problems(self) -> dict[str, str]:
        """What should be an alarm now: causes by key."""
        problems = self._problems.current()
        if self.connection and (problem := self.connection.problem):
            problems["mqtt_output"] = f"The status is not published, as {problem}"
        return problems

    @property
    def connection(self) -> MqttConnection | None:
        return self._mqtt.connection if self._mqtt else None

    @property
    def age_s(self) -> float:
        """Real time since the last status."""
        return time.monotonic() - self._published_s

    @property
    def healthy(self) -> bool:
        return self.status is not None and self.age_s <= self.stale_after_s

    def energy_kwh(self) -> dict[str, float]:
        return self._ledger.energy_kwh()

    def points(self) -> dict[str, int] | None:
        """What has become of InfluxDB's points in this run."""
        if self._forwarder is None:
            return None
        fates = {"sent": self._forwarder.sent_points, "rejected": self._forwarder.rejected_points}
        return fates | {"dropped": self.history.dropped_points, "unsent": self.history.unsent_points}

    async def steps(self, start_s: int, step_s: int, count: int) -> Steps:
        """History up to the last status, in steps of whole minutes. Raises `Unavailable`."""
        in_progress = self._ledger.open
        steps = await self.history.read(lambda store: read_steps(store.db, self._ledger.names, start_s, step_s, count))
        # A minute that was completed meanwhile may be in the store already.
        if in_progress and self._ledger.open and self._ledger.open.start_s == in_progress.start_s:
            steps.include(in_progress)
        return steps

    async def past(self, start_s: int, step_s: int, steps: int) -> Past:
        try:
            read = await self.steps(start_s - start_s % MINUTE_S, max(1, round(step_s / MINUTE_S)) * MINUTE_S, steps)
        except Unavailable:
            return Past(*np.full((5, steps), np.nan))
        demand_kw = read.mean("load_kw") + np.nan_to_num(read.mean("unserved_kw"))
        return Past(demand_kw, *map(read.mean, ("available_kw", "pv_available_kw", "buy_per_kwh", "sell_per_kwh")))


def _credentials(site: Site, settings: InfluxDb) -> tuple[str, ssl.SSLContext | None]:
    secret = settings.token or settings.password
    revealed = secret.reveal() if secret else ""
    if settings.token and not (revealed.isascii() and revealed.isprintable()):
        raise InputError(
            f"{site.place('influxdb.token')}: it holds a line break or a foreign character. Copy it again."
        )
    try:
        return revealed, ssl.create_default_context(cafile=settings.ca_file) if settings.ca_file else None
    except OSError as error:
        raise InputError(f"{site.place('influxdb.ca_file')}: it cannot be used ({error}). Give a PEM file.") from None


def _supervised(name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
    async def keep() -> None:
        while True:
            try:
                await work()
            except Exception:
                log.exception("the %s failed and starts again", name)
                await asyncio.sleep(_RESTART_S)

    return asyncio.create_task(keep(), name=name)


async def _within(seconds: float, work: Callable[[], Awaitable[None]]) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(work(), seconds)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
