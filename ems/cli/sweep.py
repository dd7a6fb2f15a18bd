"""Repeat a study over values of the site file, or over many sites. Writes sweep.csv, report.html and each case."""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from ems.cli.arguments import number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table, progress
from ems.cli.studies import WRITTEN, add_search_arguments, with_arguments
from ems.errors import InputError, suggest
from ems.reports.sizing_sweep import sweep_table, write_sweep_report
from ems.site import Site, load_site
from ems.site.document import parse_document
from ems.site.sizing import Method, Sweep
from ems.sizing.front import write_table
from ems.sizing.sweep import Case, Finding, Kind, cases_of, find

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sites", type=Path, nargs="+", metavar="SITE", help="one site file or several")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--set", type=_set, metavar="KEY[,KEY]=A,B", help="values to try; repeat it for every combination", **repeated)
    add("--scale", type=_scale, metavar="KEY[,KEY]=1,0.9", help="factors on the file's values", **repeated)
    add("--study", metavar="NAME", help="a sweep of sizing.sweeps, in the first site file", **repeated)
    add("--run", choices=get_args(Kind), help="for each case; by default size, or simulate if nothing is to vary")
    add("--method", choices=get_args(Method), help="how to search")
    add("--scheduler", metavar="ADDRESS", help="run the cases on this Dask cluster")
    add_search_arguments(parser)


def run(args: argparse.Namespace) -> None:
    sites = [load_site(path) for path in args.sites]
    sweeps = [*(_named(sites[0], name) for name in args.study), *args.set, *args.scale]
    if not sweeps and len(sites) == 1:
        raise InputError("there is nothing to sweep. Give --set, --scale, --study or several sites.")
    sizable = all(site.sizing and site.sizing.varies for site in sites)
    kind: Kind = args.run or ("size" if sizable else "simulate")
    method = {"sizing.method": args.method}
    cases = [Case(with_arguments(case.site, args, method), case.values) for case in cases_of(sites, sweeps)]
    folders = [args.out / f"case-{at + 1}" for at in range(len(cases))]
    outputs = [args.out / "sweep.csv", args.out / "report.html", *(f / name for f in folders for name in WRITTEN)]
    for site in sites:
        refuse_to_overwrite_inputs(site, *outputs)
    args.out.mkdir(parents=True, exist_ok=True)

    findings: dict[int, Finding] = {}
    try:
        with progress("Sweeping", len(cases)) as done:
            for at, finding in _findings(cases, kind, args):
                findings[at] = finding
                if finding.outcome:
                    finding.outcome.write(folders[at])
                if finding.problem:
                    log.warning(f"case {at + 1}: {finding.problem}")
                done(len(findings))
    finally:
        # Whatever cuts a sweep short, its finished cases are kept.
        finished = {at: (cases[at], findings[at]) for at in sorted(findings)}
        rows = [{"case": at + 1, **case.values, **found.row} for at, (case, found) in finished.items()]
        if header := list(dict.fromkeys(name for row in rows for name in row)):
            write_table(args.out / "sweep.csv", header, (map(row.get, header) for row in rows))
            write_sweep_report(args.out / "report.html", finished, kind)
    if args.json:
        each = [
            {"values": c.values, "result": f.row or None, "problem": f.problem or None} for c, f in finished.values()
        ]
        print_json({"run": kind, "cases": each})
        return
    print_table(f"{len(cases)} cases", *sweep_table(finished, brief=True))
    fronts = "" if kind == "simulate" else ", and a folder for each case"
    print(f"Written to {args.out}: sweep.csv and report.html{fronts}.")


def _findings(cases: list[Case], kind: Kind, args: argparse.Namespace) -> Iterator[tuple[int, Finding]]:
    jobs = (case.job(kind, args.seed) for case in cases)
    if args.scheduler:
        from ems.sizing.cluster import find_on_cluster

        return find_on_cluster(args.scheduler, jobs)
    return enumerate(find(job, args.workers) for job in jobs)


def _named(site: Site, name: str) -> Sweep:
    sweeps = site.sizing.sweeps if site.sizing else {}
    if name not in sweeps:
        raise InputError(f"{site.place('sizing.sweeps')}: there is no study '{name}'. {suggest(name, sweeps)}")
    return sweeps[name]


def _keys_and_list(text: str) -> tuple[list[str], str]:
    keys, _, values = text.partition("=")
    if not all(map(str.strip, (*keys.split(","), values))):
        raise argparse.ArgumentTypeError(f"write it as grid.import_limit_kw=10,20,30, not '{text}'")
    return [key.strip() for key in keys.split(",")], values


def _set(text: str) -> Sweep:
    keys, values = _keys_and_list(text)
    try:
        return Sweep(set=dict.fromkeys(keys, parse_document(f"[{values}]", Path(text)).data))
    except ValueError:
        raise argparse.ArgumentTypeError(f"list values as YAML would, with commas between, not '{values}'") from None


def _scale(text: str) -> Sweep:
    keys, factors = _keys_and_list(text)
    numbers = [number(float, -1e15, 1e15)(factor) for factor in factors.split(",")]
    return Sweep(scale=dict.fromkeys(keys, numbers))
