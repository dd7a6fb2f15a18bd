"""A site's replayed year as the statuses that a live controller would publish, for the benchmarks of its outputs."""

import random
from collections.abc import Iterator
from pathlib import Path
from typing import cast
from unittest.mock import Mock

from ems.api import Result, Site, load_site
from ems.models.example import write_example
from ems.telemetry.controls import Controls
from ems.telemetry.status import DeviceStatus, Status

NO_CONTROLS = cast(Controls, Mock())
_EXAMPLE = """
version: 1
name: Example farm
data_file: data.csv
load: {series: {column: load_kw}}
pv: [{name: roof, rated_kw: 220, series: {column: pv_kw_per_kw}}]
wind: [{name: turbine, rated_kw: 60, series: {column: wind_kw_per_kw}}]
batteries: [{name: bank, capacity_kwh: 400, charge_kw: 60, discharge_kw: 60}]
generators: [{name: diesel, rated_kw: 40, fuel_price_per_l: 1.5}]
grid:
  import_limit_kw: 90
  export_limit_kw: 30
  buy: {series: {column: price}, add_per_kwh: 0.1}
  sell: {series: {column: price}}
"""


def site_in(folder: Path, path: Path | None) -> Site:
    """The given site, or else one on the generated example year."""
    if path is None:
        write_example(folder / "data.csv")
        path = folder / "site.yaml"
        path.write_text(_EXAMPLE)
    return load_site(path)


def statuses(result: Result, every_s: int, days: float) -> Iterator[Status]:
    """Powers carry seeded noise to the watt, as readings do, or they would compress too well."""
    site, period, trace = result.site, result.period, result.trace
    columns = {name: values.tolist() for name, values in trace.items()}
    draw = random.Random(1)
    first_s, step_s = int(period.start_s[0]), round(period.step_h * 3600)

    def measured(power_kw: float) -> float:
        return round(power_kw * draw.uniform(0.98, 1.02), 3)

    for second in range(0, min(round(days * 86_400), period.steps * step_s), every_s):
        index = second // step_s
        row = {name: values[index] for name, values in columns.items()}
        flows = {name: measured(row[name]) for name in ("load_kw", "generator_kw", "battery_kw", "grid_kw")}
        kept = 1 - row["spilled_kw"] / row["renewable_kw"] if row["renewable_kw"] else 1.0
        powers = [("grid", "grid", flows["grid_kw"])] if site.grid else []
        for kind, units in (("pv", site.pv), ("wind", site.wind)):
            powers += [
                (u.name, kind, measured(kept * u.rated_kw * float(period.output_per_kw[u.name][index]))) for u in units
            ]
        for kind, plant in (("battery", site.batteries), ("generator", site.generators)):
            powers += [(unit.name, kind, flows[f"{kind}_kw"] / len(plant)) for unit in plant]
        devices = tuple(
            DeviceStatus(name, kind, True, commandable=kind != "grid", power_kw=kw, counters={"errors": 0})
            for name, kind, kw in powers
        )
        reason = (
            f"The battery gives the load {row['battery_kw']:.1f} kW while power costs {row['buy_per_kwh']:.4g} a kWh."
        )
        yield Status(
            *(first_s + second, second, row["state"], reason, row["limit"], site.dispatch.strategy),
            **flows,
            **{name: row[name] for name in ("spilled_kw", "unserved_kw", "buy_per_kwh", "sell_per_kwh")},
            renewable_kw=sum(kw for _, kind, kw in powers if kind in ("pv", "wind")),
            soc=round(row["soc"], 4),
            on_grid=site.grid is not None,
            devices=devices,
        )
