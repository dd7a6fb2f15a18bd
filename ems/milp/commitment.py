"""Clustered unit commitment: identical machines share one count of how many run."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import inf
from typing import NamedTuple

from pyomo.core.expr import is_potentially_variable

from ems.dispatch.records import EPS
from ems.milp.curves import Line
from ems.milp.model import Model, Term, total


@dataclass(frozen=True)
class Machines:
    """Identical generators. In a plan, either their number is a variable, or there is one whose rating is."""

    count: Term
    unit_kw: Term
    most_kw: float
    """The largest rating of the whole group."""
    min_load: float
    fuel_lines: Sequence[Line]
    fuel_price_per_l: float
    cost_per_kw_hour: float
    start_cost: float
    min_run_h: float = 0.0
    min_rest_h: float = 0.0
    after_previous: bool = False
    """It runs only while all of the group before it do. One of the two must be a single machine."""


class Switch(NamedTuple):
    """How many machines start and stop at a time, counted from the horizon's start."""

    at_h: float
    starts: Term
    stops: Term


class Past(NamedTuple):
    """A group as the horizon begins."""

    on: Term
    switches: Sequence[Switch] = ()
    """Oldest first, as far back as the minimum times reach."""


class Commitment(NamedTuple):
    """A group's variables, by step."""

    machines: Machines
    on: list[Term]
    running_kw: list[Term]
    output_kw: list[Term]
    fuel_l_per_h: list[Term]
    switches: list[Switch]
    """The past's, then one for each step; none where starts neither cost nor bind."""

    def starts(self) -> Term:
        return total(switch.starts for switch in self.switches if switch.at_h >= 0)

    def cost(self, step_h: float) -> Term:
        unit = self.machines
        hourly = unit.fuel_price_per_l * total(self.fuel_l_per_h) + unit.cost_per_kw_hour * total(self.running_kw)
        return step_h * hourly + unit.start_cost * self.starts()

    def past_at(self, end_h: float) -> Past:
        """For a horizon that follows this one."""
        return Past(self.on[-1], [switch._replace(at_h=switch.at_h - end_h) for switch in self.switches])


def add_commitment(model: Model, unit: Machines, steps: int, step_h: float, past: Past | None) -> Commitment:
    """Without a `past`, the horizon ends as it began, and minimum times wrap round."""
    on = model.variables("on", [unit.count] * steps, integer=True)
    if is_potentially_variable(unit.unit_kw):
        running = model.variables("running_kw", [unit.unit_kw] * steps)
        for now, running_kw in zip(on, running, strict=True):
            model.require(running_kw <= unit.most_kw * now)
            model.require(running_kw >= unit.unit_kw - unit.most_kw * (1 - now))
    else:
        running = [unit.unit_kw * now for now in on]
    above = model.variables("above_min_kw", [(1 - unit.min_load) * running_kw for running_kw in running])
    output = [unit.min_load * running_kw + kw for running_kw, kw in zip(running, above, strict=True)]
    burns = [[a * running[t] + b * output[t] for t in range(steps)] for a, b in unit.fuel_lines]
    fuel = burns[0]
    if len(burns) > 1:
        fuel = model.variables("fuel_l_per_h", [inf] * steps)
        for burn in burns:
            for t in range(steps):
                model.require(fuel[t] >= burn[t])
    return Commitment(unit, on, running, output, fuel, _add_switches(model, unit, on, step_h, past))


def _add_switches(model: Model, unit: Machines, on: list[Term], step_h: float, past: Past | None) -> list[Switch]:
    if unit.start_cost == 0 and max(unit.min_run_h, unit.min_rest_h) <= EPS:
        return []
    steps = len(on)
    starts = model.variables("starts", [inf] * steps)
    previous = [past.on if past else on[-1], *on[:-1]]
    own = [Switch(t * step_h, starts[t], starts[t] - on[t] + previous[t]) for t in range(steps)]
    earlier = past.switches if past else [switch._replace(at_h=switch.at_h - steps * step_h) for switch in own]
    switches = [*earlier, *own]

    def within(t: int, hours: float) -> list[Switch]:
        backwards = (switches[index] for index in range(len(earlier) + t, -1, -1))
        return list(takewhile(lambda switch: t * step_h - switch.at_h < hours - EPS, backwards))

    for t in range(steps):
        model.require(own[t].stops >= 0)
        # A window of this step alone binds nothing.
        if len(recent := within(t, unit.min_run_h)) > 1:
            model.require(total(switch.starts for switch in recent) <= on[t])
        if len(recent := within(t, unit.min_rest_h)) > 1:
            model.require(total(switch.stops for switch in recent) <= unit.count - on[t])
    return switches
