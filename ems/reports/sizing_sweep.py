"""The report of `ems sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ems.models.loading import load_period
from ems.reports.inputs import inputs_card
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.sizing import axis, hover_texts, shown
from ems.reports.sizing_words import Table, cell, heading, is_share, plant_columns, telling
from ems.reports.words import number
from ems.sizing.sweep import Case, Finding

Finished = Mapping[int, tuple[Case, Finding]]

_MOST_FRONTS = 12
_CHARTED = ("lec", "npc", "operating_cost", "renewable_share", "fuel_l", "lolp")


def sweep_table(finished: Finished, brief: bool = False) -> Table:
    """`brief` fits a terminal."""
    swept, plant = list(next(iter(finished.values()))[0].values), list[str]()
    for _, found in finished.values():
        plant += plant_columns(found.row, found.outcome.front.legend) if found.outcome else []
    plant = [key for key in dict.fromkeys(plant) if telling(key, [f.row.get(key) for _, f in finished.values()])]
    figures = _figures(finished)
    if brief:
        swept, plant, figures = swept[:3], [key for key in plant if not key.endswith(".type")], figures[:3]
    columns = list(dict.fromkeys([*plant, *figures]))
    cells = [
        [str(at + 1), *(cell(case.values[key]) for key in swept), *(cell(found.row.get(n), n) for n in columns)]
        for at, (case, found) in finished.items()
    ]
    return cells, [
        "Case",
        *(_short(key).replace(".", " ") for key in swept),
        *(heading(name, _currency(finished)) for name in columns),
    ]


def _inputs(finished: Finished) -> list[Card]:
    """A table for the first case of each that read the same data."""
    firsts: dict[str, int] = {}
    for at, (case, _) in finished.items():
        site = case.site
        prices = site.grid and (site.grid.buy.series, site.grid.sell.series)
        outputs = [(unit.series, unit.array) for unit in site.pv], [(unit.series, unit.turbine) for unit in site.wind]
        firsts.setdefault(repr((site.data_file, site.period, site.load, prices, outputs)), at)
    cards = []
    for at in list(firsts.values())[:_MOST_FRONTS]:
        case, found = finished[at]
        period = found.outcome.period if found.outcome else load_period(case.site)
        cards += inputs_card(period.origins, case.site.currency, f"Case {at + 1}" if len(firsts) > 1 else "Series")
    return cards


def write_sweep_report(path: Path, finished: Finished, kind: str) -> None:
    cases = [case for case, _ in finished.values()]
    note = "" if kind == "simulate" else "Each row is the design recommended for that case."
    problems = " ".join(f"Case {at + 1} has no design." for at, (_, found) in finished.items() if found.problem)
    sections = [
        Section("Cases", [table("Results", *sweep_table(finished), note, wide=True), *_fronts(finished)], problems),
        Section("Figures", [*(_by_case(finished, name) for name in _figures(finished)), *_variation(finished)]),
        Section("Inputs", _inputs(finished)),
    ]
    title = cases[0].site.name if len({case.site.name for case in cases}) == 1 else "Sites side by side"
    write_page(path, title, f"{len(cases)} cases, over {', '.join(map(_short, cases[0].values))}", [], sections)


def _short(key: str) -> str:
    return key.removeprefix("sizing.catalogue.")


def _currency(finished: Finished) -> str:
    return " or ".join(dict.fromkeys(case.site.currency for case, _ in finished.values()))


def _figures(finished: Finished) -> list[str]:
    findings = [found for _, found in finished.values()]
    aims = [name for found in findings if found.outcome for name in found.outcome.front.legend.objectives]
    return list(dict.fromkeys([*aims, *(name for name in _CHARTED if any(f.row.get(name) for f in findings))]))


def _name(at: int, case: Case) -> str:
    values = dict.fromkeys(Path(v).name if key == "site" else cell(v) for key, v in case.values.items())
    return label(f"{at + 1}: {', '.join(list(values)[:3])}")


def _fronts(finished: Finished) -> list[Card]:
    fronts = {at: found.outcome.front for at, (_, found) in finished.items() if found.outcome}
    aims = {tuple(front.legend.objectives) for front in fronts.values()}
    if len(aims) != 1 or len(objectives := aims.pop()) < 2:
        return []
    (up, across, *_), currency, traces = objectives, _currency(finished), []
    for at, front in list(fronts.items())[:_MOST_FRONTS]:
        points = {"x": shown(front, across), "y": shown(front, up), "text": hover_texts(front, currency)}
        style = {"mode": "markers", "marker": {"size": 6}, "hoverinfo": "text+name", "hoverlabel": {"align": "left"}}
        traces.append({"name": _name(at, finished[at][0])} | points | style)
    layout = {"height": 480, "showlegend": True, "xaxis": axis(across, currency), "yaxis": axis(up, currency)}
    note = f"The first {_MOST_FRONTS} cases." if len(fronts) > _MOST_FRONTS else ""
    return [chart("The fronts", traces, layout, note, wide=True)]


def _values(finished: Finished, name: str) -> Any:
    return np.array([found.row.get(name, np.nan) for _, found in finished.values()]) * (100 if is_share(name) else 1)


def _by_case(finished: Finished, name: str) -> Card:
    names = [_name(at, case) for at, (case, _) in finished.items()]
    trace = {"type": "bar", "name": "", "x": names, "y": _values(finished, name)}
    return chart(heading(name, _currency(finished)), [trace], {"xaxis": {"type": "category"}})


def _variation(finished: Finished) -> list[Card]:
    rows = []
    for name in _figures(finished):
        values = _values(finished, name)
        if len(values := values[np.isfinite(values)]) > 1 and values.mean():
            spread = (values.min(), values.mean(), values.max(), values.std(ddof=1) / abs(values.mean()))
            rows.append([heading(name, _currency(finished)), *(number(each, 4) for each in spread)])
    header = ["", "Least", "Mean", "Most", "Coefficient of variation"]
    return [table("Variation over the cases", rows, header, wide=True)] if rows else []
