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
    interval = period.start_s // (60 * (site.dispatch.interval_minutes or 1))
    charge = site.grid.demand_charge if site.grid else None
    columns = (
        period.load_kw,
        zeros if site.grid or period.reactive_kvar is None else period.reactive_kvar,
        period.buy_per_kwh,
        period.sell_per_kwh,
        quiet,
        np.diff(interval, prepend=interval[0] - 1) != 0,
        *billing_of(charge, site.zone, period.start_s, period.step_h),
    )
    # Copies, so that the compiled loop always meets one kind of array.
    return Conditions(*(np.array(column, dtype=np.float64) for column in columns))
