"""A battery's state of charge, between the counts in which its device reports it."""

from math import remainder

from ems.dispatch.balance import clip
from ems.dispatch.battery import stored_after_kwh
from ems.dispatch.records import Battery

_COUNTS = (0.01, 0.005, 0.001, 0.0)
STUCK_SOC = 0.05
_LEAST_RATE_PER_H = 0.03
"""Below this share of its capacity an hour, a power may be only its meter's offset."""


class ChargeEstimate:
    """Follows the measured power between a device's counts, and keeps within the count that it reports.

    If the report stands still while much energy flows, it goes by that energy instead, so the band still holds.
    """

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._power_kw = self._unreported = 0.0
        self._reported: float | None = None
        self.soc: float | None = None
        self.count = _COUNTS[0]
        """The device's resolution: the largest step that fits all it has reported."""

    @property
    def stuck(self) -> bool:
        return abs(self._unreported) > STUCK_SOC

    def update(self, reported: float | None, power_kw: float | None, elapsed_s: float) -> None:
        capacity_kwh = self._battery.capacity_kwh
        # From a full battery, so that the model's floor at empty plays no part.
        moved = stored_after_kwh(self._battery, capacity_kwh, self._power_kw, elapsed_s / 3600) / capacity_kwh - 1
        if reported != self._reported:
            self._unreported = 0.0
        elif abs(self._power_kw) > _LEAST_RATE_PER_H * capacity_kwh:
            self._unreported += moved
        self._reported, self._power_kw = reported, power_kw or 0.0
        if reported is None:
            self.soc = None
            return
        self.count = next(c for c in _COUNTS if c <= self.count and (c == 0.0 or abs(remainder(reported, c)) < 1e-6))
        if self.stuck:
            self.soc = clip(reported + self._unreported, 0.0, 1.0)
        else:
            reckoned = reported if self.soc is None else self.soc + moved
            self.soc = clip(reckoned, reported - self.count / 2, reported + self.count / 2)
