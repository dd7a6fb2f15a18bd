"""Show how a data file is read. Each option is also a key of a series in the site file."""

import argparse
import logging
import re
from pathlib import Path
from typing import Any

from ems.cli.arguments import add_json
from ems.cli.output import print_json, print_table
from ems.errors import InputError
from ems.series.reading import read_file
from ems.series.recording import Layout
from ems.series.selection import Choice
from ems.series.summary import summarise
from ems.series.zones import zone_named

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a table, a price download or a weather file")
    parser.add_argument("--column", metavar="C", help="the column to read, or a sum such as 'T1 + T2'")
    parser.add_argument("--timezone", metavar="TZ", help="the zone of timestamps without an offset")
    parser.add_argument("--unit", help="the column's unit, such as W, kWh or EUR/MWh")
    parser.add_argument("--counter", choices=("true", "false"), help="whether it is a running total")
    parser.add_argument("--stamps", choices=("start", "end"), help="which edge of its interval a timestamp marks")
    parser.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/24")
    parser.add_argument("--decimal", choices=("point", "comma"), help="for numbers such as 1,234")
    parser.add_argument("--time-column", metavar="C", help="the column of timestamps")
    parser.add_argument("--sheet", help="the workbook's sheet")
    parser.add_argument("--where", type=_pair, action="append", default=[], metavar="C=TEXT", help="only these rows")
    parser.add_argument("--path", help="where the series stands in JSON, such as data.prices")
    add_json(parser)


def _pair(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"give a column and its text, as in PriceArea=DK1, not '{text}'")
    return column, value


def run(args: argparse.Namespace) -> None:
    if args.timezone is not None:
        zone_named(args.timezone)
    keys = {key: value for key, value in vars(args).items() if key in Layout._fields}
    choice = Choice(args.column, args.unit, None if args.counter is None else args.counter == "true")
    try:
        summary = summarise(read_file(args.file, Layout(**keys)._replace(where=tuple(args.where))), choice)
    except InputError as error:
        named = [key for key in re.findall(r"\b[Ss]et (\w+)", str(error)) if key in vars(args)]
        raise InputError(f"{error} Here, use --{named[0].replace('_', '-')}." if named else str(error)) from None
    for note in summary["notes"]:
        log.warning("%s: %s", args.file, note)
    if args.json:
        print_json(summary)
    else:
        _print(args.file, summary)


def _print(path: Path, summary: dict[str, Any]) -> None:
    step, unit = summary["step_minutes"], summary["unit"] or ""
    rows = [
        ("Format", summary["format"] + (", a typical year" if summary["typical_year"] else "")),
        ("Column", summary["column"]),
        ("Quantity", summary["quantity"] or "not stated"),
        ("Intervals", f"{summary['intervals']:,}, " + (f"of {step:g} minutes" if step else "of uneven length")),
        ("First start", summary["first_start_utc"] or "1 January, 00:00"),
        ("Last start", summary["last_start_utc"] or "31 December"),
        *((name.capitalize(), f"{summary[name]:,.6g} {unit}") for name in ("mean", "min", "max")),
        ("Empty values", f"{summary['missing_values']:,}"),
        ("Absent rows", f"{summary['absent_intervals']:,}"),
    ]
    if summary["energy_kwh"] is not None:
        rows.append(("Energy", f"{summary['energy_kwh']:,.1f} kWh"))
    if summary["longest_gap_minutes"]:
        rows.append(("Longest gap", f"{summary['longest_gap_minutes']:,g} minutes"))
    if summary["latitude"] is not None:
        rows.append(("Location", f"{summary['latitude']:g}, {summary['longitude']:g}"))
    print_table(str(path), rows, align="ll")
    columns = [(each["name"], each["quantity"] or "", each["unit"] or "") for each in summary["columns"]]
    print_table("Columns", columns, ("Name", "Quantity", "Read as"), align="lll")
