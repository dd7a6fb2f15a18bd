"""JSON as a table, so that it is read like any other."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ems.errors import InputError, suggest
from ems.series.stamps import SEPARATOR, is_date
from ems.series.table import MAX_COLUMNS, Table, table_of


def table_of_objects(source: str, objects: Sequence[Any]) -> Table:
    """One row for each object. Nested objects give columns such as `price.total`."""
    flat = [dict(_flattened(each)) for each in objects]
    header = list(dict.fromkeys(key for each in flat for key in each))[: MAX_COLUMNS + 1]
    if not header:
        raise InputError(f"{source}: it holds no values. Check the dates and the area that were asked for.")
    rows = ((number, [each.get(key, "") for key in header]) for number, each in enumerate(flat, start=1))
    return table_of(source, header, rows, row_word="entry")


def table_of_lists(source: str, lists: Mapping[str, Any]) -> Table:
    """From one list for each column. Text beside them, such as a unit, is repeated on every row."""
    length = max((len(values) for values in lists.values() if isinstance(values, list)), default=0)
    columns = {name: values for name, values in lists.items() if isinstance(values, list) and len(values) == length}
    unit = {"unit": lists["unit"]} if isinstance(lists.get("unit"), str) else {}
    rows = zip(*columns.values(), strict=True)
    return table_of_objects(source, [dict(zip(columns, row, strict=True)) | unit for row in rows])


def _flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _flattened(inner, f"{prefix}.{key}" if prefix else str(key))
    else:
        text = "" if value is None else str(value).replace(SEPARATOR, "")
        yield prefix.encode(errors="replace").decode(), text.encode(errors="replace").decode()


def at_path(source: str, data: Any, path: str | None) -> Any:
    for key in path.split(".") if path else ():
        items = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
        options = {str(name): value for name, value in items}
        if key not in options:
            raise InputError(f"{source}: there is no '{key}' on the path '{path}'. {suggest(key, options)}")
        data = options[key]
    return data


def find_table_in(source: str, data: Any, path: str | None) -> Table:
    """The time series at a dotted path, or else the only one. Lists of like objects, as for two days, are joined."""
    found = dict(_series_in(at_path(source, data, path), path or ""))
    if not found:
        raise InputError(f"{source}: no list of times and values was found. Set path to where it stands.")
    first = next(iter(found.values()))
    if isinstance(first, dict) and len(found) == 1:
        return table_of_lists(source, first)
    if all(isinstance(each, list) for each in found.values()):
        firsts = [dict(_flattened(each[0])) for each in found.values()]
        starts = {next(filter(_is_time, row.values()), None) for row in firsts}
        if len(starts) == len(found) and all(row.keys() == firsts[0].keys() for row in firsts):
            return table_of_objects(source, [row for each in found.values() for row in each])
    raise InputError(f"{source}: it holds several series. Set path to one of: {', '.join(list(found)[:20])}.")


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and (is_date(value) or (value.isdecimal() and len(value) in (10, 13)))


def _series_in(data: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(data, list) and data and isinstance(data[0], dict | list):
        cells = [text for _, text in _flattened(data[0])]
        nests_rows = isinstance(data[0], dict) and any(_series_in(data[0], ""))
        if any(map(_is_time, cells)) and not nests_rows:
            yield path, data
            return
    if isinstance(data, dict) and data and all(map(_is_time, data)) and not isinstance(next(iter(data.values())), list):
        yield path, [{"time": time, "value": value} for time, value in data.items()]
    elif isinstance(data, dict) and any(
        isinstance(each, list) and each and _is_time(each[0]) for each in data.values()
    ):
        yield path, data
    elif isinstance(data, dict | list):
        for key, inner in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _series_in(inner, f"{path}.{key}" if path else str(key))
