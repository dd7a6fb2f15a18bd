"""A feeder's figures as people read them, for the terminal and for reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ems.network.indices import INDICES
from ems.network.reliability import Findings
from ems.reports import words
from ems.reports.words import number, plant_rows

# A label and a unit for each key; '%' shows a share, and '$' stands for the currency.
FIGURES = {
    "saifi": ("SAIFI", "a year"),
    "saidi": ("SAIDI", "h a year"),
    "caidi": ("CAIDI", "h"),
    "asai": ("ASAI", "%"),
    "ens_mwh": ("Energy not supplied", "MWh a year"),
    "critical_unserved_kwh": ("Critical energy not supplied", "kWh a year"),
    **{key: words.FIGURES[key] for key in ("capital", "npc")},
    "lec": ("Cost of the energy served", "$/kWh"),
    "served_kwh": ("Energy served", "kWh a year"),
    "generator_kwh": ("Generator", "kWh a year"),
    "generator_hours": ("Generator running", "h a year"),
    "fuel_l": ("Fuel", "L a year"),
    "co2_kg": ("CO2", "kg a year"),
    "units": ("Units", ""),
    "inverter_kw": ("Inverter", "kW"),
    "battery_kwh": ("Battery", "kWh"),
    "renewable_kw": ("Renewable plant", "kW"),
    "emissions_t": ("Emissions", "t a year"),
    "reserve_h": ("Mean reserve", "h"),
    "nonrenewable_share": ("Share from the source", "%"),
    "source_kwh": ("Energy from the source", "kWh a year"),
    "source_peak_kw": ("Peak at the source", "kW"),
    "unserved_kwh": ("Beyond the source's limit", "kWh a year"),
    "curtailed_kwh": ("Cut by demand response", "kWh a year"),
    "spilled_share": ("Renewable energy spilled", "%"),
    "renewable_over_stored": ("Renewable over stored energy", ""),
    "losses_kwh": ("Losses", "kWh a year"),
    "voltage_min_pu": ("Lowest voltage", "pu"),
    "voltage_max_pu": ("Highest voltage", "pu"),
    "loading_max": ("Highest loading", "%"),
}
_METHODS = {"tie-sets": "exact, from tie sets", "single-faults": "calculated one fault at a time, with switching"}


class Table(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


def factor(key: str) -> float:
    return 100.0 if FIGURES[key][1] == "%" else 1.0


def value_text(key: str, value: float) -> str:
    return number(value * factor(key), {"asai": 7, "lec": 3}.get(key, 3 if factor(key) > 1 else 4))


def unit_text(key: str, currency: str) -> str:
    return FIGURES[key][1].replace("$", currency)


def heading(key: str, currency: str = "") -> str:
    return ", ".join(filter(None, (FIGURES[key][0], unit_text(key, currency))))


def figure(key: str, value: float, currency: str) -> tuple[str, str, str]:
    return FIGURES[key][0], value_text(key, value), unit_text(key, currency)


def method_text(findings: Findings) -> str:
    method = _METHODS.get(findings.method) or f"{findings.years:,} simulated years, ± one standard error"
    return f"{method}{', per year of being supplied' if findings.feeder.network.basis == 'up-time' else ''}"


def decimals(value: float, digits: int) -> int:
    """How many it takes to show this many significant digits."""
    return min(9, max(0, digits - 1 - math.floor(math.log10(value)))) if value > 0 else 0


def _with_error(key: str, indices: Mapping[str, Any]) -> str:
    error = indices.get("standard_error", {}).get(key, 0.0) * factor(key)
    if not error > 1e-9:
        return value_text(key, indices[key])
    places = decimals(error, 2)
    return f"{indices[key] * factor(key):,.{places}f}\xa0±\xa0{error:,.{places}f}"


def system_table(findings: Findings) -> Table:
    before, after = findings.without_hub.system(), findings.final.system()
    if findings.hub is None:
        return Table("The system", [(heading(key), _with_error(key, after)) for key in INDICES])

    def change(key: str) -> str:
        return f"{after[key] / before[key] - 1:+.1%}" if key != "asai" and before[key] > 0 and after[key] >= 0 else ""

    rows = [(heading(key), _with_error(key, before), _with_error(key, after), change(key)) for key in INDICES]
    return Table("The system", rows, ("", "Without the hub", "With it", "Change"))


def hub_table(findings: Findings) -> Table | None:
    if findings.hub is None:
        return None
    site, figures = findings.feeder.site, findings.hub.figures
    shown = ("served_kwh", "generator_hours", "fuel_l", "capital", "npc", "lec")
    rows = [figure(key, figures[key], site.currency) for key in shown if 0 < figures[key] < math.inf]
    plant = [(name, size) for name, size in plant_rows(site) if name != "Grid" and not size.startswith("0 ")]
    return Table(f"The hub at {findings.feeder.network.hub.node}", [*plant, *((a, f"{b} {c}") for a, b, c in rows)])


def load_point_table(findings: Findings) -> Table:
    before = findings.without_hub.load_points() if findings.hub else {}
    rows = [
        (
            name,
            number(indices["customers"]),
            *(_with_error(key, indices) for key in INDICES),
            *([value_text("saidi", before[name]["saidi"])] if before else []),
        )
        for name, indices in findings.final.load_points().items()
    ]
    header = (
        "",
        "Customers",
        *map(heading, INDICES[:-1]),
        "ENS, MWh a year",
        *(["SAIDI without the hub"] if before else []),
    )
    return Table("Load points", rows, header)
