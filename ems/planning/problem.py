"""The planning MILP: one design, its operation on each day, and the limits on the year."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ems.milp.installed import grid_limits
from ems.milp.model import Model, Term, total
from ems.milp.operation import Horizon, Operation, add_peak, tempting_steps
from ems.models.period import Floats
from ems.planning.brief import Brief
from ems.planning.days import BILLED, BUY, HOURS, LOAD, QUIET, RENEWABLES, SELL, YEAR_DAYS, Day
from ems.planning.design import Design
from ems.planning.margins import Threat, add_cover

# With no wear and energy to spare, charging and discharging at once would cost nothing.
_TRIFLE_PER_KWH = 1e-6
_LIMIT_ORDER = ("lolp", "renewable_share", "gi_import", "fuel_l", "co2_kg", "quiet_hours", "reserve", "budgets")


class Run(NamedTuple):
    """One day in the model."""

    day: Day
    operation: Operation
    cost: Term
    figures: Mapping[str, tuple[Term, Term]]
    """For each limit, the top and bottom of the fraction that it bounds from above."""


class Limit(NamedTuple):
    """`top - most * bottom <= overrun`, where the overrun is held at 0 unless it is priced or being looked into."""

    most: float
    top: Term
    bottom: Term
    overrun: Term


class Problem:
    """`allowances` are added to the limits' right sides."""

    def __init__(self, brief: Brief, days: Sequence[Day], allowances: Mapping[str, float] | None = None) -> None:
        self.brief, self.model = brief, Model()
        self.design = Design(self.model, brief.site, brief.planning, brief.tangents)
        self.runs = [self._add_day(day) for day in days]
        self.limits = self._add_limits(allowances or {})
        self.cost = self.design.yearly_cost + total(run.day.weight * run.cost for run in self.runs)
        self.cost += self._demand_charges()
        self.held = {name: limit.overrun for name, limit in self.limits.items()}
        if brief.overrun_per_kwh is not None and "lolp" in self.held:
            self.cost += brief.overrun_per_kwh * self.held.pop("lolp")
        self.model.minimise(self.cost)

    @property
    def within_limits(self) -> list[tuple[Term, float]]:
        """What to fix in a solve so that the limits hold."""
        return [(overrun, 0.0) for overrun in self.held.values()]

    @property
    def hourly_integers(self) -> list[Term]:
        return [integer for run in self.runs for integer in run.operation.integers]

    def _renewable_kw(self, profile: Floats, on_dc: bool, kinds: Sequence[str] = ("pv", "wind")) -> list[Term]:
        site, bus = self.brief.site, self.brief.planning.dc_bus
        sized = [
            (self.design.of(kind, unit.name), row.tolist())
            for unit, row in zip(site.renewables, profile[RENEWABLES:], strict=True)
            if (kind := "pv" if unit in site.pv else "wind") in kinds
            and on_dc == bool(bus and unit.name in bus.renewables)
        ]
        return [total(size * row[t] for size, row in sized if row[t] > 0) + 0.0 for t in range(HOURS)]

    def _horizon(self, profile: Floats) -> Horizon:
        site, design = self.brief.site, self.design
        load_kw, given_kw = np.maximum(profile[LOAD], 0.0), np.maximum(-profile[LOAD], 0.0)
        largest_kw = [item.sizes[-1] for item in design.items.values() if item.kind in ("pv", "wind")]
        surplus_kw = np.array(largest_kw) @ profile[RENEWABLES:] - profile[LOAD]
        limits = grid_limits(site, design.equipment, np.full(HOURS, 2 * self.brief.peak_kw), surplus_kw, profile[SELL])
        return Horizon(
            1.0,
            load_kw.tolist(),
            [kw + given for kw, given in zip(self._renewable_kw(profile, False), given_kw.tolist(), strict=True)],
            profile[BUY].tolist(),
            profile[SELL].tolist(),
            limits.import_kw.tolist(),
            limits.export_kw.tolist(),
            load_kw.tolist(),
            *tempting_steps(profile[BUY], profile[SELL]),
            self._renewable_kw(profile, True),
        )

    def _add_day(self, day: Day) -> Run:
        brief, site = self.brief, self.brief.site
        operation = Operation(self.model, self.design.equipment, self._horizon(day.profile))
        for storage in operation.storages if site.grid else ():
            store = storage.store
            if (kept := min(site.dispatch.outage_reserve_soc, store.soc_max) - store.soc_min) > 0:
                for usable_kwh in storage.usable_kwh:
                    self.model.require(usable_kwh >= kept * store.capacity_kwh)
        figures = self._figures(day, operation)
        charged_kwh = total(total(storage.charge_kw) for storage in operation.storages)
        cost = operation.cost() + brief.unserved_per_kwh * figures["lolp"][0] + _TRIFLE_PER_KWH * charged_kwh
        reserve, budgets = brief.planning.reserve, brief.planning.budgets
        if reserve.load or reserve.pv or reserve.wind:
            threats = self._threats(day.profile, (reserve.load, reserve.pv, reserve.wind), [inf] * 3)
            ac_kw = [total(threat.ac_kw[t] for threat in threats) for t in range(HOURS)]
            dc_kw = [total(threat.dc_kw[t] for threat in threats) for t in range(HOURS)]
            figures["reserve"] = add_cover(operation, [Threat(ac_kw, dc_kw, inf)]).missing_kwh, 1 / YEAR_DAYS
        if day.spread is not None:
            cover = add_cover(operation, self._threats(day.spread, (1, 1, 1), (budgets.load, budgets.pv, budgets.wind)))
            figures["budgets"], cost = (cover.missing_kwh, 1 / YEAR_DAYS), cost + cover.cost
        return Run(day, operation, cost, figures)

    def _threats(self, profile: Floats, shares: Sequence[float], budgets_h: Sequence[float]) -> list[Threat]:
        """From the load, PV and wind."""
        threats = [Threat((shares[0] * np.maximum(profile[LOAD], 0.0)).tolist(), [0.0] * HOURS, budgets_h[0])]
        for kind, share, budget_h in zip(("pv", "wind"), shares[1:], budgets_h[1:], strict=True):
            ac_kw, dc_kw = (self._renewable_kw(share * profile, on_dc, [kind]) for on_dc in (False, True))
            threats.append(Threat(ac_kw, dc_kw, budget_h))
        return threats

    def _figures(self, day: Day, operation: Operation) -> dict[str, tuple[Term, Term]]:
        """As a replay's summary defines them."""
        site, groups = self.brief.site, operation.commitments
        load_kwh, unserved_kwh = float(day.profile[LOAD].sum()), total(operation.unserved_kw)
        import_kwh, fuel_l = total(operation.import_kw), [total(group.fuel_l_per_h) for group in groups]
        burnt = zip(self.design.generator_items, fuel_l, strict=True)
        co2_kg = total(item.unit.co2_kg_per_l * litres for item, litres in burnt)
        of_period = 1 / (YEAR_DAYS * self.brief.period_years)
        figures = {
            "lolp": (unserved_kwh, load_kwh),
            "renewable_share": (
                total(operation.generator_kw) + import_kwh,
                load_kwh - unserved_kwh + total(operation.export_kw),
            ),
            "gi_import": (import_kwh, load_kwh),
            "fuel_l": (total(fuel_l), of_period),
            "co2_kg": (co2_kg + (site.grid.co2_kg_per_kwh if site.grid else 0.0) * import_kwh, of_period),
        }
        if groups and site.generators[0].quiet_hours:
            quiet = np.flatnonzero(day.profile[QUIET] > 0.5)
            figures["quiet_hours"] = total(group.output_kw[t] for group in groups for t in quiet), 1 / YEAR_DAYS
        return figures

    def _add_limits(self, allowances: Mapping[str, float]) -> dict[str, Limit]:
        brief, design = self.brief, self.design
        most = {name: wanted.value for name, wanted in brief.limits.items()}
        most |= dict.fromkeys(("quiet_hours", "reserve", "budgets"), 0.0)
        fractions = {
            name: [total(run.day.weight * run.figures[name][side] for run in self.runs) for side in (0, 1)]
            for name in _LIMIT_ORDER
            if name in most and name in self.runs[0].figures
        }
        # A least share is a most for the rest.
        most |= {name: 1 - most[name] for name in ("renewable_share", "firm_share") if name in most}
        if "firm_share" in most:
            firm_kw = total(design.of("generators", unit.name) for unit in brief.site.generators)
            firm_kw += brief.site.grid.import_limit_kw if brief.site.grid else 0.0
            fractions["firm_share"] = [brief.peak_kw - firm_kw, brief.peak_kw]
        if "capital" in most:
            fractions["capital"] = [design.capital, 1.0]
        limits = {}
        for name, (top, bottom) in fractions.items():
            limits[name] = Limit(most[name], top, bottom, self.model.variable("overrun"))
            self.model.require(top - most[name] * bottom - limits[name].overrun <= allowances.get(name, 0.0))
        return limits

    def _demand_charges(self) -> Term:
        """A month's peak is the highest of all the days that occur in it."""
        grid = self.brief.site.grid
        if grid is None or grid.demand_charge is None:
            return 0.0
        months = sorted(frozenset().union(*(run.day.months for run in self.runs)))
        peaks_kw = []
        for month in months:
            runs = [run for run in self.runs if month in run.day.months]
            billed = [run.operation.import_kw[t] for run in runs for t in np.flatnonzero(run.day.profile[BILLED] > 0.5)]
            peaks_kw.append(add_peak(self.model, billed))
        return grid.demand_charge.per_kw_month * 12 / len(months) * total(peaks_kw)
