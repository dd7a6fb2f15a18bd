"""Find how often, and for how long, a feeder's customers are without supply; with its hub, if one is placed."""

import argparse
import logging
from pathlib import Path

from ems.cli.arguments import add_json, add_site, number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table
from ems.errors import InputError
from ems.network.reading import read_feeder
from ems.network.reliability import calculated, simulated
from ems.network.ties import tie_sets
from ems.reports.feeder_words import hub_table, load_point_table, method_text, system_table
from ems.reports.page import check_writable
from ems.site import load_site
from ems.site.network import MAX_YEARS

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--method",
        choices=("analytical", "monte-carlo"),
        help="by default analytical, unless there is a hub, --years or --seed",
    )
    parser.add_argument("--years", type=number(int, 2, MAX_YEARS), metavar="N", help="how many years to simulate")
    parser.add_argument("--seed", type=number(int, 0), metavar="N", help="the same seed gives the same faults")
    parser.add_argument("--tie-sets", action="store_true", help="also list each load point's paths from the source")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with a drawing to this file")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    feeder = read_feeder(site)
    settings, has_hub = feeder.network.monte_carlo, feeder.network.hub.node is not None
    random = args.years is not None or args.seed is not None
    if args.method == "analytical" and random:
        raise InputError("--years and --seed belong to --method monte-carlo. Leave out one or the other.")
    refuse_to_overwrite_inputs(site, args.report)
    paths = {}
    if args.tie_sets:
        for point, ties in zip(feeder.load_points, tie_sets(feeder), strict=True):
            paths[point.name] = [[feeder.components[index].name for index in tie] for tie in ties]
    if args.method == "monte-carlo" or (args.method is None and (random or has_hub)):
        findings = simulated(feeder, args.years or settings.years, settings.seed if args.seed is None else args.seed)
    else:
        findings = calculated(feeder)
        if has_hub:
            log.warning("the analytical method leaves the hub out.")
    if args.report:
        from ems.reports.feeder_reliability import write_reliability_report

        check_writable(args.report)
        write_reliability_report(args.report, findings)
    if args.json:
        print_json(findings.summary() | ({"tie_sets": paths} if paths else {}))
        return
    print(f"{site.name}: {method_text(findings)}\n")
    for table in (system_table(findings), hub_table(findings), load_point_table(findings)):
        if table:
            print_table(*table)
    if paths:
        rows = ((name, " > ".join(tie)) for name, ties in paths.items() for tie in ties)
        print_table("Tie sets", rows, ("Load point", "Components from the source"), align="ll")
