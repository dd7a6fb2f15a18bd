"""Designs and searches as people read them, for the terminal and for reports."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ems.reports.words import FIGURES, figure, number
from ems.sizing.criteria import outage_h
from ems.sizing.front import Front, Legend, Row
from ems.sizing.variables import is_plant

if TYPE_CHECKING:
    from ems.sizing.study import Outcome, Study

Table = tuple[list[list[str]], list[str]]
"""Rows, and the header."""

_KINDS = {"pv": "PV", "wind": "Wind", "batteries": "Battery", "generators": "Generator"}
_SIZES = {"rated_kw": ", kW", "capacity_kwh": ", kWh", "converter_kva": " converter, kVA", "type": ", type"}
_SIZES |= {"autonomy_hours": ", hours", "count": ", count"}
_AT_NODE = "network.units.at."
_UNIT_SIZES = {"inverter_kw": "inverter, kW", "battery_kwh": "battery, kWh", "renewable_kw": "renewables, kW"}
_METHODS = {
    "epsilon-moea": "the epsilon-MOEA",
    "nsga2": "NSGA-II",
    "genetic": "the genetic search",
    "enumerate": "enumeration",
    "weighted-sum": "enumeration and the adaptive weighted sum",
}


def is_share(name: str) -> bool:
    return bool(outage_h(name)) or FIGURES.get(name, ("", ""))[1] == "%"


def heading(name: str, currency: str) -> str:
    """Of a figure or a dotted key, with its unit."""
    if hours := outage_h(name):
        return f"Outages of {hours} h survived, %"
    if name in FIGURES:
        words, _, unit = figure(name, 0.0, currency)
        return f"{words}, {unit}" if unit else words
    kind, _, rest = name.partition(".")
    unit, _, last = rest.rpartition(".")
    if kind in _KINDS and last in _SIZES:
        return f"{_KINDS[kind]} {unit}{_SIZES[last]}"
    if name.startswith(_AT_NODE) and last in _UNIT_SIZES:
        return f"{name.removeprefix(_AT_NODE).rpartition('.')[0]} {_UNIT_SIZES[last]}"
    return {"dispatch.strategy": "Strategy", "network.hub.node": "Hub at"}.get(name, name)


def cell(value: Any, name: str = "") -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    return number(100 * value) if is_share(name) else number(value, 4)


def plant_columns(row: Row, legend: Legend) -> list[str]:
    """Where a battery's capacity varies, that stands for its powers too."""
    sized = [key.removesuffix("capacity_kwh") for key in row if key.endswith(".capacity_kwh")]
    hidden = {f"{unit}{power}" for unit in sized for power in ("charge_kw", "discharge_kw")}
    keys = (key for key in row if key in legend.keys or key.endswith(".autonomy_hours"))
    return [key for key in keys if is_plant(key) and key not in hidden]


def design_table(
    rows: Mapping[int, Row], legend: Legend, currency: str, marked: int | None = None, also: Iterable[str] = ()
) -> Table:
    first = next(iter(rows.values()))
    keys = [key for key in plant_columns(first, legend) if telling(key, [row[key] for row in rows.values()])]
    wanted = (*keys, *legend.objectives, *legend.limits, *also, legend.capital)
    columns = [name for name in dict.fromkeys(wanted) if name in first]
    cells = [
        [f"{at + 1}{'*' if at == marked else ''}", *(cell(row[name], name) for name in columns)]
        for at, row in rows.items()
    ]
    return cells, ["Row", *(heading(name, currency) for name in columns)]


def telling(key: str, values: list[Any]) -> bool:
    """A node without a unit, or a type that several designs all share, would only widen a table."""
    if key.endswith(".type"):
        return len(values) == 1 or len(set(values)) > 1
    return any(values) or not key.startswith(_AT_NODE)


def spread(front: Front, count: int, including: int) -> dict[int, Row]:
    """At most this many rows, evenly along the front."""
    chosen = np.linspace(0, len(front.rows) - 1, count).round().astype(int)
    if including not in chosen:
        chosen[1 + np.abs(chosen[1:-1] - including).argmin()] = including
    return {at: front.rows[at] for at in chosen.tolist()}


def gain_table(gains: Mapping[str, Any], currency: str) -> Table:
    header, columns = [""], list[Sequence[str]]()
    names = list(gains["held_out"]["before"])
    for part, words in (("held_out", "held out"), ("tuned_on", "tuned on")):
        days, before, after = (gains[part][key] for key in ("days", "before", "after"))
        header += [f"{number(days)} days {words}: before", "after", "change"]
        columns += [[cell(figures[name], name) for name in names] for figures in (before, after)]
        columns.append([f"{(after[n] - before[n]) / abs(before[n]):+.1%}" if before[n] else "" for n in names])
    return [[heading(name, currency), *cells] for name, *cells in zip(names, *columns, strict=True)], header


def search_text(study: "Study", outcome: "Outcome") -> str:
    refined = f" under hub, then the best under {study.site.dispatch.strategy}" if study.plans else ""
    size = len(outcome.front.rows)
    front = f"; {size:,} lie on the front" if size > 1 else ""
    return f"{outcome.evaluations:,} designs tried by {_METHODS[study.method]}{refined}{front}"
