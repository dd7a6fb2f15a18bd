"""Write a commented site file that runs as it is, with a generated example year and a schema for editors."""

import argparse
import json
import shlex
from importlib.resources import files
from pathlib import Path

from ems.errors import InputError
from ems.models.example import write_example
from ems.site.reference import json_schema


def configure(parser: argparse.ArgumentParser) -> None:
    help_text = "a folder, or the name of a .yaml file; by default this folder"
    parser.add_argument("path", type=Path, nargs="?", default=Path(), metavar="PATH", help=help_text)


def run(args: argparse.Namespace) -> None:
    site = args.path if args.path.suffix.lower() in (".yaml", ".yml") else args.path / "site.yaml"
    if site.exists():
        raise InputError(f"{site}: this file exists, and is left as it is. Name another folder or file.")
    # A user's own data.csv may be here already.
    data = site.with_name("data.csv")
    number = 1
    while data.exists():
        data, number = site.with_name(f"example-data-{number}.csv"), number + 1
    site.parent.mkdir(parents=True, exist_ok=True)
    write_example(data)
    schema = site.with_name("site.schema.json")
    if not schema.exists():
        schema.write_text(json.dumps(json_schema(), indent=1), encoding="utf-8")
    starter = (files("ems.cli") / "starter.yaml").read_text(encoding="utf-8")
    site.write_text(starter.replace("data.csv", data.name).replace("site.yaml", site.name), encoding="utf-8")
    print(f"Wrote {site}, and a generated example year in {data}.\nNext: ems simulate {shlex.quote(str(site))}")
