"""What `ems size` and `ems tune` share, and the arguments that `ems sweep` shares with them."""

import argparse
import logging
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ems.cli.arguments import add_json, add_site, number, refuse_to_overwrite_inputs
from ems.cli.main import INTERRUPTED
from ems.cli.output import print_json, print_table, progress
from ems.errors import InputError
from ems.site import Site, load_site
from ems.site.editing import with_values
from ems.site.sizing import MAX_EVALUATIONS
from ems.strategies.registry import strategy_for

if TYPE_CHECKING:
    from ems.sizing.study import Outcome, Study

log = logging.getLogger(__name__)

WRITTEN = ("site.yaml", "searched.yaml", "front.csv", "designs.csv", "report.html")
_ROWS_SHOWN = 10


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add("--evaluations", type=number(int, 1, MAX_EVALUATIONS), metavar="N", help="how many designs to try")
    add("--seed", type=number(int, 0, 2**63), default=0, metavar="N", help="one seed gives one front; by default 0")
    add("--workers", type=number(int, 1, 1024), default=cores, metavar="N", help="by default, every core")
    add("--objectives", type=lambda text: text.replace(",", " ").split(), metavar="A,B", help="instead of the file's")
    add("--strategy", metavar="S", help="instead of the site's own")
    add_json(parser)


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_search_arguments(parser)
    parser.add_argument("--resume", action="store_true", help="take up the search saved in DIR, or lengthen it")


def with_arguments(site: Site, args: argparse.Namespace, more: Mapping[str, Any]) -> Site:
    """The site as the command line changes it. Of these changes, only the strategy reaches the files written."""
    if args.strategy:
        if site.sizing and "dispatch.strategy" in site.sizing.vary:
            site = with_values(site, {"sizing.vary.dispatch.strategy": None})
        site = with_values(site, {"dispatch.strategy": args.strategy})
    values = {"sizing.evaluations": args.evaluations, "sizing.objectives": args.objectives, **more}
    sizing = with_values(site, {key: value for key, value in values.items() if value is not None}).sizing
    return site.model_copy(update={"sizing": sizing})


def site_for_study(args: argparse.Namespace, more: Mapping[str, Any]) -> Site:
    site = load_site(args.site)
    refuse_to_overwrite_inputs(site, *(args.out / name for name in WRITTEN))
    return with_arguments(site, args, more)


def run_study(study: "Study", args: argparse.Namespace) -> int:
    from ems.reports.sizing import write_sizing_report
    from ems.sizing.finalists import Finalist, replayed
    from ems.sizing.tuning import Tuning

    args.out.mkdir(parents=True, exist_ok=True)
    stop = threading.Event()
    outcome = _watched(study, args, stop)
    outcome.write(args.out)
    site = outcome.site
    result = replayed(Finalist(site, outcome.period, {}))
    gains = study.gains(outcome) if isinstance(study, Tuning) else {}
    write_sizing_report(args.out / "report.html", study, outcome, result, gains)
    if stop.is_set():
        mend = "; --resume goes on" if study.evolves else ""
        log.warning(f"stopped after {outcome.evaluations:,} designs. The front so far is written{mend}.")
    if result.summary["lolp"] > 0.01 and not {"lolp", "lpsp"} & {*study.criteria.limits, *study.criteria.objectives}:
        log.warning(f"this design leaves {result.summary['lolp']:.1%} of the load unserved. Set sizing.limits.lolp.")
    if tops := study.space.at_the_top(outcome.front.rows[outcome.recommended]):
        log.warning(f"the recommended design is at the top of the range of {', '.join(tops)}. Widen it if you can.")
    if args.json:
        found = {"method": study.method, "seed": study.seed, "evaluations": outcome.evaluations}
        found |= {"interrupted": stop.is_set(), "front_size": len(outcome.front.rows), "row": outcome.recommended + 1}
        summary = {"strategy": site.dispatch.strategy, "currency": site.currency, **result.summary}
        print_json(found | {"design": outcome.front.values(outcome.recommended), "recommended": summary} | gains)
    else:
        _print(study, outcome, gains, args.out)
    return INTERRUPTED if stop.is_set() else 0


def _watched(study: "Study", args: argparse.Namespace, stop: threading.Event) -> "Outcome":
    from ems.sizing.study import Run

    if args.resume and not study.evolves:
        raise InputError(f"{study.method} saves no search to resume. Leave out --resume.")
    with _first_interrupt_sets(stop), ExitStack() as shown:
        bars = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                shown.close()
                bars[stage] = shown.enter_context(progress(stage, total))
            bars[stage](done)

        return study.run(Run(args.workers, args.out / "search.npz", args.resume, show, stop))


@contextmanager
def _first_interrupt_sets(stop: threading.Event) -> Iterator[None]:
    """So that the search ends between two batches. A second Ctrl-C ends the command at once."""

    def interrupted(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, interrupted)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _print(study: "Study", outcome: "Outcome", gains: Mapping[str, Any], folder: Path) -> None:
    from ems.reports.sizing_words import design_table, gain_table, search_text, spread
    from ems.reports.words import parameter_rows, plant_rows

    front, currency = outcome.front, study.site.currency
    print(f"{study.site.name}: {search_text(study, outcome)}\n")
    if outcome.enumerated:
        ranking = dict(enumerate(outcome.enumerated.ranked(_ROWS_SHOWN)))
        print_table("Ranking, from designs.csv", *design_table(ranking, front.legend, currency))
    if len(front.rows) > 1 or not (outcome.enumerated or gains):
        rows = spread(front, _ROWS_SHOWN, outcome.recommended)
        print_table(
            "The front, from front.csv; * is recommended",
            *design_table(rows, front.legend, currency, outcome.recommended),
        )
    if gains:
        print_table("Parameters", parameter_rows(strategy_for(outcome.site).parameters))
        print_table("What tuning is worth", *gain_table(gains, currency))
    else:
        print_table(f"Recommended: row {outcome.recommended + 1}", plant_rows(outcome.site), align="ll")
    print(f"Written to {folder}: site.yaml, front.csv and report.html. `ems pick {folder}` exports another design.")
