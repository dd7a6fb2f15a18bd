"""The replay that a run is set beside."""

from dataclasses import replace
from typing import Any

import numpy as np

from ems.models.period import Floats, Period
from ems.replay.run import replay
from ems.site import Site
from ems.strategies.base import Outlook, Plan, Planner
from ems.strategies.registry import strategy_for
from sim.running.prices import published_until_s, spot_prices


def replay_summary(site: Site, period: Period, steps: slice) -> dict[str, Any]:
    strategy = strategy_for(site)
    if strategy.planner is not None:
        strategy = replace(strategy, planner=_Informed(strategy.planner, site, period))
    return replay(site, period.part(steps), strategy).summary


class _Informed:
    """Like the live controller, it knows the published prices beyond the run's end, and so does not sell out there."""

    def __init__(self, planner: Planner, site: Site, period: Period) -> None:
        self.horizon_h, self.history_h, self.replan_h = planner.horizon_h, planner.history_h, planner.replan_h
        self._planner, self._site, self._period = planner, site, period

    def plan(self, outlook: Outlook) -> Plan:
        buy, sell = self._known(outlook, "buy"), self._known(outlook, "sell")
        return self._planner.plan(replace(outlook, buy_per_kwh=buy, sell_per_kwh=sell))

    def _known(self, outlook: Outlook, side: str) -> Floats:
        known: Floats = getattr(outlook, f"{side}_per_kwh").copy()
        until_s = published_until_s(self._site, outlook.start_s) if side in spot_prices(self._site) else np.inf
        first, end = np.searchsorted(self._period.start_s, [outlook.start_s, until_s or 0])
        published = getattr(self._period, f"{side}_per_kwh")[first:end][: len(known)]
        known[: len(published)] = published
        return known
