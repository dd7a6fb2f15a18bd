"""Arguments that several commands share."""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from ems.errors import InputError
from ems.site import Site

Number = TypeVar("Number", int, float)


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def number(kind: type[Number], low: float, high: float = math.inf) -> Callable[[str], Number]:
    """An argparse type: a finite number from `low` to `high`."""
    noun = "a whole number" if kind is int else "a number"
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"

    def parse(text: str) -> Number:
        try:
            value = kind(text)
            if math.isfinite(value) and low <= value <= high:
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"give {noun} {span}, not '{text}'")

    return parse


def refuse_to_overwrite_inputs(site: Site, *outputs: Path | None) -> None:
    """A slip of the hand must not cost the user the site file or its data."""
    inputs = {path.resolve() for path in (site.document.path, *_paths(site))}
    for output in outputs:
        if output is not None and output.resolve() in inputs:
            raise InputError(f"{output}: the site reads this file, and it would be overwritten. Choose another name.")


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict | list):
        for item in value if isinstance(value, list) else dict(value).values():
            yield from _paths(item)
