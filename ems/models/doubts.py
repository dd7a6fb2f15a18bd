"""What is valid in a tariff, but probably not meant: hours on no named clock, and prices in another unit."""

from collections.abc import Iterator

import numpy as np

from ems.models.period import Period
from ems.models.tariff import SIDES, Side, highest_plausible_per_kwh
from ems.site import Site


def tariff_doubts(site: Site, period: Period | None = None) -> list[str]:
    """Warnings, each beginning with its place. With a `period`, recorded prices are judged too."""
    doubts = [
        f"{site.place(key)}: no time zone is named, so these hours are in UTC. "
        "Add the site's timezone, such as Europe/Berlin, or UTC if that is meant."
        for key in _hours_without_zone(site)
    ]
    return doubts + [doubt for side in SIDES if (doubt := next(_price_doubts(site, side, period), None))]


def _hours_without_zone(site: Site) -> list[str]:
    if "timezone" in site.model_fields_set:
        return []
    parts = {key: getattr(site.grid, key, None) for key in (*SIDES, "demand_charge")}
    keys = [f"grid.{key}.windows" for key, part in parts.items() if part and part.windows and not part.timezone]
    return keys + [f"generators.{unit.name}.quiet_hours" for unit in site.generators if unit.quiet_hours]


def _price_doubts(site: Site, side: Side, period: Period | None) -> Iterator[str]:
    if site.grid is None:
        return
    price, lasting_per_kwh = getattr(site.grid, side), highest_plausible_per_kwh(site, side, lasting=True)
    parts = {"": price} | {f"windows.{index}.": window for index, window in enumerate(price.windows)}
    amounts = [
        (f"{path}{key}", "", getattr(part, key) or 0.0, lasting_per_kwh)
        for path, part in parts.items()
        for key in ("price", "add_per_kwh")
    ]
    if period is not None and (price.series or not price.is_spot):
        key, sizes = "series" if price.series else "price", np.abs(getattr(period, f"{side}_per_kwh"))
        amounts.append((key, "a usual price of ", float(np.median(sizes)), lasting_per_kwh))
        amounts.append((key, "a price of up to ", float(sizes.max()), highest_plausible_per_kwh(site, side)))
    for key, what, amount, most in amounts:
        if abs(amount) > most:
            yield (
                f"{site.place(f'grid.{side}.{key}')}: {what}{amount:g} {site.currency} a kWh is implausible. "
                f"Check its unit (not cents, and not per MWh) and the site's currency. If it is right, "
                f"set grid.{side}.highest_plausible_per_kwh above it."
            )
