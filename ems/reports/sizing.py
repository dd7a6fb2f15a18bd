"""The report of `ems size` and `ems tune`: the front and the search, then the recommended design's replay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ems.models.period import Floats
from ems.replay.result import Result
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.replay import COLOURS, headline, replay_sections
from ems.reports.sizing_words import (
    cell,
    design_table,
    gain_table,
    heading,
    is_share,
    plant_columns,
    search_text,
    spread,
)
from ems.reports.words import period_text, plant_rows
from ems.sizing.front import Front
from ems.sizing.search.population import hypervolume
from ems.sizing.study import Outcome, Study
from ems.sizing.variables import is_plant
from ems.strategies.registry import strategy_for

_TEAL, _MARK = "#1f7a8c", "#c8553d"
_SOURCES = {"PV": "pv_kwh", "Wind": "wind_kwh", "Generator": "generator_kwh", "Import": "import_kwh"}
_USES = {"Export": "export_kwh", "Spilled": "spilled_kwh"}


def write_sizing_report(path: Path, study: Study, outcome: Outcome, result: Result, gains: Mapping[str, Any]) -> None:
    site, front, chosen = result.site, outcome.front, outcome.recommended
    currency, legend = site.currency, front.legend
    cards = []
    if gains:
        note = "The search was not scored on the days held out, so they show what to expect of new data."
        cards.append(table("What tuning is worth", *gain_table(gains, currency), note, wide=True))
    if len(front.rows) > 1:
        cards += [
            front_chart(front, chosen, currency),
            _mix(front, chosen, currency),
            *_sizes(front, chosen, currency),
        ]
        along = design_table(spread(front, 12, chosen), legend, currency, chosen)
        cards.append(table("Designs along the front", *along, "* is recommended. front.csv holds them all.", wide=True))
    if outcome.enumerated:
        ranking = design_table(dict(enumerate(outcome.enumerated.ranked(15))), legend, currency)
        cards.append(table("The best of the grid", *ranking, "designs.csv holds the whole ranking.", wide=True))
    if not cards:
        cards.append(table("The best design", *design_table({0: front.rows[0]}, legend, currency), wide=True))
    intro = _recommendation(outcome, result, bool(gains))
    search = Section("Search", [*_convergence(outcome, currency), _terms(study)], f"{search_text(study, outcome)}.")
    sections = [Section("Choice", cards, intro), *replay_sections(result, strategy_for(site)), search]
    subtitle = f"{'Tuning' if gains else 'Sizing'} under {site.dispatch.strategy}: {period_text(site, result.period)}"
    write_page(path, site.name, subtitle, headline(result), sections)


def _recommendation(outcome: Outcome, result: Result, tuned: bool) -> str:
    rest = "The sections below describe it."
    if tuned:
        if not outcome.front.values(outcome.recommended):
            return f"No setting that was tried beats the controller as it stands, so it is kept. {rest}"
        return f"The plant is unchanged, and the controller is the best in the first objective. {rest}"
    sizes = "; ".join(f"{name} {size.partition(', ')[0]}" for name, size in plant_rows(result.site) if name != "Grid")
    why = "comes nearest to being best in every objective" if len(outcome.front.rows) > 1 else "is the best found"
    return f"The recommended design meets every limit and {why}: {sizes}. {rest}"


def shown(front: Front, name: str) -> Floats:
    """A column in the unit of its heading."""
    return front.column(name) * (100 if is_share(name) else 1)


def axis(name: str, currency: str) -> dict[str, Any]:
    return {"title": {"text": label(heading(name, currency))}, "zeroline": False}


def hover_texts(front: Front, currency: str) -> list[str]:
    cells, header = design_table(dict(enumerate(front.rows)), front.legend, currency)
    return ["<br>".join(label(f"{name}: {text}") for name, text in zip(header, row, strict=True)) for row in cells]


def front_chart(front: Front, chosen: int, currency: str) -> Card:
    up, across, *third = front.legend.objectives
    x, y, texts = shown(front, across), shown(front, up), hover_texts(front, currency)
    marker: dict[str, Any] = {"size": 8, "color": _TEAL, "opacity": 0.85}
    if third:
        bar = {
            "title": {"text": label(heading(third[0], currency)), "side": "right"},
            "thickness": 10,
            "outlinewidth": 0,
        }
        marker |= {"color": shown(front, third[0]), "colorscale": "Viridis", "colorbar": bar}
    points = {"mode": "markers", "hoverinfo": "text", "hoverlabel": {"align": "left"}}
    star = {"size": 18, "symbol": "star", "color": _MARK, "line": {"color": "#fff", "width": 1}}
    traces = [
        points | {"name": "Designs", "x": x, "y": y, "text": texts, "marker": marker},
        points | {"name": "Recommended", "x": [x[chosen]], "y": [y[chosen]], "text": [texts[chosen]], "marker": star},
    ]
    layout = {"height": 440, "hovermode": "closest", "xaxis": axis(across, currency), "yaxis": axis(up, currency)}
    note = "None of these can improve in one objective without losing in another. Point at a design to see its sizes."
    return chart("The front", traces, layout, note, wide=True)


def _along(front: Front, chosen: int, currency: str) -> tuple[Any, Floats, dict[str, Any]]:
    """The rows in the order of the front's horizontal axis, their places on it, and a layout that marks one."""
    across = list(front.legend.objectives)[1]
    x = shown(front, across)
    line = {"color": _MARK, "width": 1.5, "dash": "dot"}
    mark = {"type": "line", "x0": x[chosen], "x1": x[chosen], "yref": "paper", "y0": 0, "y1": 1, "line": line}
    order = np.argsort(x, kind="stable")
    return order, x[order], {"height": 380, "hovermode": "x unified", "xaxis": axis(across, currency), "shapes": [mark]}


def _mix(front: Front, chosen: int, currency: str) -> Card:
    order, x, layout = _along(front, chosen, currency)
    load_kwh, traces = np.maximum(front.column("load_kwh"), 1e-9), []
    for sign, group in ((1, _SOURCES), (-1, _USES)):
        for name, column in group.items():
            if (share := sign * 100 * front.column(column) / load_kwh).any():
                area = {
                    "stackgroup": str(sign),
                    "fillcolor": COLOURS[name],
                    "line": {"width": 0, "color": COLOURS[name]},
                }
                traces.append({"name": name, "x": x, "y": share[order], "mode": "lines"} | area)
    layout["yaxis"] = {"title": {"text": "% of demand"}, "hoverformat": ".1f"}
    return chart("Energy mix along the front", traces, layout, "Sources above the axis; below it, the surplus.")


def _sizes(front: Front, chosen: int, currency: str) -> list[Card]:
    order, x, layout = _along(front, chosen, currency)
    colours = {"pv": "PV", "wind": "Wind", "batteries": "Battery out", "generators": "Generator"}
    traces = []
    for key in plant_columns(front.rows[0], front.legend):
        if key.endswith((".rated_kw", ".capacity_kwh")):
            style = {"mode": "lines", "line": {"width": 1.8, "color": COLOURS[colours[key.partition(".")[0]]]}}
            traces.append({"name": label(heading(key, currency)), "x": x, "y": front.column(key)[order]} | style)
    layout |= {"showlegend": True, "yaxis": {"title": {"text": "kW or kWh"}, "rangemode": "tozero"}}
    note = "The dotted line marks the recommended design."
    return [chart("Sizes along the front", traces, layout, note)] if traces else []


def _convergence(outcome: Outcome, currency: str) -> list[Card]:
    if outcome.history is None or not len(outcome.history):
        return []
    counts, objectives = outcome.history[:, 0], outcome.history[:, 1:]
    moments = np.unique(counts)
    fronts = [objectives[counts == moment] for moment in moments]
    (first, way), *others = outcome.front.legend.objectives.items()
    if others and len(fronts[-1]) > 1:
        volumes = np.array([hypervolume(front, fronts[-1]) for front in fronts])
        y, vertical = 100 * volumes / volumes[-1], {"title": {"text": "Hypervolume, % of the final front's"}}
    else:
        scale = (-1 if way == "max" else 1) * (100 if is_share(first) else 1)
        y, vertical = scale * np.array([front[:, 0].min() for front in fronts]), axis(first, currency)
    trace = {"x": moments, "y": y, "mode": "lines+markers", "name": "", "line": {"color": _TEAL}, "marker": {"size": 4}}
    layout = {"xaxis": {"type": "log", "dtick": 1, "title": {"text": "Designs tried"}}, "yaxis": vertical}
    return [chart("Convergence", [trace], layout, "Where the curve has flattened, more designs would add little.")]


def _terms(study: Study) -> Card:
    currency, criteria = study.site.currency, study.criteria
    rows = [(heading(name, currency), "objective") for name in criteria.objectives]
    for name, limit in criteria.limits.items():
        bounds = (("at least", limit.min), ("at most", limit.max))
        rows.append((heading(name, currency), " and ".join(f"{w} {cell(b, name)}" for w, b in bounds if b is not None)))
    settings = 0
    for gene, values in study.space.variables:
        if not is_plant(gene.name):
            settings += 1
        elif values is not None:
            rows.append((heading(gene.name, currency), ", ".join(map(cell, values.tolist()))))
        else:
            steps = f" by {cell(gene.step)}" if gene.step else ""
            rows.append((heading(gene.name, currency), f"{cell(gene.low)} to {cell(gene.high)}{steps}"))
    return table("What was searched", [*rows, ("Controller settings", str(settings)), ("Seed", str(study.seed))])
