"""The unchanged controller in this process, on a simulated clock, across real sockets from the stage."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from ems.cli.run import serve
from ems.service.service import Service
from ems.site import Site
from ems.telemetry.controls import Refused
from ems.telemetry.status import Status
from sim.running.clocks import PatientLoop, Rest, ScaledClock, SteppedClock
from sim.running.stage import Stage
from sim.running.world import World
from sim.scenarios.recording import DAY_S
from sim.scenarios.scenario import LINK_FAULTS, Event

_PATIENCE_S = 300.0
"""The real time after which a controller that has not ended its cycle counts as hung."""
_TICKS_PER_CYCLE = 4
_STAYS_S = 120.0


class ControllerFailed(Exception):
    """It crashed or hung."""


def alarms_to_clear(status: Status, world: World) -> list[str]:
    """Whoever mends a machine stays a while, and clears its latched alarm: a last attempt may be under way."""
    mended = {name for name, troubled_s in world.troubled_s.items() if 0.0 <= world.elapsed_s - troubled_s < _STAYS_S}
    mended -= {event.device for event in world.timeline.active}
    return [alarm.key for alarm in status.alarms if alarm.latched and alarm.key.partition(":")[2] in mended]


class Rig:
    """Use as `async with`, inside the stage. Without a speed it runs in lock-step; with a port it serves the page."""

    def __init__(self, site: Site, stage: Stage, speed: float | None = None, port: int | None = None) -> None:
        self._site, self._stage, self._world, self._port = site, stage, stage.world, port
        start_s = stage.world.recording.clock_s
        self._clock = SteppedClock(start_s) if speed is None else ScaledClock(start_s, speed)
        self._cycle_s = site.service.cycle_seconds
        self.service: Service | None = None
        self.url: str | None = None
        self.on_status: Callable[[Status], None] = lambda _: None
        self.on_events: Callable[[], None] = lambda: None
        self.on_kill: Callable[[set[str]], None] = lambda _: None
        """Is told which devices the controller expected to revert by themselves."""
        self.next_deadline_s: Callable[[], float] = lambda: math.inf
        """A leap stops short of this, so that the controller gets its chance to meet it."""
        self._task: asyncio.Task[None] | None = None
        self._status: Status | None = None
        self._override: Event | None = None
        self._no_leap_until_s = 2 * self._cycle_s
        self._flush_s = float(DAY_S)

    async def __aenter__(self) -> Self:
        await self._move_to(0.0, 0.0)
        try:
            while self._task is not None and (self.service is None or self.service.status is None):
                await self._running(0.01)
        except BaseException:
            await self._stop()
            raise
        if isinstance(self._clock, ScaledClock):
            self._clock.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stop()

    async def play(self, until_s: float, *, pace: float | None = None) -> None:
        """A `pace` holds lock-step to that multiple of real time, without leaps. Raises `ControllerFailed`."""
        world, clock = self._world, self._clock
        while world.elapsed_s < until_s:
            if isinstance(clock, ScaledClock):
                await self._running(self._cycle_s / _TICKS_PER_CYCLE / clock.speed)
                to_s = min(clock.monotonic(), until_s)
                await self._move_to(to_s, to_s - world.elapsed_s)
                continue
            rest = await self._rest(clock)
            await self._stage.servers.settle()
            if self.service is not None and world.elapsed_s >= self._flush_s:
                self._flush_s = world.elapsed_s + DAY_S
                await self.service.telemetry.flush()
            if pace is not None:
                await asyncio.sleep(self._cycle_s / pace)
            to_s = min(rest.due_s if pace else self._leap_s(rest), until_s)
            # Across a leap, a controller that is alive would have kept every timer running.
            timer_step_s = to_s - world.elapsed_s
            await self._move_to(to_s, timer_step_s if self._task is None else min(timer_step_s, self._cycle_s))

    async def flush(self) -> None:
        """Has the controller forward what it has logged, which in real time it would long have done."""
        if isinstance(self._clock, SteppedClock) and self._task is not None:
            await self._rest(self._clock)
        if self.service is not None:
            await self.service.telemetry.flush()

    async def _running(self, seconds: float, *done: "asyncio.Future[Any]") -> None:
        """Waits, and raises what has ended the controller, if anything has."""
        if self._task is None:
            await asyncio.sleep(seconds)
            return
        await asyncio.wait([self._task, *done], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if self._task.done():
            task, self._task, self.service = self._task, None, None
            error = task.exception()
            if self._status is None and error is not None:
                # It never ran, which is the site file's fault or ours.
                raise error
            raise ControllerFailed(f"the controller stopped with {error!r}") from error

    async def _rest(self, clock: SteppedClock) -> Rest:
        if self._task is None:
            edge_s = self._world.timeline.next_edge_s
            return Rest(min(self._world.elapsed_s + self._cycle_s, edge_s), edge_s)
        began_s = time.monotonic()
        while not clock.rest.done():
            if time.monotonic() - began_s > _PATIENCE_S:
                raise ControllerFailed(f"the controller did not end its cycle in {_PATIENCE_S:g} s of real time")
            await self._running(_PATIENCE_S, clock.rest)
        return clock.rest.result()

    def _leap_s(self, rest: Rest) -> float:
        if rest.idle_until_s <= rest.due_s or self._world.elapsed_s < self._no_leap_until_s:
            return rest.due_s
        change_s = min(self._world.still_until_s(), self.next_deadline_s() - self._cycle_s)
        # The controller would notice a change only at its next cycle.
        cycles = max(0, math.ceil((change_s - rest.due_s) / self._cycle_s - 1e-6))
        return min(rest.due_s + cycles * self._cycle_s, rest.idle_until_s)

    def _see(self, status: Status) -> None:
        self._status = status
        self.on_status(status)

    async def _move_to(self, to_s: float, timer_step_s: float) -> None:
        clock, find = self._clock, self._world.timeline.find
        edges = await self._stage.move_to(to_s, timer_step_s)
        if isinstance(clock, SteppedClock):
            clock.move_to(to_s)
        if edges:
            await self._follow(edges)
        self._operate()
        if await self._stage.publish() and clock.stepped and self.service is not None and self.service.mqtt:
            await self.service.mqtt.round_trip()
        if self._task is None and not find("controller_killed"):
            self._task = asyncio.create_task(self._serve(), name="controller")
        if isinstance(clock, SteppedClock):
            clock.resume()

    async def _serve(self) -> None:
        def ready(service: Service, url: str | None) -> None:
            self.service, self.url = service, url
            service.on_cycle.append(self._see)

        await serve(self._site, self._clock, port=self._port, web=self._port is not None, on_ready=ready)

    async def _stop(self) -> None:
        task, self._task, self.service = self._task, None, None
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled() and (error := task.exception()):
                raise ControllerFailed(f"the controller failed as it stopped, with {error!r}") from error

    async def _follow(self, edges: list[Event]) -> None:
        """Does to the controller what the events that have just begun or ended call for."""
        find, now_s, settings = self._world.timeline.find, self._world.elapsed_s, self._site.service
        kinds = {event.do for event in edges}
        self._clock.error_s = sum(event.seconds or 0.0 for event in find("clock_jump"))
        if resets := find("clock_reset"):
            self._clock.error_s = -self._clock.start_s - resets[-1].start_s
        self.on_events()
        if any(
            event.do in (*LINK_FAULTS, "broker_down", "controller_killed") for event in edges if event.end_s > now_s
        ):
            # Timers that are no longer refreshed must get their time to run out.
            self._no_leap_until_s = now_s + settings.command_timeout_seconds + 2 * self._cycle_s
        if "database_down" in kinds:
            self._flush_s = now_s
        if find("controller_killed") and self.service is not None:
            self.on_kill({name for name, state in self.service.devices.snapshot().items() if state.timed})
            self.service.kill()
            await self._stop()
        if "broker_down" in kinds:
            await self._await_connections(connected=not find("broker_down"))

    def _operate(self) -> None:
        if self.service is not None and self._status is not None and self._status.alarms:
            for key in alarms_to_clear(self._status, self._world):
                with suppress(Refused):
                    self.service.clear_alarm(key)
        event = next(reversed(self._world.timeline.find("override")), None)
        if event is self._override or self.service is None or self.service.status is None:
            return
        with suppress(Refused):
            if event is None or event.mode is None:
                self.service.clear_override()
            else:
                self.service.set_override(event.mode, None, min(event.end_s - self._world.elapsed_s, 366 * DAY_S))
            self._override = event

    async def _await_connections(self, *, connected: bool) -> None:
        """Reconnection takes real time, in which lock-step would pass days. So time waits for it."""
        loop = asyncio.get_running_loop()
        if not isinstance(loop, PatientLoop):
            return
        links = [*self._stage.connections, *(self.service.connections if self.service else ())]
        began_s = time.monotonic()
        while any(link.connected != connected for link in links) and time.monotonic() - began_s < _PATIENCE_S / 10:
            loop.skip(0.25)
            await asyncio.sleep(0.01)
        for link in links:
            await link.flush()
