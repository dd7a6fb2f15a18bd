"""Show how a data file is read. Each option is also a key of a series in the site file."""

import argparse
import logging
import re
import shlex
from pathlib import Path

from ems.cli.arguments import add_json
from ems.cli.output import print_json, print_table
from ems.errors import InputError
from ems.reports.series import COLUMN_HEADER, column_rows, series_rows, write_series_report
from ems.series.labels import SeveralSeries
from ems.series.reading import read_file
from ems.series.recording import Layout
from ems.series.selection import Choice, select
from ems.series.summary import summary_of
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
    parser.add_argument("--sheet", help="the workbook's sheet, or the file in a .zip")
    parser.add_argument(
        "--where",
        type=_pair,
        action="append",
        default=[],
        metavar="C=TEXT",
        help="only these rows; several texts for one column are added",
    )
    parser.add_argument("--path", help="where the series stands in JSON, such as data.prices")
    parser.add_argument("--report", type=Path, metavar="HTML", help="draw the series in a page")
    add_json(parser)


def _pair(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"give a column and its text, as in PriceArea=DK1, not '{text}'")
    return column, value


def run(args: argparse.Namespace) -> None:
    zone = None if args.timezone is None else zone_named(args.timezone)
    if args.report is not None and args.report.resolve() == args.file.resolve():
        raise InputError(f"{args.report}: this is the data file, and it would be overwritten. Choose another name.")
    keys = {key: value for key, value in vars(args).items() if key in Layout._fields}
    choice = Choice(args.column, args.unit, None if args.counter is None else args.counter == "true")
    try:
        recording = read_file(args.file, Layout(**keys)._replace(where=tuple(args.where)))
        series = select(recording, choice, None)
    except InputError as error:
        raise InputError(f"{error}{_as_options(error, args)}") from None
    summary = summary_of(recording, series)
    for note in summary["notes"]:
        log.warning("%s: %s", recording.source, note)
    if args.report is not None:
        write_series_report(args.report, recording, series, summary, zone or series.clock)
    if args.json:
        print_json(summary)
    else:
        print_table(recording.source, series_rows(summary), align="ll")
        print_table("Columns", column_rows(summary), COLUMN_HEADER, align="lll")


def _as_options(error: InputError, args: argparse.Namespace) -> str:
    """Messages name the keys of a site file."""
    if isinstance(error, SeveralSeries):
        pairs = (shlex.quote(f"{name}={text}") for name, texts in error.where.items() for text in texts)
        return f" Here, use {' '.join(f'--where {pair}' for pair in pairs)}."
    named = [key for key in re.findall(r"\b[Ss]et (\w+)", str(error)) if key in vars(args)]
    return f" Here, use --{named[0].replace('_', '-')}." if named else ""
