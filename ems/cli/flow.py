"""Solve a feeder's power flow at the peak and over the recorded period, before and after its hybrid units."""

import argparse
from pathlib import Path

from ems.cli.arguments import add_json, add_site, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table
from ems.network.assessment import assess
from ems.network.reading import read_feeder
from ems.reports.feeder_flow import operation_table, peak_text, unit_table, verdicts, write_flow_report
from ems.reports.page import check_writable
from ems.site import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with a drawing to this file")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    refuse_to_overwrite_inputs(site, args.report)
    found = assess(read_feeder(site))
    if args.report:
        check_writable(args.report)
        write_flow_report(args.report, found)
    if args.json:
        print_json(found.summary())
        return
    print(f"{site.name}. {peak_text(found)}\n")
    for table in (unit_table(found), operation_table(found)):
        if table:
            print_table(*table)
    print("\n".join(verdicts(found)))
