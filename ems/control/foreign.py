"""Batteries that are read but take no commands. No energy may move between them and ours."""

from math import inf
from typing import NamedTuple

from ems.control.cycle import Cycle
from ems.dispatch.balance import clip

_TRANSFER_DEADBANDS = 4
_YIELD_SETTLES = 3
_YIELD_SHARE = 0.9
_BAR_S = 900.0


class Leeway(NamedTuple):
    net_kw: float = 0.0
    """What they cover of the site's deficit or surplus. It never turns one into the other."""
    rest_kw: float = 0.0
    """What they keep giving beyond that, which the grid must take."""
    charge_kw: float = inf
    """The most that ours may take without draining them, and below the reverse."""
    discharge_kw: float = inf


class ForeignBatteries:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._rest_kw, self._firm = 0.0, False
        self._barred_until_s = {True: -inf, False: -inf}

    def leeway(self, foreign_kw: float, own_kw: float, net_kw: float) -> Leeway:
        """`net_kw` is the load less renewables and gensets."""
        cycle, least_kw = self._cycle, _TRANSFER_DEADBANDS * self._cycle.deadband_kw
        covered_kw = clip(foreign_kw, min(net_kw, 0.0), max(net_kw, 0.0))
        rest_kw = foreign_kw - covered_kw
        # One that holds the meter at zero gives way by itself, but only if the meter is left to show its error.
        yields = abs(rest_kw) <= least_kw or (abs(rest_kw) < _YIELD_SHARE * abs(self._rest_kw) and not self._firm)
        self._firm = cycle.lasted((self, "firm"), not yields, _YIELD_SETTLES * cycle.settle_s)
        self._rest_kw = rest_kw if yields else max(rest_kw, self._rest_kw, key=abs)

        most_kw = []
        for charging, sign in ((True, 1.0), (False, -1.0)):
            opposed = sign * foreign_kw > least_kw
            beyond_kw = -sign * own_kw - max(0.0, -sign * net_kw)
            barred = not cycle.reached(self._barred_until_s[charging])
            if cycle.lasted((self, charging), opposed and beyond_kw > least_kw, 2 * cycle.settle_s):
                self._barred_until_s[charging], barred = cycle.monotonic_s + _BAR_S, True
            if barred:
                what = "Charging from the grid only drains" if charging else "Selling stored energy only charges"
                cycle.alarm("battery_transfer", f"{what} a battery that takes no commands, so it is stopped.")
            most_kw.append(max(0.0, -sign * (net_kw - covered_kw)) if barred else inf)
        return Leeway(covered_kw, rest_kw * self._firm, *most_kw)
