"""Run the controller against the simulated plant over loopback sockets, and give a verdict. Exit 1 means it failed."""

import argparse
import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from ems.cli.arguments import add_json, add_site, number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, progress
from ems.models.loading import load_period
from ems.reports.page import check_writable
from ems.site import Site, load_site
from ems.site.editing import with_values
from ems.strategies.registry import STRATEGIES, strategy_for
from ems.telemetry.status import Status
from sim.running.world import World
from sim.scenarios.movement import Movement
from sim.scenarios.scenario import SUITE, load_scenarios, refuse_to_overwrite

FAILED = 1


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--days", type=number(float, 1e-5, 40_000), metavar="N", help="only the first N days of the data"
    )
    parser.add_argument(
        "--scenario",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help=f"a scenario file, a folder of them, or '{SUITE}' for the built-in suite; may be repeated",
    )
    parser.add_argument("--strategy", metavar="S", help=f"instead of the site's own: {', '.join(STRATEGIES)}")
    parser.add_argument(
        "--speed", type=number(float, 0.01, 1000), metavar="X", help="X times real time, rather than lock-step"
    )
    parser.add_argument(
        "--moving", action="store_true", help="load and weather move every second, which shows the gap to replay"
    )
    parser.add_argument("--seed", type=number(int, 0), metavar="N", help="instead of each scenario's own")
    parser.add_argument("--junit", type=Path, metavar="XML", help="write the verdict to this file, for CI")
    parser.add_argument("--trace", type=Path, metavar="CSV", help="write the plant's flows at every cycle to this file")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from sim.hil.report import as_json, passed, print_report, write_junit
    from sim.hil.run import run_trial
    from sim.hil.trial import MOVING, PLAIN, Outcome, trials_of

    site = load_site(args.site)
    strategy_for(site, args.strategy)
    site = with_values(site, {"dispatch.strategy": args.strategy}) if args.strategy else site
    scenarios = [scenario for path in args.scenario for scenario in load_scenarios(path)]
    if args.moving:
        scenarios = [
            each.model_copy(update={"movement": each.movement or Movement()}) for each in scenarios or [MOVING]
        ]
    if args.seed is not None:
        scenarios = [scenario.model_copy(update={"seed": args.seed}) for scenario in scenarios]
    refuse_to_overwrite_inputs(site, args.junit, args.trace)
    for output in filter(None, (args.junit, args.trace)):
        refuse_to_overwrite(scenarios, output)
        check_writable(output)
    period = load_period(site)
    trials = [trial for scenario in scenarios or [PLAIN] for trial in trials_of(scenario, site, period, args.days)]

    outcomes: list[Outcome] = []
    played_s = 0.0
    with progress("Running", sum(trial.duration_s for trial in trials)) as done, _trace(args.trace, site) as record:

        def observe(world: World, status: Status) -> None:
            done(played_s + world.elapsed_s)
            record(len(outcomes) + 1, world, status)

        for trial in trials:
            outcomes.append(run_trial(trial, args.speed, observe))
            played_s += trial.duration_s
    if args.junit:
        write_junit(args.junit, site, outcomes)
    if args.json:
        print_json(as_json(site, outcomes))
    else:
        print_report(site, outcomes)
    return 0 if passed(outcomes) else FAILED


@contextmanager
def _trace(path: Path | None, site: Site) -> Iterator[Callable[[int, World, Status], None]]:
    if path is None:
        yield lambda *_: None
        return
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        flows = ("load_kw", "renewable_kw", "generator_kw", "battery_kw", "grid_kw", "spilled_kw", "unserved_kw")
        writer.writerow(("timestamp", "run", *flows, "soc", "state", "limit", "strategy", "alarms"))

        def record(run: int, world: World, status: Status) -> None:
            plant = world.plant
            available_kw = sum(unit.available_kw for unit in plant.renewables)
            generator_kw, battery_kw, renewable_kw, dump_kw = (
                sum(unit.flow_kw for unit in units)
                for units in (plant.generators, plant.batteries, plant.renewables, plant.dumps)
            )
            capacity_kwh = sum(unit.spec.capacity_kwh for unit in plant.batteries)
            soc = sum(unit.soc * unit.spec.capacity_kwh for unit in plant.batteries) / (capacity_kwh or 1.0)
            lost_kw = available_kw - renewable_kw - dump_kw, plant.short_kw + plant.shed_kw
            numbers = plant.demand_kw, available_kw, generator_kw, battery_kw, plant.grid_kw, *lost_kw, soc
            words = status.state, status.limit, status.strategy, " ".join(alarm.key for alarm in status.alarms)
            writer.writerow((datetime.fromtimestamp(world.time_s, site.zone).isoformat(), run, *numbers, *words))

        yield record
