"""Green Button interval data (NAESB ESPI)."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from ems.errors import InputError
from ems.series.content import Content
from ems.series.recording import Column, Layout, Recording
from ems.series.table import table_of
from ems.series.timed import read_timed
from ems.series.units import Unit

NAME = "Green Button XML"
_UNITS = {"72": ("kW", True), "38": ("kW", False), "73": ("kvar", True), "63": ("kvar", False)}
"""By ESPI's code: Wh, W, varh and var."""
_FLOWS = {"1": ("delivered", "load"), "19": ("received", "grid_export"), "4": ("net", "")}
_TOTALS = {"1", "3", "9"}


def recognises(content: Content) -> bool:
    return content.syntax == "xml" and next(content.xml.iter("IntervalReading"), None) is not None


def read(content: Content, layout: Layout) -> Recording:
    entries = list(content.xml.iter("entry")) or [content.xml]
    types = {_links(entry, "self")[0]: kind for entry in entries for kind in entry.iter("ReadingType")}
    # A meter reading links its blocks to their type; most files have only one.
    meters = [_links(entry, "related") for entry in entries if entry.find(".//MeterReading") is not None]
    readings: dict[Element, dict[str, list[str]]] = {}
    latest, *_ = types.values()
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        homes = (*_links(entry, "up"), _links(entry, "self")[0].rpartition("/")[0])
        linked = (types[link] for links in meters if set(homes) & set(links) - {""} for link in links if link in types)
        kind = next(linked, latest)
        for reading in entry.iter("IntervalReading"):
            start, length = (int(reading.findtext(f"timePeriod/{name}", "")) for name in ("start", "duration"))
            readings.setdefault(kind, {})[f"{start}"] = [f"{start}", f"{start + length}", reading.findtext("value", "")]
    electric = {kind: list(rows.values()) for kind, rows in readings.items() if _code(kind, "uom") in _UNITS}
    if not electric:
        raise InputError(f"{content.source}: it holds no electricity readings. Download those of the electric meter.")
    columns: dict[str, Column] = {}
    for kind, rows in sorted(electric.items(), key=lambda pair: -len(pair[1])):
        column = _column(content.source, kind, rows)
        name = column.name if column.name not in columns else f"{column.name} {len(columns) + 1}"
        columns[name] = replace(column, name=name)
    return Recording(content.source, NAME, tuple(columns.values()))


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.findall("link") if link.get("rel") == relation] or [""]


def _code(kind: Element, name: str) -> str:
    return kind.findtext(name, "").strip()


def _column(source: str, kind: Element, rows: list[list[str]]) -> Column:
    label, is_energy = _UNITS[_code(kind, "uom")]
    name, quantity = _FLOWS.get(_code(kind, "flowDirection") or "1", ("other", ""))
    if label == "kvar":
        name = quantity = "reactive"
    if abs(exponent := int(_code(kind, "powerOfTenMultiplier") or 0)) > 12:
        raise ValueError("its multiplier is impossible")
    table = table_of(source, ["start", "end", name], enumerate(rows, start=1), row_word="reading")
    (column,) = read_timed(table, Layout(time_column="start", decimal="point")).columns
    counter = None if _code(kind, "accumulationBehaviour") in _TOTALS else False
    return replace(column, quantity=quantity, unit=Unit(label, 10.0 ** (exponent - 3), is_energy), counter=counter)
