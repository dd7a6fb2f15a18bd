"""The model that `mpc` solves again and again: one schedule for the next hours, then a fan of possible futures.

The schedule has whole generators and one direction a step. The futures are linear, and serve to put a fair worth on
the energy that the schedule leaves in the battery.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf
from time import monotonic
from typing import NamedTuple

import numpy as np

from ems.dispatch.records import EPS, Memory
from ems.milp.commitment import Past, Switch
from ems.milp.model import Model, Term, total, values
from ems.milp.operation import Equipment, Horizon, Operation, Start
from ems.models.period import Floats

_USUAL_RUN_H = 4.0
_GRID = ("buy_per_kwh", "sell_per_kwh", "import_max_kw", "export_max_kw")
# With a handful of integers, branching at once is quicker than any of these.
_LEAN = {f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")}
_LEAN |= {"mip_detect_symmetry": False, "mip_allow_restart": False}


class Shape(NamedTuple):
    """All that the model's structure depends on."""

    equipment: Equipment
    steps: int
    step_h: float
    futures: int
    future_steps: int
    future_step_h: float
    on_grid: bool
    per_peak_kw: float
    has_reserve: bool
    has_quiet_hours: bool


class Course(NamedTuple):
    """What the schedule, or one future, faces in each step."""

    net_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    import_max_kw: Floats
    export_max_kw: Floats
    free_import_kw: Floats
    """Import up to this adds nothing to the demand charge."""
    floor_kwh: Floats
    """The least usable energy."""
    noise_per_kwh: Floats
    """A price on generators' output."""


class Prices(NamedTuple):
    unserved_per_kwh: float
    left_per_kwh: float
    """The worth of energy still stored at the horizon."""
    holding_per_kwh_h: float
    """A trifle for stored energy, so that of equal plans the one that charges early and discharges late wins."""


@dataclass(frozen=True)
class Schedule:
    """A value for each step of the schedule."""

    usable_kwh: Floats
    worth_per_kwh: Floats
    """Of one more kWh in store."""
    battery_kw: Floats
    generator_kw: Floats
    running_kw: Floats
    least_kw: Floats
    peak_excess_kw: float
    later_kwh: Floats
    """The futures' mean usable energy, by their steps."""
    gap: float


def _with_starts_spread(equipment: Equipment) -> Equipment:
    """A fraction of a generator can run all day and never start, so a future pays for a start with each usual run."""
    groups = [
        replace(g, cost_per_kw_hour=g.cost_per_kw_hour + g.start_cost / g.unit_kw / max(g.min_run_h, _USUAL_RUN_H))
        for g in equipment.machines
    ]
    return equipment._replace(machines=groups)


class _Stretch:
    """One horizon with parameters for all that changes."""

    def __init__(self, model: Model, shape: Shape, start: Start, prices: Sequence[Term], parent: "_Stretch | None"):
        steps, step_h = (shape.future_steps, shape.future_step_h) if parent else (shape.steps, shape.step_h)
        used = dict.fromkeys(_GRID, shape.on_grid) | {
            "free_import_kw": shape.per_peak_kw > 0,
            "floor_kwh": shape.has_reserve,
            "noise_per_kwh": shape.has_quiet_hours,
        }
        self._given = given = {name: model.parameters(name, steps) for name in used if used[name]}
        self._deficit_kw = deficit_kw = model.parameters("deficit_kw", steps)
        self._surplus_kw = surplus_kw = model.parameters("surplus_kw", steps)
        buy, sell, import_kw, export_kw = (given.get(name, [0.0] * steps) for name in _GRID)
        one_way = () if parent else range(steps)
        horizon = Horizon(step_h, deficit_kw, surplus_kw, buy, sell, import_kw, export_kw, deficit_kw, one_way, one_way)
        equipment = _with_starts_spread(shape.equipment) if parent else shape.equipment
        self.operation = operation = Operation(model, equipment, horizon, start)

        unserved, _, holding = prices
        stored = total(kwh for storage in operation.storages for kwh in storage.usable_kwh)
        costs = [operation.cost(), unserved * operation.energy_kwh(operation.unserved_kw), -holding * step_h * stored]
        self.excess_kw: Term = 0.0
        if shape.per_peak_kw > 0:
            own_kw = model.variable("peak_excess_kw", inf)
            self.excess_kw = own_kw + (parent.excess_kw if parent else 0.0)
            costs.append(shape.per_peak_kw * own_kw)
            for bought_kw, free_kw in zip(operation.import_kw, given["free_import_kw"], strict=True):
                model.require(bought_kw - self.excess_kw <= free_kw)
        for storage in operation.storages if shape.has_reserve else ():
            for usable_kwh, floor_kwh in zip(storage.usable_kwh, given["floor_kwh"], strict=True):
                model.require(usable_kwh >= floor_kwh)
        for group in operation.commitments if shape.has_quiet_hours else ():
            costs += [step_h * price * kw for price, kw in zip(given["noise_per_kwh"], group.output_kw, strict=True)]
        self.cost = total(costs)

    def face(self, course: Course) -> None:
        assign = self.operation.model.assign
        assign(self._deficit_kw, np.maximum(course.net_kw, 0.0))
        assign(self._surplus_kw, np.maximum(-course.net_kw, 0.0))
        for name, parameters in self._given.items():
            assign(parameters, getattr(course, name))


class Rolling:
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._model = model = Model(**_LEAN)
        stores, groups, _ = shape.equipment
        self._prices = model.parameters("prices", len(Prices._fields))
        self._usable_kwh = model.parameters("usable_kwh", len(stores))
        self._on = model.parameters("on", len(groups))
        # Dispatch keeps minimum times for the first machine alone, so only its last start or stop matters.
        back = ceil(max(groups[0].min_run_h, groups[0].min_rest_h) / shape.step_h) if groups else 0
        self._starts, self._stops = model.parameters("started", back), model.parameters("stopped", back)
        switches = [Switch((at - back) * shape.step_h, self._starts[at], self._stops[at]) for at in range(back)]
        start = Start(self._usable_kwh, [Past(on, () if index else switches) for index, on in enumerate(self._on)])
        self._trunk = trunk = _Stretch(model, shape, start, self._prices, None)
        self._futures = [
            _Stretch(model, shape, trunk.operation.end(), self._prices, trunk) for _ in range(shape.futures)
        ]
        ends = self._futures or [trunk]
        left_kwh = total(kwh for end in ends for kwh in end.operation.end().usable_kwh)
        later = total(future.cost for future in self._futures) - self._prices[1] * left_kwh
        model.minimise(trunk.cost + later / len(ends))

    def solve(
        self,
        memory: Memory,
        running_kw: float,
        courses: Sequence[Course],
        prices: Prices,
        time_limit_s: float,
        target_gap: float,
    ) -> Schedule:
        """`courses` are the schedule's and then each future's. Raises `NoSolution`."""
        model, now = self._model, self._trunk.operation
        deadline_s = monotonic() + time_limit_s
        self._begin(memory, running_kw)
        model.assign(self._prices, prices)
        for stretch, course in zip((self._trunk, *self._futures), courses, strict=True):
            stretch.face(course)
        # Most of the time the linear programme already keeps every rule, and it restarts from its last solution.
        model.solve(time_limit_s, relaxed=model.integers)
        reached = 0.0
        if now.cheats():
            later = [integer for future in self._futures for integer in future.operation.integers]
            reached = model.solve(deadline_s - monotonic(), target_gap, relaxed=later).gap
            # Only a linear programme tells the worth of stored energy.
            model.solve(time_limit_s, relaxed=later, fixed=zip(now.integers, values(now.integers).round(), strict=True))
        return self._schedule(reached)

    def _begin(self, memory: Memory, running_kw: float) -> None:
        stores, groups, _ = self.shape.equipment
        for store in stores:
            soc = min(max(memory.stored_kwh / store.capacity_kwh, store.soc_min), store.soc_max)
            self._model.assign(self._usable_kwh, (soc - store.soc_min) * store.capacity_kwh)
        running = memory.run_h > 0
        left_kw = max(running_kw, groups[0].unit_kw) if running and groups else 0.0
        on = []
        for group in groups:
            on.append(min(group.count, max(0, round(left_kw / group.unit_kw))))
            left_kw -= group.most_kw
        self._model.assign(self._on, on)
        if back := len(self._starts):
            # The switch is put on the step from which the minimum time ends as it really does.
            least_h, since_h = (groups[0].min_run_h, memory.run_h) if running else (groups[0].min_rest_h, memory.rest_h)
            ago = ceil(least_h / self.shape.step_h - EPS) - ceil((least_h - since_h) / self.shape.step_h - EPS)
            last = np.arange(back, 0, -1) == max(1, ago)
            self._model.assign(self._starts, last & running)
            self._model.assign(self._stops, last & (not running))

    def _schedule(self, gap: float) -> Schedule:
        now, zeros = self._trunk.operation, np.zeros(self.shape.steps)
        later = [values(s.usable_kwh) for future in self._futures for s in future.operation.storages]
        running = [values(group.running_kw) for group in now.commitments]
        return Schedule(
            usable_kwh=sum((values(storage.usable_kwh) for storage in now.storages), zeros),
            worth_per_kwh=sum((-self._model.prices(storage.rows) for storage in now.storages), zeros),
            battery_kw=values(now.converter_kw),
            generator_kw=values(now.generator_kw),
            running_kw=sum(running, zeros),
            least_kw=sum((kw * c.machines.min_load for kw, c in zip(running, now.commitments, strict=True)), zeros),
            peak_excess_kw=float(values([self._trunk.excess_kw])[0]),
            later_kwh=np.mean(later, axis=0) if later else np.zeros(0),
            gap=gap,
        )
