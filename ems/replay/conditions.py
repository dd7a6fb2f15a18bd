"""What each step of a period brings, whatever the plant's sizes."""

from typing import Any, NamedTuple

import numpy as np

from ems.models.calendar import local_time
from ems.models.period import Period
from ems.models.tariff import billing_of
from ems.site import Site


class Conditions(NamedTuple):
    """An array for each field, or a list when run as plain Python."""

    load_kw: Any
    reactive_kvar: Any
    """0 on grid, where the grid supplies it."""
    buy_per_kwh: Any
    sell_per_kwh: Any
    quiet: Any
    new_interval: Any
    billing_interval_h: Any
    billing_left_h: Any
    month_share: Any


def conditions_of(site: Site, period: Period) -> Conditions:
    zeros = np.zeros(period.steps)
    windows = site.generators[0].quiet_hours if site.generators else []
    quiet = local_time(period.start_s, site.zone).within(windows).astype(np.float64) if windows else zeros
    new_interval = np.ones(period.steps)
    if site.dispatch.interval_minutes:
        new_interval[1:] = np.diff(period.start_s // (60 * site.dispatch.interval_minutes)) != 0
    charge = site.grid.demand_charge if site.grid else None
    columns = (
        period.load_kw,
        zeros if site.grid or period.reactive_kvar is None else period.reactive_kvar,
        period.buy_per_kwh,
        period.sell_per_kwh,
        quiet,
        new_interval,
        *billing_of(charge, site.zone, period.start_s, period.step_h),
    )
    # So that the compiled loop always meets one kind of array.
    return Conditions(*(np.require(column, np.float64, ["C", "W"]) for column in columns))
