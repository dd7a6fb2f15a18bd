"""Control the site: read its devices, dispatch, write set points, keep history and serve the operator's page.

SIGHUP reloads the site file. SIGTERM and Ctrl-C leave each device in its safe state and exit.
"""

import argparse
import asyncio
import logging
import signal
import sys
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from ems.cli.arguments import add_site, number
from ems.clock import Clock
from ems.devices.review import review
from ems.errors import InputError
from ems.models.doubts import tariff_doubts
from ems.service.logs import structured_logs
from ems.service.saved import Saver, state_dir_of
from ems.service.service import Service
from ems.service.systemd import notify
from ems.site import Site, load_site
from ems.telemetry.status import Status
from ems.web import server

log = logging.getLogger(__name__)

OnReady = Callable[[Service, str | None], None]


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--observe", action="store_true", help="decide and record, but write to no device")
    parser.add_argument("--port", type=number(int, 0, 65535), metavar="N", help="the page's port; 0 takes a free one")


def run(args: argparse.Namespace) -> None:
    if sys.platform != "win32":
        # Until the loop listens for it, a reload would end the process.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    service = _prepare(args.site, args.observe)
    with structured_logs():
        asyncio.run(_Supervisor(args.site, args.observe, args.port).run(service))


async def serve(
    site: Site,
    clock: Clock | None = None,
    observe: bool = False,
    port: int | None = None,
    web: bool = True,
    on_ready: OnReady | None = None,
) -> None:
    """The controller and its page, until cancelled. `on_ready` is given the service and the page's address."""
    await _serve(Service(site, clock, observe=observe), port, web, on_ready)


async def _serve(service: Service, port: int | None, web: bool, on_ready: OnReady | None) -> None:
    async with service, AsyncExitStack() as stack:
        url = await stack.enter_async_context(server.serve(service.telemetry, port)) if web else None
        if on_ready is not None:
            on_ready(service, url)
        await service.run()


def _prepare(path: Path, observe: bool, saver: Saver | None = None) -> Service:
    site = load_site(path)
    server.check(site)
    return Service(site, observe=observe, saver=saver)


class _Supervisor:
    """Answers signals and systemd, and swaps the service for a new one when the site file is reloaded."""

    def __init__(self, path: Path, observe: bool, port: int | None) -> None:
        self._path, self._observe, self._port = path, observe, port
        self._reloading, self._stopping, self._in_charge = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._replaced: Service | None = None
        """From a reload until the new service commands the devices, and so can make them safe: the one before."""

    async def run(self, first: Service) -> None:
        loop = asyncio.get_running_loop()
        with suppress(NotImplementedError):  # on Windows, Ctrl-C cancels this task instead
            loop.add_signal_handler(signal.SIGTERM, self._stop)
            loop.add_signal_handler(signal.SIGINT, self._stop)
            loop.add_signal_handler(signal.SIGHUP, self._reloading.set)
        service: Service | None = first
        try:
            while service is not None:
                service = await self._follower(service)
        finally:
            if self._replaced is not None:
                await self._replaced.take_back()
        log.info("the controller has stopped", extra={"fields": {"event": "stopped"}})

    def _stop(self) -> None:
        notify("STOPPING=1")
        self._stopping.set()

    async def _follower(self, service: Service) -> Service | None:
        try:
            return await self._until_replaced(service)
        except Exception as error:
            # Only starting shows that a port is taken.
            if (before := self._replaced) is None or before.site is service.site:
                raise
            again = Service(before.site, observe=self._observe, saver=before.saver)
            _refuse(error)
            return again

    async def _until_replaced(self, service: Service) -> Service | None:
        """None means stop."""
        self._in_charge.clear()
        serving = asyncio.create_task(_serve(service, self._port, True, self._announce), name="controller")
        reloading = asyncio.create_task(self._successor(service), name="reload")
        stopping = asyncio.create_task(self._stopping.wait(), name="stop")
        try:
            done, _ = await asyncio.wait([serving, reloading, stopping], return_when=asyncio.FIRST_COMPLETED)
            if done != {reloading}:
                return None
            service.hand_over(reloading.result().site)
            self._replaced = service
            return reloading.result()
        finally:
            for task in (serving, reloading, stopping):
                task.cancel()
            with suppress(asyncio.CancelledError):
                await serving

    async def _successor(self, service: Service) -> Service:
        """Waits for a site file that passes every check, while the old one runs on."""
        await self._in_charge.wait()
        while True:
            await self._reloading.wait()
            self._reloading.clear()
            notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                successor = await asyncio.to_thread(_prepare, self._path, self._observe, service.saver)
                if state_dir_of(successor.site) != state_dir_of(service.site):
                    place = successor.site.place("service.state_dir")
                    raise InputError(f"{place}: this cannot change in a reload. Stop, move the folder, and start.")
                return successor
            except Exception as error:  # no fault in a new file may stop the old one
                _refuse(error)
                notify("READY=1")

    def _announce(self, service: Service, url: str | None) -> None:
        doing = "observing" if self._observe else "controlling"
        fields = {"event": "started", "page": url, "state_dir": state_dir_of(service.site)}
        log.info("%s %s", doing, service.site.name, extra={"fields": fields})
        for warning in (*review(service.site), *tariff_doubts(service.site)):
            log.warning("%s", warning, extra={"fields": {"event": "review"}})
        notify("READY=1", f"STATUS={doing}; the page is at {url}")
        service.on_cycle.append(self._after_cycle)

    def _after_cycle(self, status: Status) -> None:
        notify("WATCHDOG=1")
        if status.state != "starting" and not self._in_charge.is_set():
            self._replaced = None
            self._in_charge.set()


def _refuse(error: Exception) -> None:
    log.error("%s The site file from before stays in force.", error, extra={"fields": {"event": "reload_refused"}})
