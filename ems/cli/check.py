"""Validate a site file with its data and device profiles, and print what is in force. No device is contacted."""

import argparse
import logging
from typing import Any

from ems.cli.arguments import add_json, add_site
from ems.cli.output import print_json, print_table
from ems.devices.review import review
from ems.models.doubts import tariff_doubts
from ems.models.loading import feeder_origins, load_period
from ems.network.reading import read_feeder
from ems.reports.words import ORIGIN_HEADER, number, origin_rows, parameter_rows, period_text, plant_rows
from ems.site import Site, load_site
from ems.strategies.registry import strategy_for

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    strategy = strategy_for(site)
    warnings = [*review(site), *_doubts(site)]
    period = load_period(site) if site.load.series or site.load.profile else None
    feeder = read_feeder(site) if site.network else None
    warnings += tariff_doubts(site, period)
    origins = period.origins if period else ()
    if feeder:
        has_output = all(unit.series or unit.array for unit in site.pv) and all(
            u.series or u.turbine for u in site.wind
        )
        origins += feeder_origins(site, with_plant=has_output and not period)
    for warning in warnings:
        log.warning(warning)
    if args.json:
        in_force: dict[str, Any] = {"strategy": site.dispatch.strategy, "parameters": strategy.parameters}
        in_force |= {"steps": period.steps if period else None, "warnings": warnings}
        in_force["series"] = [origin._asdict() for origin in origins]
        print_json({"valid": True, **in_force, "site": site.model_dump(mode="json", by_alias=True)})
        return
    print(f"{site.document.path} is valid: {site.name}, in {site.timezone} and {site.currency}.\n")
    if site.units or site.grid:
        print_table("Plant", plant_rows(site), align="ll")
        print_table(f"Strategy {site.dispatch.strategy}", parameter_rows(strategy.parameters), align="ll")
    if feeder:
        counts = {"Nodes": feeder.nodes, "Components": feeder.components, "Load points": feeder.load_points}
        print_table("Feeder", [(name, f"{len(each):,}") for name, each in counts.items()])
    if period:
        rows = [("Period", period_text(site, period))]
        series = {"Load, kW": period.load_kw, "Renewables, kW": period.renewable_kw(site)}
        series |= {"Buy price": period.buy_per_kwh, "Sell price": period.sell_per_kwh} if site.grid else {}
        for name, values in series.items():
            rows.append((name, f"mean {number(values.mean())}, from {number(values.min())} to {number(values.max())}"))
        print_table("Data", rows, align="ll")
    if origins:
        print_table("Series", origin_rows(origins, site.currency), ORIGIN_HEADER, align="lllllr")
    if (site.grid and site.grid.device) or any(unit.device for unit in site.units):
        live = {"interval_minutes": site.dispatch.live_interval_minutes} | site.service.model_dump(exclude_none=True)
        print_table("Live control", parameter_rows(live), align="ll")


def _doubts(site: Site) -> list[str]:
    """What is valid, but probably not meant."""
    doubts = [
        f"{site.place(f'generators.{unit.name}')}: fuel has no price, so it costs nothing. Add fuel_price_per_l."
        for unit in site.generators
        if "fuel_price_per_l" not in unit.model_fields_set
    ]
    if site.grid and "buy" not in site.grid.model_fields_set:
        doubts.append(f"{site.place('grid')}: imports have no price, so they cost nothing. Add buy.")
    if (
        site.grid is None
        and not site.batteries
        and site.renewables
        and not any(u.grid_forming for u in site.renewables)
    ):
        outcome = "a generator runs all the time" if site.generators else "the site is dark"
        doubts.append(f"no battery forms this island, so {outcome}. If an inverter can form it, set its grid_forming.")
    if any(unit.cost for unit in site.units):
        doubts += [f"{unit.name} has no cost, so npc and lec take it as free." for unit in site.units if not unit.cost]
    return doubts
