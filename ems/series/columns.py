"""What each column of a table holds, and in which unit, wherever the file says it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ems.series.clocks import HOUR_NAMES, MINUTE_NAMES, PERIOD_NAMES
from ems.series.labels import Group, SeveralSeries
from ems.series.numbers import is_missing, number_in
from ems.series.quantities import is_power, is_something_else, quantity_in
from ems.series.recording import Role
from ems.series.series import Floats, Ints
from ems.series.stamps import SEPARATOR
from ems.series.table import Table
from ems.series.title import UNIT_NAMES, Title
from ems.series.units import Unit, unit_in, unit_named
from ems.series.words import says

_LABELS = (
    r"\w*ids?|\w*nummer|number|nr|no$|numero|serial|ean|mpan|mprn|cups|pod|prm|nmi|obis\w*|\w*code|account|customer"
    r"|tunnus|status|quality|qualitat|flag|qn|channel|type|version|sequence|group|pos|duration|resolution"
    rf"|^(?:index|row|record|stn|station|zone|year|month|week|day|weekday|doy|tariff?|{MINUTE_NAMES})$"
    rf"|(?:^|opr |delivery |settlement )(?:{HOUR_NAMES}|{PERIOD_NAMES})$"
)
_NOT_LABELS = r"(?:gr|hybr|l[ií]qu|sol|val|m|rap|hum|pa|vert)ids?"
_CODE = re.compile(r"'?(\d{7,}([.,]0+)?|\d{1,3}([., ]\d{3}){3,}|0\d{3,}|\d[.,]\d+E\+1\d|\d+\.\d+\.\d)")
_PLAIN_VALUE = r"values?|valeur|valore?|wert|waarde|volume|quantity|menge"
_WITH_UNIT = re.compile(r"\s*([-+]?[\d.,]+) ?([^\d\s.,].{0,15})")
_OTHER_UNIT = re.compile(r"[\[(](%|k?V|A|[kM]?VAh?|Hz|hPa|[€$£]|EUR|USD|GBP)[\])]")
_OWN_UNIT = "unit of "


class Meaning(NamedTuple):
    quantity: str
    unit: Unit | None
    factors: Floats | None = None
    """For each row, where rows differ in their unit."""
    notes: tuple[str, ...] = ()


def with_units_apart(table: Table) -> Table:
    """Cells such as `1.2 kW` become a column of numbers and a column of units."""
    for column, name in enumerate(table.header):
        cells = [cell for cell in table.sample(column, 20) if not is_missing(cell)]
        if cells and all((match := _WITH_UNIT.fullmatch(cell)) and _is_unit(match[2]) for cell in cells):
            numbers, units = [], []
            for block in table.blocks[column]:
                parts = [m.groups() if (m := _WITH_UNIT.fullmatch(c)) else (c, "") for c in block.split(SEPARATOR)]
                numbers.append(SEPARATOR.join(number for number, _ in parts))
                units.append(SEPARATOR.join(unit for _, unit in parts))
            table = table.with_cells(column, numbers)
            table = replace(table, header=[*table.header, _OWN_UNIT + name], blocks=[*table.blocks, units])
    return table


def _is_unit(text: str) -> bool:
    """A single letter is more often a flag."""
    return (len(text) > 1 or text == "W") and unit_named(text) is not None


def role_of(table: Table, column: int) -> Role | None:
    """None for plain text."""
    name, cells = table.header[column], table.sample(column, 10_000)
    is_named = bool(quantity_in(name) or unit_in(name))
    different = set(cells[:500])
    if table.kind(column) == "text" and not any(map(_is_figure, set(cells))):
        # Damaged numbers under a telling header are still offered, so that the first fault is named.
        if unit_in(name) or (is_named and any(re.match(r"\W{0,3}\d", c) or is_missing(c) for c in different)):
            return "value"
        return None
    if not cells:
        return "value" if is_named else None
    if not unit_in(name) and len(table.header) > 1 and _is_label(name, cells):
        return "label"
    in_other_unit = not unit_in(name) and _OTHER_UNIT.search(name) and quantity_in(name) != "price"
    return "other" if in_other_unit or is_something_else(name) else "value"


def _is_figure(cell: str) -> bool:
    return not is_missing(cell) and any(number_in(cell, mark) is not None for mark in ".,")


def _is_label(name: str, cells: list[str]) -> bool:
    """By its name, if it holds whole numbers or only a few; or else as a code that hardly changes, or a count."""
    different = set(cells)
    is_few = len(different) <= min(20, len(cells) / 2)
    if says(name, rf"(?!{_NOT_LABELS}\b)(?:{_LABELS})"):
        return is_few or all(re.fullmatch(r"'?-?\d+", cell) or not _is_figure(cell) for cell in different)
    if quantity_in(name):
        return False
    if is_few and (says(name, "^meter$") or all(_CODE.fullmatch(cell) for cell in different)):
        return True
    counts = ([str(number) for number in range(first, first + len(cells))] for first in (0, 1))
    return name.startswith("column ") and cells in counts


class Meanings:
    """`texts` are the columns that hold labels, and `picked` the texts that the user chose among them."""

    def __init__(self, table: Table, values: list[int], texts: list[int], picked: Sequence[str]) -> None:
        self._table, self._values = table, values
        self._picked = quantity_in(" ".join(picked))
        self._units = {column: table.codes(column) for column in texts if self._states_units(column)}
        title = Title(table.title)
        self._title_unit, self._is_labelled = title.unit()
        throughout = (table.texts(column, 1) for column in texts)
        said = {quantity_in(cells.pop()) for cells in throughout if len(cells) == 1} - {""}
        self._context = said.pop() if len(said) == 1 else title.quantity()

    def _states_units(self, column: int) -> bool:
        cells = {cell for cell in self._table.sample(column) if not is_missing(cell)}
        if says(self._table.header[column], UNIT_NAMES):
            return any(map(unit_named, cells))
        return 0 < len(cells) < 20 and all(len(cell) > 1 and _unit_of_label(cell) for cell in cells)

    def of(self, column: int, group: Group) -> Meaning:
        name = self._table.header[column]
        own, unit = quantity_in(name), unit_in(name)
        is_main = len(self._values) == 1 or says(name, _PLAIN_VALUE)
        labelled = group.quantity or self._picked
        if labelled == "price" and is_main and unit is not None and not unit.measures("price"):
            unit = None  # a market's prices, under the header MW
        # A meter heads its export `usage` too, so the label of the rows says more than the header.
        is_overruled = (is_main and not own) or (own == "load" and labelled != "price")
        quantity = labelled if labelled and is_overruled else own
        meaning = Meaning(quantity, unit) if unit else self._with_stated_unit(column, quantity, group)
        if unit := meaning.unit:
            if not unit.measures(quantity):
                quantity = own if unit.measures(own) else ""
            inferred = self._context if self._context and unit.measures(self._context) else quantity_of(unit)
        else:
            inferred = self._context if is_main else ""
        return meaning._replace(quantity=quantity or inferred)

    def _with_stated_unit(self, column: int, quantity: str, group: Group) -> Meaning:
        header = self._table.header
        own = [each for each in self._units if header[each] == _OWN_UNIT + header[column]]
        shared = [each for each in self._units if not header[each].startswith(_OWN_UNIT)]
        # The nearest column of units is the one that belongs to it, and more often the next than the one before.
        for each in own or sorted(shared, key=lambda each: abs(each - column - 0.25)):
            unit, factors = self._unit_of_rows(each, np.concatenate(group.parts))
            if unit and (own or len(self._values) == 1 or unit.measures(quantity)):
                return Meaning(quantity, unit, factors)
        unit = self._title_unit
        if unit and unit.measures(quantity) and not (unit.is_energy and is_power(header[column])):
            note = f"'{header[column]}' is read in {unit.spelling}, which the title mentions; unit settles it."
            return Meaning(quantity, unit, notes=() if self._is_labelled else (note,))
        return Meaning(quantity, None)

    def _unit_of_rows(self, column: int, rows: Ints) -> tuple[Unit | None, Floats | None]:
        texts, codes = self._units[column]
        units = {code: _unit_of_label(texts[code]) for code in np.unique(codes[rows]) if not is_missing(texts[code])}
        if len(set(units.values())) < 2:
            return next(iter(units.values()), None), None
        if len({unit and unit._replace(factor=1.0) for unit in units.values()}) > 1:
            best = min(units, key=lambda code: (units[code] or Unit("")).label != "kW")
            problem = f"{self._table.source}: the column '{self._table.header[column]}' names several units."
            raise SeveralSeries(problem, {self._table.header[column]: [texts[best]]})
        factors = np.array([unit.factor if (unit := units.get(code)) else np.nan for code in range(len(texts))])
        return next(filter(None, units.values()))._replace(factor=1.0), factors[codes]


def _unit_of_label(text: str) -> Unit | None:
    """Of `kWh`, or of `Active import (kW)`."""
    return unit_named(text) or next(filter(None, map(unit_named, re.findall(r"[\[(](\S{2,20}|W)[\])]", text))), None)


def quantity_of(unit: Unit) -> str:
    """Where the unit alone shows it."""
    return {"price": "price", "m/s": "wind_speed", "kvar": "reactive"}.get(unit.kind, "")


def height_m(name: str) -> float | None:
    match = re.search(r"(?<![\d.])([1-9]\d{0,2}) ?m(?![a-z/])", name, re.IGNORECASE)
    return float(match[1]) if match else None
