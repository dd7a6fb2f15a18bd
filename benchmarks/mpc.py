"""One `mpc` solve in quarter hours, beside building its model anew, and what a replayed year would take.

python -m benchmarks.mpc [SITE]
"""

import sys
import tempfile
from dataclasses import replace
from statistics import median
from time import perf_counter

from benchmarks.lookahead import live_outlook
from benchmarks.support import starter
from ems import load_site, with_values
from ems.models.loading import load_period
from ems.replay.run import replay
from ems.strategies.registry import strategy_for

SOLVES = 12
REPLAYED_DAYS = 14
CASES = {"96 steps, all committed (target: 1 s)": {"horizon_hours": 24, "commit_hours": 24}, "the default plan": {}}


def seconds(planner, outlook):
    began_s = perf_counter()
    planner.plan(outlook)
    return perf_counter() - began_s


def measure(path):
    site = load_site(path)
    period = load_period(site)
    # Starts spread over the seasons and the hours of the day.
    stride = (period.steps - round(31 * 24 / period.step_h)) // SOLVES + 1
    outlooks = [live_outlook(site, period.part(slice(at * stride, None))) for at in range(SOLVES)]
    for name, settings in CASES.items():
        case = with_values(site, {"dispatch.mpc": settings})
        planner = strategy_for(case, "mpc").planner
        ahead = round(planner.horizon_h * 4)
        cut = [replace(o, buy_per_kwh=o.buy_per_kwh[:ahead], sell_per_kwh=o.sell_per_kwh[:ahead]) for o in outlooks]
        planner.plan(cut[-1])
        kept_s = [seconds(planner, outlook) for outlook in cut]
        anew_s = [seconds(strategy_for(case, "mpc").planner, outlook) for outlook in cut]
        print(f"{name}: median {median(kept_s):.3f} s, worst {max(kept_s):.3f} s; built anew, {median(anew_s):.3f} s")
    began_s = perf_counter()
    replay(site, period.part(slice(round(REPLAYED_DAYS * 24 / period.step_h))), strategy_for(site, "mpc"))
    print(f"a replayed year, from {REPLAYED_DAYS} days: {(perf_counter() - began_s) * 365 / REPLAYED_DAYS:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(sys.argv[1] if len(sys.argv) > 1 else starter(scratch))
