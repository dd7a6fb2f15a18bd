"""Tables that list several series in the same columns, told apart by a label in each row."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ems.errors import InputError, suggest
from ems.series.axis import Axis
from ems.series.clocks import HOUR_NAMES, MINUTE_NAMES
from ems.series.quantities import FLOWS, is_register, is_something_else, quantity_in, without_register
from ems.series.series import Ints
from ems.series.table import Table, one_name
from ems.series.units import unit_in
from ems.series.words import says

Where = Mapping[str, Sequence[str]]

IF_REGISTERS = " If they are one meter's tariff registers, list them all to add them."
_MOST_KEYS = 4
_MOST_GROUPS = 50
_FEW = 12


class SeveralSeries(InputError):
    """Its mend is a `where`, which a command line spells in its own way."""

    def __init__(self, problem: str, where: Where, more: str = "") -> None:
        super().__init__(f"{problem} The rows hold several series: set where to pick one, as in {_yaml(where)}.{more}")
        self.where = where


class Group(NamedTuple):
    """The rows of one series."""

    parts: list[Ints]
    """Those of each of its registers."""
    where: Where
    is_listed: bool = False
    """Whether the user named its parts, so that they are added whatever they are."""

    @property
    def label(self) -> str:
        return ", ".join(" + ".join(texts) for texts in self.where.values())

    @property
    def quantity(self) -> str:
        return quantity_in(" ".join(texts[0] for texts in self.where.values()))


def _yaml(where: Where) -> str:
    def key(name: str) -> str:
        is_plain = re.fullmatch(r"(?!(true|false|null)$)[^\W\d][\w ]*", name, re.IGNORECASE)
        return name if is_plain else json.dumps(name, ensure_ascii=False)

    values = (json.dumps(texts[0] if len(texts) == 1 else texts, ensure_ascii=False) for texts in where.values())
    return "{" + ", ".join(f"{key(name)}: {value}" for name, value in zip(where, values, strict=True)) + "}"


def only(table: Table, where: Sequence[tuple[str, str]]) -> tuple[Table, dict[int, list[str]]]:
    """The rows that have one of the texts in each column that is named, and those texts by column."""
    wanted: dict[int, list[str]] = {}
    for name, text in where:
        wanted.setdefault(one_name(name, table.header, table.source), []).append(text)
    for column, texts in wanted.items():
        masks = [table.equals(column, text) for text in texts]
        for text, rows in zip(texts, masks, strict=True):
            if not rows.any():
                mend = suggest(text, sorted(set(table.sample(column, 5000))))
                raise InputError(f"{table.source}: no row has '{text}' under '{table.header[column]}'. {mend}")
        table = table.keep(np.any(masks, axis=0))
    return table, wanted


def groups_of(axis: Axis, labels: list[int], values: list[int], listed: Sequence[int]) -> list[Group]:
    """One for each series. Refuses unless the labels say what each holds. The user has picked texts in `listed`."""
    table = axis.table
    keys = [each for each in labels if each in listed or (len(values) == 1 and _names_series(table.texts(each, _FEW)))]
    keys, clash = _keys(axis, labels, values, keys)
    if not keys:
        return [Group([np.arange(len(table))], {})]
    coded = [table.codes(column) for column in keys]
    _, firsts, part_of = np.unique(_mixed([codes for _, codes in coded]), return_index=True, return_inverse=True)
    rows_of = np.split(np.argsort(part_of, kind="stable"), np.cumsum(np.bincount(part_of))[:-1])
    found: dict[tuple[str, ...], tuple[list[Ints], list[list[str]]]] = {}
    for part in np.argsort(firsts).tolist():
        own = [texts[codes[firsts[part]]] for texts, codes in coded]
        stems = ("" if key in listed else _stem(text) for key, text in zip(keys, own, strict=True))
        parts, texts = found.setdefault(tuple(stems), ([], []))
        parts.append(rows_of[part])
        texts.append(own)
    groups = [
        Group(
            parts,
            {table.header[key]: list(dict.fromkeys(each)) for key, *each in zip(keys, *texts, strict=True)},
            set(keys) <= set(listed),
        )
        for parts, texts in found.values()
    ]
    if len(groups) > 1 and not _are_named(groups):
        raise _question(axis.duplicate(*clash) if clash else f"{table.source}:", groups)
    return groups


def _stem(text: str) -> str:
    return without_register(text) if is_register(text) else f"={text}"


def _names_series(texts: set[str]) -> bool:
    """Registers, and the two directions of a meter, may take turns and so share no timestamp."""
    if not 1 < len(texts) <= _FEW:
        return False
    quantities = set(map(quantity_in, texts))
    return all(map(is_register, texts)) or (len(quantities) > 1 and quantities <= set(FLOWS))


def _are_named(groups: list[Group]) -> bool:
    """Whether each is a different quantity, and says so in words. Codes are for the user to choose from."""
    if len(groups) > _FEW:
        return False
    quantities = [group.quantity for group in groups if re.search(r"[^\W\d_]{3}", group.label)]
    return len(set(quantities) - {""}) == len(groups)


def _question(problem: str, groups: list[Group]) -> SeveralSeries:
    def likely(group: Group) -> tuple[bool, bool]:
        return group.quantity in ("load", "grid_import", "price"), not is_something_else(group.label)

    best = max(groups[:_MOST_GROUPS], key=likely)
    others = [group for group in groups if group is not best]
    listed = ", ".join(json.dumps(group.label[:60], ensure_ascii=False) for group in others[:_FEW])
    more = f" The other{'s are' if len(others) > 1 else ' is'} {listed}{', ...' * (len(others) > _FEW)}."
    is_known = any(group.quantity or is_something_else(group.label) for group in groups[:_MOST_GROUPS])
    return SeveralSeries(problem, best.where, more if is_known else more + IF_REGISTERS)


def _mixed(codes: Sequence[Ints]) -> Ints:
    """One number for each different combination."""
    mixed = codes[0]
    for each in codes[1:]:
        mixed = np.unique(mixed, return_inverse=True)[1] * (int(each.max()) + 1) + each
    return mixed


def _keys(
    axis: Axis, labels: list[int], values: list[int], keys: list[int]
) -> tuple[list[int], tuple[int, int] | None]:
    """With the columns that make the timestamps unique, and two rows that share one."""
    table = axis.table
    stamp = axis.moments()
    if (changes := np.diff(stamp)).min(initial=1) > 0 or changes.max() < 0:
        return keys, None
    rows = np.flatnonzero(~axis.is_doubled(np.arange(len(table))))
    if not len(rows) or len(np.unique(stamp[rows])) == len(rows):
        return keys, None
    coded = {
        column: table.codes(column)
        for column in dict.fromkeys([*labels, *values])
        if column in keys or not says(table.header[column], rf"^(?:{HOUR_NAMES}|{MINUTE_NAMES})$")
    }
    # A meter's number under a header that does not say so passes for a measure, but has only a few values.
    unnamed = [each for each in values[:-1] if not (quantity_in(name := table.header[each]) or unit_in(name))]
    numbered = [each for each in unnamed if each in coded and all(map(str.isdecimal, coded[each][0]))]
    candidates = [each for each in (*labels, *numbered) if each in coded and 1 < len(coded[each][0]) <= len(table) // 2]

    def clashes(columns: list[int]) -> int:
        """Rows that these columns do not tell apart, and that are not plain repeats."""
        key = _mixed([stamp[rows], *(coded[each][1][rows] for each in columns)])
        whole = _mixed([key, *(coded[each][1][rows] for each in values if each in coded)])
        return len(np.unique(whole)) - len(np.unique(key))

    def merit(column: int) -> tuple[int, bool, bool, int]:
        texts = coded[column][0]
        unnamed = not any(map(quantity_in, texts[:_FEW]))
        return clashes([*chosen, column]), unnamed, table.kind(column) != "text", len(texts)

    chosen, before = list(keys), clashes([])
    left = clashes(chosen)
    while left and candidates and len(chosen) < _MOST_KEYS:
        # A series shares most of its timestamps with another; a status that tells a few rows apart is no key.
        if (now := merit(best := min(candidates, key=merit))[0]) > 0.9 * left or left - now < len(rows) / 100:
            break
        chosen, left = [*chosen, best], now
    if not before or left > before / 10:
        return keys, None
    order = rows[np.argsort(stamp[rows], kind="stable")]
    at = int(np.diff(stamp[order]).argmin())
    return chosen, (int(order[at]), int(order[at + 1]))
