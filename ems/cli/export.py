"""Write a site's history as a data file for `ems simulate` and `ems size`. The service may keep running."""

import argparse
import math
import os
import sys
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ems.cli.arguments import add_json, add_site, refuse_to_overwrite_inputs
from ems.cli.output import print_json
from ems.errors import InputError
from ems.service.saved import state_dir_of
from ems.site import Site, load_site
from ems.site.editing import with_values, write_site
from ems.telemetry.export import Export, export
from ems.telemetry.store import FILE_NAME

_STEPS_MINUTES = [minutes for minutes in range(1, 61) if 60 % minutes == 0]


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--out", type=Path, metavar="CSV", help="the file to write; by default standard output")
    parser.add_argument("--site-out", type=Path, metavar="YAML", help="also write a copy of SITE that reads that file")
    parser.add_argument("--from", dest="first", type=_day, metavar="DAY", help="the first day, in site time")
    parser.add_argument("--to", dest="last", type=_day, metavar="DAY", help="the last day, included")
    parser.add_argument("--step-minutes", type=int, choices=_STEPS_MINUTES, metavar="N", help="by default 15")
    parser.add_argument("--keep-gaps", action="store_true", help="leave cells empty rather than estimate them")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="the history's folder, if not the site's own")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    history = (args.state_dir or state_dir_of(site)) / FILE_NAME
    if args.site_out and not args.out:
        raise InputError("--site-out needs a data file to point at. Add --out.")
    refuse_to_overwrite_inputs(site, args.out, args.site_out)
    taken = [history]
    for target in filter(None, (args.out, args.site_out)):
        if any(path.resolve() == target.resolve() for path in taken):
            raise InputError(f"{target}: writing there would replace a file that is in use. Choose another name.")
        taken.append(target)
    window_s = (
        _midnight_s(args.first, site, -math.inf),
        _midnight_s(args.last and args.last + timedelta(1), site, math.inf),
    )
    data = export(site, history, window_s, args.step_minutes and 60 * args.step_minutes, fill=not args.keep_gaps)
    if args.out:
        with args.out.open("w", encoding="utf-8", newline="") as file:
            data.write(file, site)
    elif not args.json:
        data.write(sys.stdout, site)
    if args.site_out:
        write_site(_reading(site, data, args.out), args.site_out, "This site, on its own recorded history.")
    steps = len(data.filled)
    period = {"start": data.timestamp(0, site), "end": data.timestamp(steps, site), "step_minutes": data.step_s // 60}
    if args.json:
        print_json(period | {"steps": steps, "filled_steps": data.filled.sum(), "columns": list(data.columns)})
    elif args.out:
        print(f"Wrote {steps:,} steps of {period['step_minutes']} min to {args.out}, from {period['start']}.")


def _day(text: str) -> date:
    try:
        if 1970 <= (day := date.fromisoformat(text)).year < 9999:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a date such as 2027-03-28, not '{text}'")


def _midnight_s(day: date | None, site: Site, otherwise: float) -> float:
    return otherwise if day is None else datetime.combine(day, time(), site.zone).timestamp()


def _reading(site: Site, data: Export, file: Path) -> Site:
    """The site with the export in place of each series, or of the model that stood in for one."""
    written = Path(os.path.relpath(file.resolve(), site.document.path.resolve().parent)).as_posix()
    changes: dict[str, Any] = {"load.profile": None, "load.reactive_series": None, "period": None}
    for key, header in data.series.items():
        changes[f"{key}.series"] = {"column": header, "file": written}
        if model := {"pv": "array", "wind": "turbine"}.get(key.partition(".")[0]):
            changes[f"{key}.{model}"] = None
    return with_values(site, changes)
