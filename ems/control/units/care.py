"""What a battery needs for its own health, and what it has shown of its true ends."""

from ems.control.cycle import Cycle
from ems.control.saved import SavedBattery
from ems.dispatch.records import Battery
from ems.models.calendar import DAY_S

OUT_OF_BAND = 0.025
_GENTLE_PER_H, _GENTLE_SHARE = 0.1, 0.25
_FALLING_SOC = 0.02
_CUT_OFF_MARGIN, _USABLE_AGAIN_SOC, _PROOF_SOC = 0.03, 0.05, 0.002
_NEARLY_FULL, _FINISHING, _FULL = 0.95, 0.98, 0.995
_ABSORBED_S, _LONGEST_HOLD_S = 60.0, 3600.0
_SURPLUS_DAYS, _OVERDUE_DAYS = 1.0, 3.0
BEYOND_FULL = 1.05
"""Dispatch stops at `soc_max`, so this keeps a command standing while the device reports 100%."""


def gentle_kw(battery: Battery) -> float:
    return min(_GENTLE_PER_H * battery.capacity_kwh, _GENTLE_SHARE * battery.charge_kw)


class Recharge:
    """Brings a battery back to `soc_min` once its own electronics have drained it a few points below."""

    def __init__(self, cycle: Cycle, name: str, battery: Battery) -> None:
        self._cycle, self._name, self._soc_min = cycle, name, battery.soc_min
        self._from_soc: float | None = None

    @property
    def due(self) -> bool:
        return self._from_soc is not None

    def watch(self, soc: float) -> None:
        cycle = self._cycle
        if soc >= self._soc_min:
            self._from_soc = None
        elif self._from_soc is None:
            low = soc < self._soc_min - min(OUT_OF_BAND, self._soc_min / 2)
            self._from_soc = soc if cycle.lasted((self, "low"), low, cycle.settle_s) else None
        key, below = f"soc_out_of_band:{self._name}", f"The state of charge of {self._name} is below soc_min"
        if self._from_soc is not None and soc <= max(0.0, self._from_soc - _FALLING_SOC):
            cycle.alarm(key, f"{below}, and recharging has not stopped its fall.", "critical")
        elif soc < self._soc_min - OUT_OF_BAND:
            cycle.alarm(key, f"{below}.")


class CutOff:
    """Remembers where a battery left an island dark, so that a genset is called above that level the next time."""

    def __init__(self, cycle: Cycle, name: str, battery: Battery, saved: SavedBattery) -> None:
        self._cycle, self._name, self._battery = cycle, name, battery
        self.soc = saved.cut_off_soc
        self._given_kwh = 0.0

    @property
    def floor_soc(self) -> float:
        if self.soc is None:
            return self._battery.soc_min
        return min(self.soc + _CUT_OFF_MARGIN, max(self.soc, self._battery.soc_max - _USABLE_AGAIN_SOC))

    def watch(self, soc: float, power_kw: float, *, failed: bool) -> None:
        cycle, battery = self._cycle, self._battery
        if failed and soc > battery.soc_min + _PROOF_SOC:
            self.soc, self._given_kwh = soc, 0.0
        if self.soc is None:
            return
        if abs(power_kw) > 4 * cycle.deadband_kw:
            self._given_kwh += power_kw * cycle.elapsed_s / 3600
        # What it gives back of a fresh charge proves nothing.
        recovered = soc <= self.soc and self._given_kwh > _PROOF_SOC * battery.capacity_kwh
        cause = (
            f"{self._name} stopped giving power at {self.soc:.0%}, so it is not relied on below {self.floor_soc:.0%}. "
            "Give it a full charge, or clear this once it is mended."
        )
        if recovered or not cycle.latched(f"battery_cut_off:{self._name}", cause, "warning"):
            self.soc = None


class FullCharge:
    """A charge to 100% now and then: from surplus if a day brings enough, or else in the cheapest hours."""

    def __init__(self, cycle: Cycle, name: str, days: float | None, surplus: bool, saved: SavedBattery) -> None:
        self._cycle, self._name, self._days = cycle, name, days
        self._wait_days = _SURPLUS_DAYS * surplus
        self.last_s, self.topped = saved.full_s, saved.topped
        self.asked = False
        """An operator has asked for one."""
        self.due = self.pressing = self.finishing = False

    def watch(self, soc: float, soc_max: float, *, stalled: bool, cheap: bool, dated: bool) -> bool:
        """Returns whether one has just been completed."""
        cycle, late_days = self._cycle, -1.0
        if self._days is not None and dated:
            # A time ahead of now came from a wrong date.
            self.last_s = cycle.time_s if self.last_s is None or self.last_s > cycle.time_s + DAY_S else self.last_s
            late_days = (cycle.time_s - self.last_s) / DAY_S - self._days
        self.due = self.asked or late_days >= 0.0
        self.finishing = self.due and soc >= _FINISHING
        self.pressing = self.asked or (cheap and late_days >= self._wait_days)
        self.topped = soc > soc_max and (self.topped or self.due)
        absorbed = cycle.lasted((self, "absorbed"), self.due and stalled and soc >= _NEARLY_FULL, _ABSORBED_S)
        if absorbed or cycle.lasted((self, "held"), self.due and soc >= _FULL, _LONGEST_HOLD_S):
            self.last_s = cycle.time_s if dated else self.last_s
            self.asked = self.due = self.pressing = self.finishing = False
            return True
        if late_days > _OVERDUE_DAYS:
            cause = f"{self._name} is over {_OVERDUE_DAYS:g} days late for its full charge."
            cycle.alarm(f"full_charge_overdue:{self._name}", cause)
        return False
