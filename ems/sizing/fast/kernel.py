"""Compiles a step for the features that a site uses, and runs it over blocks of designs on every core."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import count
from math import inf
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

from ems.sizing.fast.assembly import BLOCK_BYTES, Assembly
from ems.sizing.fast.symbols import Tracer, leaves, mapped

# These values switch features off, so they are compiled in. All others are data, and change without a new kernel.
_FOLDED = (0.0, 1.0, inf, -inf)
_compiling = Lock()


class Program(NamedTuple):
    """Both functions take constants, a state and one row of the series, all as nested tuples."""

    step: Callable[[Any, Any, Any], tuple[Any, Any]]
    """Returns the next state, and amounts to add up."""
    look_ahead: Callable[[Any, Any, Any], Any] | None = None
    """Returns a state. Before each step it runs through the rows that lie ahead."""


class Rows:
    """Series in nested tuples, laid out row by row. Looking ahead past the last row begins again at the first."""

    def __init__(self, series: Any, kind: type[np.floating], ahead: Any) -> None:
        self.shape = mapped(lambda values: _folded(values[0]) if np.ptp(values) == 0 else None, series)
        self.ahead = np.array(ahead, dtype=np.int64)
        table = _packed(series, self.shape, len(ahead), kind).T
        self.table = np.ascontiguousarray(table[np.arange(len(ahead) + self.ahead.max()) % len(ahead)])


def sums(program: Program, constants: Any, state: Any, rows: Rows, designs: int, workers: int) -> Any:
    """The step's amounts, summed over the rows. Each constant and state is a number or an array of designs."""
    kind = rows.table.dtype
    lanes = BLOCK_BYTES // kind.itemsize
    shape = (mapped(_folded, constants), mapped(lambda _: None, state))
    with _compiling:
        kernel = _kernel(program, (*shape, rows.shape), kind.itemsize)
    stride = -(-designs // lanes) * lanes
    given = _packed((constants, state), shape, stride, kind)
    totals = np.zeros((len(leaves(kernel.amounts)), stride))
    starts = iter(range(0, stride, lanes))

    def work() -> None:
        series = (rows.table.ctypes.data, rows.ahead.ctypes.data, len(rows.ahead))
        for at in starts:
            kernel.run(given[:, at:].ctypes.data, totals[:, at:].ctypes.data, stride, *series)

    helpers = [_threads(workers - 1).submit(work) for _ in range(min(workers, stride // lanes) - 1)]
    work()
    for helper in helpers:
        helper.result()
    each = iter(totals[:, :designs])
    return mapped(lambda _: next(each), kernel.amounts)


@cache
def _threads(number: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(number, "sizing")


def _folded(value: Any) -> float | None:
    return float(value) if not getattr(value, "ndim", 0) and value in _FOLDED else None


def _packed(tree: Any, shape: Any, length: int, kind: Any) -> Any:
    """A row for each leaf that is not folded. A number fills its row, and a short array's first value the rest."""
    kept = [value for value, folded in zip(leaves(tree), leaves(shape), strict=True) if folded is None]
    table, filled = np.empty((len(kept), length), kind), max(map(np.size, kept), default=1)
    for row, value in zip(table[:, :filled], kept, strict=True):
        row[:] = value
    table[:, filled:] = table[:, :1]
    return table


class _Kernel(NamedTuple):
    run: Callable[..., None]
    amounts: Any
    engine: Any
    """Owns the machine code."""


@lru_cache(maxsize=256)
def _kernel(program: Program, shapes: tuple[Any, Any, Any], itemsize: int) -> _Kernel:
    tracer, numbers = Tracer(), count()
    inputs = mapped(lambda folded: tracer.node("input", next(numbers)) if folded is None else folded, shapes)
    state, amounts = tracer.call(program.step, *inputs)
    state_ahead = tracer.call(program.look_ahead, *inputs) if program.look_ahead else None
    module = llvm.parse_assembly(Assembly(itemsize, *inputs).text(state, amounts, state_ahead))

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, features = llvm.Target.from_default_triple(), llvm.get_host_cpu_features().flatten()
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=3, jit=True)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    address, number = ctypes.c_void_p, ctypes.c_int64
    signature = ctypes.CFUNCTYPE(None, address, address, number, address, address, number)
    return _Kernel(signature(engine.get_function_address("run")), amounts, engine)
