"""A table as series: its rows on intervals in UTC, and its other columns as values."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import cache, partial

import numpy as np

from ems.errors import InputError
from ems.series.axis import Axis, Placer, bare_year
from ems.series.columns import Meaning, Meanings, height_m, role_of, with_units_apart
from ems.series.labels import IF_REGISTERS, Group, SeveralSeries, groups_of, only
from ems.series.numbers import read_numbers, without_codes
from ems.series.recording import Column, Layout, Recording
from ems.series.registers import added, take_turns
from ems.series.series import Floats, Series
from ems.series.table import Table, find_name
from ems.series.time_columns import read_times, side_by_side
from ems.series.title import Title
from ems.series.words import says

_DECIMALS = {"point": ".", "comma": ",", None: None}


def read_timed(table: Table, layout: Layout, zone: tzinfo | None = None) -> Recording:
    """`zone` is the one that the file's format states, which then overrides the layout's."""
    tables = side_by_side(table)
    if layout.time_column is not None:
        tables = [each for each in tables if find_name(layout.time_column, each.header)] or [table]
    columns = [column for each in tables for column in _columns(each, layout, zone)]
    if not columns:
        raise InputError(f"{table.source}: no column holds numbers. Give values beside the timestamps.")
    title = Title(table.title)
    station, rated_kw = title.station(), title.rated_kw()
    return Recording(table.source, "table", _with_import(columns), None, station, rated_kw, is_download=False)


def _columns(table: Table, layout: Layout, zone: tzinfo | None) -> list[Column]:
    table, picked = only(table, layout.where)
    table = with_units_apart(table)
    times = read_times(table, layout)
    roles = {each: role_of(table, each) for each in range(len(table.header)) if not (times and each in times.used)}
    values = [column for column, role in roles.items() if role == "value"]
    labels = [column for column, role in roles.items() if role in (None, "label")]
    if times is None:
        groups, placers = [Group([np.arange(len(table))], {})], [bare_year(table, layout)]
    else:
        measures = [column for column in roles if column not in labels]
        axis = Axis(table, times, layout, zone, measures)
        groups = groups_of(axis, labels, measures, [column for column, texts in picked.items() if len(texts) > 1])
        placers = [axis.placer(group.parts, partial(_added, table.source, group)) for group in groups]
    meanings = Meanings(table, values, labels, [texts[0] for texts in picked.values()])
    columns = []
    for group, place in zip(groups, placers, strict=True):
        for index, role in roles.items():
            if role is not None:
                name, rows = table.header[index], group.label if len(groups) > 1 else ""
                meaning = meanings.of(index, group) if role != "label" else Meaning("", None)
                quantity = meaning.quantity if role == "value" else ""
                read = cache(partial(_read, table, index, layout, place, meaning))
                height = height_m(name) if quantity == "wind_speed" else None
                columns.append(Column(name, read, quantity, meaning.unit, height_m=height, role=role, rows=rows))
    return columns


def _read(table: Table, column: int, layout: Layout, place: Placer, meaning: Meaning) -> Series:
    name = table.header[column]
    values, notes = without_codes(read_numbers(table, column, _DECIMALS[layout.decimal]), meaning.quantity == "price")
    series = place(values if meaning.factors is None else values * meaning.factors)
    notes = (*table.notes, *series.notes, *meaning.notes, *(f"in '{name}', {note}" for note in notes))
    return replace(series, source=table.source, name=name, notes=notes)


def _added(source: str, group: Group, parts: Sequence[Floats]) -> Floats:
    if len(parts) > 1 and not (group.is_listed or take_turns(parts)):
        problem = f"{source}: '{group.label}' have values at the same times."
        raise SeveralSeries(problem, {name: texts[:1] for name, texts in group.where.items()}, IF_REGISTERS)
    return added(parts)


def _with_import(columns: list[Column]) -> tuple[Column, ...]:
    """A meter's `Active energy` beside its `Returned energy` is what it imported."""
    quantities = {column.quantity for column in columns}
    if "grid_export" not in quantities or quantities & {"load", "grid_import"}:
        return tuple(columns)
    return tuple(
        replace(column, quantity="grid_import")
        if not column.quantity and says(column.name, "active energy")
        else column
        for column in columns
    )
