"""What the rows above a table's header, or the fields beside a list in JSON, say of its values."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from typing import TypeVar

from ems.series.numbers import number_in
from ems.series.quantities import quantity_in
from ems.series.recording import Station
from ems.series.stamps import is_date
from ems.series.table import is_number
from ems.series.units import Unit, unit_in, unit_named
from ems.series.words import says, words
from ems.series.zones import zone_in

T = TypeVar("T")

UNIT_NAMES = r"units?|uom|\w*einheit|eenheid|unite|unidade?|unita|en?het|enhed|yksikko\w*|jednostka|jednotka"
_ZONE_NAMES = r"time ?zone|tz|zeitzone|tijdzone|fuseau|zona horaria"
_TIMES = r"times?|timestamps?|stamps?|hours?|zeiten|zeitstempel|zeitangaben|horodat\w+"
_SPAN = r"(?:the |each |des |der |de |la |l |du |del |van het )*(?:\w*interval\w*|period\w*|hour|\w*zeitraum\w*|pas)"
_MARKS = {
    "end": rf"(?:hours?|intervals?|periods?) end(?:ing)?|(?:ende?|einde|fin|final) (?:of )?{_SPAN}|intervallende"
    rf"|(?:{_TIMES})(?: \w+){{0,3}} ende?",
    "start": rf"(?:hours?|intervals?|periods?) (?:beginning|start|starting)|(?:start|beginning|beginn?|debut|inicio)"
    rf" (?:of )?{_SPAN}|intervallbeginn|(?:{_TIMES})(?: \w+){{0,3}} (?:start|beginning|beginn)",
}
_OF_THE_PLANT = r"size|capacity|rated|rating|nominal|installed|contract\w*|subscribed|souscrite|limit|peak|max\w*"
_CELLS = 40


class Title:
    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self._rows = [[cell.strip()[:300] for cell in row[:_CELLS]] for row in rows]

    def _cells(self) -> Iterator[tuple[str, list[str]]]:
        """Each cell, with what may be its value: the text after its colon, or in the cell beside or below it."""
        for row, below in zip(self._rows, [*self._rows[1:], []], strict=False):
            for column, cell in enumerate(row):
                if cell:
                    # Only a row of several labels has its values below it.
                    under = below[column : column + 1] if sum(map(bool, row)) > 2 else []
                    beside = [each for each in row[column + 1 :] if each][:1]
                    yield cell, [each for each in (*re.split("[:=]", cell, maxsplit=1)[1:], *beside, *under) if each]

    def _fact(self, label: str, parse: Callable[[str], T | None]) -> tuple[str, T] | None:
        for cell, values in self._cells():
            if says(re.split("[:=]", cell)[0], label):
                for value in values:
                    if (parsed := parse(value.strip())) is not None:
                        return cell, parsed
        return None

    def _statements(self) -> Iterator[str]:
        """The cells that speak of the table as a whole, rather than give a figure or a date of their own."""
        for cell, values in self._cells():
            if not any(is_number(value) or is_date(value.strip()) for value in values):
                yield cell

    def unit(self) -> tuple[Unit | None, bool]:
        """And whether it is labelled as the unit, rather than mentioned."""
        if labelled := self._fact(rf"(?:{UNIT_NAMES})(?! (?:price|rate|cost))", unit_named):
            return labelled[1], True
        mentions = {
            unit_in(cell)
            for cell in self._statements()
            if not (says(cell, _OF_THE_PLANT) or re.search(r"\d ?[kmg]?w", words(cell)))
            and (re.search(r"[\[(]", cell) or says(cell, r"in|en|em|[kmg]wh?"))
        } - {None}
        return mentions.pop() if len(mentions) == 1 else None, False

    def quantity(self) -> str:
        found = {quantity_in(cell) for cell, _ in self._cells()} - {""}
        return found.pop() if len(found) == 1 else ""

    def marks(self) -> str | None:
        """`start` or `end`."""
        undated = [cell for cell in self._statements() if not re.search(r"\d{4}", cell)]
        found = [edge for edge, pattern in _MARKS.items() if any(says(cell, pattern) for cell in undated)]
        return found[0] if len(found) == 1 else None

    def zone(self) -> tzinfo | None:
        if labelled := self._fact(_ZONE_NAMES, zone_in):
            return labelled[1]
        # The time of an export has a zone too, which need not be that of the data.
        said = (cell for cell in self._statements() if says(cell, _TIMES) and not re.search(r"\d{4}", cell))
        return next(filter(None, map(zone_in, said)), None)

    def days(self) -> set[str]:
        return {cell for cell, _ in self._cells() if is_date(cell) and ":" not in cell}

    def rated_kw(self) -> float | None:
        found = self._fact(r"(?:system size|installed capacity) kwp?", _number)
        return found[1] if found and found[1] > 0 else None

    def station(self) -> Station | None:
        north, east = self._fact("lat|latitude", _number), self._fact("lon|long|lng|longitude", _number)
        if north is None or east is None or abs(north[1]) > 90 or abs(east[1]) > 180:
            return None
        return Station(
            -abs(north[1]) if says(north[0], "s|south") else north[1],
            -abs(east[1]) if says(east[0], "w|west") else east[1],
        )


def _number(cell: str) -> float | None:
    return number_in(cell.replace(",", "."), ".") if is_number(cell) else None
