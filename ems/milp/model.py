"""A Pyomo model that HiGHS keeps between solves.

Pyomo's own interface to HiGHS redirects the process's standard output and error while it solves, which would swallow
the gateway's log. So the rows are handed over here.
"""

import signal
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Integers, Objective, Param, Reals, Var, value
from pyomo.core.expr import SumExpression, identify_mutable_parameters, is_potentially_variable
from pyomo.core.expr.numvalue import is_constant
from pyomo.repn import generate_standard_repn

from ems.models.period import Floats

Term = Any
"""A number, a parameter, a variable, or a linear expression of these."""

WHOLE = 1e-5
"""A value this near to a whole number is one."""
_STATUS = highspy.HighsModelStatus


class NoSolution(Exception):
    """The solver stopped without a solution; the message says why."""


class Infeasible(NoSolution):
    """There is proved to be none."""


class OutOfTime(NoSolution):
    """There may be one."""


class Outcome(NamedTuple):
    objective: float
    bound: float
    """No solution is below this."""

    @property
    def gap(self) -> float:
        """The share of `objective` by which a better solution could undercut it."""
        room = self.objective - self.bound
        return 0.0 if room <= 1e-9 else room / max(abs(self.objective), 1e-9)


def total(terms: Iterable[Term]) -> Term:
    """A sum that is built in linear time."""
    kept = [term for term in terms if not (isinstance(term, int | float) and term == 0)]
    return sum(kept) if all(isinstance(term, int | float) for term in kept) else SumExpression(kept)


def values(terms: Iterable[Term]) -> Floats:
    """In the latest solution."""
    return np.array([value(term) for term in terms], dtype=np.float64)


def _run(highs: Any) -> None:
    """Python hears Ctrl-C only while it runs, so a search in a command calls it now and then."""
    if current_thread() is not main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        highs.run()
        return
    heard: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(heard)))
    try:
        highs.run()
    finally:
        highs.cbMipInterrupt.clear()
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if heard:
        raise KeyboardInterrupt


class _Changing:
    """An array that is linear in the parameters. Pyomo takes longer to evaluate one than HiGHS to solve again."""

    def __init__(self, place_of: Mapping[int, int]) -> None:
        self._place_of = place_of
        self.base = np.zeros(0)
        self._entries, self._places, self._factors = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)

    def extend(self, terms: Sequence[Term]) -> None:
        links = []
        for entry, term in enumerate(terms if self._place_of else (), len(self.base)):
            for parameter in () if is_constant(term) else list(identify_mutable_parameters(term)):
                base = value(term)
                parameter.set_value(1.0)
                links.append((entry, self._place_of[id(parameter)], value(term) - base))
                parameter.set_value(0.0)
        self.base = np.append(self.base, values(terms) if self._place_of else terms)
        if links:
            entries, places, factors = zip(*links, strict=True)
            self._entries, self._places = np.append(self._entries, entries), np.append(self._places, places)
            self._factors = np.append(self._factors, factors)

    def at(self, parameters: Floats) -> Floats:
        return self.base + np.bincount(self._entries, self._factors * parameters[self._places], len(self.base))


class Model:
    """Variables, rows and the objective may be added or replaced between solves, and parameters changed."""

    def __init__(self, **options: object) -> None:
        """`options` are those of HiGHS."""
        self.pyomo = ConcreteModel()
        self.pyomo.rows = ConstraintList()
        self.pyomo.cost = Objective(expr=0.0)
        self.integers: list[Term] = []
        self._highs = highspy.Highs()
        self._highs.silent()
        for option, setting in {"threads": 1, **options}.items():
            self._highs.setOptionValue(option, setting)
        self._components = 0
        self._place: dict[int, int] = {}
        self._parameters = np.zeros(0)
        self._variables: list[Term] = []
        self._column: dict[int, int] = {}
        self._upper, self._costs, self._row_lower, self._row_upper = (_Changing(self._place) for _ in range(4))
        self._cells: list[tuple[int, int]] = []
        self._coefficients = _Changing(self._place)

    def _named(self, name: str, component: Any) -> list[Term]:
        self._components += 1
        self.pyomo.add_component(f"{name}_{self._components}", component)
        return list(component.values())

    def parameters(self, name: str, count: int) -> list[Term]:
        """Numbers to `assign` before each solve. No two may be multiplied together."""
        made = self._named(name, Param(range(count), mutable=True, initialize=0.0))
        self._place |= {id(parameter): place for place, parameter in enumerate(made, len(self._place))}
        self._parameters = np.append(self._parameters, np.zeros(count))
        return made

    def assign(self, parameters: Sequence[Term], numbers: Any) -> None:
        """`parameters` is a whole list, as it was made."""
        if parameters:
            first = self._place[id(parameters[0])]
            self._parameters[first : first + len(parameters)] = numbers

    def variables(self, name: str, most: Sequence[Term], integer: bool = False) -> list[Term]:
        """One for each of `most`, from 0 up to it. Where that is the number 0, so is the variable."""
        wanted = [index for index, top in enumerate(most) if not (isinstance(top, int | float) and top <= 0)]
        made = self._named(name, Var(wanted, domain=Integers if integer else Reals, bounds=(0, None)))
        result: list[Term] = [0.0] * len(most)
        bounds = []
        for index, variable in zip(wanted, made, strict=True):
            result[index], top = variable, most[index]
            self._column[id(variable)] = len(self._column)
            if is_potentially_variable(top):
                self.require(variable <= top)
                top = inf
            variable.upper = top
            bounds.append(top)
        self._variables += made
        self._upper.extend(bounds)
        self.integers += made if integer else []
        return result

    def variable(self, name: str, most: Term = inf, integer: bool = False) -> Term:
        return self.variables(name, [most], integer)[0]

    def require(self, relation: Any) -> int:
        """Adds a row and returns its number. A relation between plain numbers is taken to hold."""
        if not isinstance(relation, bool | np.bool_):
            self.pyomo.rows.add(relation)
        return len(self.pyomo.rows) - 1

    def minimise(self, cost: Term) -> None:
        self.pyomo.cost.set_value(cost)
        linear = self._linear(cost)
        costs: list[Term] = [0.0] * len(self._variables)
        for variable, coefficient in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            costs[self._column[id(variable)]] = coefficient
        self._costs = _Changing(self._place)
        self._costs.extend([linear.constant, *costs])

    def solve(
        self,
        time_limit_s: float,
        target_gap: float = 0.0,
        *,
        relaxed: Iterable[Term] = (),
        fixed: Iterable[tuple[Term, float]] = (),
        start: Iterable[tuple[Term, float]] = (),
    ) -> Outcome:
        """Leaves the best solution in the variables. `relaxed` integers may be fractions; `start` is a first guess."""
        highs = self._highs
        self._hand_over()
        integer = self._set_columns(relaxed, fixed)
        # HiGHS counts the time of all solves of a linear programme together, but of each MILP alone.
        highs.setOptionValue("time_limit", max(time_limit_s, 1e-6) + (0.0 if integer else highs.getRunTime()))
        highs.setOptionValue("mip_rel_gap", target_gap)
        if guess := self._by_column(start):
            highs.setSolution(len(guess), np.array(list(guess), dtype=np.int32), np.array(list(guess.values())))
        _run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _STATUS.kModelEmpty:
            return Outcome(*[highs.getObjectiveOffset()[1]] * 2)
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise Infeasible("no schedule meets the constraints")
        if status != _STATUS.kOptimal and not (integer and info.primal_solution_status == 2):
            if status == _STATUS.kTimeLimit:
                raise OutOfTime("the solver ran out of time")
            raise NoSolution(f"the solver stopped with {status.name[1:]}")
        for variable, number in zip(self._variables, highs.getSolution().col_value, strict=True):
            variable.set_value(number, skip_validation=True)
        objective = info.objective_function_value
        return Outcome(objective, min(objective, info.mip_dual_bound) if integer else objective)

    def prices(self, rows: Sequence[int]) -> Floats:
        """What one more on each row's right side would add to the cost, after a solve without free integers."""
        return np.array(self._highs.getSolution().row_dual)[list(rows)]

    def _linear(self, term: Term) -> Any:
        return generate_standard_repn(term, compute_values=not self._place, quadratic=False)

    def _by_column(self, pairs: Iterable[tuple[Term, float]]) -> dict[int, float]:
        return {self._column[id(term)]: float(number) for term, number in pairs if id(term) in self._column}

    def _set_columns(self, relaxed: Iterable[Term], fixed: Iterable[tuple[Term, float]]) -> bool:
        """Returns whether any integer is left to choose."""
        count = len(self._variables)
        columns = np.arange(count, dtype=np.int32)
        lower, upper, integer = np.zeros(count), self._upper.at(self._parameters), np.zeros(count, dtype=np.uint8)
        integer[list(self._by_column((term, 0) for term in self.integers))] = 1
        integer[list(self._by_column((term, 0) for term in relaxed))] = 0
        for column, number in self._by_column(fixed).items():
            lower[column], upper[column], integer[column] = number, number, 0
        costs = self._costs.at(self._parameters)
        self._highs.changeColsBounds(count, columns, lower, upper)
        self._highs.changeColsIntegrality(count, columns, integer)
        self._highs.changeColsCost(count, columns, np.pad(costs[1:], (0, count + 1 - len(costs))))
        self._highs.changeObjectiveOffset(costs[0])
        return bool(integer.any())

    def _hand_over(self) -> None:
        """What is new since the last solve, and what depends on parameters."""
        highs = self._highs
        if added := len(self._variables) - highs.getNumCol():
            highs.addVars(added, np.zeros(added), np.zeros(added))
        if len(self.pyomo.rows) > len(self._row_lower.base):
            self._add_rows()
        if self._place:
            lower, upper = self._row_lower.at(self._parameters), self._row_upper.at(self._parameters)
            highs.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
            for cell, coefficient in zip(self._cells, self._coefficients.at(self._parameters).tolist(), strict=True):
                highs.changeCoeff(*cell, coefficient)

    def _add_rows(self) -> None:
        first = len(self._row_lower.base)
        lower, upper, starts, columns, coefficients, changing = [], [], [], list[int](), [], []
        for row in range(first, len(self.pyomo.rows)):
            low, body, high = self.pyomo.rows[row + 1].to_bounded_expression()
            linear = self._linear(body)
            lower.append(-inf if low is None else low - linear.constant)
            upper.append(inf if high is None else high - linear.constant)
            starts.append(len(columns))
            for variable, coefficient in zip(linear.linear_vars, linear.linear_coefs, strict=True):
                if self._place and not is_constant(coefficient):
                    self._cells.append((row, self._column[id(variable)]))
                    changing.append(coefficient)
                else:
                    columns.append(self._column[id(variable)])
                    coefficients.append(coefficient)
        self._row_lower.extend(lower)
        self._row_upper.extend(upper)
        self._coefficients.extend(changing)
        bounds = self._row_lower.base[first:], self._row_upper.base[first:]
        matrix = (
            np.array(starts, dtype=np.int32),
            np.array(columns, dtype=np.int32),
            np.array(coefficients, dtype=float),
        )
        if self._highs.addRows(len(starts), *bounds, len(columns), *matrix) == highspy.HighsStatus.kError:
            raise NoSolution("a size, limit or price is too large for the solver")
