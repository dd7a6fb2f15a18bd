"""The parts of a report that describe one replay. `ems simulate` shows them alone, other commands for their result."""

from pathlib import Path
from typing import Any

import numpy as np

from ems.dispatch.hub import HubSettings
from ems.models.calendar import LocalTime, local_time
from ems.models.lifecycle import Costs, has_costs, parts, yearly_costs
from ems.models.period import Floats
from ems.replay.result import Result
from ems.replay.survival import survival
from ems.reports.controller import fuzzy_cards
from ems.reports.day_map import day_hour_map
from ems.reports.inputs import inputs_section
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.words import figure, number, parameter_rows, period_text, plant_rows, sentence, summary_rows
from ems.strategies.base import Strategy

COLOURS = {
    "PV": "#e8a317",
    "Wind": "#4a9fd8",
    "Generator": "#c8553d",
    "Import": "#7b61c4",
    "Battery out": "#2e9e6b",
    "Unserved": "#e0245e",
    "Battery in": "#93d1b3",
    "Export": "#bfb1e6",
    "Spilled": "#c3ccd3",
    "Load": "#17232e",
}
_COST_COLOURS = ("#1f7a8c", "#e8a317", "#7d8b96", "#c8553d", "#2e9e6b")
_COST_NAMES = ("Capital", "Replacement", "Upkeep", "Fuel and grid", "Salvage")


def write_replay_report(path: Path, result: Result, name: str, strategy: Strategy) -> None:
    subtitle = f"Replay under {name}: {period_text(result.site, result.period)}"
    write_page(path, result.site.name, subtitle, headline(result), replay_sections(result, strategy))


def headline(result: Result) -> list[tuple[str, str, str]]:
    keys = ("lec", "npc", "operating_cost", "renewable_share", "lolp")
    return [figure(key, result.summary[key], result.site.currency) for key in keys if key in result.summary]


def replay_sections(result: Result, strategy: Strategy) -> list[Section]:
    local = local_time(result.period.start_s, result.site.zone)
    flows = _flows_kw(result)
    topics = summary_rows(result.summary, result.site.currency)
    costs = [table(topic, topics[topic]) for topic in ("Cost of the period", "Life-cycle cost") if topic in topics]
    controller = [_states(result)]
    if strategy.parameters:
        controller.append(table("Parameters in force", parameter_rows(strategy.parameters)))
    fuzzy = isinstance(strategy.policy.settings, HubSettings) and strategy.planner is None
    if fuzzy and any(unit.rated_kw for unit in result.site.generators):
        controller += fuzzy_cards(strategy.policy.settings)
    overview = [table("Equipment", plant_rows(result.site)), table("Indices", topics["Indices"])]
    return [
        Section("Plant", overview, " ".join(result.notes)),
        Section("Energy", [_monthly(result, flows, local), table("Totals", topics["Energy"])]),
        Section("Cost", costs + _life_cycle(result)),
        Section("Operation", [*_weeks(result, flows, local), *_charge_map(result, local)]),
        Section("Outages", _outages(result, strategy)),
        Section("Controller", controller),
        inputs_section(result.period.origins, result.site.currency),
    ]


def _flows_kw(result: Result) -> dict[str, Floats]:
    """Sources positive and uses negative, so that they add up to the load."""
    record = result.record
    pv_kw = result.period.pv_kw(result.site)
    flows = {
        "PV": pv_kw,
        "Wind": result.renewable_kw - pv_kw,
        "Generator": record.generator_kw,
        "Import": np.maximum(record.grid_kw, 0.0),
        "Battery out": np.maximum(record.battery_kw, 0.0),
        "Unserved": record.unserved_kw,
        "Battery in": np.minimum(record.battery_kw, 0.0),
        "Export": np.minimum(record.grid_kw, 0.0),
        "Spilled": -record.spilled_kw,
    }
    return {name: power_kw for name, power_kw in flows.items() if np.abs(power_kw).max() > 1e-6}


def bars(name: str, x: Any, y: Any, colour: str) -> dict[str, Any]:
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": {"color": colour}}


def line(name: str, x: Any, y: Any, colour: str | None, shape: str = "linear") -> dict[str, Any]:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": 1.6, "shape": shape}}


def _monthly(result: Result, flows: dict[str, Floats], local: LocalTime) -> Card:
    months, index, counts = np.unique(local.month, return_inverse=True, return_counts=True)
    # A year in UTC reaches an hour or two into a thirteenth month of site time.
    shown = counts * result.period.step_h >= min(24, counts.max() * result.period.step_h)
    names = [f"{month:%b %y}" for month in months[shown].astype("datetime64[M]").tolist()]

    def energy_kwh(power_kw: Floats) -> Any:
        return np.bincount(index, power_kw)[shown] * result.period.step_h

    traces = [bars(name, names, energy_kwh(power_kw), COLOURS[name]) for name, power_kw in flows.items()]
    traces.append(line("Load", names, energy_kwh(result.period.load_kw), COLOURS["Load"]) | {"mode": "lines+markers"})
    layout = {"barmode": "relative", "hovermode": "x unified", "height": 440, "xaxis": {"type": "category"}}
    layout["yaxis"] = {"title": {"text": "kWh"}, "hoverformat": ",.0f"}
    return chart("Energy by month", traces, layout, "Sources above the axis; below it, where the surplus went.")


def _life_cycle(result: Result) -> list[Card]:
    site = result.site
    if not has_costs(site):
        return []
    every = list(parts(site, result.usage))
    yearly = np.sum([yearly_costs(part, site.economics) for part in every], axis=0)
    present = np.sum([yearly_costs(part, site.economics, discounted=True) for part in every], axis=(0, 1))
    years = np.arange(site.economics.years + 1)
    traces = [bars(name, years, row, c) for name, row, c in zip(_COST_NAMES, yearly, _COST_COLOURS, strict=True)]
    traces.append(line("Present cost so far", years, np.cumsum(present), COLOURS["Load"]))
    layout = {"barmode": "relative", "hovermode": "x unified", "xaxis": {"title": {"text": "Year"}}}
    layout["yaxis"] = {"title": {"text": label(site.currency)}, "hoverformat": ",.0f"}
    note = f"Bars are in today's prices. The line is discounted at {number(site.economics.real_rate * 100)}% a year."
    rows = []
    for part in result.summary["parts"]:
        costs = [part[kind] for kind in Costs._fields]
        life = "" if part["life_years"] is None else number(part["life_years"])
        rows.append([part["name"], life, *(f"{round(cost):,}" for cost in (*costs, sum(costs)))])
    return [
        chart("Cash flow", traces, layout, note, wide=True),
        table(f"Present cost by part, {site.currency}", rows, ["", "Life, years", *_COST_NAMES, "Total"], wide=True),
    ]


def _weeks(result: Result, flows: dict[str, Floats], local: LocalTime) -> list[Card]:
    period = result.period
    week = (local.day - local.day[0]) // 7
    net_kw = np.bincount(week, period.load_kw - result.renewable_kw) / np.maximum(np.bincount(week), 1)
    whole = net_kw[: max(1, int(period.hours // 168))]
    chosen = {int(whole.argmin()): "The week with most to spare", int(whole.argmax()): "The hardest week"}
    cards = []
    for index, title in reversed(chosen.items()):
        steps = week == index
        times = np.datetime_as_string((period.start_s + local.offset_s)[steps].astype("datetime64[s]"), "m")
        traces: list[dict[str, Any]] = []
        for name, power_kw in flows.items():
            area = {
                "mode": "lines",
                "stackgroup": "uses" if power_kw.min() < -1e-6 else "sources",
                "fillcolor": COLOURS[name],
            }
            traces.append({"name": name, "x": times, "y": power_kw[steps], "line": {"width": 0, "shape": "hv"}, **area})
        traces.append(line("Load", times, period.load_kw[steps], COLOURS["Load"], "hv"))
        if result.site.batteries:
            soc = line("Charge level", times, 100 * result.soc[steps], COLOURS["Battery out"])
            traces.append(soc | {"yaxis": "y2"})
        if result.site.grid:
            price = line("Buy price", times, period.buy_per_kwh[steps], COLOURS["Import"], "hv")
            traces.append(price | {"yaxis": "y3"})
        layout = {
            "height": 430,
            "hovermode": "x unified",
            "xaxis": {"anchor": "free", "position": 0},
            "yaxis": {"domain": [0.3, 1], "title": {"text": "kW"}, "hoverformat": ",.1f"},
            "yaxis2": {"domain": [0, 0.24], "range": [0, 103], "ticksuffix": "%", "hoverformat": ".0f"},
            "yaxis3": {"overlaying": "y2", "side": "right", "showgrid": False, "zeroline": False, "nticks": 4},
        }
        cards.append(chart(title if len(whole) > 1 else "Power flows", traces, layout, wide=True))
    return cards


def _charge_map(result: Result, local: LocalTime) -> list[Card]:
    if not any(unit.capacity_kwh for unit in result.site.batteries):
        return []
    scale = [[0, "#f6faf5"], [0.5, "#6cc09a"], [1, "#0d4a45"]]
    heat = {"zmin": 0, "zmax": 100, "colorscale": scale}
    return [day_hour_map("Charge level, by day and hour", local, np.round(100 * result.soc), "%", heat)]


def _outages(result: Result, strategy: Strategy) -> list[Card]:
    if result.site.grid is None:
        return []
    curve = survival(result, strategy.policy).curve()
    trace = line("Carried", list(curve), [100 * share for share in curve.values()], "#1f7a8c")
    trace |= {"hovertemplate": "%{x} h: %{y:.1f}%<extra></extra>"}
    hours = {
        "type": "log",
        "tickvals": [1, 2, 4, 8, 12, 24, 48, 72, 168],
        "title": {"text": "Length of the outage, hours"},
    }
    note = (
        f"The critical load is {result.site.load.critical_share:.0%} of demand. An outage is started in every hour, "
        "with the battery as the replay left it, and with fuel unlimited."
    )
    layout = {"xaxis": hours, "yaxis": {"range": [-2, 104], "ticksuffix": "%"}}
    return [chart("Probability of carrying the critical load", [trace], layout, note, wide=True)]


def _states(result: Result) -> Card:
    hours = result.summary["state_hours"]
    trace = bars("", list(hours.values()), list(map(sentence, hours)), "#1f7a8c")
    trace |= {"orientation": "h", "texttemplate": "%{x:,.0f} h", "textposition": "auto", "hoverinfo": "skip"}
    return chart("Time in each state", [trace], {"yaxis": {"autorange": "reversed", "ticksuffix": " "}, "height": 400})
