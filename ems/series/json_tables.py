"""JSON as a table, so that it is read like any other."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

from ems.errors import InputError, suggest
from ems.series.json_text import LongList, LongObject
from ems.series.stamps import SEPARATOR, is_date
from ems.series.table import MAX_COLUMNS, Table, table_of
from ems.series.title import UNIT_NAMES
from ems.series.units import unit_in, unit_named
from ems.series.words import says

_LIST, _OBJECT = (list, LongList), (dict, LongObject)
_NESTED = _LIST + _OBJECT
_MOST_FIELDS = 100
_POSITIONS = [str(position) for position in range(1, MAX_COLUMNS + 2)]

Objects = Callable[[], Iterable[Any]]
"""Gives the rows anew each time, so that they need not all be held."""


class _Found(NamedTuple):
    path: str
    objects: Objects
    around: tuple[Any, ...]
    """The objects that enclose it, the nearest first."""
    is_list: bool = True


def table_of_objects(source: str, objects: Sequence[Any]) -> Table:
    """One row for each object. Nested objects give columns such as `price.total`."""
    return _table(source, lambda: objects)


def table_of_lists(source: str, lists: Mapping[str, Any]) -> Table:
    """From one list for each column."""
    return _table(source, _zipped(lists))


def _table(source: str, objects: Objects) -> Table:
    names: dict[str, str] = {}
    for each in objects():
        names |= _flattened(each)
        if len(names) > MAX_COLUMNS:
            break
    if not (header := list(names)):
        raise InputError(f"{source}: it holds no values. Check the dates and the area that were asked for.")
    flat = enumerate(map(_flattened, objects()), start=1)
    return table_of(
        source, header, ((at, [each.get(key, "") for key in header]) for at, each in flat), row_word="entry"
    )


def _zipped(lists: Mapping[str, Any]) -> Objects:
    length = max((len(values) for values in lists.values() if isinstance(values, _LIST)), default=0)
    long = ((name, values) for name, values in lists.items() if isinstance(values, _LIST) and len(values) == length)
    columns = dict(islice(long, MAX_COLUMNS + 1))
    return lambda: (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _members(data: Any, first: int = 0) -> Iterable[tuple[Any, Any]]:
    return data.items() if isinstance(data, _OBJECT) else enumerate(data, first) if isinstance(data, _LIST) else ()


def _flattened(value: Any, prefix: str = "") -> dict[str, str]:
    if not isinstance(value, _NESTED):
        return {prefix: _clean(value)}
    if not prefix and isinstance(value, dict | list):
        # Nearly every row is nothing but plain text.
        row = value if isinstance(value, dict) else dict(zip(_POSITIONS, value, strict=False))
        if set(map(type, row.values())) == {str} and "".join([*row, *row.values()]).isprintable():
            return row
    flat: dict[str, str] = {}
    for key, inner in _members(value, 1):
        name = f"{prefix}.{_clean(key)}" if prefix else _clean(key)
        if isinstance(inner, str):
            flat[name] = _clean(inner)
        else:
            flat |= _flattened(inner, name)
        if len(flat) > MAX_COLUMNS:
            break
    return flat


def _clean(value: object) -> str:
    text = "" if value is None else str(value)
    return text if text.isprintable() else text.replace(SEPARATOR, "").encode(errors="replace").decode()


def at_path(source: str, data: Any, path: str | None) -> Any:
    return _along(source, data, path)[0]


def _along(source: str, data: Any, path: str | None) -> tuple[Any, ...]:
    """What stands at a dotted path, then all that encloses it."""
    passed: tuple[Any, ...] = (data,)
    for key in path.split(".") if path else ():
        if not (found := list(islice((inner for name, inner in _members(passed[0]) if str(name) == key), 1))):
            options = [str(name) for name, _ in islice(_members(passed[0]), _MOST_FIELDS)]
            raise InputError(f"{source}: there is no '{key}' on the path '{path}'. {suggest(key, options)}")
        passed = (found[0], *passed)
    return passed


def find_table_in(source: str, data: Any, path: str | None) -> Table:
    """The time series at a dotted path, or else the only one. Lists of like objects, as for two days, are joined."""
    inner, *around = _along(source, data, path)

    def every() -> Iterator[_Found]:
        return _series_in(inner, path or "", tuple(around))

    if not (some := list(islice(every(), 20))):
        raise InputError(f"{source}: no list of times and values was found. Set path to where it stands.")
    if len(some) > 1 and not _follow_on(every()):
        listed = ", ".join(each.path + _kind_of(each) for each in some)
        raise InputError(f"{source}: it holds several series. Set path to one of: {listed}.")
    table = _table(source, lambda: chain.from_iterable(each.objects() for each in every()))
    return _described(table, some[0].around)


def _follow_on(found: Iterable[_Found]) -> bool:
    starts, shapes = set(), set()
    for each in found:
        row = _flattened(next(iter(each.objects())))
        start = next(filter(_is_time, row.values()), None)
        shapes.add((tuple(sorted(row)), _kind_of(each)))
        if not each.is_list or start in starts or len(shapes) > 1:
            return False
        starts.add(start)
    return True


def _kind_of(found: _Found) -> str:
    """What the object around a list calls it."""
    holder = found.around[0] if found.around and isinstance(found.around[0], dict) else {}
    name = holder.get("type") or holder.get("name")
    return f" ({_clean(name)[:40]})" if isinstance(name, str) else ""


def _described(table: Table, around: Sequence[Any]) -> Table:
    """The fields beside a list are its title. Those such as `units.power` give one column's unit."""
    fields = [field for holder in around for field in islice(_fields(holder, ""), _MOST_FIELDS)]
    header = list(table.header)
    for field in [each for each in fields if says(each[0], UNIT_NAMES) and unit_named(each[1])]:
        for column, name in enumerate(table.header):
            if name in field[0].replace("_unit", " ").split(" ") and field in fields:
                header[column] = name if unit_in(header[column]) else f"{name} [{field[1]}]"
                fields.remove(field)
    return replace(table, header=header, title=fields)


def _fields(holder: Any, prefix: str) -> Iterator[list[str]]:
    for key, value in islice(holder.items(), _MOST_FIELDS) if isinstance(holder, dict) else ():
        name = f"{prefix} {_clean(key)}".strip()
        if not _is_time(key):
            yield from [[name, _clean(value)]] if isinstance(value, str) else _fields(value, name)


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and (is_date(value) or (value.isdecimal() and len(value) in (10, 13)))


def _series_in(data: Any, path: str, around: tuple[Any, ...]) -> Iterator[_Found]:
    if isinstance(data, _LIST) and data and isinstance(first := data[0], _NESTED):
        nests_rows = isinstance(first, _OBJECT) and any(_series_in(first, "", ()))
        if any(map(_is_time, _flattened(first).values())) and not nests_rows:
            yield _Found(path, lambda: data, around)
            return
    is_object = isinstance(data, _OBJECT) and len(data) > 0
    if is_object and all(map(_is_time, islice(data, 1000))) and not isinstance(next(iter(data.values())), _LIST):
        yield _Found(path, lambda: ({"time": time, "value": value} for time, value in data.items()), around)
    elif is_object and any(isinstance(each, _LIST) and each and _is_time(each[0]) for each in data.values()):
        yield _Found(path, _zipped(data), (data, *around), is_list=False)
    else:
        for key, inner in _members(data):
            if isinstance(inner, _NESTED):
                yield from _series_in(inner, f"{path}.{key}" if path else str(key), (data, *around))
