"""How long `ems plan` searches, beside HiGHS left to itself on the same model.

python -m benchmarks.planning [SITE]
"""

import sys
from pathlib import Path
from time import perf_counter

from ems import load_site, with_values
from ems.milp.model import OutOfTime
from ems.models.loading import load_period
from ems.planning.days import history_of
from ems.planning.problem import Problem
from ems.planning.study import brief_of, solve

VILLAGE = Path(__file__).parents[1] / "configs" / "village.yaml"
CASES = (
    ("12-day menu plan", {"method": "deterministic", "days": 12}, 120),
    ("10-scenario stochastic plan, with VSS and EVPI", {"method": "stochastic", "scenarios": 10}, 300),
    ("12-day robust plan", {"method": "robust", "days": 12}, 300),
)


def measure(path: str | Path) -> None:
    site = load_site(path)
    period = load_period(site)
    history = history_of(site, period)
    for name, keys, limit_s in CASES:
        keys = keys | {"gap": 0.01, "time_limit_seconds": limit_s}
        brief, _ = brief_of(with_values(site, {f"planning.{key}": value for key, value in keys.items()}), period)
        planned = solve(brief, history)
        print(
            f"{name} (target: a 1% gap in {limit_s} s): {planned.outcome.gap:.2%} in {planned.seconds:.1f} s",
            flush=True,
        )
        if keys["method"] == "deterministic":
            began_s, problem = perf_counter(), Problem(brief, planned.days)
            try:
                gap = f"{problem.model.solve(limit_s, 0.01, fixed=problem.within_limits).gap:.2%}"
            except OutOfTime:
                gap = "no plan"
            alone_s = perf_counter() - began_s
            print(
                f"  HiGHS unaided: {gap} in {alone_s:.1f} s, {alone_s / planned.seconds:.1f} times as long", flush=True
            )


if __name__ == "__main__":
    measure(sys.argv[1] if len(sys.argv) > 1 else VILLAGE)
