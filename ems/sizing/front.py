"""A front on disk: `front.csv`, what its columns mean in `front.json`, and the site that was searched."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from ems.errors import InputError, suggest
from ems.models.period import Floats
from ems.site import Site
from ems.site.editing import write_site
from ems.text import decode, read_bytes

FRONT, ALL_DESIGNS, LEGEND, SEARCHED = "front.csv", "designs.csv", "front.json", "searched.yaml"
_MAX_BYTES = 2**29
_ROUNDING = 1e-11

Row = Mapping[str, Any]


class Limit(BaseModel, frozen=True):
    min: float | None = None
    max: float | None = None

    def excess(self, values: Any) -> Any:
        """How far values lie outside, as a share of the bound, or of 1 where that is 0."""
        below = 0.0 if self.min is None else (self.min - values) / (abs(self.min) or 1.0)
        above = 0.0 if self.max is None else (values - self.max) / (abs(self.max) or 1.0)
        outside = np.maximum(below, above) + np.zeros(np.shape(values))
        return np.where(outside < _ROUNDING, 0.0, outside)

    def __str__(self) -> str:
        bounds = (("at least", self.min), ("at most", self.max))
        return " and ".join(f"{words} {bound:,.10g}" for words, bound in bounds if bound is not None)


class Legend(BaseModel, frozen=True):
    """What a front's columns mean."""

    version: Literal[1] = 1
    keys: list[str]
    """The columns that are keys of the site file. Setting them makes a row's site; an empty cell changes nothing."""
    objectives: dict[str, Literal["min", "max"]]
    limits: dict[str, Limit] = {}
    capital: str = "capital"
    """This and the next three name the columns that the sustainability gates read."""
    cost_per_kwh: str = "lec"
    emissions: str = "co2_kg"
    unserved: str = "unserved_kwh"
    """Of the load that must be served."""
    generator_only_emissions: float | None = None


@dataclass(frozen=True)
class Front:
    legend: Legend
    rows: Sequence[Row]
    """Each holds numbers, or for a key any value of the site file. All have the same columns."""

    def cells(self, name: str) -> list[Any]:
        if name not in self.rows[0]:
            raise InputError(f"the front has no column '{name}'. {suggest(name, self.rows[0])}")
        return [row[name] for row in self.rows]

    def column(self, name: str) -> Floats:
        """NaN where a cell is empty."""
        cells = self.cells(name)
        try:
            return np.array(cells, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the front's column '{name}' does not hold numbers. Name one that does.") from None

    def minimised(self) -> Floats:
        """A column for each objective, negated where more is better."""
        ways = self.legend.objectives.items()
        return np.column_stack([self.column(name) * (-1 if way == "max" else 1) for name, way in ways])

    def values(self, index: int) -> dict[str, Any]:
        """What this row sets in the site file."""
        return {key: self.rows[index][key] for key in self.legend.keys if self.rows[index][key] is not None}


def write_front(folder: Path, front: Front, searched: Site) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / FRONT, list(front.rows[0]), (row.values() for row in front.rows))
    (folder / LEGEND).write_text(front.legend.model_dump_json(indent=2) + "\n", encoding="utf-8")
    write_site(searched, folder / SEARCHED, "The site as it was searched. `ems pick` builds each design from it.")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Numbers at full precision, lists and mappings as JSON."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows([value if type(value) is float else _cell(value) for value in row] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # In JSON's quotes, text is taken neither for a number by us nor for a formula by a spreadsheet.
        plain = value[:1].isalnum() and _value(value) == value
        return value if plain else json.dumps(value, ensure_ascii=False)
    value = value.tolist() if hasattr(value, "tolist") else value
    return json.dumps(value) if isinstance(value, list | tuple | dict | bool) else value


def _value(cell: str) -> Any:
    try:
        return int(cell) if cell.isdecimal() and len(cell) < 19 else float(cell)
    except ValueError:
        if not (cell.startswith(("[", "{", '"')) or cell in ("true", "false")):
            return cell or None
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        return cell


def read_front(folder: Path, table: str = FRONT) -> Front:
    if not (folder / LEGEND).is_file():
        raise InputError(f"{folder}: there is no front here. Give the --out folder of `ems size`, `tune` or `locate`.")
    try:
        legend = Legend.model_validate_json(_text(folder / LEGEND))
    except ValidationError:
        raise InputError(f"{folder / LEGEND}: it is damaged, or from a later release. Run the search again.") from None
    return Front(legend, _rows(folder / table, legend))


def _text(path: Path) -> str:
    return decode(read_bytes(path, _MAX_BYTES), str(path))


def _rows(path: Path, legend: Legend) -> list[Row]:
    mend = "Keep it as it was written, with commas between cells and decimal points, or run the search again."
    reader = csv.reader(io.StringIO(_text(path)))
    lines = ([_value(cell.strip()) for cell in line] for line in reader if any(map(str.strip, line)))
    rows: list[Row] = []
    try:
        header = [str(name) for name in next(lines, [])]
        for name in (*legend.objectives, *legend.limits, *legend.keys):
            if header.count(name) != 1:
                raise InputError(f"{path}: it should have one column '{name}'. {mend}")
        for cells in lines:
            if len(cells) != len(header):
                raise InputError(
                    f"{path}, line {reader.line_num}: {len(cells)} cells for {len(header)} columns. {mend}"
                )
            rows.append(row := dict(zip(header, cells, strict=True)))
            for name in (*legend.objectives, *legend.limits):
                if not isinstance(row[name], int | float) or row[name] != row[name]:
                    raise InputError(f"{path}, line {reader.line_num}: '{name}' is not a number. {mend}")
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. {mend}") from None
    if not rows:
        raise InputError(f"{path}: it holds no design. {mend}")
    return rows
