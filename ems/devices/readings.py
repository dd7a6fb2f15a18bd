"""A device's latest readings: only plausible ones get in, and only fresh ones get out."""

from math import inf, isfinite

from ems.devices.equipment import Equipment
from ems.devices.state import Problem, Reading
from ems.site.devices import COUNTERS, FLAGS, PHASE_CURRENTS, PHASE_POWERS

RUNNING_RPM = 800  # well above cranking speed


class Counter:
    """An energy total that only grows, and never faster than the equipment could make it."""

    def __init__(self, max_kw: float, kwh: float, at_s: float) -> None:
        self.total_kwh = kwh
        self._max_kw = max_kw
        self._last = (kwh, at_s)
        self._after_jump: list[tuple[float, float]] = []

    def update(self, kwh: float, at_s: float) -> float:
        if self._follows(self._last, kwh, at_s):
            self._after_jump = []
            if kwh > self._last[0]:
                self.total_kwh += kwh - self._last[0]
                self._last = (kwh, at_s)
        elif not self._after_jump or not self._follows(self._after_jump[-1], kwh, at_s):
            self._after_jump = [(kwh, at_s)]
        elif kwh > self._after_jump[-1][0]:
            self._after_jump.append((kwh, at_s))
            # A glitch repeats one value. Only a counter that was really reset goes on counting from there.
            if len(self._after_jump) == 3:
                self.total_kwh += kwh - self._after_jump[0][0]
                self._last, self._after_jump = (kwh, at_s), []
        return self.total_kwh

    def _follows(self, earlier: tuple[float, float], kwh: float, at_s: float) -> bool:
        # The allowance is for a counter that moves in whole steps.
        return 0 <= kwh - earlier[0] <= self._max_kw * (at_s - earlier[1]) / 3600 + 0.101


def _ranges(equipment: Equipment) -> dict[str, tuple[float, float]]:
    most = equipment.max_kw
    # A source that idles draws a little; much more is a wrong sign. A generator's reverse power must be seen.
    one_way = equipment.role not in ("grid", "battery", "generator")
    return {
        "power_kw": (-0.05 * most - 0.5 if one_way else -most, most),
        **dict.fromkeys(("reactive_kvar", *PHASE_POWERS), (-most, most)),
        "available_kw": (0, most),
        **dict.fromkeys(("soc", "fuel_level"), (0, 1.05)),
        **dict.fromkeys(("charge_limit_kw", "discharge_limit_kw", "run_hours", *COUNTERS), (0, inf)),
        **dict.fromkeys(("voltage_v", "rpm", *PHASE_CURRENTS), (0, 1e6)),
        "frequency_hz": (0, 100),
        "heartbeat": (-inf, inf),
        **dict.fromkeys(FLAGS, (0, 1)),
    }


class Readings:
    def __init__(self, equipment: Equipment, stale_seconds: float) -> None:
        self.errors = 0
        self._name, self._stale_seconds = equipment.name, stale_seconds
        self._max_kw = equipment.max_kw
        self._ranges = _ranges(equipment)
        self._latest: dict[str, tuple[float, float, float]] = {}
        self._counters: dict[str, Counter] = {}
        self._rejected: dict[str, str] = {}
        self._beat: tuple[float, float] | None = None
        self._beats_missed: int | None = None
        self._frozen = False

    def put(self, quantity: str, value: float, at_s: float, max_age_seconds: float | None = None) -> None:
        if quantity in PHASE_CURRENTS:
            value = abs(value)
        low, high = self._ranges[quantity]
        if not (low <= value <= high and isfinite(value)):
            self.reject(quantity, f"{value:g}, outside {low:g} to {high:g}. Check its type, scale and sign")
            return
        if self._rejected:
            self._rejected.pop(quantity, None)
        if quantity in COUNTERS:
            if quantity not in self._counters:
                self._counters[quantity] = Counter(self._max_kw, value, at_s)
            value = self._counters[quantity].update(value, at_s)
        elif quantity == "heartbeat":
            self._hear(value, at_s)
        self._latest[quantity] = (value, at_s, max_age_seconds or self._stale_seconds)

    def reject(self, quantity: str, what: str) -> None:
        """Counts an unusable reading. The last good one stands until it is stale."""
        self.errors += 1
        self._rejected[quantity] = what

    def drop(self, quantity: str) -> None:
        """The device says that it has no such value now."""
        self._latest.pop(quantity, None)
        self._rejected.pop(quantity, None)

    def get(self, quantity: str, now_s: float) -> float | None:
        value, at_s, max_age_seconds = self._latest.get(quantity, (0, -inf, 0))
        return value if now_s - at_s <= max_age_seconds and not self._frozen else None

    def fresh(self, now_s: float) -> dict[str, Reading]:
        if self._frozen:
            return {}
        fresh = {
            quantity: Reading(value, now_s - at_s)
            for quantity, (value, at_s, max_age_seconds) in self._latest.items()
            if now_s - at_s <= max_age_seconds
        }
        if "rpm" in fresh and "running" not in fresh:
            fresh["running"] = fresh["rpm"]._replace(value=float(fresh["rpm"].value > RUNNING_RPM))
        return fresh

    def problems(self, fresh: dict[str, Reading]) -> dict[Problem, str]:
        problems: dict[Problem, str] = {}
        if self._frozen:
            problems["frozen"] = f"{self._name} answers, but its heartbeat has stopped, so its readings are not used."
        for quantity, what in self._rejected.items():
            if quantity not in fresh:
                problems.setdefault("implausible", f"{self._name} gives {quantity} as {what}.")
        if "fault" in fresh and fresh["fault"].value:
            problems["fault"] = f"{self._name} reports a fault."
        return problems

    def _hear(self, count: float, at_s: float) -> None:
        """A heartbeat that has never moved is taken as not implemented."""
        if self._beat is None or count != self._beat[0]:
            self._beats_missed = None if self._beat is None else 0
            self._beat, self._frozen = (count, at_s), False
        elif self._beats_missed is not None:
            self._beats_missed += 1
            self._frozen = self._beats_missed >= 2 and at_s - self._beat[1] > self._stale_seconds
