"""Pictures of the fuzzy level, drawn from the reference evaluator."""

import numpy as np

from ems.dispatch.hub import HubSettings
from ems.reports.page import Card, chart


def fuzzy_cards(hub: HubSettings) -> list[Card]:
    from ems.dispatch.fuzzy_reference import load_factor, memberships

    x = np.linspace(0.0, 1.0, 41)
    sets = [{"name": name, "x": x, "y": y, "mode": "lines", "fill": "tozeroy"} for name, y in memberships(x).items()]
    surface = {
        "type": "contour",
        "x": x * hub.net_scale_kw,
        "y": 100 * x,
        "z": 100 * load_factor([rule for row in hub.rules for rule in row], x[None, :], x[:, None]),
        "contours": {"start": 10, "end": 90, "size": 10},
        "line": {"width": 0},
        "colorscale": [[0, "#fdf6ef"], [0.5, "#eda263"], [1, "#8f2f1d"]],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "ticksuffix": "%"},
        "hovertemplate": "%{x:.0f} kW, %{y:.0f}% discharged<br>generator at %{z:.0f}%<extra></extra>",
    }
    return [
        chart(
            "Fuzzy sets",
            sets,
            {"xaxis": {"title": {"text": "Input"}}, "yaxis": {"title": {"text": "Membership"}}},
            "The same three sets divide both inputs: scaled net load, and depth of discharge.",
        ),
        chart(
            "Control surface",
            [surface],
            {"xaxis": {"title": {"text": "Net load, kW"}}, "yaxis": {"title": {"text": "Depth of discharge, %"}}},
            "The generator's load factor under the nine rules, before the price gate and minimum load.",
        ),
    ]
