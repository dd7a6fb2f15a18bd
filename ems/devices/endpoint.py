"""The task that owns one Modbus connection, and gives its devices their turns."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from ems.clock import Clock
from ems.devices.link import Link, LinkDown, ModbusFailure
from ems.devices.modbus import ModbusDevice

log = logging.getLogger(__name__)


class Endpoint:
    """Commands go before polls, and healthy devices before failing ones."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self.link = link
        self.devices: list[ModbusDevice] = []
        self._clock = clock
        self._wake = asyncio.Event()
        self._poll_wanted = False
        self._to_write: dict[ModbusDevice, None] = {}
        self._writing = False
        self._polled: list[asyncio.Future[None]] = []
        self._written: list[asyncio.Future[None]] = []

    def request_poll(self) -> None:
        self._poll_wanted = True
        self._wake.set()

    def request_write(self, device: ModbusDevice) -> None:
        self._to_write[device] = None
        self._wake.set()

    def polled(self) -> Awaitable[None]:
        """Done after a poll that begins from now on."""
        self._polled.append(asyncio.get_running_loop().create_future())
        self.request_poll()
        return self._polled[-1]

    async def written(self) -> None:
        if self._to_write or self._writing:
            self._written.append(asyncio.get_running_loop().create_future())
            await self._written[-1]

    async def run(self) -> None:
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                await self._write()
                if self._poll_wanted:
                    waiting, self._polled, self._poll_wanted = self._polled, [], False
                    await self._poll()
                    _finish(waiting)
        finally:
            self.link.close()

    async def _poll(self) -> None:
        now_s = self._clock.monotonic()
        turns = [device for device in self.devices if not device.failures]
        # Each silent device holds the line for a timeout, so a round tries only the one that has waited longest.
        overdue = [device for device in self.devices if device.failures and device.retry_s <= now_s]
        overdue.sort(key=lambda device: device.retry_s)
        turns += overdue
        for index, device in enumerate(turns):
            error = await self._attempt(device, device.poll)
            if isinstance(error, LinkDown):
                for other in turns[index + 1 :]:
                    other.failed(error)
                return
            if device.has_orders:
                self._to_write[device] = None
            await self._write()
            if error and device in overdue:
                return

    async def _write(self) -> None:
        self._writing = True
        while self._to_write:
            device = next(iter(self._to_write))
            del self._to_write[device]
            await self._attempt(device, device.write)
        self._writing = False
        _finish(self._written)

    async def _attempt(self, device: ModbusDevice, action: Callable[[], Awaitable[None]]) -> ModbusFailure | None:
        try:
            await action()
        except ModbusFailure as error:
            failure = error
        except Exception as error:  # whatever one device provokes, the others must still be served
            log.exception("talking to %s failed", device.equipment.name)
            self.link.close()
            failure = ModbusFailure(f"gives an answer that cannot be understood ({error})")
        else:
            return None
        device.failed(failure)
        return failure


def _finish(waiting: list[asyncio.Future[None]]) -> None:
    while waiting:
        if not (future := waiting.pop()).done():
            future.set_result(None)
