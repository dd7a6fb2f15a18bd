"""The write budget, which keeps a control loop from wearing out a device's flash memory."""

from collections.abc import Mapping
from math import inf

from ems.clock import Clock
from ems.site.devices import Device


class Budget:
    """Counts a device's stored writes by UTC day. A clock that jumps back does not begin a new one."""

    def __init__(self, device: Device, clock: Clock, saved: object) -> None:
        self.per_day = device.stored_writes_per_day
        self._interval_seconds, self._clock = device.stored_interval_seconds, clock
        self._day, self._count = 0, 0
        self.next_s = -inf
        """When the next write is allowed."""
        if isinstance(saved, Mapping) and all(isinstance(saved.get(key), int) for key in ("day", "count")):
            self._day, self._count = saved["day"], saved["count"]

    @property
    def used(self) -> int:
        today = int(self._clock.now() // 86400)
        # Far in the future, the saved day came from a wrong clock; long ago, the clock has not been set yet.
        if today > self._day or 365 < today < self._day - 1:
            self._day, self._count = today, 0
        return self._count

    @property
    def spent(self) -> bool:
        return self.used >= self.per_day

    def spend(self) -> None:
        self._count = self.used + 1
        self.next_s = self._clock.monotonic() + self._interval_seconds

    def saved(self) -> dict[str, int]:
        return {"count": self.used, "day": self._day}
