"""Search where on a feeder to place a hub, or several hybrid units, and how large they should be."""

import argparse
import math
import os
from pathlib import Path

from ems.cli.arguments import add_json, add_site, number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table, progress
from ems.errors import InputError
from ems.network.assessment import assess
from ems.network.feeder import Feeder
from ems.network.hub_search import locate_hub
from ems.network.reading import read_feeder
from ems.network.reliability import simulated
from ems.network.search import Found
from ems.network.unit_search import locate_units
from ems.reports.feeder_flow import operation_table, unit_table, verdicts, write_flow_report
from ems.reports.feeder_front import front_section
from ems.reports.feeder_reliability import write_reliability_report
from ems.reports.feeder_words import Table, hub_table, system_table
from ems.reports.page import check_writable
from ems.site import load_site
from ems.site.editing import write_site
from ems.site.network import HubSearch, UnitSearch
from ems.sizing.front import FRONT, LEGEND, SEARCHED, write_front

_SITE, _REPORT = "site.yaml", "report.html"


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for front.csv, site.yaml, report.html")
    parser.add_argument("--study", choices=("hub", "units"), help="where the site has both searches; by default hub")
    parser.add_argument("--evaluations", type=number(int, 1), metavar="N", help="instead of the site's generations")
    parser.add_argument("--seed", type=number(int, 0), metavar="N", help="the same seed gives the same front")
    parser.add_argument(
        "--workers", type=number(int, 1, 256), metavar="N", help="threads for a hub; by default all cores"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    feeder = read_feeder(site)
    hub, units = feeder.network.hub.search, feeder.network.units.search
    study = args.study or ("units" if units and not hub else "hub")
    search = hub if study == "hub" else units
    if search is None:
        wanted = f"network.{study}.search" if args.study else "network.hub.search or network.units.search"
        raise InputError(f"{site.place('network')}: there is nothing to search. Add {wanted}.")
    if args.evaluations:
        size = search.particles if isinstance(search, HubSearch) else search.population
        search = search.model_copy(update={"generations": math.ceil(args.evaluations / size)})
    refuse_to_overwrite_inputs(site, *(args.out / name for name in (FRONT, LEGEND, SEARCHED, _SITE, _REPORT)))
    args.out.mkdir(parents=True, exist_ok=True)
    check_writable(args.out / _REPORT)
    seed = feeder.network.monte_carlo.seed if args.seed is None else args.seed
    if isinstance(search, HubSearch):
        found, tables, notes = _hub(feeder, search, seed, args.workers or os.cpu_count() or 1, args.out)
    else:
        found, tables, notes = _units(feeder, search, seed, args.out)
    rows = found.front.rows
    if args.json:
        counts = {"study": study, "evaluations": found.evaluations, "designs": len(rows)}
        print_json(counts | {"recommended": rows[found.chosen], "baseline": found.baseline})
        return
    print(f"{site.name}: the best compromise of {len(rows):,} on the front, from {found.evaluations:,} designs\n")
    for table in filter(None, tables):
        print_table(*table)
    print(*notes, f"Wrote {FRONT}, {_SITE} and {_REPORT} to {args.out}. `ems pick` exports another design.", sep="\n")


def _hub(
    feeder: Feeder, search: HubSearch, seed: int, workers: int, out: Path
) -> tuple[Found, list[Table | None], list[str]]:
    with progress("Searching", search.generations) as done:
        found = locate_hub(feeder, search, seed, workers, done)
    findings = simulated(_save(found, out), search.years, seed)
    write_reliability_report(out / _REPORT, findings, front_section(found))
    return found, [hub_table(findings), system_table(findings)], []


def _units(feeder: Feeder, search: UnitSearch, seed: int, out: Path) -> tuple[Found, list[Table | None], list[str]]:
    with progress("Searching", search.generations) as done:
        found = locate_units(feeder, search, seed, done)
    assessment = assess(_save(found, out))
    write_flow_report(out / _REPORT, assessment, front_section(found))
    return found, [unit_table(assessment), operation_table(assessment)], verdicts(assessment)


def _save(found: Found, out: Path) -> Feeder:
    """Writes the front and the recommended site, and returns that site's feeder."""
    write_front(out, found.front, found.site)
    write_site(site := found.recommended, out / _SITE, "The best compromise that `ems locate` found.")
    return read_feeder(site)
