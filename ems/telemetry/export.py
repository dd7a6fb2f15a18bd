"""A site's history as the series that a replay reads."""

import csv
import logging
import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from ems.errors import InputError
from ems.site.model import Site
from ems.telemetry.quantities import MINUTE_S, Floats, Steps, quantities_of, unit_quantity
from ems.telemetry.store import read_steps, span_s, version_of

log = logging.getLogger(__name__)

MOST_STEPS = 1_000_000
USUAL_STEP_S = 900
_SHORT_GAP_S = 3600
_DAY_S = 86_400
_DARK = 0.02
"""PV output per rated kW below which an inverter may go to sleep."""


@dataclass(frozen=True)
class Export:
    start_s: int
    step_s: int
    columns: dict[str, Floats]
    series: dict[str, str]
    """The header of each column that a replay needs, by the dotted key of what it describes."""
    filled: NDArray[np.bool_]

    def write(self, file: TextIO, site: Site) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["timestamp", *self.columns, "filled"])
        for index, row in enumerate(zip(*self.columns.values(), strict=True)):
            cells = ("" if math.isnan(value) else f"{value:z.6f}".rstrip("0").rstrip(".") for value in row)
            writer.writerow([self.timestamp(index, site), *cells, int(self.filled[index])])

    def timestamp(self, index: int, site: Site) -> str:
        return datetime.fromtimestamp(self.start_s + index * self.step_s, site.zone).isoformat()


def export(site: Site, path: Path, window_s: tuple[float, float], step_s: int | None, fill: bool) -> Export:
    steps = _read(site, path, window_s, step_s)
    columns = {"load_kw": steps.mean("load_kw") + np.nan_to_num(steps.mean("unserved_kw"))}
    series = {"load": "load_kw"}
    for key, header, quantity in _sources(site):
        values = steps.mean(quantity)
        if np.isnan(values).all():
            log.warning("nothing was recorded for %s, so there is no column %s.", key, header)
        else:
            columns[header], series[key] = values, header
    filled = np.zeros(len(steps.sums), dtype=bool)
    guessed: dict[str, int] = {}
    for header in series.values():
        if header.endswith("_kw"):
            # An idle unit draws a little, which a replay would warn of at every run.
            np.maximum(columns[header], 0, out=columns[header])
        if fill:
            filled |= (own := _fill(columns[header], steps.step_s, sleeps=header.startswith("pv")))
            guessed[header] = own.sum()
    if filled.mean() > 0.5:
        raise InputError(
            f"{path}: {filled.mean():.0%} of these steps lack a reading, most often of "
            f"{max(guessed, key=lambda header: guessed[header])}. Choose a period with --from and --to, "
            "or give --keep-gaps."
        )
    if filled.any():
        log.warning("%d of %d steps lack a reading; they are estimated and marked `filled`.", filled.sum(), len(filled))
    if (spilled_kwh := steps.total("spilled_kw") or 0.0) > 0.01 * (steps.total("available_kw") or math.inf):
        log.warning("%.0f kWh were curtailed or dumped; what was available then is an estimate.", spilled_kwh)
    for name in ("renewable_kw", "generator_kw", "soc", "buy_per_kwh", "sell_per_kwh"):
        columns[name] = steps.mean(name)
    columns["battery_kw"] = steps.mean("discharge_kw") - steps.mean("charge_kw")
    columns["grid_kw"] = steps.mean("import_kw") - steps.mean("export_kw")
    return Export(steps.start_s, steps.step_s, columns, series, filled)


def _sources(site: Site) -> list[tuple[str, str, str]]:
    """For each series but the load: its place in the site file, its header, and its quantity in the history."""
    sources = []
    for kind, units in (("pv", site.pv), ("wind", site.wind)):
        for index, unit in enumerate(units):
            header = f"{kind}{index + 1 if len(units) > 1 else ''}_kw_per_kw"
            sources.append((f"{kind}.{index}", header, unit_quantity(unit.name)))
    if site.grid is not None:
        for side, header, price in (("buy", "price", site.grid.buy), ("sell", "sell_price", site.grid.sell)):
            sources += [(f"grid.{side}", header, f"{side}_spot_per_kwh")] if price.is_spot else []
    return sources


def _read(site: Site, path: Path, window_s: tuple[float, float], step_s: int | None) -> Steps:
    if not path.is_file():
        raise InputError(f"{path}: there is no history. Run `ems run` first, or give its folder as --state-dir.")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")
            version_of(db)
            if step_s is None:
                first_s, end_s = span_s(db, USUAL_STEP_S) or (0, 0)
                step_s = USUAL_STEP_S if end_s - first_s > 4 * USUAL_STEP_S else MINUTE_S
            first_s, end_s = span_s(db, step_s) or (0, 0)
            # Steps begin on the site's whole hours, as its tariffs do.
            offset = datetime.fromtimestamp(first_s, site.zone).utcoffset()
            shift_s = int(offset.total_seconds()) // USUAL_STEP_S * USUAL_STEP_S if offset else 0
            start_s = int(max(first_s, window_s[0]) + shift_s) // step_s * step_s - shift_s
            count = max(0, math.ceil((min(end_s, window_s[1]) - start_s) / step_s))
            if count > MOST_STEPS:
                raise InputError(f"{path}: that is over {MOST_STEPS:,} steps. Choose a period with --from and --to.")
            steps = read_steps(db, quantities_of(site), start_s, step_s, count)
    except sqlite3.Error as error:
        raise InputError(f"{path}: it cannot be read ({error}). Export as the user that runs the service.") from None
    known = np.flatnonzero(steps.known_s("load_kw"))
    if len(known) < 2:
        raise InputError(f"{path}: the load is known for fewer than two steps of this period. Wait, or widen it.")
    return steps._replace(start_s=start_s + int(known[0]) * step_s, sums=steps.sums[known[0] : known[-1] + 1])


def _fill(values: Floats, step_s: int, sleeps: bool) -> NDArray[np.bool_]:
    """Fills gaps in place: short ones by a line, long ones from other days. Returns the steps that were guessed."""
    missing = np.isnan(values)
    known = np.flatnonzero(~missing)
    steps = np.arange(len(values))
    line = np.interp(steps, known, values[known])
    after = np.searchsorted(known, steps)
    edges = np.concatenate([[-1], known, [len(values)]])
    gap_s = (edges[after + 1] - edges[after] - 1) * step_s
    recorded = values.copy()
    for days in (7, 1, 2, 3, 4, 5, 6, *range(14, 371, 7)):
        for sign in (-1, 1):
            wanted = np.flatnonzero(np.isnan(values) & (gap_s > _SHORT_GAP_S))
            source = wanted + sign * round(days * _DAY_S / step_s)
            inside = (source >= 0) & (source < len(values))
            values[wanted[inside]] = recorded[source[inside]]
    # An inverter that falls silent at dusk and wakes at dawn has told us what it gave.
    asleep = missing & (line < _DARK) & (gap_s < 0.8 * _DAY_S) & sleeps
    values[:] = np.where(asleep, 0.0, np.where(np.isnan(values), line, values))
    return np.asarray(missing & ~asleep)
