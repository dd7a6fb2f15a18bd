"""What the date decides: prices and quiet hours. Both rest while the date cannot be right."""

from math import inf, isnan
from typing import NamedTuple, Protocol

import numpy as np

from ems.control.cycle import INSTANT_S, Cycle
from ems.models.calendar import local_time
from ems.models.period import Floats, Seconds
from ems.models.tariff import SIDES, Side, highest_plausible_per_kwh, price_per_kwh
from ems.site import Site

_AHEAD_MINUTES = 24 * 60
_CHEAP_QUANTILE = 0.25
_LONGEST_SPIKE_S = 6 * 3600.0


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
    dated: bool = True
    """The date can be right."""
    cheap: bool = False
    """The buy price is in the lowest quarter of a day's."""
    doubted: bool = False
    """A price is withheld, since it seems to be in another unit."""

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
        self._cheap_per_kwh = -inf
        self._highest = {
            side: (highest_plausible_per_kwh(site, side), highest_plausible_per_kwh(site, side, lasting=True))
            for side in SIDES
        }
        self._doubted: set[Side] = set()
        self._confirmed: set[Side] = set()
        self.terms = Terms()

    def watch(self, *, date_plausible: bool) -> None:
        terms = self._look_up(date_plausible)
        if self._doubts("buy", terms.buy_per_kwh):
            terms = terms._replace(buy_per_kwh=None, buy_spot_per_kwh=None, cheap=False, doubted=True)
        if self._doubts("sell", terms.sell_per_kwh):
            terms = terms._replace(sell_per_kwh=None, sell_spot_per_kwh=None, doubted=True)
        self.terms = terms

    def _doubts(self, side: Side, price: float | None) -> bool:
        """A spike may be true. A price beyond any spike, or one that stays there, waits for the operator."""
        cycle, (spike, lasting) = self._cycle, self._highest[side]
        if price is None or abs(price) <= lasting or side in self._confirmed:
            self._doubted.discard(side)
            return False
        if not (side in self._doubted or abs(price) > spike or cycle.lasted((self, side), True, _LONGEST_SPIKE_S)):
            return False
        cause = (
            f"grid.{side} comes to {price:.4g} {self._site.currency} a kWh, which looks like another unit, so it is "
            f"not acted on. To confirm it, clear this alarm or set grid.{side}.highest_plausible_per_kwh."
        )
        (self._doubted if cycle.latched(f"price_implausible:{side}", cause) else self._confirmed).add(side)
        return side not in self._confirmed

    def _look_up(self, date_plausible: bool) -> Terms:
        cycle, grid = self._cycle, self._site.grid
        if not date_plausible:
            sides = (grid.buy, grid.sell) if grid else ()
            if not sides or any(side.is_spot or side.windows for side in sides):
                return Terms(dated=False)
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
        return Terms(
            buy, sell, buy_spot, sell_spot, hushed, date_plausible, buy is not None and buy <= self._cheap_per_kwh
        )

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
        buys = np.sort(self._table[~np.isnan(self._table[:, 0]), 0])
        self._cheap_per_kwh = float(buys[int(_CHEAP_QUANTILE * len(buys))]) if len(buys) else -inf
        known = np.nan_to_num(self._table, nan=np.inf, posinf=np.inf)
        self._changes = np.append(np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1, _AHEAD_MINUTES)
