"""Day-ahead prices from the ENTSO-E Transparency Platform's API (document type A44)."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

from ems.errors import InputError
from ems.series.content import Content
from ems.series.recording import Layout, Recording
from ems.series.series import MAX_ROWS
from ems.series.table import table_of
from ems.series.timed import read_timed
from ems.series.units import unit_named

NAME = "ENTSO-E XML"
STAND_IN = "some prices are from a local auction (sequence 2), as ENTSO-E lacked the coupled market's for those times."
_MAX_PERIODS = 4000
_DAY_AHEAD = "A01"
_VARIABLE_BLOCKS = "A03"
"""A curve that leaves out each point whose price repeats the one before."""
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"

Price = tuple[datetime, datetime, str]


def recognises(content: Content) -> bool:
    return content.syntax == "xml" and content.xml.tag.endswith("_MarketDocument")


def read(content: Content, layout: Layout) -> Recording:
    root = content.xml
    if root.tag.startswith("Acknowledgement"):
        reason = " ".join(root.findtext("Reason/text", "no reason given").split())[:300]
        raise InputError(f"{content.source}: ENTSO-E sent no prices ({reason}). Check the area and the dates.")
    curves = [
        each for each in root.iter("TimeSeries") if _text(each, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
    ]
    units = {f"{_text(each, 'currency_Unit.name')}/{_text(each, 'price_Measure_Unit.name')}" for each in curves}
    if len(units) != 1 or not (unit := unit_named(units.pop())):
        raise InputError(f"{content.source}: it holds no day-ahead prices in one currency. Ask for document type A44.")
    # Where auctions overlap, the first sequence is the coupled market's. Before October 2025 that was the hourly one.
    periods = [(curve, period) for curve in curves for period in curve.iter("Period")]
    if len(periods) > _MAX_PERIODS:
        raise InputError(
            f"{content.source}: it has more than the limit of {_MAX_PERIODS:,} periods. Ask for fewer days."
        )
    periods.sort(key=lambda pair: (_sequence(pair[0]), -_resolution(pair[1])))
    taken: list[tuple[datetime, datetime]] = []
    prices: list[Price] = []
    notes: tuple[str, ...] = ()
    for curve, period in periods:
        start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
        if len(prices) + (end - start) / _resolution(period) > MAX_ROWS / 10:
            raise ValueError(f"it spans more than {MAX_ROWS // 10:,} prices")
        covered = [span for span in taken if span[0] < end and start < span[1]]
        own = _prices(period, start, end, _text(curve, "curveType") == _VARIABLE_BLOCKS)
        new = [each for each in own if not any(first < each[1] and each[0] < last for first, last in covered)]
        if new and _sequence(curve) > 1:
            notes = (STAND_IN,)
        prices += new
        taken.append((start, end))
    rows = (
        (number, [start.isoformat(), end.isoformat(), price]) for number, (start, end, price) in enumerate(prices, 1)
    )
    table = table_of(content.source, ["start", "end", "price"], rows, row_word="point")
    table = replace(table, notes=table.notes + notes)
    return read_timed(table, Layout(decimal="point")).holding("price", unit).known_as(NAME)


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _sequence(curve: Element) -> int:
    return int(_text(curve, _SEQUENCE) or 1)


def _resolution(period: Element) -> timedelta:
    (count, letter), *_ = re.findall(r"^PT([1-9]\d{0,3})([MH])$", _text(period, "resolution"))
    return timedelta(minutes=int(count) * (60 if letter == "H" else 1))


def _prices(period: Element, start: datetime, end: datetime, repeats: bool) -> Iterator[Price]:
    step = _resolution(period)
    points = {int(_text(point, "position")): _text(point, "price.amount") for point in period.iter("Point")}
    price = ""
    for index in range((end - start) // step):
        price = points.get(index + 1, price if repeats else "")
        yield start + index * step, start + (index + 1) * step, price
