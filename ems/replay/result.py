"""What a replay found: its totals, indices and trace."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ems.dispatch.compiler import compiled
from ems.dispatch.records import EPS, LIMITS, STATES
from ems.models.lifecycle import has_costs, life_cycle, parts, payback_years, present_costs
from ems.models.period import Floats, Period
from ems.models.plant import initial_kwh, ratio
from ems.models.tariff import plain_bill
from ems.models.usage import GeneratorUsage, Usage, indices, operating_costs
from ems.models.wear import damage_curve, rainflow_damage
from ems.replay.loop import LAST_RUNNING_KW, TALLIES, Record
from ems.site import Site


@dataclass(frozen=True)
class Result:
    """`summary`, `trace` and `write_trace` are public; the fields may change between releases."""

    site: Site = field(repr=False)
    period: Period = field(repr=False)
    renewable_kw: Floats = field(repr=False)
    record: Record = field(repr=False)
    usage: Usage
    notes: Sequence[str] = ()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `ems simulate --json` prints."""
        site, record, step_h = self.site, self.record, self.period.step_h
        # Renewables are curtailed first; any more is generator output that minimum load forced.
        dumped_kwh = float(np.maximum(record.spilled_kw - self.renewable_kw, 0.0).sum()) * step_h
        summary = {"steps": self.period.steps, "step_minutes": round(step_h * 60, 9), **indices(site, self.usage)}
        summary["generator_spilled_kwh"] = dumped_kwh
        summary["operating_costs"] = operating_costs(site, self.usage)
        for key, names, codes in (("state_hours", STATES, record.state), ("limit_hours", LIMITS, record.limit)):
            hours = np.bincount(codes.astype(np.intp), minlength=len(names)) * step_h
            summary[key] = dict(zip(names, hours.tolist(), strict=True))
        if has_costs(site):
            every = list(parts(site, self.usage))
            costs = [present_costs(part, site.economics) for part in every]
            summary |= life_cycle(site, self.usage, costs)
            if site.grid:
                served_kw = self.period.load_kw - record.unserved_kw
                bill = plain_bill(site.grid, site.zone, self.period, served_kw, self.usage.months)
                summary["payback_years"] = payback_years(site, self.usage, bill)
            summary["parts"] = [
                {
                    "name": part.name,
                    "life_years": part.life_years if part.life_years < 1e6 else None,
                    **cost._asdict(),
                }
                for part, cost in zip(every, costs, strict=True)
            ]
        return summary | {"notes": list(self.notes)}

    @property
    def soc(self) -> Floats:
        """At each step's end; 0 without a battery."""
        capacity_kwh = sum(unit.capacity_kwh for unit in self.site.batteries)
        return np.asarray(self.record.stored_kwh / (capacity_kwh or 1.0))

    @cached_property
    def trace(self) -> dict[str, Any]:
        """An array for each column of `--trace`; `timestamp` holds aware datetimes in site time."""
        record, zone = self.record, self.site.zone
        return {
            "timestamp": np.array([datetime.fromtimestamp(start_s, zone) for start_s in self.period.start_s.tolist()]),
            "load_kw": self.period.load_kw,
            "renewable_kw": self.renewable_kw,
            "generator_kw": record.generator_kw,
            # Adding zero turns -0.0 into 0.0.
            "battery_kw": record.battery_kw + 0.0,
            "grid_kw": record.grid_kw + 0.0,
            "spilled_kw": record.spilled_kw,
            "unserved_kw": record.unserved_kw,
            "soc": self.soc,
            "state": np.array(STATES, dtype=object)[record.state.astype(np.intp)],
            "limit": np.array(LIMITS, dtype=object)[record.limit.astype(np.intp)],
            "buy_per_kwh": self.period.buy_per_kwh,
            "sell_per_kwh": self.period.sell_per_kwh,
        }

    def write_trace(self, path: str | os.PathLike[str]) -> None:
        """The trace as CSV, at full precision."""
        columns = {name: values.tolist() for name, values in self.trace.items()}
        columns["timestamp"] = [instant.isoformat() for instant in columns["timestamp"]]
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))


def result_of(
    site: Site,
    period: Period,
    renewable_kw: Floats,
    record: Record,
    months: float,
    peaks_kw: float,
    compile_loop: bool,
    notes: Sequence[str],
) -> Result:
    def total(per_hour: Any) -> float:
        return float(per_hour.sum()) * period.step_h

    def hours(when: Any) -> float:
        return int(np.count_nonzero(when)) * period.step_h

    import_kw, discharge_kw = np.maximum(record.grid_kw, 0.0), np.maximum(record.battery_kw, 0.0)
    export_kw = import_kw - record.grid_kw
    tallies = np.reshape(record.tallies, (-1, len(TALLIES)))[: len(site.generators), :LAST_RUNNING_KW]
    usage = Usage(
        hours=period.hours,
        months=months,
        load_kwh=total(period.load_kw),
        unserved_kwh=total(record.unserved_kw),
        short_hours=hours((record.unserved_kw > 0) | (record.unserved_kvar > EPS)),
        renewable_kwh=total(renewable_kw),
        spilled_kwh=total(record.spilled_kw),
        generator_kwh=total(record.generator_kw),
        generator_hours=hours(record.running_kw > 0),
        import_kwh=total(import_kw),
        export_kwh=total(export_kw),
        battery_charge_kwh=total(discharge_kw - record.battery_kw),
        battery_discharge_kwh=total(discharge_kw),
        purchases=total(import_kw * period.buy_per_kwh),
        sales=total(export_kw * period.sell_per_kwh),
        peaks_kw=peaks_kw,
        generators=[GeneratorUsage(*row) for row in tallies.tolist()],
        rainflow_damage=_damage(site, record.stored_kwh, compile_loop),
    )
    return Result(site, period, renewable_kw, record, usage, notes)


def _damage(site: Site, stored_kwh: Floats, compile_loop: bool) -> list[float]:
    curves = [unit.cost.cycle_life_curve if unit.cost else None for unit in site.batteries]
    if not any(curves):
        return [0.0] * len(curves)
    soc = np.append(initial_kwh(site), stored_kwh) * ratio(1.0, sum(unit.capacity_kwh for unit in site.batteries))

    def damage(depths: list[float], damages: list[float]) -> float:
        if compile_loop:
            return compiled(rainflow_damage)(soc, np.array(depths), np.array(damages), np.empty_like(soc))
        return rainflow_damage(soc.tolist(), depths, damages, [0.0] * len(soc))

    return [damage(*damage_curve(curve)) if curve else 0.0 for curve in curves]
