"""Replay a site under several strategies, between the site without its battery and perfect foresight."""

import argparse
from pathlib import Path

from ems.cli.arguments import add_json, add_site, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table, progress
from ems.errors import InputError
from ems.models.loading import load_period
from ems.replay.compare import compare, usual_strategies
from ems.reports.comparison import comparison_table, remarks, write_comparison_report
from ems.reports.page import check_writable
from ems.reports.words import period_text
from ems.site import load_site
from ems.strategies.registry import strategy_for


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--strategies", metavar="A,B", help="by default all that apply, but the slow mpc")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts to this file")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    strategy_for(site)  # names the place of a misspelt strategy
    names = usual_strategies(site)
    if args.strategies is not None:
        # The two ends of the scale are always shown.
        asked = (name.strip() for name in args.strategies.split(","))
        names = [name for name in dict.fromkeys(asked) if name not in ("", "perfect", "no_battery")]
        if not names:
            raise InputError("--strategies names none to compare. Give, for example, hub,lookahead.")
    refuse_to_overwrite_inputs(site, args.report)
    period = load_period(site)
    if args.report:
        check_writable(args.report)
    with progress("Comparing", len(names) + 1) as done:
        comparison = compare(site, period, names, done)
    if args.report:
        write_comparison_report(args.report, comparison)
    if args.json:
        print_json({"currency": site.currency, **comparison.summary()})
        return
    header, rows = comparison_table(comparison)
    print_table(f"{site.name}: {period_text(site, period)}", rows, header)
    for remark in remarks(comparison):
        print(remark)
