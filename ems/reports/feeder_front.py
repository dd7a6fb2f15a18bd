"""The part of a report that shows the front of `ems locate`."""

from typing import Any

import numpy as np

from ems.network.hub_search import NODE
from ems.network.search import Found
from ems.reports import sizing_words
from ems.reports.feeder_words import factor, heading, value_text
from ems.reports.page import Card, Section, chart, label, table
from ems.reports.words import number
from ems.sizing.choosing import scores
from ems.sizing.front import Row

_COSTS = ("npc", "capital", "lec")
_MOST_GROUPS = 8
_STAR = {"symbol": "star", "size": 18, "color": "#fff", "line": {"color": "#17232e", "width": 2}}


def front_section(found: Found) -> Section:
    objectives = list(found.front.legend.objectives)
    across = next((name for name in _COSTS if name in objectives), objectives[0])
    cards = [_shortlist(found), *(_plane(found, across, name) for name in objectives if name != across)]
    cards += [_matrix(found)] if len(objectives) > 2 else []
    intro = (
        f"Of {found.evaluations:,} designs, {len(found.front.rows):,} are kept: none of them is beaten on every "
        "objective. Each scores from 0 to 1 on each objective, and the best compromise has the largest sum."
    )
    return Section("The choice", cards, intro)


def _places(row: Row) -> list[str]:
    stem, end = "network.units.at.", ".inverter_kw"
    return [row[NODE]] if NODE in row else [key[len(stem) : -len(end)] for key in row if key.endswith(end) and row[key]]


def _shortlist(found: Found) -> Card:
    front, currency = found.front, found.site.currency
    names: dict[int, list[str]] = {found.chosen: []}
    for name, best in zip(front.legend.objectives, scores(front).T, strict=True):
        names.setdefault(int(best.argmax()), []).append(heading(name).partition(",")[0])
    header = ["Best compromise" if at == found.chosen else f"Best: {', '.join(best)}" for at, best in names.items()]
    picked = [front.rows[at] for at in names]
    rows = [("Place", *(", ".join(_places(row)) or "none" for row in picked))]
    sizes = [key for key in front.legend.keys if key.endswith(("rated_kw", "capacity_kwh", "hours_per_day"))]
    rows += [(sizing_words.heading(key, currency), *(number(row[key], 4) for row in picked)) for key in sizes]
    for name in dict.fromkeys(("inverter_kw", "battery_kwh", "renewable_kw", *front.legend.objectives, "capital")):
        if name in picked[0]:
            rows.append((heading(name, currency), *(value_text(name, row[name]) for row in picked)))
    return table("The best compromise, and the best on each objective", rows, ("", *header), wide=True)


def _plane(found: Found, across: str, up: str) -> Card:
    front, currency = found.front, found.site.currency
    x, y = (front.column(name) * factor(name) for name in (across, up))
    groups = np.array([f"At {row[NODE]}" if NODE in row else f"{row['units']} units" for row in front.rows])
    names, counts = np.unique(groups, return_counts=True)
    groups = np.where(np.isin(groups, names[np.argsort(-counts)[: _MOST_GROUPS - 1]]), groups, "Others")
    places = np.array([label(", ".join(_places(row))) for row in front.rows])
    traces: list[dict[str, Any]] = [
        {"name": label("1 unit" if name == "1 units" else name), "x": x[inside], "y": y[inside], "text": places[inside]}
        for name in np.unique(groups).tolist()
        for inside in [groups == name]
    ]
    traces.append({"name": "Best compromise", "x": x[[found.chosen]], "y": y[[found.chosen]], "marker": _STAR})
    layout = {f"{axis}axis": {"title": {"text": label(heading(n, currency))}} for axis, n in (("x", across), ("y", up))}
    title = f"{heading(up).partition(',')[0]} against {heading(across).partition(',')[0].lower()}"
    return chart(title, [{"mode": "markers", "marker": {"size": 8}} | trace for trace in traces], layout)


def _matrix(found: Found) -> Card:
    front, objectives = found.front, list(found.front.legend.objectives)
    balanced = scores(front).min(axis=1) >= 0.5
    traces, layout = [], dict[str, Any](height=170 * len(objectives), showlegend=False)
    count = len(objectives) - 1
    layout["grid"] = {"rows": count, "columns": count, "pattern": "coupled"}
    for row, up in enumerate(objectives[1:]):
        layout[f"yaxis{row + 1 if row else ''}"] = _axis(up, found)
        for column, across in enumerate(objectives[: row + 1]):
            layout[f"xaxis{column + 1 if column else ''}"] = _axis(across, found)
            points = {axis: front.column(name) * factor(name) for axis, name in (("x", across), ("y", up))}
            marker = {"size": 6, "color": np.where(balanced, "#1f7a8c", "#c3cdd5")}
            traces.append(
                points
                | {"xaxis": f"x{column + 1}", "yaxis": f"y{row + 1}", "mode": "markers", "marker": marker, "name": ""}
            )
    note = "The darker designs lie in the better half of every objective's range."
    return chart("Every pair of objectives", traces, layout, note, wide=True)


def _axis(name: str, found: Found) -> dict[str, Any]:
    return {"title": {"text": label(heading(name, found.site.currency)).replace(", ", "<br>")}}
