"""Seeded random sites through the real controller, an hour each, under the judge of `ems hil`.

python -m benchmarks.random_sites [--sites N] [--first SEED] [--workers N]
python -m benchmarks.random_sites --show SEED [--from S] [--to S] [--every S]
"""

import argparse
import json
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.site_draws import draw, trial_of
from sim.hil.direct import run_direct
from sim.judge.findings import Breach


def breaches_of(seed, observer=None):
    trial = trial_of(*draw(seed)[1:])
    try:
        breaches = run_direct(trial, observer).findings.breaches
    except Exception:  # one site's crash must not hide the others' results
        return [Breach("crash", 0.0, traceback.format_exc(-2))]
    return sorted(breaches, key=lambda breach: breach.elapsed_s)


def described(breach):
    lasting = f", for {breach.duration_s:.0f} s" if breach.duration_s else ""
    return f"{breach.elapsed_s:5.0f} s {breach.check}: {breach.detail}{lasting}"


def row(world, status):
    """What really flows as the cycle finds it, with each unit's new command after the arrow."""
    plant, told = world.plant, {device.name: device.setpoint_kw for device in status.devices}
    cells = [f"{world.elapsed_s:4.0f}", f"load {plant.demand_kw:.2f}"]
    cells.append(f"grid {plant.grid_kw:.2f}" if plant.on_grid else "DARK" if plant.dark else "island")
    if plant.on_grid and plant.mains.phase_limit_kw:
        cells.append("(" + " ".join(f"{kw:.2f}" for kw in plant.grid_phases_kw()) + ")")
    cells += [f"{word} {kw:.2f}" for word, kw in (("short", plant.short_kw), ("reverse", plant.reverse_kw)) if kw]
    notes = {unit.name: f" of {unit.available_kw:.2f}" for unit in plant.renewables}
    notes |= {unit.name: f" at {unit.soc:.1%}" for unit in plant.batteries}
    notes |= {d.name: f" {d.detail}" for d in status.devices if d.kind == "generator"}
    for name, unit in plant.units.items():
        command = "" if told[name] is None else f">{told[name]:.2f}"
        cells.append(f"| {name} {unit.flow_kw:.2f}{command}{notes.get(name, '')}")
    return " ".join([*cells, "|", status.state, *(alarm.key for alarm in status.alarms)])


def show(args):
    drawn = draw(args.show)
    print(f"seed {args.show}: {drawn.kind}; load_kw {drawn.load_kw} and sun {drawn.sun}, by quarter hour")
    for key, value in (drawn.site | drawn.scenario).items():
        listed = value.items() if key == "devices" else value if isinstance(value, list) else [value]
        for item in listed:
            print(f"{key}: {json.dumps(item)}")

    def observe(world, status):
        if args.from_s <= world.elapsed_s <= args.to_s and world.elapsed_s % args.every == 0:
            print(row(world, status))

    print("\n".join(map(described, breaches_of(args.show, observe))) or "no breach")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds alone")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--show", type=int, metavar="SEED", help="print one site, its events and its trace")
    parser.add_argument("--from", dest="from_s", type=int, default=0, help="the trace's first second")
    parser.add_argument("--to", dest="to_s", type=int, default=3600, help="its last")
    parser.add_argument("--every", type=int, default=1, help="the seconds between its rows")
    args = parser.parse_args()
    if args.show is not None:
        show(args)
        return 0
    seeds, began_s = args.seeds or range(args.first, args.first + args.sites), time.monotonic()
    failed, checks = [], Counter()
    with ProcessPoolExecutor(args.workers) as pool:
        for seed, breaches in zip(seeds, pool.map(breaches_of, seeds), strict=True):
            firsts = {breach.check: breach for breach in reversed(breaches)}
            failed += [seed] * bool(firsts)
            checks.update(firsts.keys())
            for breach in reversed(firsts.values()):
                print(f"seed {seed:3} ({draw(seed).kind}) {described(breach)}", flush=True)
    print(f"{len(failed)} of {len(seeds)} sites failed (target: 0), in {time.monotonic() - began_s:.0f} s:", *failed)
    for check, count in checks.most_common():
        print(f"{count:4} {check}")
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
