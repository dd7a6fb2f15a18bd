"""Strategies side by side, as a table and as a report."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ems.models.calendar import local_time
from ems.replay.compare import Comparison
from ems.replay.result import Result
from ems.reports.inputs import inputs_section
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.replay import bars, line
from ems.reports.words import money, number, period_text


def comparison_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, dearest first."""

    def row(name: str, figures: Mapping[str, Any], captured: float | None = None) -> list[str]:
        amounts = (number(figures[key]) for key in ("battery_cycles", "fuel_l", "unserved_kwh"))
        return [name, money(figures["operating_cost"]), "" if captured is None else f"{captured:.1%}", *amounts]

    currency = comparison.no_battery.site.currency
    header = ["Strategy", f"Operating cost, {currency}", "Saving captured", "Cycles", "Fuel, L", "Unserved, kWh"]
    rows = [row(name, result.summary, comparison.saving_captured(name)) for name, result in _ranked(comparison)]
    return header, [row("no battery", comparison.no_battery.summary), *rows, row("perfect", asdict(comparison.perfect))]


def remarks(comparison: Comparison) -> list[str]:
    said = [f"{name}: {note}." for name, result in comparison.strategies.items() for note in result.notes]
    if comparison.perfect.relaxed:
        said.append(
            f"perfect is a relaxed bound that no plant can reach: it {'; it '.join(comparison.perfect.relaxed)}."
        )
    if any(result.usage.unserved_kwh for result in (comparison.no_battery, *comparison.strategies.values())):
        said.append("Unserved energy costs nothing in the operating cost, so read the two together.")
    return said


def _ranked(comparison: Comparison) -> list[tuple[str, Result]]:
    return sorted(comparison.strategies.items(), key=lambda item: -item[1].summary["operating_cost"])


def write_comparison_report(path: Path, comparison: Comparison) -> None:
    site, period = comparison.no_battery.site, comparison.no_battery.period
    without = comparison.no_battery.summary["operating_cost"]
    name, best = _ranked(comparison)[-1]
    headline = [
        ("Cheapest strategy", name, ""),
        ("Its saving", money(without - best.summary["operating_cost"]), site.currency),
    ]
    if (captured := comparison.saving_captured(name)) is not None:
        headline.append(("Of the saving with perfect foresight", number(100 * captured), "%"))
    header, rows = comparison_table(comparison)
    intro = "Savings are against the same site without its battery. Perfect foresight knows the whole period."
    costs = [table("Results", rows, header, " ".join(remarks(comparison)), wide=True), _savings(comparison)]
    sections = [
        Section("Cost", costs, intro),
        Section("Operation", [_charge_levels(comparison)] if best.site.batteries else []),
        inputs_section(period.origins, site.currency),
    ]
    write_page(path, site.name, f"Strategies compared: {period_text(site, period)}", headline, sections)


def _savings(comparison: Comparison) -> Card:
    without = comparison.no_battery.summary["operating_cost"]
    costs = {name: result.summary["operating_cost"] for name, result in _ranked(comparison)}
    costs["perfect"] = comparison.perfect.operating_cost
    trace = bars("", [without - cost for cost in costs.values()], list(costs), "")
    trace |= {"orientation": "h", "texttemplate": "%{x:,.0f}", "hoverinfo": "skip"}
    trace["marker"] = {"color": ["#1f7a8c"] * len(comparison.strategies) + ["#c3ccd3"]}
    currency = label(comparison.no_battery.site.currency)
    layout = {"xaxis": {"title": {"text": currency}}, "yaxis": {"autorange": "reversed", "ticksuffix": " "}}
    return chart("Saving over the period", [trace], layout, wide=True)


def _charge_levels(comparison: Comparison) -> Card:
    """In the week in which the strategies differ most."""
    site, period = comparison.no_battery.site, comparison.no_battery.period
    local = local_time(period.start_s, site.zone)
    week = (local.day - local.day.min()) // 7
    apart = np.ptp([result.soc for result in comparison.strategies.values()], axis=0)
    steps = week == np.bincount(week, apart).argmax()
    times = np.datetime_as_string((period.start_s + local.offset_s)[steps].astype("datetime64[s]"), "m")
    traces = [line(name, times, 100 * result.soc[steps], None) for name, result in _ranked(comparison)]
    if site.grid:
        traces.append(line("Buy price", times, period.buy_per_kwh[steps], "#17232e", "hv") | {"yaxis": "y2"})
    layout = {
        "height": 440,
        "hovermode": "x unified",
        "xaxis": {"anchor": "free", "position": 0},
        "yaxis": {"domain": [0.3 if site.grid else 0, 1], "ticksuffix": "%", "hoverformat": ".0f"},
        "yaxis2": {"domain": [0, 0.22], "title": {"text": f"{label(site.currency)}/kWh"}},
    }
    return chart("Charge level in the week where the strategies differ most", traces, layout, wide=True)
