"""A year of seeded random faults: crashes, commands out of range, recovery, lost points and memory.

python -m benchmarks.hil_faults [SITE] [--faults N] [--seed N] [--days N]
"""

import argparse
import resource
import sys
import tempfile
from collections import Counter

from benchmarks.hil_year import add_arguments, print_breaches, site_of
from ems.models.loading import load_period
from ems.site import Site
from ems.site.editing import with_values
from sim.hil.run import run_trial
from sim.hil.trial import trials_of
from sim.scenarios.scenario import Scenario

MONTH_S = 30 * 86_400
TARGETS = {
    "crashes": ("crash", "internal_error"),
    "commands outside a device's limits": ("command_range", "lockout"),
    "faults without recovery": ("recovery",),
    "runs with lost points": ("points",),
}


def with_outputs(site: Site) -> Site:
    """A broker and a database, so that they can fail too. The simulator stands in for both."""
    wanted = {"mqtt": {"host": "127.0.0.1"}, "influxdb": {"url": "http://127.0.0.1:8086", "database": "ems"}}
    return with_values(site, {key: value for key, value in wanted.items() if getattr(site, key) is None})


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    memory_mb: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        site = with_outputs(site_of(args, folder))
        scenario = Scenario(version=1, seed=args.seed, random_faults=args.faults)
        (trial,) = trials_of(scenario, site, load_period(site), args.days)
        outcome = run_trial(trial, observer=lambda world, _: memory_mb.update({world.elapsed_s // MONTH_S: peak_mb()}))
    counts = outcome.counts
    print(f"{site.name}: {trial.duration_s / 86_400:.0f} days, {counts['cycles']:,} cycles, {outcome.wall_s:.0f} s")
    print("faults:", ", ".join(f"{n} {kind}" for kind, n in Counter(e.do for e in trial.script.events).most_common()))
    print(
        f"recovered from {counts['recoveries']:,} of {args.faults:,}; {counts['points']:,} points reached the database"
    )
    for label, checks in TARGETS.items():
        print(f"{label}: {sum(outcome.findings.counts[check] for check in checks)} (target: 0)")
    first_mb, *_, last_mb = (*memory_mb.values(), max(memory_mb.values()))
    print("peak memory of controller and simulator by month, MB:", *(f"{mb:.1f}" for mb in memory_mb.values()))
    print(f"growth after the first month: {last_mb / first_mb - 1:.1%} (target: flat)")
    print_breaches(outcome)


if __name__ == "__main__":
    main()
