"""Simulated time for a controller in this process: scaled from real time, or in lock-step."""

import asyncio
import selectors
import time
from typing import NamedTuple


class ScaledClock:
    """Real time, or a multiple of it. It waits for nobody."""

    stepped = False

    def __init__(self, start_s: float, speed: float) -> None:
        self.start_s, self.speed = start_s, speed
        self.error_s = 0.0
        """How wrong the date is."""
        self._began_s: float | None = None

    def start(self) -> None:
        self._began_s = time.monotonic()

    def monotonic(self) -> float:
        return 0.0 if self._began_s is None else (time.monotonic() - self._began_s) * self.speed

    def now(self) -> float:
        return self.start_s + self.monotonic() + self.error_s

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)

    async def next_cycle(self, due_s: float, idle_until_s: float) -> None:
        await self.sleep(max(0.0, due_s - self.monotonic()))


class Rest(NamedTuple):
    """The controller's word at the end of a cycle."""

    due_s: float
    idle_until_s: float


class SteppedClock:
    """Stands still while the controller works. The simulator awaits `rest`, moves the plant, and calls `resume`."""

    stepped = True

    def __init__(self, start_s: float) -> None:
        self.start_s = start_s
        self.error_s = 0.0
        """How wrong the date is."""
        self._elapsed_s = 0.0
        self._sleepers: dict[asyncio.Event, float] = {}
        self.rest: asyncio.Future[Rest] = asyncio.get_running_loop().create_future()
        self._resumed = asyncio.Event()

    def monotonic(self) -> float:
        return self._elapsed_s

    def now(self) -> float:
        return self.start_s + self._elapsed_s + self.error_s

    async def sleep(self, seconds: float) -> None:
        woken = asyncio.Event()
        self._sleepers[woken] = self._elapsed_s + seconds
        try:
            await woken.wait()
        finally:
            del self._sleepers[woken]

    async def next_cycle(self, due_s: float, idle_until_s: float) -> None:
        self._resumed.clear()
        self.rest.set_result(Rest(due_s, idle_until_s))
        await self._resumed.wait()

    def move_to(self, elapsed_s: float) -> None:
        self._elapsed_s = elapsed_s
        for woken, until_s in self._sleepers.items():
            if until_s <= elapsed_s:
                woken.set()

    def resume(self) -> None:
        if self.rest.done():
            self.rest = asyncio.get_running_loop().create_future()
        self._resumed.set()


class _WaitCounter(selectors.DefaultSelector):
    # More than a turn of the loop needs, and far less than any deadline.
    _TURN_S = 1e-4
    waited_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        self.waited_s += self._TURN_S if ready or not timeout else timeout
        return ready


class PatientLoop(asyncio.SelectorEventLoop):
    """Its deadlines count only time spent waiting in vain, so a busy computer cannot make a device seem late."""

    def __init__(self) -> None:
        self._counter = _WaitCounter()
        super().__init__(self._counter)

    def time(self) -> float:
        return self._counter.waited_s

    def skip(self, seconds: float) -> None:
        """Cuts short the pauses in real time, such as the one before a reconnection."""
        self._counter.waited_s += seconds
