"""The numbers that history keeps of a status, and their integrals over time."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.site.model import Site
from ems.telemetry.status import Status

Floats = NDArray[np.float64]

MINUTE_S = 60
LONGEST_HOLD_S = 7200
"""A longer silence between two statuses is a gap. A simulator's clock leaps up to an hour at a time."""

ENERGIES = ("load", "renewable", "generator", "charge", "discharge", "import", "export", "spilled", "unserved")
_OTHERS = (
    *("available_kw", "pv_available_kw", "soc", "buy_per_kwh", "sell_per_kwh", "buy_spot_per_kwh"),
    *("sell_spot_per_kwh", "grid_cost_per_h", "fuel_cost_per_h", "saving_per_h"),
)


def unit_quantity(name: str) -> str:
    """A PV or wind unit's available output per rated kW. Hashed, so that no user's text becomes SQL."""
    return f"unit_{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def quantities_of(site: Site) -> tuple[str, ...]:
    return (*(f"{name}_kw" for name in ENERGIES), *_OTHERS, *(unit_quantity(unit.name) for unit in site.renewables))


def values_of(site: Site, status: Status) -> Floats:
    """In the order of `quantities_of`; NaN where unknown."""
    battery_kw, grid_kw = _number(status.battery_kw), _number(status.grid_kw)
    given = {each.name: each.power_kw if each.available_kw is None else each.available_kw for each in status.devices}
    # A unit that is not read at all is left out of the sums, as it is of `renewable_kw`.
    available_kw = {unit.name: _number(given[unit.name]) for unit in site.renewables if unit.name in given}
    cost_per_h = _grid_cost_per_h(status, grid_kw) if site.grid else 0.0
    row = (
        *(status.load_kw, status.renewable_kw, status.generator_kw),
        *(_positive(-battery_kw), _positive(battery_kw), _positive(grid_kw), _positive(-grid_kw)),
        *(status.spilled_kw, status.unserved_kw),
        sum(available_kw.values()) if available_kw else _number(status.renewable_kw) + (status.spilled_kw or 0.0),
        sum(available_kw.get(unit.name, math.nan) for unit in site.pv),
        *(status.soc, status.buy_per_kwh, status.sell_per_kwh, status.buy_spot_per_kwh, status.sell_spot_per_kwh),
        *(cost_per_h, status.fuel_cost_per_h),
        _cost_without_battery_per_h(site, status, grid_kw + battery_kw) - cost_per_h,
        *(available_kw.get(unit.name, math.nan) / unit.rated_kw if unit.rated_kw else 0.0 for unit in site.renewables),
    )
    return np.array(row, dtype=np.float64)


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _positive(value: float) -> float:
    return 0.0 if value < 0 else value


def _grid_cost_per_h(status: Status, grid_kw: float) -> float:
    return grid_kw * _number(status.buy_per_kwh if grid_kw > 0 else status.sell_per_kwh) if grid_kw else 0.0


def _cost_without_battery_per_h(site: Site, status: Status, net_kw: float) -> float:
    """The grid takes the battery's place, up to the export limit. Off the grid there is nothing to compare with."""
    if site.grid is None or status.on_grid is False or not site.batteries:
        return math.nan
    curtails = _number(status.sell_per_kwh) < 0 and not site.grid.export_at_negative_price
    floor_kw = 0.0 if curtails else -site.grid.export_limit_kw
    # An export that the site makes beyond its limit is no doing of the battery's.
    floor_kw = min(floor_kw, _number(status.grid_kw))
    return _grid_cost_per_h(status, floor_kw if net_kw < floor_kw else net_kw)


class Slice(NamedTuple):
    """Consecutive minutes that are all alike."""

    start_s: int
    minutes: int
    sums: Floats
    """For one of the minutes, two rows: each quantity's integral over seconds, and the seconds that it was known."""


class Ledger:
    """Integrates statuses into minutes, each status holding until the next."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.names = quantities_of(site)
        self._total = np.zeros((2, len(self.names)))
        self._held: tuple[Status, Floats] | None = None
        self.open: Slice | None = None
        """The minute in progress."""

    def energy_kwh(self) -> dict[str, float]:
        """Since this ledger began."""
        return {name: float(total) / 3600 for name, total in zip(ENERGIES, self._total[0], strict=False)}

    def add(self, status: Status) -> list[Slice]:
        """Returns the minutes that this status completes."""
        done: list[Slice] = []
        if self._held is not None:
            before, rates = self._held
            held_s = status.monotonic_s - before.monotonic_s
            if 0 < held_s <= LONGEST_HOLD_S:
                self._total[0] += np.maximum(rates[0], 0) * held_s
                if before.clock_plausible:
                    # Whole milliseconds, or rounding would leave slivers in the next minute.
                    self._book(before.time_s, round(before.time_s + held_s, 3), rates, done)
        values = values_of(self._site, status)
        known = np.isfinite(values)
        self._held = status, np.array([np.where(known, values, 0.0), known])
        return done

    def _book(self, from_s: float, to_s: float, rates: Floats, done: list[Slice]) -> None:
        while from_s < to_s:
            start_s = int(from_s // MINUTE_S) * MINUTE_S
            if self.open is not None and self.open.start_s != start_s:
                done.append(self.open)
                self.open = None
            if self.open is None and from_s == start_s and (minutes := int((to_s - from_s) // MINUTE_S)):
                done.append(Slice(start_s, minutes, rates * MINUTE_S))
                from_s += minutes * MINUTE_S
                continue
            until_s = min(to_s, start_s + MINUTE_S)
            sums = rates * (until_s - from_s)
            self.open = Slice(start_s, 1, sums if self.open is None else self.open.sums + sums)
            from_s = until_s


class Steps(NamedTuple):
    """History over equal steps."""

    start_s: int
    step_s: int
    names: tuple[str, ...]
    sums: Floats
    """For each step, the two rows of a `Slice`."""

    def mean(self, name: str) -> Floats:
        """Over the time for which it was known; NaN where that is none."""
        integral, known_s = self.sums[:, :, self.names.index(name)].T
        return np.asarray(integral / np.where(known_s > 0, known_s, np.nan))

    def total(self, name: str) -> float | None:
        """The integral over hours: kWh of a power, money of a rate."""
        integral, known_s = self.sums[:, :, self.names.index(name)].sum(axis=0)
        return float(integral) / 3600 if known_s > 0 else None

    def known_s(self, name: str) -> Floats:
        return self.sums[:, 1, self.names.index(name)]

    def include(self, piece: Slice) -> None:
        for start_s in range(piece.start_s, piece.start_s + piece.minutes * MINUTE_S, MINUTE_S):
            if 0 <= (index := (start_s - self.start_s) // self.step_s) < len(self.sums):
                self.sums[index] += piece.sums
