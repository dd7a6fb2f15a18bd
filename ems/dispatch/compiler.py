"""Compiles plain functions with numba, and keeps the result between runs."""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_registered: set[Callable[..., Any]] = set()


@cache
def can_compile() -> bool:
    return find_spec("numba") is not None


def compiled(function: Function, *, no_nan: bool = False) -> Function:
    """`function` in machine code, with every plain function that it calls by bare name inlined.

    `no_nan` promises that it meets no NaN, which makes `np.minimum` and its kin one instruction.
    """
    return cast(Function, _compiled(function, no_nan))


@cache
def _compiled(function: Callable[..., Any], no_nan: bool) -> Any:
    import numba
    from numba.extending import register_jitable

    reached = {function}
    _reach(function, reached)
    for callee in reached - _registered - {function}:
        register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)(callee)
        _registered.add(callee)

    # numba's own cache notices a change in one file only, and does not tell closures' contents apart reliably.
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    twin.__qualname__ = f"{function.__name__}_{_fingerprint(reached)}_{no_nan:d}"
    fastmath = {"nnan", "nsz"} if no_nan else False
    dispatcher = numba.njit(twin, error_model="numpy", nogil=True, fastmath=fastmath, no_cfunc_wrapper=True)
    folder = _cache_folder()
    if folder is not None:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
        _key_by_signature(dispatcher)
    return dispatcher


def _key_by_signature(dispatcher: Any) -> None:
    """The name now holds the closure's fingerprint. numba would add its pickle, which differs from run to run."""
    dispatcher._cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())


def _callees(function: Callable[..., Any]) -> Iterator[Any]:
    names = function.__globals__
    yield from (names[name] for name in function.__code__.co_names if name in names)
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _reach(function: Callable[..., Any], reached: set[Callable[..., Any]]) -> None:
    for callee in _callees(function):
        if inspect.isfunction(callee) and callee not in reached and not callee.__module__.startswith("numba"):
            reached.add(callee)
            _reach(callee, reached)


def _fingerprint(functions: set[Callable[..., Any]]) -> str:
    """Of the source of these functions and of the records that they use, and of what their closures hold."""
    files = {Path(function.__code__.co_filename) for function in functions} | {Path(__file__)}
    closures = []
    for function in functions:
        held = [cell.cell_contents for cell in function.__closure__ or ()]
        closures.append(repr([function.__qualname__, *(getattr(item, "__qualname__", item) for item in held)]))
        records = (item for item in _callees(function) if isinstance(item, type) and issubclass(item, tuple))
        files |= {Path(inspect.getfile(record)) for record in records if record is not tuple}
    files.add(Path(__file__).with_name("records.py"))
    digest = hashlib.sha256("".join(sorted(closures)).encode())
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "electrical-hub"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
