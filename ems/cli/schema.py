"""Print the site file's JSON Schema, with which editors complete and check it."""

import argparse

from ems.cli.output import print_json
from ems.site.reference import json_schema, markdown


def configure(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print the JSON Schema (the default)")
    formats.add_argument("--markdown", action="store_true", help="print the reference of all keys instead")


def run(args: argparse.Namespace) -> None:
    if args.markdown:
        print(markdown(), end="")
    else:
        print_json(json_schema())
