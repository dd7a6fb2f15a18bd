"""The cost of looking ahead: a replayed year beside `hub`, and one live plan without numba.

python -m benchmarks.lookahead [SITE]
"""

import sys
import tempfile

import numpy as np

from benchmarks.support import best_s, starter
from ems import load_site
from ems.dispatch.records import Memory
from ems.models.loading import load_period
from ems.models.plant import initial_kwh, plant_of
from ems.replay.run import replay
from ems.strategies.base import Outlook
from ems.strategies.registry import strategy_for


def live_outlook(site, period):
    """Four weeks of history and 36 hours ahead, in quarter hours, with 12 hours of prices published."""
    repeats = max(1, round(period.step_h * 4))
    series = (period.load_kw, period.renewable_kw(site), period.buy_per_kwh, period.sell_per_kwh)
    load_kw, renewable_kw, buy, sell = (np.repeat(values, repeats) for values in series)
    now = 28 * 96
    past = (values[: now + 1] for values in (load_kw, renewable_kw, buy, sell))
    ahead = (np.append(values[now : now + 48], np.full(96, np.nan)) for values in (buy, sell))
    state = (plant_of(site), Memory(initial_kwh(site)), site.grid is not None)
    return Outlook(int(period.start_s[0]) + now * 900, 0.25, *state, *past, *ahead)


def measure(path):
    site = load_site(path)
    period = load_period(site)
    outlook = live_outlook(site, period)
    plan_s = best_s(lambda: strategy_for(site, "lookahead").planner.plan(outlook), 3)
    print(f"one live plan (target: 1 s): {plan_s:.3f} s; numba loaded: {'numba' in sys.modules}")
    hub_s = best_s(lambda: replay(site, period, strategy_for(site, "hub"), compile_loop=False), 2)
    year_s = best_s(lambda: replay(site, period, strategy_for(site, "lookahead")), 3)
    print(f"{period.steps:,} steps (target: 5 s for 8,760): {year_s:.2f} s, {year_s / hub_s:.0f} times plain hub's")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(sys.argv[1] if len(sys.argv) > 1 else starter(scratch))
