"""Runs jobs on a Dask cluster. Dask hands a lost worker's job to another, and a job gives one answer anywhere."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, Security, wait
from distributed.comm import connect

from ems.errors import InputError
from ems.sizing.sweep import Finding, Job, find

_CONNECT_S = 10.0
_WITHOUT_WORKERS_S = 120.0
_POLL_S = 2.0


def find_on_cluster(address: str, jobs: Iterable[Job]) -> Iterator[tuple[int, Finding]]:
    """Each job's number and finding, as they come in."""
    try:
        asyncio.run(_greet(address))
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"{address}: no Dask scheduler answers. Check the address, or run `dask scheduler`.") from None
    with client:
        try:
            yield from _gather(client, enumerate(jobs))
        except (OSError, CancelledError):
            raise InputError(f"{address}: the scheduler was lost. Start it again, and repeat the sweep.") from None


async def _greet(address: str) -> None:
    """Dask's own timeout does not cover a peer that accepts the connection and then says nothing."""
    async with asyncio.timeout(_CONNECT_S):
        await (await connect(address, **Security().get_connection_args("client"))).close()


def _gather(client: Any, waiting: Iterator[tuple[int, Job]]) -> Iterator[tuple[int, Finding]]:
    running: dict[Any, int] = {}
    staffed_at = time.monotonic()
    while True:
        if threads := sum(client.nthreads().values()):
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > _WITHOUT_WORKERS_S:
            raise InputError(f"{client.scheduler.address}: the cluster has no workers. Start some with `dask worker`.")
        # Each job carries its data, so only as many are sent as keep the workers busy.
        for number, job in islice(waiting, max(0, 2 * threads + 1 - len(running))):
            running[client.submit(find, job, pure=False)] = number
        if not running:
            return
        with suppress(TimeoutError), client.as_current():
            wait(list(running), timeout=_POLL_S, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            try:
                finding = future.result(timeout=_WITHOUT_WORKERS_S)
            except KilledWorker:
                finding = Finding({}, problem="every worker that tried this case died. Check their memory.")
            yield running.pop(future), finding
