"""A quantity as colours, with a column for each day and a row for each hour."""

from typing import Any

import numpy as np

from ems.models.calendar import LocalTime
from ems.models.period import Floats
from ems.reports.page import Card, chart, label

_MAX_DAYS = 1100


def day_hour_map(
    title: str, local: LocalTime, values: Floats, unit: str, style: dict[str, Any], note: str = ""
) -> Card:
    day = local.day - local.day.min()
    shown = day < _MAX_DAYS
    days = int(day[shown].max()) + 1
    cell = (local.minute // 60 * days + day)[shown]
    counts = np.bincount(cell, minlength=24 * days)
    means = np.bincount(cell, values[shown], 24 * days) / np.where(counts, counts, np.nan)
    heat = {
        "type": "heatmap",
        "x": np.datetime_as_string((local.day.min() + np.arange(days)).astype("datetime64[D]")),
        "z": means.reshape(24, days),
        "colorbar": {"thickness": 10, "outlinewidth": 0, "ticksuffix": label(unit)},
        "hovertemplate": f"%{{x}}, %{{y}}:00<br>%{{z:.3~r}}{label(unit)}<extra></extra>",
    }
    layout: dict[str, dict[str, Any]] = {
        "xaxis": {"showgrid": False},
        "yaxis": {"title": {"text": "Hour"}, "dtick": 6, "zeroline": False},
    }
    if days < 15:
        layout["xaxis"] |= {"dtick": 86_400_000}
    return chart(title, [heat | style], layout, note, wide=True)
