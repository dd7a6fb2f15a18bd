"""The section of every report that says which data it rests on, and how they were read."""

from collections.abc import Iterable

from ems.reports.page import Card, Section, table
from ems.reports.words import ORIGIN_HEADER, origin_rows
from ems.series.origin import Origin

_NOTE = "A year is the period's mean over 365 days. ems inspect --report draws a series as it is read."


def inputs_card(origins: Iterable[Origin], currency: str, title: str = "Series") -> list[Card]:
    rows = origin_rows(origins, currency)
    return [table(title, rows, ORIGIN_HEADER, _NOTE, wide=True, text=True)] if rows else []


def inputs_section(origins: Iterable[Origin], currency: str) -> Section:
    return Section("Inputs", inputs_card(origins, currency))
