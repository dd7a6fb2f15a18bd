"""Live sources of prices and forecasts."""

from ems.site.base import Section


class PriceFeed(Section):
    """Where a running site gets its spot prices."""
