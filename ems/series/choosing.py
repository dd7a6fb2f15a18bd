"""Which column of a file is meant: the one that is named, or the plainest that can serve. Otherwise it asks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ems.errors import InputError
from ems.series.needs import LOAD, NEEDS, Need
from ems.series.quantities import (
    FLOWS,
    is_numbered_register,
    is_register,
    is_running_total,
    is_total,
    is_variant,
    without_register,
)
from ems.series.recording import Column, Recording
from ems.series.registers import take_turns
from ems.series.table import find_name, one_name

T = TypeVar("T")

_MOST_COMPARED = 12
"""Among more columns than this, only the names decide."""


class Chosen(NamedTuple):
    columns: list[Column]
    """To be added."""
    notes: tuple[str, ...] = ()


def choose(recording: Recording, name: str | None, need: Need | None) -> Chosen:
    """Without a need, as in `ems inspect`, the first of several is taken, with a note."""
    if name is not None:
        is_whole = find_name(name, [each for column in recording.columns for each in (column.name, column.full_name)])
        chosen = [_named(recording, part, need) for part in ([name] if is_whole else name.split(" + "))]
        return Chosen([each.columns[0] for each in chosen], chosen[0].notes)
    if recording.main is not None:
        main = choose(recording, recording.main, need)
        if need is None or main.columns[0].quantity in ("", *need.quantities):
            return main
    return _among(recording, recording.columns, need)


def _named(recording: Recording, name: str, need: Need | None) -> Chosen:
    found = [recording.columns[at] for at in find_name(name, [column.name for column in recording.columns])]
    if len(found) > 1 and len({column.name for column in found}) == 1:
        return _among(recording, found, need)
    if len(found) == 1:
        return Chosen(found)
    return Chosen([recording.columns[one_name(name, [each.full_name for each in recording.columns], recording.source)]])


def _among(recording: Recording, columns: Sequence[Column], need: Need | None) -> Chosen:
    measures = [column for column in columns if column.role != "label"]
    unnamed = [each for each in measures if each.role == "value" and not each.quantity and _fits(each, need)]
    for each in [need] if need else NEEDS:
        fitting = [column for quantity in each.quantities for column in measures if column.quantity == quantity]
        for quantity in each.quantities:
            options = plainest([column for column in fitting if column.quantity == quantity])
            if not options:
                continue
            first = options[0][0]
            if not is_variant(first.full_name):
                return _one_of(recording, options, need)
            # A variant serves only where nothing else could.
            others = [each for each in plainest([*fitting, *unnamed]) if not is_variant(each[0].full_name)]
            chosen = _one_of(recording, others + options, need)
            note = f"'{first.full_name}' is read, though its name says it is modelled or partial; column settles it."
            return chosen if chosen.notes else chosen._replace(notes=(note,))
    is_alone = need is None or not any(column.quantity in FLOWS for column in measures)
    rest = _preferring(measures, lambda column: column.role == "value")
    options = plainest(unnamed) if unnamed and is_alone else [[column] for column in rest]
    chosen = _one_of(recording, options, need)
    if need is not None and (first := chosen.columns[0]).quantity:
        note = f"'{first.full_name}' serves as {need.noun}, though it seems to hold {first.quantity.replace('_', ' ')}."
        return chosen._replace(notes=(f"{note} Check the file; column settles it.",))
    return chosen


def _fits(column: Column, need: Need | None) -> bool:
    return need is None or column.unit is None or column.unit.measures(need.quantities[0])


def plainest(columns: Sequence[Column]) -> list[list[Column]]:
    """Of columns of one quantity, those that serve best. Each option is one column, or a meter's registers."""
    best = _preferring(columns, lambda column: not is_variant(column.full_name))
    if len(best) < 2:
        return [[column] for column in best]
    options: dict[str, list[Column]] = {}
    for column in best:
        is_part = is_register(column.name) and column.quantity in ("", "reactive", *FLOWS)
        options.setdefault(without_register(column.name) if is_part else f"={column.full_name}", []).append(column)
    found = [option for each in options.values() for option in ([each] if _add_up(each) else [[one] for one in each])]
    if len(best) <= _MOST_COMPARED:
        found = _preferring(found, lambda option: not all(map(_is_blank, option)))
    found = _preferring(found, lambda option: not is_register(option[0].name))
    found = _preferring(found, lambda option: not is_running_total(option[0].name))
    return _preferring(found, lambda option: option[0].quantity in FLOWS and is_total(option[0].name))


def _preferring(every: Sequence[T], wanted: Callable[[T], bool]) -> list[T]:
    return list(filter(wanted, every)) or list(every)


def _add_up(registers: list[Column]) -> bool:
    if len(registers) == 1 or all(is_numbered_register(column.name) for column in registers):
        return True
    if len(registers) > _MOST_COMPARED or len({len(column.read()) for column in registers}) > 1:
        return False
    return take_turns([column.read().values for column in registers])


def _is_blank(column: Column) -> bool:
    """Exports keep columns for registers that the meter does not use."""
    try:
        return not np.nan_to_num(column.read().values).any()
    except InputError:
        return False


def _one_of(recording: Recording, options: list[list[Column]], need: Need | None) -> Chosen:
    names = [" + ".join(column.full_name for column in option) for option in options]
    if len(options) == 1:
        return Chosen(options[0])
    if options and need is None:
        return Chosen(options[0], (f"'{names[0]}' is shown, the first of several like it; set column for another.",))
    if not options:
        raise InputError(
            f"{recording.source}: its columns hold labels, such as a meter's number, but no values. "
            "Set column if one of them is the value."
        )
    listed = ", ".join(f"'{name}'" for name in names[:20])
    raise InputError(
        f"{recording.source}: it is not clear which column is {need.noun if need else 'meant'}. Set column to one of "
        + (f"{listed}, or join them with ' + ' if they are parts of it." if need is LOAD else f"{listed}.")
    )
