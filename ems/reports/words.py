"""Figures as people read them, for the terminal and for reports."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from ems.models.period import Period
from ems.series.origin import Origin
from ems.site import Site

Row = tuple[str, str]

# A label and a unit for each key; '%' shows a share, and '$' stands for the currency.
FIGURES = {
    "load_kwh": ("Load", "kWh"),
    "unserved_kwh": ("Unserved", "kWh"),
    "renewable_kwh": ("Renewables available", "kWh"),
    "spilled_kwh": ("Spilled", "kWh"),
    "import_kwh": ("Imported", "kWh"),
    "export_kwh": ("Exported", "kWh"),
    "battery_charge_kwh": ("Battery charged", "kWh"),
    "battery_discharge_kwh": ("Battery discharged", "kWh"),
    "battery_cycles": ("Battery cycles", ""),
    "generator_kwh": ("Generator", "kWh"),
    "generator_spilled_kwh": ("Generator output with nowhere to go", "kWh"),
    "generator_hours": ("Generator running", "h"),
    "generator_starts": ("Generator starts", ""),
    "fuel_l": ("Fuel", "L"),
    "co2_kg": ("CO2", "kg"),
    "gi_import": ("Import over demand", "%"),
    "gi_export": ("Export over demand", "%"),
    "gi_total": ("Grid exchange over demand", "%"),
    "lolp": ("Energy unserved", "%"),
    "lpsp": ("Time short of supply", "%"),
    "unserved_hours": ("Hours short of supply", "h"),
    "wasted_share": ("Spilled over demand", "%"),
    "renewable_share": ("Renewable share", "%"),
    "renewable_penetration": ("Renewable penetration", "%"),
    "non_generator_share": ("Share not from generators", "%"),
    "operating_cost": ("Operating cost", "$"),
    "capital": ("Capital", "$"),
    "npc": ("Net present cost", "$"),
    "lec": ("Levelised energy cost", "$/kWh"),
}
_ENERGY = tuple(FIGURES)[: tuple(FIGURES).index("gi_import")]
_INDICES = ("gi_import", "gi_export", "gi_total", "lolp", "lpsp", "wasted_share", "renewable_share")
_ALWAYS = ("load_kwh", "unserved_kwh", "lolp", "renewable_share")


def number(value: float, digits: int = 3) -> str:
    """With separators, and decimals only as far as needed for `digits` significant ones."""
    if not math.isfinite(value):
        return "n/a"
    decimals = min(6, max(0, digits - 1 - math.floor(math.log10(abs(value))))) if abs(value) >= 5e-7 else 0
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}" if math.isfinite(value) else "n/a"


def figure(key: str, value: float, currency: str) -> tuple[str, str, str]:
    """The label, value and unit of one of `FIGURES`."""
    name, unit = FIGURES[key]
    if unit == "$":
        return name, money(value) if abs(value) < 1e6 else number(value), currency
    return name, number(value * 100) if unit == "%" else number(value, 4), unit.replace("$", currency)


def _row(key: str, summary: Mapping[str, Any], currency: str) -> Row:
    name, value, unit = figure(key, summary[key], currency)
    return f"{name} ({key})" if key in (*_INDICES[:5], "npc", "lec") else name, f"{value} {unit}".strip()


def summary_rows(summary: Mapping[str, Any], currency: str) -> dict[str, list[Row]]:
    """A replay's summary by topic, without the rows for what the site does not do."""

    def rows(keys: tuple[str, ...]) -> list[Row]:
        return [_row(key, summary, currency) for key in keys if summary[key] or key in _ALWAYS]

    costs = [(sentence(kind), f"{money(cost)} {currency}") for kind, cost in summary["operating_costs"].items() if cost]
    topics = {
        "Energy": rows(_ENERGY),
        "Indices": rows(_INDICES),
        "Cost of the period": [*costs, _row("operating_cost", summary, currency)],
    }
    if "npc" in summary:
        topics["Life-cycle cost"] = [_row(key, summary, currency) for key in ("capital", "npc", "lec")]
    if "payback_years" in summary:
        years = summary["payback_years"]
        payback = "not within the project" if years is None else f"{years:.1f} years"
        topics["Life-cycle cost"].append(("Payback, against buying all power", payback))
    return topics


def sentence(key: str) -> str:
    return key.replace("_", " ").capitalize()


def period_text(site: Site, period: Period) -> str:
    first, last = (datetime.fromtimestamp(int(period.start_s[at]), site.zone) for at in (0, -1))
    return f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, {period.steps:,} steps of {period.step_h * 60:g} minutes"


def plant_rows(site: Site) -> list[Row]:
    rows = [(f"PV {unit.name}", f"{number(unit.rated_kw, 4)} kW") for unit in site.pv]
    rows += [(f"Wind {unit.name}", f"{number(unit.rated_kw, 4)} kW") for unit in site.wind]
    for battery in site.batteries:
        power = f"{number(battery.charge_kw, 4)} kW in, {number(battery.discharge_kw, 4)} kW out"
        band = f"charge {battery.soc_min:.0%} to {battery.soc_max:.0%}"
        rows.append((f"Battery {battery.name}", f"{number(battery.capacity_kwh, 4)} kWh, {power}, {band}"))
    for unit in site.generators:
        kind = ", start and stop only" if unit.follows_load else ""
        rows.append((f"Generator {unit.name}", f"{number(unit.rated_kw, 4)} kW, at least {unit.min_load:.0%}{kind}"))
    if site.grid is None:
        return [*rows, ("Grid", "none")]
    return [
        *rows,
        ("Grid", f"{number(site.grid.import_limit_kw, 4)} kW in, {number(site.grid.export_limit_kw, 4)} kW out"),
    ]


def parameter_rows(parameters: Mapping[str, Any]) -> list[Row]:
    """A strategy's values in force. An infinite threshold is one that is never crossed."""
    rows = []
    for key, value in parameters.items():
        if key == "rules":
            for at, level in enumerate(("low", "medium", "high")):
                rules = (f"[{', '.join(map(number, rule))}]" for rule in value[3 * at : 3 * at + 3])
                rows.append((f"rules, net load {level}", " ".join(rules)))
        elif isinstance(value, float):
            rows.append((key, number(value, 4) if math.isfinite(value) else "never"))
        else:
            rows.append((key, str(value)))
    return rows


ORIGIN_HEADER = ("Series", "File", "Column", "Unit in the file", "Timestamps", "In a year")


def origin_rows(origins: Iterable[Origin], currency: str) -> list[tuple[str, ...]]:
    return [
        (each.key, Path(each.file).name, each.column, each.unit, each.stamps, yearly_text(each, currency))
        for each in origins
    ]


def yearly_text(origin: Origin, currency: str = "") -> str:
    if origin.yearly_total is None:
        return f"mean {number(origin.mean)} {origin.mean_unit.replace('currency', currency)}".replace(" /", " per ")
    return f"{number(origin.yearly_total, 4)} {origin.yearly_unit}"
