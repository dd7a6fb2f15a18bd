"""Time, injected so that the simulator can run it fast or in lock-step. Socket deadlines always use real time."""

import asyncio
import time
from typing import Protocol


class Clock(Protocol):
    @property
    def stepped(self) -> bool:
        """Time moves only within `next_cycle`, so each cycle must await its own poll, plan and writes."""

    def now(self) -> float:
        """Seconds since 1970 UTC. It may jump, so it serves only prices, calendars and timestamps."""

    def monotonic(self) -> float:
        """Seconds that never jump, for ages, dwell times, back-off and energy."""

    async def sleep(self, seconds: float) -> None:
        """For background tasks. It never moves a stepped clock."""

    async def next_cycle(self, due_s: float, idle_until_s: float) -> None:
        """The controller's wait between cycles, until `monotonic()` reaches `due_s`.

        If its inputs stay as they are, the controller would only repeat itself until `idle_until_s`, which is never
        before `due_s`. A stepped clock may leap to any time up to that.
        """


class SystemClock:
    stepped = False

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def next_cycle(self, due_s: float, idle_until_s: float) -> None:
        await asyncio.sleep(max(0.0, due_s - time.monotonic()))
