"""Chooses the monthly peak worth defending under a demand charge."""

import numpy as np

from ems.dispatch.compiler import can_compile
from ems.dispatch.worth import Stage, Terms
from ems.models.calendar import DAY_S, local_time
from ems.models.period import Floats
from ems.models.tariff import demand_zone
from ems.site import Site
from ems.strategies.base import Outlook
from ems.strategies.forecast import filled
from ems.strategies.valuation import Valuation

_MONTH_H = 730.0
_LOOK_BACK_H = 14 * 24.0
_SEARCH_ROUNDS = 10
_GOLDEN = (5**0.5 - 1) / 2
# A battery that runs out in a peak has saved nothing, so the peak must be one that most scenarios can keep.
_SAFE_QUANTILE = 0.75


class PeakTarget:
    """Once a day, finds the peak at which the last two weeks would have cost least, the charge included."""

    def __init__(self, site: Site) -> None:
        self._charge = site.grid.demand_charge if site.grid else None
        self._zone = demand_zone(site)
        self._day: int | None = None
        self._best_kw = 0.0

    def billed(self, outlook: Outlook, first: int, end: int) -> Floats:
        """1 for each step, counted from the present one, whose import counts towards the peak."""
        if self._charge is None or not self._charge.windows:
            return np.ones(end - first)
        start_s = outlook.start_s + np.arange(first, end) * round(outlook.step_h * 3600)
        return local_time(start_s, self._zone).within(self._charge.windows).astype(np.float64)

    def weigh(self, outlook: Outlook, terms: Terms, coming_kw: Floats | None = None) -> tuple[float, Terms]:
        """The peak to accept, and the terms with import above it priced. `coming_kw` holds scenarios of net load."""
        if self._charge is None or not outlook.on_grid:
            return 0.0, terms
        # One billed interval above the peak raises it for the month.
        billed_h = max(self._charge.interval_minutes / 60, outlook.step_h)
        terms = terms._replace(peak_per_kwh=self._charge.per_kw_month / billed_h)
        terms = terms._replace(unserved_per_kwh=terms.unserved_per_kwh + terms.peak_per_kwh)
        first_day = len(outlook.past_load_kw) * outlook.step_h < 24
        if first_day or self._day != outlook.start_s // DAY_S:
            self._day, self._best_kw = outlook.start_s // DAY_S, self._search(outlook, terms, billed_h)
        accepted_kw = self._best_kw
        if coming_kw is not None:
            accepted_kw = max(accepted_kw, self._keepable_kw(outlook, terms, coming_kw))
        peak_kw = max(accepted_kw, self._charge.accepted_kw, outlook.memory.peak_kw)
        return accepted_kw, terms._replace(peak_kw=min(peak_kw, terms.import_kw))

    def _keepable_kw(self, outlook: Outlook, terms: Terms, net_kw: Floats) -> float:
        """The lowest peak that the battery can keep to from its present charge, by bisection in each scenario."""
        billed = self.billed(outlook, 0, net_kw.shape[1])
        held_kwh = max(0.0, outlook.memory.stored_kwh - terms.empty_kwh)
        low, high = np.zeros((len(net_kw), 1)), np.full((len(net_kw), 1), min(terms.import_kw, max(0.0, net_kw.max())))
        for _ in range(_SEARCH_ROUNDS):
            peak_kw = (low + high) / 2
            over_kw = net_kw - np.where(billed, peak_kw, terms.import_kw)
            filling_kw = np.minimum(-over_kw, terms.charge_kw) * terms.charge_efficiency
            drawn_kwh = (
                np.where(over_kw > 0, over_kw / terms.discharge_efficiency, -filling_kw).cumsum(axis=1) * outlook.step_h
            )
            deepest_kwh = (drawn_kwh - np.minimum.accumulate(drawn_kwh, axis=1)).max(axis=1)
            kept = (drawn_kwh.max(axis=1) <= held_kwh) & (deepest_kwh <= terms.full_kwh - terms.empty_kwh)
            kept = (kept & ((over_kw * billed).max(axis=1) <= terms.discharge_kw))[:, None]
            low, high = np.where(kept, low, peak_kw), np.where(kept, peak_kw, high)
        return float(np.quantile(high, _SAFE_QUANTILE))

    def _search(self, outlook: Outlook, terms: Terms, billed_h: float) -> float:
        assert self._charge is not None
        group = max(1, round(billed_h / outlook.step_h))
        count = max(1, min(round(_LOOK_BACK_H / outlook.step_h), len(outlook.past_load_kw)) // group)
        past = (outlook.past_load_kw - outlook.past_renewable_kw, outlook.past_buy_per_kwh, outlook.past_sell_per_kwh)
        rows = [filled(row, round(24 / outlook.step_h))[-count * group :] for row in past]
        rows.append(self.billed(outlook, 1 - count * group, 1))
        net_kw, buy, sell, billed = (row.reshape(1, count, group).mean(axis=2) for row in rows)
        stages, dt_h = Stage(net_kw, buy, np.minimum(sell, buy), billed), np.full(count, group * outlook.step_h)
        per_kw = self._charge.per_kw_month * float(dt_h.sum()) / _MONTH_H

        def cost(peak_kw: float) -> float:
            valuation = Valuation(terms._replace(peak_kw=peak_kw), dt_h, stages, 0, not outlook.live and can_compile())
            return per_kw * peak_kw + valuation.cost((terms.empty_kwh + terms.full_kwh) / 2)

        # The cost is convex in the peak, so a golden-section search finds its least.
        low, high = 0.0, min(terms.import_kw, max(0.0, float(net_kw.max())) + terms.charge_kw)
        inner = high * _GOLDEN
        inner_cost = cost(inner)
        for _ in range(_SEARCH_ROUNDS):
            other = low + high - inner
            if (other_cost := cost(other)) < inner_cost:
                inner, other, inner_cost = other, inner, other_cost
            low, high = (low, other) if other > inner else (other, high)
        return inner
