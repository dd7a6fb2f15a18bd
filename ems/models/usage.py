"""What a plant did over a period, and the running costs and indices that follow from it.

Any number, in the site too, may be an array with one value per design.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ems.models.plant import battery_mean, plain, ratio
from ems.site import Site


@dataclass(frozen=True)
class GeneratorUsage:
    fuel_l: Any
    running_kw_hours: Any
    """Rated kW times running hours."""
    starts: Any


@dataclass(frozen=True)
class Usage:
    hours: float
    months: float
    """Calendar months, a part of one counting as its share."""
    load_kwh: Any
    unserved_kwh: Any
    short_hours: Any
    """With real or reactive load unserved."""
    renewable_kwh: Any
    """As available."""
    spilled_kwh: Any
    generator_kwh: Any
    generator_hours: Any
    """With any generator running."""
    import_kwh: Any
    export_kwh: Any
    battery_charge_kwh: Any
    battery_discharge_kwh: Any
    purchases: Any
    sales: Any
    peaks_kw: Any
    """The sum of the months' billed peaks."""
    generators: Sequence[GeneratorUsage]
    """In the site's order."""
    rainflow_damage: Sequence[Any]
    """For each battery, the share of its life used; 0 for one without a cycle-life curve."""


def grid_costs(site: Site, usage: Usage) -> dict[str, Any]:
    grid = site.grid
    return {
        "purchases": usage.purchases,
        "sales": -usage.sales,
        "demand_charges": grid.demand_charge.per_kw_month * usage.peaks_kw if grid and grid.demand_charge else 0.0,
        "fixed_charges": grid.fixed_per_month * usage.months if grid else 0.0,
    }


def generator_costs(site: Site, usage: Usage, index: int) -> dict[str, Any]:
    unit, used = site.generators[index], usage.generators[index]
    return {
        "fuel": unit.fuel_price_per_l * used.fuel_l,
        "generator_running": (unit.cost.om_per_kw_hour if unit.cost else 0.0) * used.running_kw_hours,
        "generator_starts": unit.start_cost * used.starts,
    }


def operating_costs(site: Site, usage: Usage) -> dict[str, Any]:
    """The period's cost by kind; sales are negative."""
    each = [generator_costs(site, usage, index) for index in range(len(site.generators))]
    generators = {kind: sum(c[kind] for c in each) for kind in ("fuel", "generator_running", "generator_starts")}
    wear = battery_mean(site, "wear_cost_per_kwh") * usage.battery_discharge_kwh
    return {kind: plain(cost) + 0.0 for kind, cost in (grid_costs(site, usage) | generators | {"wear": wear}).items()}


def battery_cycles(site: Site, usage: Usage) -> Any:
    """Equivalent full cycles, by throughput."""
    capacity_kwh = sum(unit.capacity_kwh for unit in site.batteries)
    return ratio(usage.battery_charge_kwh + usage.battery_discharge_kwh, 2 * capacity_kwh)


def indices(site: Site, usage: Usage) -> dict[str, Any]:
    """Every total and index of the period, under the names that outputs, objectives and limits use."""
    demand_kwh, served_kwh = usage.load_kwh, usage.load_kwh - usage.unserved_kwh
    generators = list(zip(site.generators, usage.generators, strict=True))
    bought_in = ratio(usage.generator_kwh + usage.import_kwh, served_kwh + usage.export_kwh, otherwise=1.0)
    grid_co2_kg = site.grid.co2_kg_per_kwh * usage.import_kwh if site.grid else 0.0
    return {
        "load_kwh": demand_kwh,
        "unserved_kwh": usage.unserved_kwh,
        "renewable_kwh": usage.renewable_kwh,
        "spilled_kwh": usage.spilled_kwh,
        "generator_kwh": usage.generator_kwh,
        "generator_hours": usage.generator_hours,
        "generator_starts": plain(sum(used.starts for used in usage.generators)),
        "fuel_l": plain(sum(used.fuel_l for used in usage.generators)),
        "import_kwh": usage.import_kwh,
        "export_kwh": usage.export_kwh,
        "battery_charge_kwh": usage.battery_charge_kwh,
        "battery_discharge_kwh": usage.battery_discharge_kwh,
        "battery_cycles": battery_cycles(site, usage),
        "operating_cost": sum(operating_costs(site, usage).values()),
        "co2_kg": grid_co2_kg + sum(unit.co2_kg_per_l * used.fuel_l for unit, used in generators),
        "gi_import": ratio(usage.import_kwh, demand_kwh),
        "gi_export": ratio(usage.export_kwh, demand_kwh),
        "gi_total": ratio(usage.import_kwh + usage.export_kwh, demand_kwh),
        "lolp": ratio(usage.unserved_kwh, demand_kwh),
        "lpsp": usage.short_hours / usage.hours,
        "unserved_hours": usage.short_hours,
        "wasted_share": ratio(usage.spilled_kwh, demand_kwh),
        "renewable_share": _share(1 - bought_in),
        "renewable_penetration": _share(ratio(usage.renewable_kwh - usage.spilled_kwh, demand_kwh)),
        "non_generator_share": _share(1 - ratio(usage.generator_kwh, demand_kwh)),
    }


def _share(value: Any) -> Any:
    return plain(np.minimum(np.maximum(value, 0.0), 1.0))
