"""The running controller: it owns the tasks and connections, and keeps the cycle on time."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from math import inf, isfinite
from typing import Self

from ems.clock import Clock, SystemClock
from ems.control.controller import Controller
from ems.control.cycle import Command
from ems.control.estimate import check_metered
from ems.control.status import status_of
from ems.devices.equipment import equipment_of
from ems.devices.fleet import Devices
from ems.devices.review import checked_equipment
from ems.feeds import Feeds
from ems.mqtt import MqttConnection
from ems.service.logs import log_changes
from ems.service.planning import Planning
from ems.service.saved import Saver, claimed, state_dir_of
from ems.site import Site
from ems.site.devices import ControlName
from ems.strategies.registry import strategy_for
from ems.telemetry import sink
from ems.telemetry.status import OverrideMode, Status

log = logging.getLogger(__name__)

_POLL_LEAD = 0.3
"""How long before each decision the devices are polled, in cycles."""
_LAST_WRITES_S, _LAST_ATTEMPTS = 10.0, 2
# A gateway without a battery for its clock wakes in 1970 or 2000. Simulated time may be any recorded year.
_EARLIEST_REAL_S, _EARLIEST_SIMULATED_S = 1_735_689_600, 365 * 86_400


class Service:
    """Making one checks the site and may block, but starts nothing. Enter it with `async with`, then await `run`.

    After a reload it is given the `saver` of the one before, so that it forgets nothing that the disk did not take.
    """

    def __init__(
        self, site: Site, clock: Clock | None = None, *, observe: bool = False, saver: Saver | None = None
    ) -> None:
        check_metered(site)
        checked_equipment(site)
        sink.check(site)
        self.site, self._observe = site, observe
        self._clock = clock or SystemClock()
        self._strategy = strategy_for(site)
        self._feeds = Feeds(site, state_dir_of(site), self._clock.now)
        self.saver = saver or Saver(state_dir_of(site), self._clock)
        self.status: Status | None = None
        self.on_cycle: list[Callable[[Status], None]] = []
        self._commands: dict[tuple[str, ControlName], Command] = {}
        self._parting_s: dict[str, float] = {}
        self._handed_over: set[str] = set()
        self._identities: object = None
        self._killed = False

    async def __aenter__(self) -> Self:
        site, folder = self.site, state_dir_of(self.site)
        async with AsyncExitStack() as stack:
            stack.enter_context(claimed(site, in_use=self.saver.latest is not None))
            saved = self.saver.latest or self.saver.read()
            earliest_s = _EARLIEST_REAL_S if isinstance(self._clock, SystemClock) else _EARLIEST_SIMULATED_S
            self._controller = Controller(site, self._feeds, saved, observing=self._observe, earliest_date_s=earliest_s)
            self.telemetry = await stack.enter_async_context(sink.Telemetry(site, folder, self))
            self.mqtt = MqttConnection(site.mqtt) if site.mqtt and _listens(site) else None
            if self.mqtt is not None:
                await stack.enter_async_context(self.mqtt)
                stack.callback(self._feeds.listen(self.mqtt))
            devices = Devices(site, self._clock, self.mqtt, observe=self._observe, saved=saved.devices)
            self.devices = await stack.enter_async_context(devices)
            self._planning = Planning(self._controller, self._strategy, self._feeds, self.telemetry.past)
            stack.push_async_callback(lambda: _end(self._planning.task))
            if not self._clock.stepped:
                _own(stack, self._feeds.run(), "feeds")
            self._stack = stack.pop_all()
        if unread := [unit.name for unit in site.units if unit.device is None]:
            log.warning("these name no device, so they count as part of the load: %s", ", ".join(unread))
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            if not self._killed:
                await self._make_safe()
            # A power cut keeps only what was due, which a simulated clock may have leapt over.
            self._save(urgent=not self._killed)
            await self.saver.finish()

    async def run(self) -> None:
        """Cycles until it is cancelled, and then leaves each device in its safe state."""
        clock, period_s = self._clock, self.site.service.cycle_seconds
        if self.mqtt is not None and clock.stepped:
            await self.mqtt.first_attempt()
            await self.mqtt.round_trip()
        if not clock.stepped:
            with suppress(TimeoutError):
                async with asyncio.timeout(1.0):
                    await self.devices.poll()
        due_s = clock.monotonic()
        try:
            while True:
                await self._cycle(due_s)
                # Cycles that were missed are dropped, never made up for.
                now_s = clock.monotonic()
                due_s = (
                    now_s + period_s if clock.stepped else due_s + period_s * max(1, (now_s - due_s) // period_s + 1)
                )
                if not clock.stepped:
                    await clock.sleep(max(0.0, due_s - _POLL_LEAD * period_s - now_s))
                    self.devices.request_poll()
                await clock.next_cycle(due_s, max(due_s, self._idle_until_s()))
        finally:
            # At once, since closing the page and the history may take a while.
            self._leave_safe()

    async def _cycle(self, due_s: float) -> None:
        clock, controller, planning = self._clock, self._controller, self._planning
        if clock.stepped:
            await self._feeds.refresh()
            await self.devices.poll()
        began_s, cycle = time.perf_counter(), controller.cycle
        controller.sense(self.devices.snapshot(), clock.now(), clock.monotonic())
        planning.look_ahead()
        if clock.stepped and planning.task is not None:
            self.telemetry.hold_until(cycle.time_s, cycle.monotonic_s)
            await planning.task
        verdict = controller.act(planning.course())
        self._send()
        self._save()
        self._raise_own_alarms()
        late_s = 0.0 if clock.stepped else max(0.0, cycle.monotonic_s - due_s)
        status = status_of(controller, verdict, planning.status, time.perf_counter() - began_s, late_s)
        self.telemetry.publish(status)
        log_changes(self.status, status)
        self.status = status
        for callback in self.on_cycle:
            callback(status)
        if clock.stepped:
            await self.devices.flush()
            await self.saver.finish()

    def _send(self) -> None:
        cycle, devices = self._controller.cycle, self.devices
        # First, so that an exit in mid-cycle knows of all that may have gone out.
        self._commands |= cycle.commands
        for name in cycle.snapshot:
            parted = name in cycle.lockouts and cycle.reached(self._parting_s.get(name, -inf))
            devices.hands_off(name, parted)
        for name in cycle.resends:
            devices.resend(name)
        for (name, control), (value, safe) in cycle.commands.items():
            devices.command(name, control, value, safe, urgent=control in ("run", "on") or cycle.urgent)
        self._commands = dict(cycle.commands)

    def _raise_own_alarms(self) -> None:
        cycle = self._controller.cycle
        for problems in (self._feeds.problems(), self.telemetry.problems(), self.saver.problems):
            for key, cause in problems.items():
                cycle.alarm(key, cause)
        for key, doubt in self.devices.doubts().items():
            cycle.alarm(key, f"{doubt.cause} Clear this alarm to accept it as it is.", doubt.severity, latched=True)
        if self.saver.damaged:
            cause = "The saved state was unreadable, so lockouts and latched alarms are lost. Set them again."
            cycle.alarm("state_lost", cause, "critical", latched=True)

    def _idle_until_s(self) -> float:
        cycle = self._controller.cycle
        if not self._clock.stepped:
            return cycle.idle_until_s
        return min(cycle.idle_until_s, self.devices.due_s(), cycle.to_monotonic_s(self._feeds.due_s()))

    def _save(self, *, urgent: bool = False) -> None:
        saved, before, self._identities = self._controller.saved(), self._identities, self.devices.identities()
        if not self._observe:
            saved = saved.model_copy(update={"devices": self.devices.saved()})
        self.saver.offer(saved, urgent=urgent or self._identities != before)

    def _leave_safe(self) -> None:
        """What a device has already taken is not written again."""
        for (name, control), (_, safe) in self._commands.items():
            if not self._killed and name not in self._handed_over and name not in self._controller.cycle.lockouts:
                # A number that is none may be what ended the cycle.
                self.devices.leave(name, control, safe if safe is not None and isfinite(safe) else None)

    async def _make_safe(self) -> None:
        try:
            async with asyncio.timeout(_LAST_WRITES_S):
                for _ in range(_LAST_ATTEMPTS):
                    self._leave_safe()
                    await self.devices.flush()
        except TimeoutError:
            log.warning("not every device could be reached to put it in its safe state")

    @property
    def connections(self) -> list[MqttConnection]:
        """For the simulator, which holds time still while they come back."""
        return [link for link in (self.mqtt, self.telemetry.connection) if link is not None]

    def hand_over(self, site: Site) -> None:
        """A controller for `site` follows at once, so the devices that it shares keep their commands."""
        kept = {(each.name, each.role): each.device for each in equipment_of(site)}
        self._handed_over = {e.name for e in equipment_of(self.site) if kept.get((e.name, e.role)) == e.device}

    async def take_back(self) -> None:
        """After it has handed over and ended: no controller has followed, so it makes those devices safe after all.

        Nothing here needs the disk, which may be what the others failed on.
        """
        self._handed_over = set()
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self.devices)
            for name in self._controller.cycle.snapshot:
                self.devices.resend(name)
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WRITES_S / 2):
                    if self.mqtt is not None:
                        await (await stack.enter_async_context(self.mqtt)).first_attempt()
                    await self.devices.poll()
            await self._make_safe()

    def kill(self) -> None:
        """For the simulator: the cancellation that follows writes to no device, like a power cut."""
        self._killed = True

    def set_override(self, mode: OverrideMode, power_kw: float | None, duration_s: float) -> str | None:
        return self._controller.operator.set_override(mode, power_kw, duration_s)

    def clear_override(self) -> None:
        self._controller.operator.clear_override()

    def clear_alarm(self, key: str) -> None:
        if key == "state_lost" and self.saver.damaged:
            self.saver.damaged = False
        elif not self.devices.accept(key):
            self._controller.operator.clear_alarm(key)

    def set_lockout(self, device: str, locked: bool, switched_off: bool = False) -> None:
        """A command that must not outlast our watch is ended first. Nothing is ever switched on or raised."""
        cycle = self._controller.cycle
        newly = locked and device not in cycle.lockouts
        self._controller.operator.set_lockout(device, locked, switched_off)
        self._save()
        if not newly:
            return
        self.devices.resend(device)
        self._parting_s[device] = cycle.monotonic_s + cycle.settle_s
        for (name, control), (value, safe) in self._commands.items():
            if name == device and control != "limit_kw" and value and not safe:
                self.devices.leave(name, control, safe)


def _listens(site: Site) -> bool:
    feeds = [side.feed for side in (site.grid.buy, site.grid.sell) if side.feed] if site.grid else []
    return any(feed.topic for feed in feeds) or any(each.device.uses_mqtt for each in equipment_of(site))


def _own(stack: AsyncExitStack, work: Coroutine[None, None, None], name: str) -> None:
    stack.push_async_callback(_end, asyncio.create_task(work, name=name))


async def _end(task: asyncio.Task[None] | None) -> None:
    while task is not None and task.cancel():
        await asyncio.wait([task], timeout=1)
