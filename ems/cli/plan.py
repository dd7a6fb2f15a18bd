"""Choose a plant from menus of sizes by MILP, check it by replay, and write it as a site file with a report."""

import argparse
import logging
from pathlib import Path

from ems.cli.arguments import add_json, add_site, number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table, progress
from ems.models.loading import load_period
from ems.reports.page import check_writable
from ems.site import load_site
from ems.site.editing import with_values, write_site
from ems.strategies.registry import STRATEGIES, strategy_for

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where site.yaml and report.html go")
    parser.add_argument("--method", choices=("deterministic", "stochastic", "robust"), help="instead of the site's own")
    parser.add_argument("--days", type=number(int, 1, 366), metavar="N", help="days that stand for the year (12)")
    parser.add_argument("--scenarios", type=number(int, 1, 100), metavar="N", help="a stochastic plan, with N a season")
    parser.add_argument("--budgets", type=_budgets, metavar="L,P,W", help="a robust plan: bad hours of load, PV, wind")
    parser.add_argument("--time-limit", type=number(float, 1e-3, 1e6), metavar="SECONDS", help="for the search (120)")
    parser.add_argument("--gap", type=number(float, 0, 1), metavar="SHARE", help="stop this near the best (0.01)")
    parser.add_argument("--strategy", metavar="S", help=f"the controller to check and write: {', '.join(STRATEGIES)}")
    parser.add_argument("--seed", type=number(int, 0), default=0, metavar="N", help="for sampled scenarios")
    add_json(parser)


def _budgets(text: str) -> dict[str, float]:
    hours = [number(float, 0, 24)(word) for word in text.split(",")]
    if len(hours) not in (1, 3):
        raise argparse.ArgumentTypeError(f"give three numbers of hours, such as 4,3,4, or one for all, not '{text}'")
    return dict(zip(("load", "pv", "wind"), hours * 3, strict=False))


def run(args: argparse.Namespace) -> None:
    from ems.planning.study import plan
    from ems.reports.plan import listings, notes, title, write_plan_report

    site = load_site(args.site)
    strategy_for(site, args.strategy)
    given = {
        "planning.method": args.method or ("robust" if args.budgets else "stochastic" if args.scenarios else None),
        "planning.days": args.days,
        "planning.scenarios": args.scenarios,
        "planning.budgets": args.budgets,
        "planning.time_limit_seconds": args.time_limit,
        "planning.gap": args.gap,
        "dispatch.strategy": args.strategy,
    }
    site = with_values(site, {key: value for key, value in given.items() if value is not None})
    site_path, report_path = args.out / "site.yaml", args.out / "report.html"
    refuse_to_overwrite_inputs(site, site_path, report_path)
    period = load_period(site)
    args.out.mkdir(parents=True, exist_ok=True)
    check_writable(report_path)
    if not report_path.stat().st_size:
        report_path.unlink()
    with progress("Planning", 2) as done:
        study = plan(site, period, args.seed, done)
    write_site(study.final.result.site, site_path, f"Written by ems plan: a {title(study)}.")
    write_plan_report(report_path, study)
    said = list(notes(study))
    for note in said:
        log.warning(note)
    if args.json:
        print_json(study.summary() | {"notes": said})
        return
    print(f"{site.name}: a {title(study)}\n")
    for listing in listings(study):
        print_table(*listing)
    print(f"Wrote {site_path} and {report_path}.")
