"""Search plant and controller together. Writes front.csv, the recommended design as site.yaml, and report.html."""

import argparse
from typing import get_args

from ems.cli.arguments import number
from ems.cli.studies import add_study_arguments, run_study, site_for_study
from ems.site.sizing import Method


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument("--method", choices=get_args(Method), help="how to search; by default epsilon-moea")
    parser.add_argument("--compress", type=number(int, 1, 1440), metavar="K", help="search on blocks of K steps")


def run(args: argparse.Namespace) -> int:
    from ems.sizing.study import Study

    site = site_for_study(args, {"sizing.method": args.method, "sizing.compress_steps": args.compress})
    return run_study(Study(site, args.seed), args)
