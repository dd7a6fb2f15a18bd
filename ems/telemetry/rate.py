"""A bound on how often something may happen."""

import time


class Rate:
    """A token bucket, on real time."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._at_s = burst, time.monotonic()

    def allows(self, cost: float = 1.0) -> bool:
        now_s = time.monotonic()
        self._left, self._at_s = min(self._burst, self._left + (now_s - self._at_s) * self._per_s), now_s
        if self._left < cost:
            return False
        self._left -= cost
        return True
