"""Values a battery's charge over scenarios of what is to come."""

from typing import Any, NamedTuple

import numpy as np

from ems.dispatch.compiler import compiled
from ems.dispatch.worth import Stage, Terms, cost_per_h, moves_kwh, sweep_arrays, sweep_numbers
from ems.models.period import Floats

WORTHS = 48


class Worth(NamedTuple):
    """The expected worth of one more stored kWh, which falls as the battery fills."""

    from_kwh: Floats
    cost_per_kwh: Floats
    """Minus the worth, so that it rises; each holds from one of `from_kwh` to the next."""

    def crossing_kwh(self, per_kwh: Any) -> Any:
        """The energy below which a stored kWh is worth more than this."""
        return self.from_kwh[self.cost_per_kwh.searchsorted(np.negative(per_kwh))]

    def value(self, stored_kwh: float) -> float:
        held_kwh = np.minimum(self.from_kwh, stored_kwh)
        return -float(self.cost_per_kwh @ (held_kwh[1:] - held_kwh[:-1]))


class Valuation:
    """Solves each scenario as if it were certain, which keeps its spells of sun, wind and price whole."""

    def __init__(self, terms: Terms, dt_h: Floats, stages: Stage, exact_stages: int, compile_sweep: bool) -> None:
        """`stages` has a row for each scenario, but one for `billed`, and a column for each of `dt_h`.

        The prices of the first `exact_stages` are told apart exactly; later ones share a grid of worths.
        """
        self._terms, self._dt_h, self._stages = terms, dt_h, stages
        self._edges = _worth_edges(terms, stages, exact_stages)
        self._worths = (self._edges[1:] + self._edges[:-1]) / 2
        self._drops = (self._edges[:0:-1] - self._edges[-2::-1]) / len(stages.net_kw)
        self._levels_kwh = np.empty((len(dt_h) + 1, len(stages.net_kw), len(self._worths)))
        # At the horizon, energy is worth what it usually is: more as the battery empties.
        share = np.arange(len(self._worths) - 1, -1, -1) / (len(self._worths) - 1)
        self._levels_kwh[-1] = terms.empty_kwh + share * (terms.full_kwh - terms.empty_kwh)
        sweep = compiled(sweep_numbers, no_nan=True) if compile_sweep else sweep_arrays
        sweep(terms, self._worths, dt_h, stages, self._levels_kwh)

    def worth_after(self, stage: int) -> Worth:
        # A scenario's worth drops by one cell of the grid at each of its levels; the mean has all those drops.
        levels_kwh = self._levels_kwh[stage + 1, :, ::-1].ravel()
        order = levels_kwh.argsort(kind="stable")
        from_kwh, per_kwh = np.empty(len(order) + 2), np.zeros(len(order) + 1)
        from_kwh[0], from_kwh[1:-1], from_kwh[-1] = self._terms.empty_kwh, levels_kwh[order], self._terms.full_kwh
        self._drops[order % len(self._drops)].cumsum(out=per_kwh[1:])
        return Worth(from_kwh, per_kwh - self._edges[-1])

    def course_kwh(self, stored_kwh: float) -> Floats:
        """The energy stored at the end of each stage, for each scenario."""
        course = np.empty(self._stages.net_kw.shape)
        held_kwh = np.full((len(course), 1), stored_kwh)
        for stage, move_kwh in enumerate(moves_kwh(self._terms, self._worths, self._dt_h, self._stages)):
            # Moves rise with the worth and levels fall; the best energy is where the two meet.
            reach_kwh = held_kwh + move_kwh
            met_kwh = np.minimum(reach_kwh, self._levels_kwh[stage + 1]).max(axis=1)
            course[:, stage] = np.minimum(np.maximum(met_kwh, reach_kwh[:, 0]), self._terms.full_kwh)
            held_kwh = course[:, stage, None]
        return course

    def cost(self, stored_kwh: float) -> float:
        """The expected cost of all stages."""
        terms, dt_h = self._terms, self._dt_h
        filling_kw = np.diff(self.course_kwh(stored_kwh), prepend=stored_kwh) / dt_h
        battery_kw = -filling_kw * np.where(filling_kw > 0, 1 / terms.charge_efficiency, terms.discharge_efficiency)
        rates = np.minimum(*(cost_per_h(terms, self._stages, on, battery_kw) for on in (0.0, 1.0)))
        return float((rates @ dt_h).mean())


def _worth_edges(terms: Terms, stages: Stage, exact_stages: int) -> Floats:
    """The worths at which the best move changes, thinned to about `WORTHS`."""

    def turning(prices: Floats) -> Floats:
        return np.concatenate(
            [prices / terms.charge_efficiency, (prices - terms.wear_per_kwh) * terms.discharge_efficiency]
        )

    buy, sell = stages.buy, np.maximum(stages.sell, 0.0)
    own = [0.0, terms.unserved_per_kwh]
    if terms.generator_max_kw > 0:
        loads_kw = terms.generator_max_kw * np.array([np.inf, 1.0, 0.7, 0.5, 0.3, 0.15, 0.05])
        own += list(terms.generator_per_kwh + terms.generator_per_h / loads_kw)
    if terms.peak_kw < terms.import_kw:
        own.append(float(buy.mean()) + terms.peak_per_kwh)
    present = turning(np.concatenate([own, buy[0, :exact_stages], sell[0, :exact_stages]]))
    later = np.sort(turning(np.concatenate([buy[::4].ravel(), sell[::4].ravel()])))
    edges = np.unique(np.concatenate([present, later[np.arange(WORTHS) * (len(later) - 1) // (WORTHS - 1)]]))
    # Cells below give the lowest turning point two sides, and fill up the last vector of the compiled sweep.
    return np.concatenate([edges[0] - 1e-6 * np.arange(16 - (len(edges) - 1) % 16, 0, -1), edges])
