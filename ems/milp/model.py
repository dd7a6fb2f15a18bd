"""A Pyomo model that HiGHS keeps between solves.

Pyomo's own interface to HiGHS redirects the process's standard output and error while it solves, which would swallow
the gateway's log. So the rows are handed over here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Integers, Objective, Param, Reals, Var, value
from pyomo.core.expr import SumExpression, is_potentially_variable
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


def assign(parameters: Sequence[Term], numbers: Any) -> None:
    for parameter, number in zip(parameters, np.asarray(numbers, dtype=np.float64).tolist(), strict=True):
        parameter.set_value(number)


@dataclass
class _Changing:
    """An array of which some entries depend on parameters."""

    numbers: Floats
    terms: list[tuple[int, Term]]

    @classmethod
    def empty(cls) -> "_Changing":
        return cls(np.zeros(0), [])

    def extend(self, terms: Sequence[Term]) -> None:
        changing = [(index, term) for index, term in enumerate(terms, len(self.numbers)) if not is_constant(term)]
        self.terms += changing
        self.numbers = np.append(self.numbers, values(terms) if changing else terms)

    def now(self) -> Floats:
        for index, term in self.terms:
            self.numbers[index] = term()
        return self.numbers.copy()


class Model:
    """Variables, rows and the objective may be added or replaced between solves, and parameters changed."""

    def __init__(self) -> None:
        self.pyomo = ConcreteModel()
        self.pyomo.rows = ConstraintList()
        self.pyomo.cost = Objective(expr=0.0)
        self.integers: list[Term] = []
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("threads", 1)
        self._components = 0
        self._has_parameters = False
        self._variables: list[Term] = []
        self._column: dict[int, int] = {}
        self._upper, self._costs, self._row_lower, self._row_upper = (_Changing.empty() for _ in range(4))
        self._offset: Term = 0.0
        self._coefficients: list[tuple[int, int, Term]] = []

    def _named(self, name: str, component: Any) -> list[Term]:
        self._components += 1
        self.pyomo.add_component(f"{name}_{self._components}", component)
        return list(component.values())

    def parameters(self, name: str, count: int) -> list[Term]:
        self._has_parameters = True
        return self._named(name, Param(range(count), mutable=True, initialize=0.0))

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
        self._costs, self._offset = _Changing.empty(), linear.constant
        self._costs.extend(costs)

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
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _STATUS.kModelEmpty:
            return Outcome(value(self._offset), value(self._offset))
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            raise Infeasible("no schedule meets the constraints")
        if status != _STATUS.kOptimal and not (integer and info.primal_solution_status == 2):
            late = status == _STATUS.kTimeLimit
            raise NoSolution("the solver ran out of time" if late else f"the solver stopped with {status.name[1:]}")
        for variable, number in zip(self._variables, highs.getSolution().col_value, strict=True):
            variable.set_value(number, skip_validation=True)
        objective = info.objective_function_value
        return Outcome(objective, min(objective, info.mip_dual_bound) if integer else objective)

    def prices(self, rows: Sequence[int]) -> Floats:
        """What one more on each row's right side would add to the cost, after a solve without free integers."""
        return np.array(self._highs.getSolution().row_dual)[list(rows)]

    def _linear(self, term: Term) -> Any:
        return generate_standard_repn(term, compute_values=not self._has_parameters, quadratic=False)

    def _by_column(self, pairs: Iterable[tuple[Term, float]]) -> dict[int, float]:
        return {self._column[id(term)]: float(number) for term, number in pairs if id(term) in self._column}

    def _set_columns(self, relaxed: Iterable[Term], fixed: Iterable[tuple[Term, float]]) -> bool:
        """Returns whether any integer is left to choose."""
        count = len(self._variables)
        columns = np.arange(count, dtype=np.int32)
        lower, upper, integer = np.zeros(count), self._upper.now(), np.zeros(count, dtype=np.uint8)
        integer[list(self._by_column((term, 0) for term in self.integers))] = 1
        integer[list(self._by_column((term, 0) for term in relaxed))] = 0
        for column, number in self._by_column(fixed).items():
            lower[column], upper[column], integer[column] = number, number, 0
        costs = self._costs.now()
        self._highs.changeColsBounds(count, columns, lower, upper)
        self._highs.changeColsIntegrality(count, columns, integer)
        self._highs.changeColsCost(count, columns, np.pad(costs, (0, count - len(costs))))
        self._highs.changeObjectiveOffset(value(self._offset))
        return bool(integer.any())

    def _hand_over(self) -> None:
        """What is new since the last solve, and what depends on parameters."""
        highs = self._highs
        if added := len(self._variables) - highs.getNumCol():
            highs.addVars(added, np.zeros(added), np.zeros(added))
        if len(self.pyomo.rows) > len(self._row_lower.numbers):
            self._add_rows()
        if self._has_parameters:
            lower, upper = self._row_lower.now(), self._row_upper.now()
            highs.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
            for row, column, coefficient in self._coefficients:
                highs.changeCoeff(row, column, coefficient())

    def _add_rows(self) -> None:
        first = len(self._row_lower.numbers)
        lower, upper, starts, columns, coefficients = [], [], [], list[int](), list[Term]()
        for row in range(first, len(self.pyomo.rows)):
            low, body, high = self.pyomo.rows[row + 1].to_bounded_expression()
            linear = self._linear(body)
            lower.append(-inf if low is None else low - linear.constant)
            upper.append(inf if high is None else high - linear.constant)
            starts.append(len(columns))
            own = [self._column[id(variable)] for variable in linear.linear_vars]
            columns += own
            coefficients += linear.linear_coefs
            if self._has_parameters:
                pairs = zip(own, linear.linear_coefs, strict=True)
                self._coefficients += [(row, column, term) for column, term in pairs if not is_constant(term)]
        self._row_lower.extend(lower)
        self._row_upper.extend(upper)
        status = self._highs.addRows(
            len(starts),
            self._row_lower.numbers[first:],
            self._row_upper.numbers[first:],
            len(columns),
            np.array(starts, dtype=np.int32),
            np.array(columns, dtype=np.int32),
            values(coefficients) if self._has_parameters else np.array(coefficients, dtype=np.float64),
        )
        if status == highspy.HighsStatus.kError:
            raise NoSolution("a size, limit or price is too large for the solver")
