"""Evaluations a second of `ems size`, search included, beside SAMA's fitness function; and how time grows with data.

SAMA is copyleft, so it stays in an environment of its own:

    python -m venv /tmp/sama && /tmp/sama/bin/pip install samapy==1.0.6
    python -m benchmarks.sizing_speed [SITE] --sama /tmp/sama/bin/python
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ems.api import load_site, with_values
from ems.models.period import Period
from ems.site import Site
from ems.sizing.evolution import Search
from ems.sizing.screen import Screen
from ems.sizing.study import Study

EXAMPLE = Path(__file__).resolve().parents[1] / "configs" / "paper.yaml"
EVALUATIONS = 200_000
_SAMA = """
import time, numpy as np
from samapy.core.Fitness import fitness
from samapy.core.Input_Data import InData as given
designs = np.random.default_rng(0).uniform(given.VarMin, given.VarMax, (1000, 5))
designs *= [given.PV, given.WT, given.Bat, given.DG, 1]
fitness(designs[0])
began = time.process_time()
for design in designs:
    fitness(design)
print((time.process_time() - began) / len(designs))
"""


def command(site: Path, folder: str, *more: object) -> tuple[float, float, float]:
    """The whole of `ems size`, report included: elapsed seconds, CPU seconds and peak memory in MB."""
    words = [sys.executable, "-m", "ems", "size", str(site), "--out", f"{folder}/out", *map(str, more)]
    began = time.perf_counter()
    child = subprocess.Popen(words, stdout=subprocess.DEVNULL, env=os.environ | {"XDG_CACHE_HOME": folder})
    _, status, used = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit("ems size failed")
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def search_cpu_s(site: Site, repeats: int) -> float:
    """Of a short search on the site's period, laid end to end this many times."""

    def longer(_: Site, period: Period) -> Period:
        repeated = period.part(np.tile(np.arange(period.steps), repeats))
        return replace(repeated, start_s=period.start_s[0] + round(period.step_h * 3600) * np.arange(repeated.steps))

    study = Study(with_values(site, {"sizing.method": "epsilon-moea"}))
    screen = Screen(study.space, study.criteria, workers=1, exact=False, view=longer)
    states = Search(study.method, study.space.genome, screen, study.space.starting_points, 100, 0).states(10_000)
    next(states), next(states)
    began = time.process_time()
    for _ in states:
        pass
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", nargs="?", type=Path, default=EXAMPLE)
    parser.add_argument("--sama", metavar="PYTHON", help="the interpreter of an environment that has samapy")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, workers in (("two cores, first run", 2), ("two cores", 2), ("one core", 1)):
            wall_s, cpu_s, peak_mb = command(args.site, folder, "--evaluations", EVALUATIONS, "--workers", workers)
            print(f"{EVALUATIONS:,} evaluations, {name}: {wall_s:.1f} s, {peak_mb:.0f} MB (targets 15 s, 1,000 MB)")
        print(
            f"per core, the whole command: {EVALUATIONS / cpu_s:,.0f} a second, {cpu_s / EVALUATIONS * 1e6:.0f} us each"
        )
        if args.sama:
            sama = subprocess.run(
                [Path(args.sama).absolute(), "-c", _SAMA], cwd=folder, capture_output=True, check=True
            )
            each_s = float(sama.stdout.split()[-1])
            print(f"SAMA's fitness alone: {1 / each_s:,.0f} a second, {each_s * 1e6:,.0f} us each")
            print(f"ours over SAMA: {each_s * EVALUATIONS / cpu_s:.0f} times (target 20, then 50)")
    site = load_site(args.site)
    print(
        f"ten times the data: {search_cpu_s(site, 10) / search_cpu_s(site, 1):.1f} times the time (target 10 at most)"
    )


if __name__ == "__main__":
    main()
