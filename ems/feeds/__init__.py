"""Live prices and PV forecasts. They are fetched in the background, and looking them up never waits."""

from ems.feeds.feeds import Feeds

__all__ = ["Feeds"]
