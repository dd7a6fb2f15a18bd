"""The plant's own totals, from what really flowed."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ems.models.period import Period
from ems.models.tariff import billing_of
from ems.models.usage import GeneratorUsage, Usage
from ems.site import Site
from sim.plant.bus import Plant

_SUMS = (
    *("hours", "load_kwh", "unserved_kwh", "short_hours", "renewable_kwh", "spilled_kwh", "generator_kwh"),
    *("generator_hours", "battery_charge_kwh", "battery_discharge_kwh"),
)
EXTRAS = ("over_import_limit_kwh", "over_export_limit_kwh", "shed_kwh")
# Registers round, so a limit is never met to the last digit.
_ROUNDING = 1e-3


class Ledger:
    """Import above the limit counts as unserved, as in replay, because the connection is not meant to give it."""

    def __init__(self, site: Site, period: Period) -> None:
        self._site, self._period = site, period
        self._sums = dict.fromkeys(_SUMS, 0.0)
        self.extras = dict.fromkeys(EXTRAS, 0.0)
        self._step_hours, self._import_kwh, self._export_kwh = np.zeros((3, period.steps))
        self._fuel_l, self._running_kw_hours, self._starts, self._machines = np.zeros((4, len(site.generators)))

    def book(self, plant: Plant, step: int, dt_s: float) -> None:
        dt_h, sums, grid = dt_s / 3600, self._sums, self._site.grid
        over_kw = _beyond(plant.grid_kw, grid.import_limit_kw) if grid else 0.0
        unmet_kw = min(over_kw, max(plant.served_kw, 0.0))
        unserved_kw = plant.short_kw + plant.shed_kw + unmet_kw
        available_kw = sum(unit.available_kw for unit in plant.renewables)
        self.extras["over_import_limit_kwh"] += over_kw * dt_h
        self.extras["over_export_limit_kwh"] += _beyond(-plant.grid_kw, grid.export_limit_kw) * dt_h if grid else 0.0
        self.extras["shed_kwh"] += plant.shed_kw * dt_h
        self._step_hours[step] += dt_h
        self._import_kwh[step] += max(plant.grid_kw - unmet_kw, 0.0) * dt_h
        self._export_kwh[step] += max(-plant.grid_kw, 0.0) * dt_h
        sums["hours"] += dt_h
        sums["load_kwh"] += plant.demand_kw * dt_h
        sums["unserved_kwh"] += unserved_kw * dt_h
        sums["short_hours"] += dt_h * (unserved_kw > 0)
        sums["renewable_kwh"] += available_kw * dt_h
        sums["spilled_kwh"] += (available_kw - sum(unit.flow_kw for unit in (*plant.renewables, *plant.dumps))) * dt_h
        for battery in plant.batteries:
            sums["battery_discharge_kwh" if battery.flow_kw > 0 else "battery_charge_kwh"] += (
                abs(battery.flow_kw) * dt_h
            )
        sums["generator_hours"] += dt_h * any(unit.running for unit in plant.generators)
        for index, unit in enumerate(plant.generators):
            if unit.running:
                sums["generator_kwh"] += unit.flow_kw * dt_h
                self._fuel_l[index] += unit.fuel_l_per_h() * dt_h
                self._running_kw_hours[index] += unit.running_kw * dt_h
                self._starts[index] += max(0.0, unit.machines - self._machines[index])
            self._machines[index] = unit.machines

    def usage(self) -> Usage:
        period = self._period
        months, peaks_kw = self._billed()
        return Usage(
            months=months,
            import_kwh=float(self._import_kwh.sum()),
            export_kwh=float(self._export_kwh.sum()),
            purchases=float(self._import_kwh @ period.buy_per_kwh),
            sales=float(self._export_kwh @ period.sell_per_kwh),
            peaks_kw=peaks_kw,
            generators=[
                GeneratorUsage(*row)
                for row in np.array([self._fuel_l, self._running_kw_hours, self._starts]).T.tolist()
            ],
            rainflow_damage=[0.0] * len(self._site.batteries),
            **self._sums,
        )

    def _billed(self) -> tuple[float, float]:
        """The months covered, and the sum of their billed peaks."""
        played = np.flatnonzero(self._step_hours)
        if not len(played):
            return 0.0, 0.0
        period, grid = self._period, self._site.grid
        charge = grid.demand_charge if grid else None
        columns = billing_of(charge, self._site.zone, period.start_s[played], period.step_h)
        peaks_kw = peak_kw = billed_kwh = 0.0
        for import_kwh, interval_h, left_h, month_share in zip(self._import_kwh[played], *columns, strict=True):
            if interval_h:
                billed_kwh += import_kwh
                if left_h < 1.5 * period.step_h:
                    peak_kw, billed_kwh = max(peak_kw, billed_kwh / interval_h), 0.0
            if month_share:
                peaks_kw, peak_kw = peaks_kw + month_share * peak_kw, 0.0
        return float(columns[2].sum() * self._step_hours.sum() / (len(played) * period.step_h)), float(peaks_kw)


def _beyond(flow_kw: float, limit_kw: float) -> float:
    return flow_kw - limit_kw if flow_kw > limit_kw + _ROUNDING * max(limit_kw, 1.0) else 0.0


def combined(usages: Sequence[Usage]) -> Usage:
    """Several runs as one."""

    def total(records: Sequence[Any], *but: str) -> dict[str, Any]:
        names = [field.name for field in fields(records[0]) if field.name not in but]
        return {name: sum(getattr(record, name) for record in records) for name in names}

    generators = [GeneratorUsage(**total(same)) for same in zip(*(usage.generators for usage in usages), strict=True)]
    sums = total(usages, "generators", "rainflow_damage")
    return Usage(generators=generators, rainflow_damage=usages[0].rainflow_damage, **sums)
