"""Replay a site's recorded period under a strategy, and report its energy, indices and cost."""

import argparse
import logging
from pathlib import Path

from ems.cli.arguments import add_json, add_site, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table, progress
from ems.models.loading import load_period
from ems.replay.run import replay
from ems.reports.page import check_writable
from ems.reports.words import period_text, summary_rows
from ems.site import load_site
from ems.strategies.registry import STRATEGIES, strategy_for

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--strategy", metavar="S", help=f"instead of the site's own: {', '.join(STRATEGIES)}")
    parser.add_argument("--trace", type=Path, metavar="CSV", help="write every step to this file")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts to this file")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    name = args.strategy or site.dispatch.strategy
    strategy = strategy_for(site, args.strategy)
    refuse_to_overwrite_inputs(site, args.trace, args.report)
    period = load_period(site)
    if args.report:
        check_writable(args.report)
    with progress("Replaying", period.steps) as done:
        result = replay(site, period, strategy, on_progress=done)
    for note in result.notes:
        log.warning(note)
    if args.trace:
        result.write_trace(args.trace)
    if args.report:
        from ems.reports.replay import write_replay_report

        write_replay_report(args.report, result, name, strategy)
    if args.json:
        print_json({"strategy": name, "currency": site.currency, **result.summary})
        return
    print(f"{site.name} under {name}: {period_text(site, period)}\n")
    for topic, rows in summary_rows(result.summary, site.currency).items():
        print_table(topic, rows)
