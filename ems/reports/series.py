"""The report of `ems inspect`: one series as it is read, drawn so that a wrong column or a shifted hour shows."""

from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

import numpy as np

from ems.errors import InputError
from ems.models.calendar import LocalTime, local_time
from ems.reports.day_map import day_hour_map
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.words import Row, number
from ems.series.align import means
from ems.series.recording import Recording
from ems.series.selection import Choice, select
from ems.series.series import DAY_S, HOUR_S, Floats, Ints, Series

_OWN = "#1f7a8c"
_MOST_POINTS = 3000
_MOST_OTHERS = 6
_MOST_STEPS = 2_000_000


def series_rows(summary: dict[str, Any]) -> list[Row]:
    """How it was read, for the terminal too."""
    step, unit = summary["step_minutes"], summary["unit"] or ""
    rows = [
        ("Format", summary["format"] + (", a typical year" if summary["typical_year"] else "")),
        ("Column", summary["column"]),
        ("Quantity", summary["quantity"] or "not stated"),
        ("Unit in the file", summary["written_unit"]),
        ("Timestamps", summary["stamps"]),
        ("Intervals", f"{summary['intervals']:,}, " + (f"of {step:g} minutes" if step else "of uneven length")),
        ("First start", summary["first_start_utc"] or "in no particular year"),
        *([("Last start", summary["last_start_utc"])] if summary["last_start_utc"] else []),
        *((name.capitalize(), f"{summary[name]:,.6g} {unit}") for name in ("mean", "min", "max")),
        ("Empty values", f"{summary['missing_values']:,}"),
        ("Absent rows", f"{summary['absent_intervals']:,}"),
    ]
    if summary["energy_kwh"] is not None:
        rows.append(("Energy", f"{summary['energy_kwh']:,.1f} kWh"))
    if summary["yearly_total"] is not None:
        rows.append(("In a year at this mean", f"{number(summary['yearly_total'], 4)} {summary['yearly_unit']}"))
    if summary["longest_gap_minutes"]:
        rows.append(("Longest gap", f"{summary['longest_gap_minutes']:,g} minutes"))
    if summary["latitude"] is not None:
        rows.append(("Location", f"{summary['latitude']:g}, {summary['longitude']:g}"))
    return rows


COLUMN_HEADER = ("Name", "Quantity", "Read as")


def column_rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    return [(each["name"], each["quantity"] or "", each["unit"] or "") for each in summary["columns"]]


def write_series_report(
    path: Path, recording: Recording, series: Series, summary: dict[str, Any], zone: tzinfo
) -> None:
    span_s = int(series.end_s[-1] - series.start_s[0])
    step_s = max(min(series.step_s or HOUR_S, HOUR_S), 300, -(-span_s // _MOST_STEPS))
    start_s = np.arange(
        series.start_s[0] - (0 if series.step_s else series.start_s[0] % step_s), series.end_s[-1], step_s
    )
    values = means(series, start_s, step_s)
    local = local_time(start_s, cast(ZoneInfo, zone))  # a fixed offset serves as well
    headline = [(name.capitalize(), number(summary[name], 4), series.unit) for name in ("mean", "max")]
    if summary["yearly_total"] is not None:
        headline.insert(0, ("In a year at this mean", number(summary["yearly_total"], 4), summary["yearly_unit"]))
    style = {"colorscale": [[0, "#dcecef"], [0.5, "#58aebd"], [1, "#10303f"]]}
    note = "A band that jumps by an hour in spring and autumn follows the sun, not this clock. White is a gap."
    drawn = [
        _course(series, start_s + local.offset_s, values),
        _mean_day(recording, series, start_s, step_s, local),
        day_hour_map("By day and hour", local, values, f" {series.unit}", style, note),
    ]
    read = [
        table("This series", series_rows(summary)),
        table("Columns", column_rows(summary), COLUMN_HEADER, text=True),
    ]
    warnings = (
        [table("To check", [[note[0].upper() + note[1:]] for note in summary["notes"]], wide=True)]
        if summary["notes"]
        else []
    )
    sections = [Section("Course", [*warnings, *drawn], f"Times are in {zone}."), Section("How it was read", read)]
    subtitle = f"{series.name}, in {summary['written_unit']}; timestamps: {summary['stamps']}"
    write_page(path, Path(recording.source).name, subtitle, headline, sections, "The figures are the file's own.")


def _steps(name: str, x: Any, y: Floats, colour: str | None, width: float = 1.6) -> dict[str, Any]:
    return {
        "name": label(name),
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": colour, "width": width, "shape": "hv"},
    }


def _course(series: Series, wall_s: Ints, values: Floats) -> Card:
    """A long series is drawn as the mean of each stretch, within its least and greatest."""
    firsts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    times = np.datetime_as_string(wall_s[firsts].astype("datetime64[s]"), "m")
    counts = np.add.reduceat(~np.isnan(values), firsts, dtype=np.int64)
    mean = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(counts, counts, np.nan)
    traces = [_steps("Mean", times, mean, _OWN, 1.2)]
    if len(firsts) < len(values):
        extremes = (("Least", np.fmin), ("Greatest", np.fmax))
        traces = [
            _steps(name, times, each.reduceat(values, firsts), "#b5d9e0", 0.8) for name, each in extremes
        ] + traces
    layout = {"hovermode": "x unified", "showlegend": len(traces) > 1}
    return chart("The whole file", traces, layout | {"yaxis": {"title": {"text": label(series.unit)}}}, wide=True)


def _mean_day(recording: Recording, series: Series, start_s: Ints, step_s: int, local: LocalTime) -> Card:
    minutes, slot = np.unique(local.minute, return_inverse=True)

    def day(each: Series) -> Floats:
        values = means(each, start_s, step_s)
        counts = np.bincount(slot, ~np.isnan(values))
        mean = np.bincount(slot, np.nan_to_num(values)) / np.where(counts, counts, np.nan)
        return np.append(mean, mean[-1])

    hours = np.append(minutes / 60, DAY_S / HOUR_S)
    traces = [_steps(series.name, hours, day(series), _OWN, 3)]
    traces += [_steps(other.name, hours, day(other), None, 1.2) for other in _like(recording, series)]
    layout = {
        "hovermode": "x unified",
        "showlegend": True,
        "xaxis": {"title": {"text": "Hour"}, "dtick": 3, "range": [0, 24]},
        "yaxis": {"title": {"text": label(series.unit)}, "rangemode": "tozero"},
    }
    note = "Sun and PV peak at solar noon, and a load rises when people do."
    if len(traces) > 1:
        note += " The thin lines are the file's other columns in this unit."
    return chart("The mean day", traces, layout, note, wide=True)


def _like(recording: Recording, series: Series) -> list[Series]:
    alike = [each for each in recording.columns if each.unit and each.unit.label == series.unit]
    others = []
    for column in [each for each in alike if each.full_name != series.name][:_MOST_OTHERS]:
        with suppress(InputError):
            others.append(select(recording, Choice(column.full_name), None))
    return others
