"""The month's peak under a demand charge, as the meter bills it."""

from collections.abc import Sequence
from datetime import datetime
from math import inf

from ems.control.cycle import INSTANT_S, Cycle
from ems.control.records import Intent
from ems.control.saved import Saved, SavedInterval
from ems.dispatch.peak import after_billing, import_allowance_kw
from ems.dispatch.records import Billing, Memory
from ems.models.tariff import demand_zone
from ems.site import Site
from ems.site.windows import Window

_SHORTEST_LEFT_S = 60.0
_SAME_END_S = 5.0
_MOST_GUARD_SHARE = 0.05
_MONTHS_KEPT = 6


class Peak:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle, self._zone, self._window_zone = cycle, site.zone, demand_zone(site)
        self._charge = site.grid.demand_charge if site.grid else None
        self._month, self.peak_kw, self._others_kw = saved.peak_month, saved.peak_kw, dict(saved.other_peaks_kw)
        self._guard_kw = saved.peak_guard_kw
        """How far below the peak to aim: the most by which the plant has missed its aim this month."""
        self._end_s, self._seen_s, self._import_kwh = (
            saved.interval.end_s,
            saved.interval.seen_s,
            saved.interval.import_kwh,
        )
        self._end_monotonic_s = -inf
        self._length_s = self._planned_kw = self._aimed_kw = self.billed_kwh = 0.0
        self._grid_kw: float | None = None
        self._pace_kw: float | None = None
        self._dated, self._billed = True, False
        self._defended = False
        """The last decision kept to the aim, so what the meter shows beyond it is the plant's error."""

    def watch(self, grid_kw: float | None, *, dated: bool) -> None:
        cycle, charge = self._cycle, self._charge
        if charge is None:
            return
        left_s = self._end_monotonic_s - (cycle.monotonic_s - cycle.elapsed_s)
        self._bill(max(0.0, min(cycle.elapsed_s, left_s)))
        now_s, self._length_s = cycle.time_s + INSTANT_S, 60.0 * charge.interval_minutes
        local = datetime.fromtimestamp(now_s, self._zone) if dated else None
        into_s = (60 * local.minute + local.second + local.microsecond / 1e6 if local else now_s) % self._length_s
        end_s = float(round(now_s - into_s + self._length_s))
        end_monotonic_s = cycle.to_monotonic_s(end_s)
        # A date that jumps by whole days leaves the meter's interval running.
        if end_s != self._end_s and abs(end_monotonic_s - self._end_monotonic_s) > _SAME_END_S:
            self._close()
            self._seen_s = self._import_kwh = 0.0
            since_s = min(cycle.elapsed_s, into_s)
        else:
            since_s = 0.0
        if local and (month := f"{local:%Y-%m}") != self._month:
            self._enter(
                month, in_due_course=abs(cycle.to_monotonic_s(self._end_s) - self._end_monotonic_s) < _SAME_END_S
            )
        if end_s != self._end_s or self._end_monotonic_s == -inf or dated != self._dated:
            self._billed = not (dated and charge.windows) or self._in_window(end_s - self._length_s, charge.windows)
        self._bill(since_s)
        self._end_s, self._end_monotonic_s, self._grid_kw, self._dated = end_s, end_monotonic_s, grid_kw, dated
        cycle.wake_at(end_monotonic_s)

    def _in_window(self, start_s: float, windows: Sequence[Window]) -> bool:
        start = datetime.fromtimestamp(start_s, self._window_zone)
        return any(window.contains(start) for window in windows)

    def _bill(self, seconds: float) -> None:
        if self._grid_kw is not None and self._billed:
            self._seen_s += seconds
            self._import_kwh += max(0.0, self._grid_kw) * seconds / 3600

    def _close(self) -> None:
        """Time that was not seen counts at the peak, which neither forgets one nor invents one."""
        if not self._seen_s or not self._dated:
            return
        interval_h, unseen_h = self._length_s / 3600, max(0.0, self._length_s - self._seen_s) / 3600
        memory = Memory(0.0, billed_kwh=self._import_kwh, peak_kw=self.peak_kw)
        self.peak_kw = after_billing(memory, Billing(interval_h, left_h=inf), self.peak_kw, unseen_h)[1]
        missed_kw = (self._import_kwh + self._aimed_kw * unseen_h) / interval_h - self._aimed_kw
        if self._defended and missed_kw <= max(4 * self._cycle.deadband_kw, _MOST_GUARD_SHARE * self._aimed_kw):
            self._guard_kw = max(self._guard_kw, missed_kw)

    def _enter(self, month: str, *, in_due_course: bool) -> None:
        """An earlier month that was never seen is a wrong date, so the peak that was defended stays so."""
        if self._month:
            self._others_kw[self._month] = self.peak_kw
        known_kw = self._others_kw.pop(month, self.peak_kw if month < self._month else 0.0)
        self._month, self.peak_kw = month, 0.0 if in_due_course else known_kw
        self._guard_kw *= not in_due_course
        self._others_kw = dict(list(self._others_kw.items())[-_MONTHS_KEPT:])

    def billing(self, planned_peak_kw: float | None = None) -> tuple[Billing, float]:
        """Where this cycle stands, with the level to aim for as the accepted one, and the import billed so far."""
        if self._charge is None or not self._billed:
            return Billing(), 0.0
        self._planned_kw = self._planned_kw if planned_peak_kw is None else planned_peak_kw
        self._aimed_kw = max(0.0, max(self.peak_kw, self._charge.accepted_kw, self._planned_kw) - self._guard_kw)
        interval_h, left_h = self._length_s / 3600, (self._end_s - self._cycle.time_s) / 3600
        unseen_h = max(0.0, interval_h - left_h - self._seen_s / 3600)
        self.billed_kwh = self._import_kwh + self._aimed_kw * unseen_h
        # What is billed already can no longer be resisted.
        billing = Billing(interval_h, left_h, max(self._aimed_kw, self._import_kwh / interval_h))
        if (extra_h := _SHORTEST_LEFT_S / 3600 - left_h) <= 0.0:
            self._pace_kw = import_allowance_kw(Memory(0.0, billed_kwh=self.billed_kwh), billing)
            return billing, self.billed_kwh
        # In its last moments the interval is drawn out at the same pace, or a small error would call for a huge power.
        pace_kw = billing.accepted_kw if self._pace_kw is None else self._pace_kw
        return billing._replace(left_h=left_h + extra_h), self.billed_kwh - pace_kw * extra_h

    def note(self, intent: Intent) -> None:
        allowed_kw = import_allowance_kw(intent.memory, intent.moment.billing)
        self._defended = allowed_kw > 0.0 and intent.decision.grid_kw <= allowed_kw + self._cycle.deadband_kw

    def saved(self) -> dict[str, object]:
        return {
            "peak_month": self._month,
            "peak_kw": self.peak_kw,
            "other_peaks_kw": dict(self._others_kw),
            "peak_guard_kw": self._guard_kw,
            "interval": SavedInterval(end_s=self._end_s, seen_s=self._seen_s, import_kwh=self._import_kwh),
        }
