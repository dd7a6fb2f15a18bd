"""Search the controller's parameters for the plant as it stands, and report the gain on weeks held out."""

import argparse

from ems.cli.studies import add_study_arguments, run_study, site_for_study


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ems.sizing.tuning import Tuning

    return run_study(Tuning(site_for_study(args, {}), args.seed), args)
