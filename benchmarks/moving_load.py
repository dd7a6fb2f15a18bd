"""What a load and a sun that move every second cost, beside the replay of the same quarter-hour means.

python -m benchmarks.moving_load [--seeds N] [--workers N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean

import numpy as np

from benchmarks.site_draws import trial_of
from ems.cli.output import print_table
from sim.hil.direct import run_direct
from sim.hil.reference import replay_summary

# Twelve hours from sunrise to sunset, with a load that rises and falls about 55 kW.
DAY = (np.arange(48) + 0.5) / 48
LOAD_KW, SUN = 55 - 8 * np.cos(2 * np.pi * DAY), 0.85 * np.sin(np.pi * DAY) ** 2
PLANT = {
    "pv": [{"name": "roof", "rated_kw": 120}],
    "batteries": [{"name": "bank", "capacity_kwh": 100, "charge_kw": 60, "discharge_kw": 60}],
}
GRID = {"import_limit_kw": 100, "export_limit_kw": 0, "buy": {"price": 0.3}, "sell": {"price": 0}}
DIESEL = {"name": "diesel", "rated_kw": 80, "min_load": 0.3, "fuel_price_per_l": 1.5}
CASES = {
    "Zero export": (
        {"grid": GRID, "dispatch": {"strategy": "self-consumption"}},
        ("export_kwh", "import_kwh", "battery_discharge_kwh", "spilled_kwh"),
    ),
    "Island": (
        {"generators": [DIESEL], "dispatch": {"strategy": "load-following"}},
        ("fuel_l", "generator_starts", "generator_hours", "battery_discharge_kwh", "unserved_kwh"),
    ),
}
SCENARIO = {
    "movement": {"noise_kw": 3, "switching_kw": 15, "switching_seconds": 60},
    "devices": {
        "grid": {"lag_seconds": 1},
        "battery": {"response_seconds": 1},
        "pv": {"response_seconds": 2, "unreported": ["available_kw"]},
        "generator": {"response_seconds": 1, "crank_seconds": 10},
    },
}


def trial(case, seed):
    return trial_of(PLANT | CASES[case][0], SCENARIO | {"seed": seed}, LOAD_KW, SUN)


def live(case, seed):
    outcome = run_direct(trial(case, seed))
    return outcome.totals, " ".join(outcome.findings.counts) or "pass"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.seeds)
    for case, (_, keys) in CASES.items():
        with ProcessPoolExecutor(args.workers) as pool:
            runs = list(pool.map(live, [case] * len(seeds), seeds))
        played = trial(case, 0)
        rows = [(f"seed {seed}", *runs[seed]) for seed in seeds]
        rows.append(("mean", {key: fmean(totals[key] for totals, _ in runs) for key in keys}, ""))
        rows.append(("replay", replay_summary(played.site, played.recording.period, played.steps), ""))
        cells = [(label, *(f"{totals[key]:.2f}" for key in keys), verdict) for label, totals, verdict in rows]
        print_table(case, cells, ("", *keys, "verdict"))


if __name__ == "__main__":
    main()
