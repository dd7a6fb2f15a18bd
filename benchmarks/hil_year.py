"""A whole year across real sockets in lock-step, beside its replay.

python -m benchmarks.hil_year [SITE] [--days N] [--strategy S]
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.support import starter
from ems.models.loading import load_period
from ems.site import Site, load_site
from ems.site.editing import with_values
from sim.hil.run import run_trial
from sim.hil.trial import PLAIN, Outcome, trials_of

TARGET_S, TARGET_SHARE = 300, 0.01
COMPARED = ("operating_cost", "import_kwh", "battery_discharge_kwh")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", nargs="?", type=Path, help="by default the starter site, on its generated year")
    parser.add_argument("--days", type=float, help="only the first days")
    parser.add_argument("--strategy", help="instead of the site's own")


def site_of(args: argparse.Namespace, folder: str) -> Site:
    site = load_site(args.site or starter(folder))
    return with_values(site, {"dispatch.strategy": args.strategy}) if args.strategy else site


def print_breaches(outcome: Outcome) -> None:
    print(f"verdict: {outcome.verdict} {dict(outcome.findings.counts) or ''}")
    for breach in outcome.findings.breaches[:30]:
        during = outcome.during(breach.elapsed_s)
        print(
            f"  {outcome.time(breach.elapsed_s)} {breach.check}: {breach.detail} ({breach.duration_s:.0f} s)", *during
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site = site_of(args, folder)
        (trial,) = trials_of(PLAIN, site, load_period(site), args.days)
        cpu_s = time.process_time()
        outcome = run_trial(trial)
    hours, cycles = trial.duration_s / 3600, outcome.counts["cycles"]
    print(f"{site.name}: {hours:,.0f} h in {outcome.wall_s:.1f} s (target for a year: {TARGET_S} s)")
    speed = trial.duration_s / outcome.wall_s
    print(f"{time.process_time() - cpu_s:.1f} s of CPU, {cycles:,} cycles, {speed:,.0f} times real time")
    for key in (*COMPARED, "generator_kwh", "unserved_kwh") if outcome.replay else ():
        plant, replayed = outcome.totals[key], outcome.replay[key]
        change = f"{plant / replayed - 1:+.3%}" if replayed else "n/a"
        target = f" (target: within {TARGET_SHARE:.0%})" * (key in COMPARED)
        print(f"{key:<22} plant {plant:>13,.2f}  replay {replayed:>13,.2f}  {change}{target}")
    print_breaches(outcome)


if __name__ == "__main__":
    main()
