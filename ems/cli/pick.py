"""Export another design from a front: by its row, by limits, by weights, or for several stakeholders.

Limits and gates first narrow the front. The design nearest the ideal is then chosen, unless another rule is given.
"""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ems.cli.arguments import add_json, number, refuse_to_overwrite_inputs
from ems.cli.output import print_json, print_table
from ems.errors import InputError
from ems.reports.sizing_words import cell, design_table
from ems.site import load_site
from ems.site.editing import write_site
from ems.sizing.choosing import best_of_each, compromise, excess, only, ranked, utility
from ems.sizing.designs import designed
from ems.sizing.front import ALL_DESIGNS, FRONT, LEGEND, SEARCHED, Front, Limit, read_front
from ems.sizing.search.population import Indices, non_dominated
from ems.sizing.stakeholders import ballot, passed, read_stakeholders

Tables = list[tuple[str, list[list[str]], list[str]]]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the --out folder of `ems size`, `tune` or `locate`")
    add("--limit", action="append", default=[], type=_limit, metavar="'COLUMN<=X'", help="or >=; may be repeated")
    rule = parser.add_mutually_exclusive_group().add_argument
    rule("--row", type=number(int, 1), metavar="N", help="this row, counting from 1")
    rule("--weights", type=_weights, metavar="A=2,B=1", help="the best weighted score of these objectives")
    rule("--stakeholders", type=Path, metavar="YAML", help="groups with their weights, and sustainability gates")
    rule("--per", type=_bands, metavar="COLUMN[:WIDTH],...", help="only list the best design for each value or band")
    add("--minimax-regret", action="store_true", help="with --stakeholders: what the least pleased group minds least")
    add("--all", action="store_true", help="choose among every enumerated design, in designs.csv")
    add("--out", type=Path, metavar="YAML", help="the site file to write; by default DIR/picked.yaml")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    if args.minimax_regret and not args.stakeholders:
        raise InputError("--minimax-regret weighs groups against each other. Give --stakeholders too.")
    if args.all and (args.folder / LEGEND).exists() and not (args.folder / ALL_DESIGNS).exists():
        raise InputError(f"{args.folder}: only `ems size --method enumerate` keeps every design. Leave out --all.")
    table = args.folder / (ALL_DESIGNS if args.all else FRONT)
    front, searched = read_front(args.folder, table.name), load_site(args.folder / SEARCHED)
    if args.per:
        rows = _within(front, args.limit, table, eased=[name for name, _ in args.per])
        _print_bands(front, rows[best_of_each(only(front, rows), args.per)], args, searched.currency)
        return
    tables: Tables = []
    index, details = _choose(front, args, table, tables)
    target = args.out or args.folder / "picked.yaml"
    refuse_to_overwrite_inputs(searched, target)
    if target.resolve() in (path.resolve() for path in (table, args.folder / LEGEND, args.stakeholders or table)):
        raise InputError(f"{target}: the choice is read from this file. Choose another name.")
    write_site(designed(searched, front.values(index)), target, f"Row {index + 1} of {table.name}.")
    if args.json:
        print_json({"row": index + 1, "site": str(target), "design": front.rows[index], **details})
        return
    for each in tables:
        print_table(*each)
    (cells,), header = design_table({index: front.rows[index]}, front.legend, searched.currency)
    print_table("Chosen", zip(header, cells, strict=True))
    print(f"Written to {target}.")


def _choose(front: Front, args: argparse.Namespace, table: Path, tables: Tables) -> tuple[int, dict[str, Any]]:
    if args.row:
        if args.row > len(front.rows) or args.limit:
            raise InputError(f"{table}: give a --row from 1 to {len(front.rows):,}, and no --limit beside it.")
        return args.row - 1, {}
    rows = _within(front, args.limit, table)
    if args.stakeholders:
        return _together(front, rows, args, tables)
    rows = _undominated(front, rows)
    left = only(front, rows)
    return int(rows[ranked(left, -utility(left, args.weights))[0] if args.weights else compromise(left)]), {}


def _undominated(front: Front, rows: Indices) -> Indices:
    return np.sort(rows[non_dominated(front.minimised()[rows])])


def _within(front: Front, given: list[tuple[str, Limit]], table: Path, eased: Sequence[str] = ()) -> Indices:
    """A limit that is given replaces the search's own on that column."""
    own = [pair for pair in front.legend.limits.items() if pair[0] not in (*dict(given), *eased)]
    each = [excess(front, {name: limit}) for name, limit in (*own, *given)]
    total = sum(each, np.zeros(len(front.rows)))
    if total.min() > 0:
        at = int(total.argmin())
        missed = [pair for pair, over in zip((*own, *given), each, strict=True) if over[at]]
        lines = (f"\n  {name}: {cell(front.rows[at][name])}, where it must be {limit}" for name, limit in missed)
        raise InputError(f"{table}: no design meets the limits. Row {at + 1} is nearest, and fails on{''.join(lines)}")
    return np.flatnonzero(total == 0)


def _together(front: Front, rows: Indices, args: argparse.Namespace, tables: Tables) -> tuple[int, dict[str, Any]]:
    (people, document), details = read_stakeholders(args.stakeholders), dict[str, Any]()
    if people.gates:
        gates = passed(front, people.gates)
        counts = {name: int(passes[rows].sum()) for name, (_, passes) in gates.items()}
        details["gates"] = {name: {"asks": asks, "passed": counts[name]} for name, (asks, _) in gates.items()}
        cells = [[name, asks, f"{counts[name]} of {len(rows)}"] for name, (asks, _) in gates.items()]
        tables.append(("Gates", cells, ["Gate", "Asks", "Designs that pass"]))
        rows = rows[np.all([passes[rows] for _, passes in gates.values()], axis=0)]
        if not len(rows):
            lines = "".join(f"\n  {name}: {count} pass. It asks {asks}." for name, asks, count in cells)
            raise InputError(f"{document.place('gates')}: no design passes all four. Ease one, or search anew.{lines}")
    rows = _undominated(front, rows)
    left = only(front, rows)
    if not people.groups:
        return int(rows[compromise(left)]), details
    votes = ballot(left, people.groups, document)
    order, fairest = ranked(left, -votes.overall), int(ranked(left, votes.regret)[0])
    named = [("Best overall", int(order[0])), ("Least regret", fairest)]
    named += [(f"Favourite of {name}", at) for name, at in votes.favourites.items()]
    scores = [votes.overall, votes.regret, *votes.utilities.values()]
    cells = [[why, str(rows[at] + 1), *(f"{score[at]:.3f}" for score in scores)] for why, at in named]
    tables.append(("Utility, from 0 to 1", cells, ["", "Row", "Overall", "Regret", *votes.utilities]))
    details |= {
        "ranking": [{"row": rows[at] + 1, "utility": votes.overall[at], "regret": votes.regret[at]} for at in order],
        "minimax_regret_row": rows[fairest] + 1,
        "favourites": {name: rows[at] + 1 for name, at in votes.favourites.items()},
    }
    return int(rows[fairest if args.minimax_regret else order[0]]), details


def _print_bands(front: Front, rows: Indices, args: argparse.Namespace, currency: str) -> None:
    names = [name for name, _ in args.per]
    if args.json:
        print_json({"per": names, "designs": [{"row": at + 1, **front.rows[at]} for at in rows]})
        return
    title = f"The best {next(iter(front.legend.objectives))} for each {' and '.join(names)}"
    print_table(title, *design_table({at: front.rows[at] for at in rows}, front.legend, currency, also=names))


def _limit(text: str) -> tuple[str, Limit]:
    if not (match := re.fullmatch(r"\s*(.+?)\s*(<=|>=)\s*(\S+)\s*", text)):
        raise argparse.ArgumentTypeError(f"write it in quotes, as 'lec<=0.3' or 'renewable_share>=0.8', not '{text}'")
    bound = number(float, -1e300, 1e300)(match[3])
    return match[1], Limit(max=bound) if match[2] == "<=" else Limit(min=bound)


def _weights(text: str) -> dict[str, float]:
    pairs = (pair.partition("=") for pair in text.split(","))
    return {name.strip(): number(float, 0, 1e15)(weight or "1") for name, _, weight in pairs}


def _bands(text: str) -> list[tuple[str, float]]:
    pairs = (pair.partition(":") for pair in text.split(","))
    return [(name.strip(), number(float, 1e-12, math.inf)(width) if width else 0.0) for name, _, width in pairs]
