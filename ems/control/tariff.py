"""What the date decides: prices, quiet hours and the month's peak. All of it rests while the date cannot be right."""

from datetime import datetime
from math import isnan
from typing import Literal, NamedTuple, Protocol

import numpy as np

from ems.control.cycle import INSTANT_S, Cycle
from ems.control.saved import Saved
from ems.dispatch.peak import after_billing
from ems.dispatch.records import Billing, Memory
from ems.models.calendar import local_time
from ems.models.period import Floats, Seconds
from ems.models.tariff import price_per_kwh
from ems.site import Site

Side = Literal["buy", "sell"]
_AHEAD_MINUTES = 24 * 60
_SHORTEST_LEFT_S = 60.0


class Market(Protocol):
    @property
    def revision(self) -> int: ...
    def spot_per_kwh(self, side: Side, instants_s: Seconds, step_s: int = 0) -> Floats: ...
    def next_change_s(self, now_s: float) -> float: ...


class Terms(NamedTuple):
    """None where unknown, or where the site has no such price."""

    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None
    buy_spot_per_kwh: float | None = None
    sell_spot_per_kwh: float | None = None
    quiet: frozenset[str] = frozenset()
    """The generators that are in their quiet hours."""

    @property
    def priced(self) -> bool:
        return self.buy_per_kwh is not None and self.sell_per_kwh is not None


class Tariff:
    """Works out a day's minutes at once, so that a cycle only looks its own up."""

    def __init__(self, cycle: Cycle, site: Site, market: Market) -> None:
        self._cycle, self._site, self._market = cycle, site, market
        self._hushed = [unit for unit in site.generators if unit.quiet_hours]
        self._revision = -1
        self._from_s = self._until_s = 0
        self._table = np.empty((0, 0))
        self._changes = np.empty(0, dtype=np.intp)

    def now(self, *, date_plausible: bool) -> Terms:
        cycle, grid = self._cycle, self._site.grid
        if not date_plausible:
            sides = (grid.buy, grid.sell) if grid else ()
            if not sides or any(side.is_spot or side.windows for side in sides):
                return Terms()
        now_s = int(cycle.time_s + INSTANT_S)
        if not self._from_s <= now_s < self._until_s or self._revision != self._market.revision:
            self._tabulate(now_s)
        row = now_s // 60 - self._from_s // 60
        change = int(self._changes[self._changes.searchsorted(row, side="right")])
        cycle.wake_at(cycle.to_monotonic_s(min(self._until_s, 60 * (self._from_s // 60 + change))))
        buy, buy_spot, sell, sell_spot, *quiet = (
            None if isnan(value) else value for value in self._table[row].tolist()
        )
        hushed = frozenset(unit.name for unit, flag in zip(self._hushed, quiet, strict=True) if flag and date_plausible)
        return Terms(buy, sell, buy_spot, sell_spot, hushed)

    def prices(self, side: Side, start_s: Seconds, step_s: int = 0) -> tuple[Floats, Floats]:
        """The whole price and the spot price behind it; NaN where unknown."""
        spot = np.full(len(start_s), np.nan)
        if self._site.grid is None:
            return spot, spot
        price = getattr(self._site.grid, side)
        if price.is_spot:
            spot = self._market.spot_per_kwh(side, start_s, step_s)
        return price_per_kwh(price, self._site.zone, start_s, spot, step_s / 3600), spot

    def _tabulate(self, now_s: int) -> None:
        start_s = np.maximum(now_s, 60 * (now_s // 60 + np.arange(_AHEAD_MINUTES, dtype=np.int64)))
        self._from_s, self._until_s, self._revision = now_s, int(start_s[-1]), self._market.revision
        # A price that came by MQTT may end between two minutes.
        if (change_s := self._market.next_change_s(now_s)) < self._until_s and change_s % 60:
            self._until_s = int(change_s)
        quiet = [local_time(start_s, self._site.zone).within(unit.quiet_hours) for unit in self._hushed]
        self._table = np.column_stack([*self.prices("buy", start_s), *self.prices("sell", start_s), *quiet])
        known = np.nan_to_num(self._table, nan=np.inf, posinf=np.inf)
        self._changes = np.append(np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1, _AHEAD_MINUTES)


class Peak:
    """The import of the billed interval so far, and the month's highest mean, by the meter."""

    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle, self._zone = cycle, site.zone
        self._charge = site.grid.demand_charge if site.grid else None
        self.month, self.peak_kw = saved.peak_month, saved.peak_kw
        self.billed_kwh = 0.0
        self._interval_h = self._end_s = self._end_monotonic_s = self._grid_kw = 0.0

    def watch(self, grid_kw: float | None, *, date_plausible: bool) -> None:
        cycle, charge = self._cycle, self._charge
        if charge is None or not date_plausible:
            self._interval_h = 0.0
            return
        left_s = self._end_monotonic_s - (cycle.monotonic_s - cycle.elapsed_s)
        self._bill(max(0.0, min(cycle.elapsed_s, left_s)))
        now_s, length_s = cycle.time_s + INSTANT_S, 60 * charge.interval_minutes
        local = datetime.fromtimestamp(now_s, self._zone)
        into_s = (60 * local.minute + local.second + local.microsecond / 1e6) % length_s
        end_s = float(round(now_s - into_s + length_s))
        if end_s != self._end_s:
            if (month := f"{local:%Y-%m}") != self.month:
                self.month, self.peak_kw = month, 0.0
            start = datetime.fromtimestamp(end_s - length_s, self._zone)
            billed = not charge.windows or any(window.contains(start) for window in charge.windows)
            self._interval_h, self._end_s = billed * length_s / 3600, end_s
            # What was bought unseen is unknown. Taking it at the peak neither invites a new one nor invents one.
            seen_s = min(cycle.elapsed_s, into_s)
            self.billed_kwh = self.peak_kw * (into_s - seen_s) / 3600
            self._bill(seen_s)
        self._end_monotonic_s = cycle.to_monotonic_s(end_s)
        cycle.wake_at(self._end_monotonic_s)
        self._grid_kw = self.peak_kw if grid_kw is None else grid_kw

    def _bill(self, seconds: float) -> None:
        memory = Memory(0.0, billed_kwh=self.billed_kwh, peak_kw=self.peak_kw)
        billing = Billing(self._interval_h, left_h=np.inf)
        self.billed_kwh, self.peak_kw, _ = after_billing(memory, billing, self._grid_kw, seconds / 3600)

    def billing(self, planned_peak_kw: float) -> Billing:
        if self._charge is None or self._interval_h == 0.0:
            return Billing()
        # In its last moments the interval is stretched, or a small error would call for a huge power.
        left_s = self._end_s - self._cycle.time_s
        extra_h = max(0.0, _SHORTEST_LEFT_S - left_s) / 3600
        accepted_kw = max(self._charge.accepted_kw, planned_peak_kw)
        return Billing(self._interval_h + extra_h, left_s / 3600 + extra_h, accepted_kw)
