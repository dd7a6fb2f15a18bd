"""The report of a feeder's power flow, before and after its hybrid units."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ems.models.loading import feeder_origins
from ems.network.assessment import Assessment
from ems.network.units import RATINGS, Operation
from ems.reports.feeder_drawing import Scale, View, drawings
from ems.reports.feeder_words import Table, figure, heading, value_text
from ems.reports.inputs import inputs_section
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.words import number

_SHOWN = (
    *("voltage_min_pu", "voltage_max_pu", "loading_max", "losses_kwh", "source_peak_kw", "source_kwh"),
    *("nonrenewable_share", "emissions_t", "unserved_kwh", "curtailed_kwh", "reserve_h", "spilled_share"),
    *("capital", "npc", "lec"),
)
_UNIT_COLOURS = ("#1f7a8c", "#2e9e6b", "#4a9fd8", "#7b61c4", "#b0578d")


def _cases(found: Assessment) -> dict[str, Operation]:
    planned = "With the units" if found.study.nodes else "With demand response"
    cases = {"Source alone": found.before, planned: found.after, "If demand response is refused": found.refusal}
    return {name: operation for name, operation in cases.items() if operation}


def peak_text(found: Assessment) -> str:
    if found.peak is None:
        return "Dispatch over the recorded period."
    voltage_pu = found.peak.voltage_pu[0]
    node = found.study.feeder.nodes[int(np.nanargmin(voltage_pu))]
    return (
        f"With every load at its peak and the source alone, the feeder loses {number(found.peak.loss_kw[0], 5)} kW "
        f"and its lowest voltage is {np.nanmin(voltage_pu):.4f} pu, at {node}."
    )


def verdicts(found: Assessment) -> list[str]:
    cases = {name: found.violations(operation) for name, operation in _cases(found).items() if operation.flow}
    if cases and not any(cases.values()):
        return ["Voltages and loadings stay within their limits."]
    return [f"{name}: {'; '.join(broken) or 'within the limits'}." for name, broken in cases.items()]


def unit_table(found: Assessment) -> Table | None:
    units = zip(found.study.nodes, found.final.ratings.tolist(), strict=True)
    rows = [(found.study.feeder.nodes[node], *(number(rating, 4) for rating in ratings)) for node, ratings in units]
    return Table("Hybrid units", rows, ("Node", *map(heading, RATINGS))) if rows else None


def operation_table(found: Assessment) -> Table:
    cases, currency = _cases(found), found.study.feeder.site.currency
    rows = [
        (heading(key, currency), *(value_text(key, case.figures[key]) for case in cases.values()))
        for key in _SHOWN
        if any(case.figures.get(key) for case in cases.values())
    ]
    return Table("A year", rows, ("", *cases))


def write_flow_report(path: Path, found: Assessment, *more: Section) -> None:
    site, figures = found.study.feeder.site, found.final.figures
    keys = ("voltage_min_pu", "losses_kwh", *(("units", "nonrenewable_share", "capital") if found.study.nodes else ()))
    headline = [figure(key, figures[key], site.currency) for key in keys if key in figures]
    summary = [table(*each, wide=True) for each in (unit_table(found), operation_table(found)) if each]
    intro = (
        "Each node shows the voltage that lies farthest from nominal in the whole period." if found.final.flow else ""
    )
    sections = [
        Section("The feeder", _drawings(found), intro),
        Section("Figures", summary, " ".join([peak_text(found), *verdicts(found)])),
        Section("Operation", [*_profile(found), *_days(found)]),
        *more,
        inputs_section(feeder_origins(site, with_plant=bool(found.study.nodes)), site.currency),
    ]
    write_page(
        path, site.name, "Power flow and hybrid units" if found.study.nodes else "Power flow", headline, sections
    )


def _drawings(found: Assessment) -> list[Card]:
    views = []
    for name, operation in list(_cases(found).items())[:2]:
        flow, values, overloaded = operation.flow, {}, []
        if flow and flow.failed_step is None:
            values = dict(
                enumerate(np.where(flow.highest_pu - 1 > 1 - flow.lowest_pu, flow.highest_pu, flow.lowest_pu))
            )
            overloaded = np.flatnonzero(flow.loading > 1).tolist()
        units = zip(found.study.nodes, operation.ratings[:, 0], strict=True)
        plant = {node: f"{number(inverter_kw)} kW" for node, inverter_kw in units if inverter_kw}
        note = "; ".join(found.violations(operation)) or ("within its limits" if flow else "")
        views.append(View(name, note[:1].upper() + note[1:], values, plant, overloaded))
    feeder = found.study.feeder
    deviations = [abs(value - 1) for view in views for value in view.values.values()]
    if not deviations:
        return drawings(feeder, None, views[-1:])
    worst = max(float(np.nanmax(deviations)), 1 - max(feeder.network.flow.voltage_min_pu, 0.9))
    return drawings(feeder, Scale("Voltage, pu", 1.0, 1 - worst, "{:.3f}".format), views)


def _profile(found: Assessment) -> list[Card]:
    feeder = found.study.feeder
    order = list(dict.fromkeys(point.node for point in feeder.load_points))
    names = [label(feeder.nodes[node]) for node in order]
    traces: list[dict[str, Any]] = [
        {
            "name": name,
            "x": names,
            "y": case.flow.lowest_pu[order],
            "mode": "markers",
            "marker": {"color": colour, "size": 9},
        }
        for (name, case), colour in zip(_cases(found).items(), ("#9aa8b3", "#1f7a8c"), strict=False)
        if case.flow and case.flow.failed_step is None
    ]
    if not traces:
        return []
    line = {"color": "#c8553d", "dash": "dot", "width": 1.5}
    limit = {"name": "Limit", "x": [names[0], names[-1]], "y": [feeder.network.flow.voltage_min_pu] * 2}
    layout = {"xaxis": {"type": "category"}, "yaxis": {"title": {"text": "pu"}}}
    return [
        chart("Each load point's lowest voltage", [*traces, limit | {"mode": "lines", "line": line}], layout, wide=True)
    ]


def _days(found: Assessment) -> list[Card]:
    """Three days around the heaviest load, and three around the fullest batteries."""
    if found.after is None:
        return []
    study, run = found.study, found.after.run
    period, zone = study.demand.period, study.feeder.site.zone
    count = min(period.steps, round(72 / period.step_h))
    names = [f"Unit at {label(study.feeder.nodes[node])}" for node in study.nodes]
    layers = [(name, run.output_kw[:, at], _UNIT_COLOURS[at % len(_UNIT_COLOURS)]) for at, name in enumerate(names)]
    layers += [("Source", run.source_kw, "#b9c5ce"), ("Cut", run.cut_kw.sum(axis=1), "#e8a317")]
    middles = {"Around the heaviest load": int(period.load_kw.argmax())}
    if study.nodes:
        middles["When the batteries are fullest"] = int(np.convolve(run.stored_kwh, np.ones(count), "same").argmax())
    cards = []
    for title, middle in middles.items():
        first = min(max(0, middle - count // 2), period.steps - count)
        steps = slice(first, first + count)
        times = [
            f"{datetime.fromtimestamp(start_s, zone):%Y-%m-%d %H:%M}" for start_s in period.start_s[steps].tolist()
        ]
        stacked = {"x": times, "stackgroup": "kw", "line": {"width": 0, "shape": "hv"}}
        traces = [
            stacked | {"name": name, "y": kw[steps], "fillcolor": colour} for name, kw, colour in layers if kw.any()
        ]
        cards.append(chart(title, traces, {"yaxis": {"title": {"text": "kW"}}, "hovermode": "x unified"}))
    return cards
