"""The report of a feeder's reliability, before and after its hub."""

from pathlib import Path

from ems.models.loading import feeder_origins
from ems.network.indices import Reliability
from ems.network.reliability import Findings
from ems.reports.feeder_drawing import Scale, View, drawings
from ems.reports.feeder_words import decimals, figure, heading, hub_table, load_point_table, method_text, system_table
from ems.reports.inputs import inputs_section
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.words import number

_TERMS = (
    "For the average customer, SAIFI counts interruptions and SAIDI the hours without supply. CAIDI is the length of "
    "one interruption, and ASAI the share of time with supply."
)


def write_reliability_report(path: Path, findings: Findings, *more: Section) -> None:
    site, system = findings.feeder.site, findings.final.system()
    headline = [figure(key, system[key], site.currency) for key in ("saifi", "saidi", "ens_mwh")]
    if findings.hub:
        headline.append(("Hub at", findings.feeder.network.hub.node or "", ""))
        headline += [figure("npc", npc, site.currency)] if (npc := findings.hub.figures["npc"]) else []
    summary = [table(*system_table(findings), note=_TERMS)]
    if hub := hub_table(findings):
        summary.append(table(*hub, note="Its costs are those of standing by and of running islands."))
    sections = [
        Section("The feeder", _drawings(findings), "Each load point shows its hours without supply in a year."),
        Section("Indices", summary),
        *more,
        Section("Load points", [_bars(findings), table(*load_point_table(findings), wide=True)]),
        inputs_section(feeder_origins(site, with_plant=findings.hub is not None), site.currency),
    ]
    write_page(path, site.name, f"Reliability: {method_text(findings)}", headline, sections)


def _drawings(findings: Findings) -> list[Card]:
    feeder = findings.feeder

    def view(title: str, reliability: Reliability, plant: dict[int, str]) -> View:
        hours: dict[int, float] = {}
        for point, indices in zip(feeder.load_points, reliability.load_points().values(), strict=True):
            hours[point.node] = max(hours.get(point.node, 0.0), indices["saidi"])
        return View(title, f"SAIDI {number(reliability.system()['saidi'], 4)} h a year", hours, plant)

    views = [view("Without a hub" if findings.hub else "Outage time", findings.without_hub, {})]
    if findings.hub and (name := feeder.network.hub.node):
        views.append(view(f"With the hub at {name}", findings.final, {feeder.nodes.index(name): "Hub"}))
    every = [hours for each in views for hours in each.values.values()]
    places = decimals(max(every), 3)
    return drawings(feeder, Scale("Outage time", min(every), max(every), lambda hours: f"{hours:,.{places}f} h"), views)


def _bars(findings: Findings) -> Card:
    cases = [("Without the hub", findings.without_hub, "#b9c5ce")] if findings.hub else []
    traces = []
    for name, reliability, colour in (*cases, ("With the hub", findings.final, "#1f7a8c")):
        points = reliability.load_points()
        errors = [indices.get("standard_error", {}).get("saidi", 0.0) for indices in points.values()]
        traces.append(
            {
                "type": "bar",
                "name": name if findings.hub else "",
                "x": list(map(label, points)),
                "y": [round(indices["saidi"], 4) for indices in points.values()],
                "error_y": {"array": errors, "visible": any(errors), "thickness": 1, "width": 2, "color": "#44535f"},
                "marker": {"color": colour},
            }
        )
    layout = {"xaxis": {"type": "category"}, "yaxis": {"title": {"text": heading("saidi")}}}
    return chart("Hours without supply", traces, layout, wide=True)
