"""Runs plain functions on symbols in place of numbers, which yields their arithmetic as a graph without branches.

A function that branches on a symbol is run once for each way through it, and its results are merged by `select`.
So it must be pure, and its loops must not depend on a symbol.
"""

import inspect
import math
from collections.abc import Callable
from functools import cache, partial, reduce
from types import CellType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

COMPARISONS = ("olt", "ole", "ogt", "oge", "oeq", "one")


def _binary(op: str, swapped: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    return lambda self, other: self.tracer.node(op, *((other, self) if swapped else (self, other)))


class Symbol:
    """The result of `op` on `args`, each a symbol or a number. Operations go by their names in LLVM."""

    __slots__ = ("args", "op", "tracer")

    def __init__(self, tracer: "Tracer", op: str, args: tuple[Any, ...]) -> None:
        self.tracer, self.op, self.args = tracer, op, args

    __add__, __radd__ = _binary("fadd"), _binary("fadd", swapped=True)
    __sub__, __rsub__ = _binary("fsub"), _binary("fsub", swapped=True)
    __mul__, __rmul__ = _binary("fmul"), _binary("fmul", swapped=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", swapped=True)
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_binary, COMPARISONS)  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __neg__(self) -> "Symbol":
        return self.tracer.node("fsub", 0.0, self)

    def __abs__(self) -> "Symbol":
        return self.tracer.node("fabs", self)

    def __bool__(self) -> bool:
        return self.tracer.branch(self)


def is_flag(value: Any) -> bool:
    return value.op in (*COMPARISONS, "select_flag") if isinstance(value, Symbol) else isinstance(value, bool)


def leaves(tree: Any) -> list[Any]:
    """What nested tuples hold."""
    return [leaf for branch in tree for leaf in leaves(branch)] if isinstance(tree, tuple) else [tree]


def mapped(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Nested tuples of the same shape, with `function` applied to each leaf."""
    if not isinstance(tree, tuple):
        return function(tree, *others)
    return getattr(tree, "_make", tuple)(mapped(function, *branches) for branches in zip(tree, *others, strict=True))


class Tracer:
    """Owns one graph, in which equal expressions are one symbol."""

    def __init__(self) -> None:
        self.node: Callable[..., Symbol] = cache(lambda op, *args: Symbol(self, op, args))
        self._twin = cache(self._symbolic_twin)
        self._paths: list[dict[Symbol, bool]] = []

    def call(self, function: Any, *args: Any) -> Any:
        return self._explore(self._twin(function), args, {})

    def branch(self, condition: Symbol) -> bool:
        return self._paths[-1].setdefault(condition, True)

    def _explore(self, function: Any, args: tuple[Any, ...], decided: dict[Symbol, bool]) -> Any:
        """Takes the first side of each branch not yet decided, then goes back for the other sides."""
        self._paths.append(path := dict(decided))
        result = function(*args)
        self._paths.pop()
        while len(path) > len(decided):
            condition, _ = path.popitem()
            result = mapped(
                partial(self._select, condition), result, self._explore(function, args, path | {condition: False})
            )
        return result

    def _select(self, condition: Symbol, yes: Any, no: Any) -> Any:
        symbols = isinstance(yes, Symbol) + isinstance(no, Symbol)
        if yes is no or (symbols == 0 and yes == no):
            return yes
        if symbols == 2 and yes.op == no.op != "input":
            # Where both ways go on alike, choose early and compute the rest once.
            pairs = list(zip(yes.args, no.args, strict=True))
            if sum(a is not b for a, b in pairs) == 1:
                return self.node(yes.op, *(self._select(condition, a, b) for a, b in pairs))
        return self.node("select_flag" if is_flag(yes) else "select", condition, yes, no)

    def _lifted(self, op: str, function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args: self.node(op, *args) if any(isinstance(a, Symbol) for a in args) else function(*args)

    def _symbolic_twin(self, function: FunctionType) -> FunctionType:
        """The same code, calling versions of its callees that accept symbols."""

        def symbolic(value: Any) -> Any:
            if value is np:
                return SimpleNamespace(ceil=self._lifted("ceil", np.ceil), floor=self._lifted("floor", np.floor))
            if value is math.sqrt:
                return self._lifted("sqrt", math.sqrt)
            return partial(self.call, value) if inspect.isfunction(value) else value

        names = {name: symbolic(value) for name, value in function.__globals__.items()}
        names["min"] = lambda *values: reduce(self._lifted("min", min), values)
        names["max"] = lambda *values: reduce(self._lifted("max", max), values)
        names["float"] = lambda value: value if isinstance(value, Symbol) else float(value)
        cells = tuple(CellType(symbolic(cell.cell_contents)) for cell in function.__closure__ or ())
        return FunctionType(function.__code__, names, None, function.__defaults__, cells)
