"""A plan in words and tables, for the terminal, and as a report."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ems.planning.days import HOURS, duration_curves, duration_errors, named_rows
from ems.planning.menus import Item
from ems.planning.study import Study
from ems.reports.page import Card, Section, chart, label, table, write_page
from ems.reports.replay import COLOURS, bars, headline, line, replay_sections
from ems.reports.words import figure, number, period_text
from ems.strategies.registry import strategy_for

_MOST_DAYS_DRAWN = 16
_POOR_FIT = 0.1
_CURVE_COLOURS = ("#17232e", "#e8a317", "#4a9fd8", "#2e9e6b", "#c8553d", "#7b61c4")
# The name, the schedule's column, and the sign of the part of it that is drawn.
_FLOWS = (
    ("Generator", "generator_kw", 1),
    ("Import", "grid_kw", 1),
    ("Battery out", "battery_kw", 1),
    ("Unserved", "unserved_kw", 1),
    ("Battery in", "battery_kw", -1),
    ("Export", "grid_kw", -1),
)


class Listing(NamedTuple):
    title: str
    rows: list[list[str]]
    header: list[str]


def title(study: Study) -> str:
    planned = study.planned
    days = f"{len(planned.days)} day{'s' * (len(planned.days) != 1)}"
    return f"{study.brief.planning.method} plan on {days}, gap {planned.outcome.gap:.2%} after {planned.seconds:.0f} s"


def notes(study: Study) -> Iterator[str]:
    """What the planner should know before trusting the result."""
    brief, planned, site = study.brief, study.planned, study.brief.site
    yield from study.remarks
    if planned.outcome.gap > brief.planning.gap + 1e-6:
        yield f"Time ran out: a plan up to {planned.outcome.gap:.1%} cheaper may exist. More --time-limit narrows that."
    if missed := study.first_check.missed:
        summary = study.first_check.result.summary
        figures = ", ".join(f"{n} is {number(summary[n])} against {number(brief.limits[n].value)}" for n in missed)
        mend = "Sizes were raised until the limits held."
        if study.final.missed:
            mend = "Larger sizes did not mend that: try another --strategy, more --days or wider menus."
        yield f"In the replay of the planned sizes under {site.dispatch.strategy}, {figures}. {mend}"
    cost = planned.outcome.objective
    if (dearer := (study.replayed_cost(study.first_check) - cost) / (abs(cost) or np.inf)) > _POOR_FIT:
        mend = "Try another --strategy, ems tune on the written site, or more --days."
        yield f"The replay under {site.dispatch.strategy} costs {dearer:.0%} more than planned. {mend}"
    for item in brief.items:
        if len(item.sizes) > 2 and study.final.sizes[item.path] == item.sizes[-1]:
            yield f"{item.path} is at the top of its menu, so a wider one may be cheaper."
    errors = duration_errors(site, study.history, planned.days)
    if poor := [f"{name} by {error:.0%}" for name, error in errors.items() if error > _POOR_FIT]:
        more = "--scenarios" if planned.worth else "--days"
        yield f"The plan's days miss the duration curve of {', '.join(poor)}. More {more} would fit better."
    if planned.worth and planned.worth.eev is None:
        yield "There is no VSS: the design for mean days cannot meet the limits, or time ran out."
    if planned.worth and planned.worth.ws is None:
        yield "There is no EVPI: time ran out. A longer --time-limit gives it."
    if study.history.dates.size < 360:
        yield f"The data cover {study.history.dates.size} days, which were taken to stand for the whole year."
    if any(unit.fuel_price_per_l == 0 for unit in site.generators):
        yield "A generator has no fuel_price_per_l, so its fuel was taken to be free."
    yield from study.final.result.notes


def listings(study: Study) -> list[Listing]:
    planned, currency, worth = study.planned, study.brief.site.currency, study.planned.worth
    designs = {"Planned": planned.sizes} | (
        {"Raised": study.final.sizes} if study.final is not study.first_check else {}
    )
    designs |= {"For mean days": worth.mean_sizes} if worth and worth.mean_sizes else {}
    sizes = [
        [item.path, _menu(item), *(f"{number(each[item.path], 5)} {item.measure}" for each in designs.values())]
        for item in study.brief.items
    ]
    result = [Listing("Sizes", sizes, ["", "Menu", *designs]), _comparison(study)]
    if worth:
        costs = {
            "With perfect information (WS)": worth.ws,
            "Stochastic plan (RP)": worth.rp,
            "Design for mean days (EEV)": worth.eev,
            "Value of the stochastic solution (VSS)": worth.vss,
            "Value of perfect information (EVPI)": worth.evpi,
        }
        rows = [[name, "n/a" if cost is None else number(cost)] for name, cost in costs.items()]
        heading = f"Uncertainty, with unserved energy at {number(worth.unserved_cost_per_kwh)} {currency}/kWh"
        result.append(Listing(heading, rows, ["Expected cost", f"{currency} a year"]))
    return result


def _menu(item: Item) -> str:
    if len(item.sizes) <= 4:
        return ", ".join(number(size, 5) for size in item.sizes) if len(item.sizes) > 1 else "fixed"
    return f"{len(item.sizes)} sizes, {number(item.sizes[0], 5)} to {number(item.sizes[-1], 5)}"


def _comparison(study: Study) -> Listing:
    planned, currency = study.planned, study.brief.site.currency
    load_kwh, unserved_kwh = planned.yearly_kwh("load_kw"), planned.yearly_kwh("unserved_kw")
    own = {
        "capital": planned.capital,
        "lec": planned.outcome.objective / (load_kwh - unserved_kwh or np.nan),
        "lolp": unserved_kwh / (load_kwh or 1.0),
        "fuel_l": planned.fuel_l,
        "import_kwh": planned.yearly_kwh("grid_kw"),
        "export_kwh": planned.yearly_kwh("grid_kw", -1),
        "spilled_kwh": planned.yearly_kwh("spilled_kw"),
    }
    checks = {"Replayed": study.first_check} | ({"Raised": study.final} if study.final is not study.first_check else {})
    costs = (planned.outcome.objective, *map(study.replayed_cost, checks.values()))
    rows = [[f"Yearly cost, {currency}", *map(number, costs)]]
    for key, amount in own.items():
        yearly = key.endswith(("_l", "_kwh"))
        replayed = (c.result.summary[key] / (study.brief.period_years if yearly else 1) for c in checks.values())
        amounts = [amount, *replayed]
        if max(map(abs, amounts)) > 1e-6 or key == "lolp":
            shown = [figure(key, each, currency) for each in amounts]
            rows.append([f"{shown[0][0]}, {shown[0][2]}{' a year' * yearly}", *(text for _, text, _ in shown)])
    return Listing(
        f"The plan beside its replay under {study.brief.site.dispatch.strategy}", rows, ["", "Planned", *checks]
    )


def write_plan_report(path: Path, study: Study) -> None:
    result = study.final.result
    sizes, *others = (table(*listing) for listing in listings(study))
    remarks = [table("Notes", [[note] for note in said], wide=True)] if (said := list(notes(study))) else []
    intro = (
        "The plan knows each of its days in advance and ends each as it began. The replay runs the recorded period "
        f"under a real controller ({period_text(result.site, result.period)}); the sections from Plant on describe it."
    )
    sections = [
        Section("Plan", [sizes, *others, *remarks], intro),
        Section("Planned days", [_schedules(study), _durations(study), _weights(study)]),
        *replay_sections(result, strategy_for(result.site)),
    ]
    gap = ("Gap to the best plan", number(100 * study.planned.outcome.gap, 2), "%")
    subtitle = title(study)
    write_page(path, result.site.name, subtitle[0].upper() + subtitle[1:], [*headline(result), gap], sections)


def _schedules(study: Study) -> Card:
    planned = study.planned
    heaviest = np.argsort([-day.weight for day in planned.days], kind="stable")
    drawn = sorted({*heaviest[: _MOST_DAYS_DRAWN - 1].tolist(), int(heaviest[-1])})
    hours = np.arange(len(drawn) * HOURS) + 0.5

    def column(name: str) -> np.ndarray:
        return np.concatenate([planned.schedules[at][name] for at in drawn])

    flows = [("Renewables", column("renewable_kw"), COLOURS["PV"])]
    flows += [(name, sign * np.maximum(sign * column(key), 0.0), COLOURS[name]) for name, key, sign in _FLOWS]
    flows += [("Spilled", -column("spilled_kw"), COLOURS["Spilled"])]
    traces = [bars(name, hours, kw, colour) for name, kw, colour in flows if np.abs(kw).max() > 1e-6]
    traces.append(line("Load", hours, column("load_kw"), COLOURS["Load"], "hvh"))
    ticks = {"tickvals": HOURS * np.arange(len(drawn)), "ticktext": [planned.days[at].name for at in drawn]}
    layout = {"barmode": "relative", "bargap": 0, "height": 430, "hovermode": "x unified"}
    layout |= {"xaxis": ticks | {"showgrid": True}, "yaxis": {"title": {"text": "kW"}, "hoverformat": ",.1f"}}
    note = f"The {len(drawn) - 1} days of most weight, and the one of least." if len(drawn) < len(planned.days) else ""
    return chart("Optimal operation, day by day", traces, layout, note, wide=True)


def _durations(study: Study) -> Card:
    site, days = study.brief.site, study.planned.days
    errors, traces = duration_errors(site, study.history, days), []
    for at, (name, row) in enumerate(named_rows(site).items()):
        recorded, rebuilt = duration_curves(study.history, days, row)
        shown = np.linspace(0, len(recorded) - 1, 300).astype(int)
        text, colour = label(f"{name}: {errors[name]:.1%} apart"), _CURVE_COLOURS[at % len(_CURVE_COLOURS)]
        for curve, dash in ((recorded, "solid"), (rebuilt, "dot")):
            trace = line(text, 100 * shown / len(recorded), 100 * curve[shown] / (recorded[0] or 1.0), colour)
            trace["line"]["dash"] = dash
            traces.append(trace | {"legendgroup": str(at), "showlegend": dash == "solid"})
    layout = {"xaxis": {"title": {"text": "Share of the time"}, "ticksuffix": "%"}, "yaxis": {"ticksuffix": "%"}}
    return chart("Duration curves", traces, layout, "As a share of the peak: recorded in full lines, planned in dots.")


def _weights(study: Study) -> Card:
    days = study.planned.days
    trace = bars("", [day.name for day in days], [day.weight for day in days], "#1f7a8c")
    layout = {"xaxis": {"type": "category"}, "yaxis": {"title": {"text": "Days a year"}, "hoverformat": ".1f"}}
    return chart("What each day stands for", [trace], layout)
