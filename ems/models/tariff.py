"""The tariff, for live control, replay and sizing alike."""

from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from ems.dispatch.peak import after_billing
from ems.dispatch.records import Billing, Memory
from ems.models.calendar import DAY_S, local_time
from ems.models.currencies import units_per_dollar
from ems.models.period import Floats, Period, Seconds
from ems.site import Site
from ems.site.grid import DemandCharge, Grid, Price

Side = Literal["buy", "sell"]
SIDES: tuple[Side, ...] = ("buy", "sell")

# In US dollars. Spot markets are capped at up to about 15, before tax; the dearest fixed hours cost under 4.
_HIGHEST_SPIKE_PER_KWH, _HIGHEST_LASTING_PER_KWH = 20.0, 4.0


def highest_plausible_per_kwh(site: Site, side: Side, *, lasting: bool = False) -> float:
    """A whole price that is further from 0 is probably in another unit. Only a spot price spikes, and not for long."""
    price = Price(price=0.0) if site.grid is None else getattr(site.grid, side)
    dollars = _HIGHEST_SPIKE_PER_KWH if price.is_spot and not lasting else _HIGHEST_LASTING_PER_KWH
    return price.highest_plausible_per_kwh or dollars * units_per_dollar(site.currency)


def demand_zone(site: Site) -> ZoneInfo:
    """The clock of the demand charge's windows."""
    return _own_zone(site.grid.demand_charge if site.grid else None, site.zone)


def _own_zone(part: Price | DemandCharge | None, site_zone: ZoneInfo) -> ZoneInfo:
    return ZoneInfo(part.timezone) if part and part.timezone else site_zone


def price_per_kwh(
    price: Price, zone: ZoneInfo, start_s: Seconds, spot_per_kwh: Floats | None = None, step_h: float = 0.0
) -> Floats:
    """The whole price at each instant, or its mean over each step. NaN where a needed spot price is unknown."""
    base: Floats
    if price.price is not None:
        base = np.full(len(start_s), price.price)
    else:
        base = np.full(len(start_s), np.nan) if spot_per_kwh is None else spot_per_kwh * price.spot_factor
    if not price.windows:
        return (base + price.add_per_kwh) * (1 + price.vat)
    # A window may open within a step, so each of the step's minutes is priced.
    local = local_time(start_s, _own_zone(price, zone))
    minutes = max(1, round(step_h * 60))
    first: Floats = base
    total = np.zeros(len(start_s))
    for minute in range(minutes):
        days, minute_of_day = np.divmod(local.minute + minute, 24 * 60)
        then = local._replace(minute=minute_of_day, weekday=(local.weekday + days) % 7)
        each = base + price.add_per_kwh
        for window in reversed(price.windows):
            fee = price.add_per_kwh if window.add_per_kwh is None else window.add_per_kwh
            each = np.where(then.within([window]), (base if window.price is None else window.price) + fee, each)
        if minute == 0:
            first = each
        # Summing differences keeps a step with one price at exactly that price.
        total += each - first
    return (first + total / minutes) * (1 + price.vat)


def billing_of(charge: DemandCharge | None, zone: ZoneInfo, start_s: Seconds, step_h: float) -> tuple[Floats, ...]:
    """For each step: `interval_h`, `left_h` and `month_share`, as dispatch's `Billing` holds them."""
    month_share = _month_shares(zone, start_s, step_h)
    if charge is None:
        return np.zeros(len(start_s)), np.zeros(len(start_s)), month_share
    # Data coarser than the billed mean can only be billed by their own steps.
    interval = (start_s + local_time(start_s, zone).offset_s % 3600) // (charge.interval_minutes * 60)
    _, first, group, counts = np.unique(interval, return_index=True, return_inverse=True, return_counts=True)
    billed = (
        local_time(start_s[first], _own_zone(charge, zone)).within(charge.windows)[group] if charge.windows else 1.0
    )
    left = (first + counts)[group] - np.arange(len(start_s))
    return counts[group] * step_h * billed, left * step_h, month_share


def _month_shares(zone: ZoneInfo, start_s: Seconds, step_h: float) -> Floats:
    first, last = (datetime.fromtimestamp(int(instant_s), zone) for instant_s in (start_s[0], start_s[-1]))
    months = range(first.year * 12 + first.month - 1, last.year * 12 + last.month + 1)
    edges_s = np.array(
        [datetime(month // 12, month % 12 + 1, 1, tzinfo=zone).timestamp() for month in months], np.int64
    )
    ends = start_s.searchsorted(edges_s)
    counts = np.diff(ends)
    shares = np.zeros(len(start_s))
    shares[ends[1:][counts > 0] - 1] = np.minimum(1.0, counts * step_h * 3600 / np.diff(edges_s))[counts > 0]
    return shares


def price_levels(price: Price) -> list[float]:
    """The distinct prices of a tariff without a spot price over the year, rising."""
    if price.is_spot:
        return []
    # Five-minute samples of one week in each month reach every window that matters.
    weeks_s = np.arange(12) * 61 * DAY_S // 2 + 10 * DAY_S
    instants_s = (weeks_s[:, None] + np.arange(0, 7 * DAY_S, 300)).ravel()
    return [float(level) for level in np.unique(price_per_kwh(price, ZoneInfo("UTC"), instants_s))]


def plain_bill(grid: Grid, zone: ZoneInfo, period: Period, load_kw: Floats, months: float) -> float:
    """What this load would cost with no plant, and a connection strong enough for it."""
    bill = float(load_kw @ period.buy_per_kwh) * period.step_h + grid.fixed_per_month * months
    if grid.demand_charge is None:
        return bill
    memory = Memory(0.0)
    steps = billing_of(grid.demand_charge, zone, period.start_s, period.step_h)
    for grid_kw, interval_h, left_h, share in zip(*(column.tolist() for column in (load_kw, *steps)), strict=True):
        billed_kwh, peak_kw, past_kw = after_billing(
            memory, Billing(interval_h, left_h, 0.0, share), grid_kw, period.step_h
        )
        memory = Memory(0.0, billed_kwh=billed_kwh, peak_kw=peak_kw, past_peaks_kw=past_kw)
    return bill + grid.demand_charge.per_kw_month * memory.past_peaks_kw
