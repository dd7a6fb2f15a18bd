"""The store as the event loop sees it: it never waits for the disk, and outlives whatever happens to the file."""

import asyncio
import itertools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import NamedTuple, TypeVar

from ems.telemetry.problems import LOSS_SHOWN_S, Problems
from ems.telemetry.quantities import Slice
from ems.telemetry.store import Event, Parcel, Store, is_corruption

Result = TypeVar("Result")
Record = Slice | Event | Parcel

MOST_WAITING = 20_000
"""Records held in memory while the disk cannot be written."""
_RECORDS_PER_WRITE = 500
_WRITE_PAUSE_S = 0.2
_RETRY_S = 2.0
_PATIENCE_S = 5.0
"""How long the end of a run waits for the disk."""
_MEND_PAUSE_S = 3600.0
"""After a new file has not helped, since copying it over and over would wear the disk."""


class Unavailable(Exception):
    """The history cannot be read or written just now. The message says why."""


class Batch(NamedTuple):
    lines: list[bytes]
    is_last: bool
    store: Store | None = None
    last_id: int = 0
    serials: Sequence[int] = ()
    """Of parcels that come straight from memory."""


class History:
    def __init__(self, path: Path, names: Sequence[str], max_bytes: int, problems: Problems) -> None:
        self.path = path
        self._names, self._max_bytes, self._problems = names, max_bytes, problems
        self._thread = ThreadPoolExecutor(1, "history")
        self._store: Store | None = None
        self._was_damaged = False
        self._mend_from_s = -inf
        self._failing = False
        self._waiting: dict[int, Record] = {}
        self._serials = itertools.count()
        self._added = asyncio.Event()
        self._turn = asyncio.Lock()
        self.sendable = asyncio.Event()
        """Set when there may be new points to send."""
        self.dropped_points = 0

    @property
    def unsent_points(self) -> int:
        waiting = sum(record.points for record in self._waiting.values() if isinstance(record, Parcel))
        return waiting + (self._store.unsent if self._store else 0)

    def add(self, record: Record) -> None:
        self._waiting[next(self._serials)] = record
        self._added.set()
        if len(self._waiting) > MOST_WAITING:
            oldest = self._waiting.pop(next(iter(self._waiting)))
            self._count_dropped(oldest.points if isinstance(oldest, Parcel) else 0)
            cause = "History waited too long for the disk, and the oldest of it is being lost."
            self._problems.report("history_lost", cause, for_s=LOSS_SHOWN_S)

    async def run(self) -> None:
        while True:
            await self._added.wait()
            self._added.clear()
            await self.flush()
            if self._failing:
                self._added.set()
            await asyncio.sleep(_RETRY_S if self._failing else _WRITE_PAUSE_S)

    async def flush(self) -> None:
        """Writes what has been added so far, if the disk allows."""
        if self._waiting:
            # Shielded: a write that is abandoned but still lands would be made again, and counted twice.
            await asyncio.shield(self._flush(next(self._serials)))

    async def _flush(self, before: int) -> None:
        async with self._turn:
            try:
                while self._waiting and next(iter(self._waiting)) < before:
                    await self._write(dict(itertools.islice(self._waiting.items(), _RECORDS_PER_WRITE)))
            except Unavailable:
                self._failing = True
        self.sendable.set()

    async def _write(self, taken: dict[int, Record]) -> None:
        await self._call(lambda store: store.write(list(taken.values())))
        for serial in taken:
            self._waiting.pop(serial, None)
        self._failing = False
        self._problems.clear("history")

    async def read(self, query: Callable[[Store], Result]) -> Result:
        """Raises `Unavailable`. Readers take turns with the writer, so they cannot hold up what is to be saved."""
        await self.flush()
        async with self._turn:
            return await self._call(query)

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                await self.flush()
                await asyncio.get_running_loop().run_in_executor(self._thread, self._close)
        self._thread.shutdown(wait=False)

    async def oldest_unsent(self, most_points: int) -> Batch | None:
        with suppress(Unavailable):
            batch = await self._call(lambda store: _batch_from(store, most_points))
            if batch.last_id:
                return batch
        if not self._failing:
            return None
        # The server still gets its points while the disk takes none.
        lines: list[bytes] = []
        serials = []
        for serial, record in self._waiting.items():
            if isinstance(record, Parcel) and len(lines) < most_points:
                lines += record.lines()
                serials.append(serial)
        return Batch(lines, len(lines) < most_points, serials=serials) if serials else None

    async def acknowledge(self, batch: Batch) -> None:
        for serial in batch.serials:
            self._waiting.pop(serial, None)
        with suppress(Unavailable):
            # An id means nothing to a store that has since replaced a damaged one.
            await self._call(lambda store: store.acknowledge(batch.last_id) if store is batch.store else None)

    async def _call(self, work: Callable[[Store], Result]) -> Result:
        def counted(store: Store) -> tuple[Result, int]:
            result = work(store)
            dropped, store.dropped = store.dropped, 0
            return result, dropped

        try:
            result, dropped = await asyncio.get_running_loop().run_in_executor(self._thread, self._mending, counted)
        except Exception as error:  # a damaged file can provoke any
            cause = f"The history {self.path} cannot be used: {error}."
            self._problems.report("history", f"{cause} Control goes on, and new records wait in memory.")
            raise Unavailable(cause) from error
        finally:
            if self._was_damaged:
                self._was_damaged = False
                cause = f"The history was damaged. What could be read is kept; the old file is {self._damaged_path}."
                self._problems.report("history_damaged", cause, for_s=LOSS_SHOWN_S)
        self._count_dropped(dropped)
        return result

    def _count_dropped(self, points: int) -> None:
        if points:
            self.dropped_points += points
            cause = f"{self.dropped_points:,} points were discarded before InfluxDB took them. See history.max_mb."
            self._problems.report("influxdb_lost", cause, for_s=LOSS_SHOWN_S)

    # What follows runs on the store's thread.

    @property
    def _damaged_path(self) -> Path:
        return self.path.with_suffix(".damaged.sqlite")

    def _mending(self, work: Callable[[Store], Result]) -> Result:
        try:
            return work(self._opened())
        except Exception as error:
            if not is_corruption(error) or time.monotonic() < self._mend_from_s:
                raise
        self._close()
        for suffix in ("-shm", "-wal", ""):
            Path(f"{self._damaged_path}{suffix}").unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{self._damaged_path}{suffix}")
        self._was_damaged = True
        self._mend_from_s = time.monotonic() + _MEND_PAUSE_S
        self._opened().salvage(self._damaged_path)
        result, self._mend_from_s = work(self._opened()), -inf
        return result

    def _opened(self) -> Store:
        if self._store is not None and not self.path.exists():
            self._close()
        if self._store is None:
            self._store = Store(self.path, self._names, self._max_bytes)
        return self._store

    def _close(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None


def _batch_from(store: Store, most_points: int) -> Batch:
    last_id, lines = store.oldest_unsent(most_points)
    return Batch(lines, len(lines) >= store.unsent, store, last_id)
