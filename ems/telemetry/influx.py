"""Forward the outbox to InfluxDB. A point leaves it only once the server has stored it or refused it for good."""

import asyncio
import random
import re
from contextlib import suppress
from pathlib import Path

from ems.telemetry.history import Batch, History
from ems.telemetry.influx_client import NO_ANSWER, STORED, Client, Reply
from ems.telemetry.problems import LOSS_SHOWN_S, Problems

BATCH_POINTS = 2000
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 30.0
PATIENCE_S = 60.0
"""An outage shorter than this raises no alarm."""
REJECTED_FILE = "rejected.lp"
_REJECTED_BYTES = 1_000_000
_LONGEST_RETRY_AFTER_S = 3600.0
_BACKLOG_PAUSE_S = 0.02
_WORTH_ISOLATING = 16
_BAD_LINES, _TOO_LARGE = (400, 422), 413
_MENDS = {
    401: "Check the token, or the username and password.",
    403: "Allow this user or token to write.",
    404: "Check the address, and that the database or bucket and organisation exist.",
}


class _TryLater(Exception):
    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class Forwarder:
    def __init__(self, client: Client, history: History, problems: Problems, send_s: float, check_line: str) -> None:
        self._client, self._history, self._problems = client, history, problems
        self._send_s, self._check_line = send_s, check_line.encode()
        self._turn = asyncio.Lock()
        self.sent_points = 0
        self.rejected_points = 0

    async def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            self._history.sendable.clear()
            if refusal := await self.drain():
                # Jitter keeps a fleet from returning all at once.
                asked_s = min(refusal.retry_after_s, _LONGEST_RETRY_AFTER_S)
                await asyncio.sleep(asked_s + retry_s * random.uniform(0.5, 1.0))
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
            else:
                retry_s = FIRST_RETRY_S
                await asyncio.sleep(self._send_s)
                await self._history.sendable.wait()

    async def drain(self) -> Reply | None:
        """Sends the whole outbox, or returns the reply that stopped it."""
        async with self._turn:
            while batch := await self._history.oldest_unsent(BATCH_POINTS):
                try:
                    await self._deliver(batch)
                except _TryLater as failure:
                    self._report(failure.reply)
                    return failure.reply
                self._problems.clear("influxdb")
                if batch.is_last:
                    break
                await asyncio.sleep(_BACKLOG_PAUSE_S)
        return None

    async def close(self, within_s: float) -> None:
        """Sends the last points if the server is quick. Otherwise they wait in the outbox for the next run."""
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self.drain()
        await self._client.close()

    async def _deliver(self, batch: Batch) -> None:
        rejected: list[tuple[int, str, list[bytes]]] = []
        if batch.lines:
            await self._send(batch.lines, rejected, checked=False)
        if rejected:
            path = self._history.path.with_name(REJECTED_FILE)
            await asyncio.to_thread(_set_aside, path, rejected)
            self.rejected_points += sum(count for count, _, _ in rejected)
            cause = f"InfluxDB rejected {self.rejected_points:,} points, set aside in {path}: {rejected[-1][1][:300]}"
            self._problems.report("influxdb_rejected", cause, for_s=LOSS_SHOWN_S)
        self.sent_points += len(batch.lines) - sum(count for count, _, _ in rejected)
        await self._history.acknowledge(batch)

    async def _send(self, lines: list[bytes], rejected: list[tuple[int, str, list[bytes]]], checked: bool) -> None:
        """Halves a refused batch until the lines at fault stand alone. Rewriting a stored point changes nothing."""
        reply = await self._client.write(lines)
        if reply.status == STORED:
            return
        # 2.0 answers a partial write with 500, and later releases name the database after the count.
        partial = re.search(r"partial write.* dropped=(\d{1,9})(?: for |$)", reply.message)
        if reply.status not in (*_BAD_LINES, _TOO_LARGE) and not (partial and reply.status == 500):
            raise _TryLater(reply)
        # A proxy or a wrong setting can refuse everything with the same status, and must not cost any data.
        if not checked and (check := await self._client.write([self._check_line])).status != STORED:
            raise _TryLater(check)
        count = min(int(partial[1]), len(lines)) if partial else len(lines)
        if len(lines) == 1 or (partial and count > _WORTH_ISOLATING):
            rejected.append((count, reply.message, lines))
        else:
            for half in (lines[: len(lines) // 2], lines[len(lines) // 2 :]):
                await self._send(half, rejected, checked=True)

    def _report(self, reply: Reply) -> None:
        passing = reply.status in (NO_ANSWER, 408, 429) or reply.status >= 500
        what = "cannot be reached" if reply.status == NO_ANSWER else f"answers {reply.status}"
        cause = f"InfluxDB {what} ({reply.message[:200]}). Points are kept until it takes them."
        cause = f"{cause} {_MENDS.get(reply.status, '')}".rstrip()
        self._problems.report("influxdb", cause, after_s=PATIENCE_S if passing else 0.0)


def _set_aside(path: Path, rejected: list[tuple[int, str, list[bytes]]]) -> None:
    # A full disk has its own alarm, and must not keep these points at the head of the queue.
    with suppress(OSError):
        if path.exists() and path.stat().st_size > _REJECTED_BYTES:
            path.replace(path.with_suffix(".old.lp"))
        with path.open("ab") as file:
            for _, message, lines in rejected:
                file.write(b"\n".join([f"# {message[:500]}".encode(errors="replace"), *lines, b""]))
