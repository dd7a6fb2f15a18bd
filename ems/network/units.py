"""A feeder with hybrid units over the recorded period: dispatch, then power flow, then figures for a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.dispatch.compiler import compiled
from ems.errors import InputError, suggest
from ems.models.calendar import local_time
from ems.models.lifecycle import Part, annuity_factor, present_costs
from ems.models.period import Floats
from ems.network.demand import Demand
from ems.network.feeder import YEAR_H, Feeder
from ems.network.flow import PowerFlow
from ems.network.sharing import Contracts, Fleet, Run, share
from ems.site.costs import Cost, Economics
from ems.site.network import UnitCost, Units

RATINGS = ("inverter_kw", "battery_kwh", "renewable_kw")
FIGURES = (
    *("units", *RATINGS, "capital", "npc", "lec", "emissions_t", "reserve_h", "nonrenewable_share", "served_kwh"),
    *("source_kwh", "source_peak_kw", "unserved_kwh", "curtailed_kwh", "spilled_share", "renewable_over_stored"),
)
FLOW_FIGURES = ("losses_kwh", "voltage_min_pu", "voltage_max_pu", "loading_max")

_SETTLED_KW, _MOST_PASSES = 0.001, 50
# A cut lowers the losses that called for it, so cuts that were chosen anew in every pass might never settle.
_PASSES_WITH_NEW_CUTS = 3
_SAMPLED_STEPS = 64
_VALUES_AT_ONCE = 2_000_000


class Extremes(NamedTuple):
    """Of the power flow: for each node, for each component, and for each step that was solved."""

    lowest_pu: Floats
    highest_pu: Floats
    loading: Floats
    loss_kw: Floats
    failed_step: int | None


@dataclass(frozen=True)
class Operation:
    ratings: Floats
    """A row of `RATINGS` for each of the study's nodes."""
    run: Run
    flow: Extremes | None
    figures: dict[str, float]


class UnitStudy:
    """Runs any ratings at these nodes."""

    def __init__(self, feeder: Feeder, demand: Demand, nodes: Sequence[int]) -> None:
        self.feeder, self.demand, self.nodes, self._units = feeder, demand, nodes, feeder.network.units
        self.power_flow = None if feeder.network.flow.mode == "none" else PowerFlow(feeder, nodes)
        self._share = compiled(share) if nodes else share
        period, points = demand.period, feeder.load_points
        self._per_kw = np.array(period.output_per_kw[_renewable(feeder)]) if nodes else np.zeros(period.steps)
        self._flexible = [at for at, point in enumerate(points) if point.terms.curtailable_hours_per_day > 0]
        self._contracts = _contracts(feeder, demand, self._flexible)
        # The middle of each of many equal bands of the load, from light to heavy.
        bands = min(_SAMPLED_STEPS, period.steps)
        middles = (2 * np.arange(bands) + 1) * period.steps // (2 * bands)
        self._sample = np.argsort(period.load_kw, kind="stable")[middles]

    @property
    def has_contracts(self) -> bool:
        return bool(self._flexible)

    def operate(self, ratings: Floats, quota_h: float | None, screen: bool = False) -> Operation:
        """`quota_h` replaces every contract's. To `screen` is to solve the flow at a sample of the steps only."""
        if self.power_flow and not screen:
            # Failing at every step takes far longer than converging.
            quick = self.operate(ratings, quota_h, screen=True)
            if quick.flow and quick.flow.failed_step is not None:
                return quick
        period, units, contracts = self.demand.period, self._units, self._contracts
        inverter_kw, battery_kwh, renewable_kw = np.ascontiguousarray(ratings.T)
        efficiencies = units.charge_efficiency, units.discharge_efficiency
        fleet = Fleet(inverter_kw, battery_kwh, renewable_kw, *efficiencies, units.soc_initial)
        if quota_h is not None:
            contracts = contracts._replace(quota_h=np.full(len(self._flexible), quota_h))
        run = Run(
            np.zeros((period.steps, len(ratings))), np.zeros(contracts.offered_kw.shape), *np.empty((3, period.steps))
        )
        supplied_kw = loss_kw = np.zeros(period.steps)
        for attempt in range(_MOST_PASSES):
            load_kw, new_cuts = period.load_kw + supplied_kw, attempt < _PASSES_WITH_NEW_CUTS
            self._share(fleet, contracts, float(period.step_h), load_kw, self._per_kw, run, new_cuts)
            flow = self._flow(run, screen)
            if flow is None or flow.failed_step is not None:
                break
            loss_kw = self._spread(flow.loss_kw) if screen else flow.loss_kw
            settled = np.abs(loss_kw - supplied_kw).max() < _SETTLED_KW or (screen and attempt > 0)
            if settled or self.feeder.network.flow.mode != "losses":
                break
            supplied_kw = loss_kw
        else:
            assert flow is not None
            flow = flow._replace(failed_step=int(flow.loss_kw.argmax()))
        figures = self._figures(ratings, run, supplied_kw)
        if flow is not None:
            figures |= _flow_figures(flow, float(loss_kw.mean()) * YEAR_H)
        return Operation(ratings, run, flow, figures)

    def check_converged(self, operation: Operation) -> None:
        if self.power_flow and operation.flow and (step := operation.flow.failed_step) is not None:
            when = datetime.fromtimestamp(int(self.demand.period.start_s[step]), self.feeder.site.zone)
            load_kw = self._served_kw(operation.run, np.array([step]))
            raise self.power_flow.collapse(load_kw, operation.run.output_kw[[step]], f"at {when:%Y-%m-%d %H:%M}")

    def _served_kw(self, run: Run, steps: NDArray[np.intp]) -> Floats:
        load_kw = self.demand.kw(steps)
        load_kw[:, self._flexible] -= run.cut_kw[steps]
        return load_kw

    def _flow(self, run: Run, screen: bool) -> Extremes | None:
        if self.power_flow is None:
            return None
        steps = np.arange(self.demand.period.steps)
        if screen:
            peaks = [self.demand.period.load_kw.argmax(), run.source_kw.argmax(), *run.output_kw.argmax(axis=0)]
            steps = np.append(self._sample, peaks)
        size = max(1, _VALUES_AT_ONCE // len(self.feeder.nodes))
        parts = []
        for part in (steps[first : first + size] for first in range(0, len(steps), size)):
            voltage_pu, loading, loss_kw, solved = self.power_flow.solve(
                self._served_kw(run, part), run.output_kw[part]
            )
            parts.append((voltage_pu.min(axis=0), voltage_pu.max(axis=0), loading.max(axis=0), loss_kw, part[~solved]))
        lows, highs, loadings, losses, failures = zip(*parts, strict=True)
        failed = np.concatenate(failures)
        worst = int(failed[self.demand.period.load_kw[failed].argmax()]) if len(failed) else None
        return Extremes(
            np.min(lows, axis=0), np.max(highs, axis=0), np.max(loadings, axis=0), np.concatenate(losses), worst
        )

    def _spread(self, sampled_kw: Floats) -> Floats:
        """The losses of every step, as the same share of its load as in the sample."""
        load_kw = self.demand.period.load_kw
        return np.asarray(load_kw * (sampled_kw[: len(self._sample)].sum() / (load_kw[self._sample].sum() or 1.0)))

    def _figures(self, ratings: Floats, run: Run, supplied_loss_kw: Floats) -> dict[str, float]:
        units, economics = self._units, self.feeder.site.economics

        def yearly(per_h: Floats) -> float:
            return float(per_h.sum()) * YEAR_H / self.demand.period.steps

        totals = dict(zip(RATINGS, ratings.sum(axis=0).tolist(), strict=True))
        source_kwh, curtailed_kwh = yearly(run.source_kw), yearly(run.cut_kw)
        served_kwh, coming_kwh = (
            yearly(self.demand.period.load_kw) - curtailed_kwh,
            totals["renewable_kw"] * yearly(self._per_kw),
        )
        capital, npc = costs(units.cost, economics, ratings, source_kwh * units.source_cost_per_kwh)
        stored_kwh = float(run.stored_kwh.mean())
        return {
            "units": int(np.count_nonzero(ratings[:, 0])),
            **totals,
            "capital": capital,
            "npc": npc,
            "lec": npc / annuity_factor(economics) / served_kwh if served_kwh > 0 else np.inf,
            "emissions_t": yearly(_emissions_kg_per_h(units, run.source_kw)) / 1000,
            "reserve_h": stored_kwh / (float(self.demand.scale_kw.sum()) or 1.0),
            "nonrenewable_share": min(1.0, source_kwh / (served_kwh + yearly(supplied_loss_kw) or 1.0)),
            "served_kwh": served_kwh,
            "source_kwh": source_kwh,
            "source_peak_kw": float(run.source_kw.max()),
            "unserved_kwh": yearly(np.maximum(run.source_kw - units.source_limit_kw, 0))
            if units.source_limit_kw
            else 0.0,
            "curtailed_kwh": curtailed_kwh,
            "spilled_share": yearly(run.spilled_kw) / (coming_kwh or 1.0),
            "renewable_over_stored": coming_kwh / YEAR_H * self.demand.period.step_h / (stored_kwh or 1.0),
        }


def _contracts(feeder: Feeder, demand: Demand, flexible: Sequence[int]) -> Contracts:
    local = local_time(demand.period.start_s, feeder.site.zone)
    terms = [feeder.load_points[at].terms for at in flexible]
    offered_kw = np.empty((demand.period.steps, len(flexible)))
    for column, (at, each) in enumerate(zip(flexible, terms, strict=True)):
        allowed = local.within(each.curtailable_windows) if each.curtailable_windows else 1.0
        full_kw = demand.shapes[:, demand.shape_of[at]] * demand.scale_kw[at]
        offered_kw[:, column] = full_kw * each.curtailable_share * allowed
    return Contracts(offered_kw, np.array([each.curtailable_hours_per_day for each in terms], dtype=float), local.day)


def _flow_figures(flow: Extremes, losses_kwh: float) -> dict[str, float]:
    if flow.failed_step is not None:
        return dict.fromkeys(FLOW_FIGURES, np.nan)
    values = (losses_kwh, np.nanmin(flow.lowest_pu), np.nanmax(flow.highest_pu), flow.loading.max())
    # Rounded to what the solver resolves, or its noise would rank designs and break a limit that is just met.
    return {name: round(float(value), 7) for name, value in zip(FLOW_FIGURES, values, strict=True)}


def costs(cost: UnitCost, economics: Economics, ratings: Floats, energy_per_year: float) -> tuple[float, float]:
    """The capital and the net present cost."""
    units, (inverter_kw, battery_kwh, renewable_kw) = int(np.count_nonzero(ratings[:, 0])), ratings.sum(axis=0).tolist()
    rest = units * cost.capital_per_unit + inverter_kw * cost.inverter_per_kw + renewable_kw * cost.renewable_per_kw
    batteries = battery_kwh * cost.battery_per_kwh
    parts = (
        Part("units", Cost(), rest, cost.life_years, (rest + batteries) * cost.om_share_per_year, energy_per_year),
        Part("batteries", Cost(), batteries, cost.battery_life_years),
    )
    return rest + batteries, sum(sum(present_costs(part, economics)) for part in parts)


def _emissions_kg_per_h(units: Units, source_kw: Floats) -> Floats:
    if units.source_emissions_curve is None:
        return source_kw * units.source_emissions_kg_per_kwh
    kw, kg = np.transpose(units.source_emissions_curve)
    beyond = np.maximum(source_kw - kw[-1], 0.0) * (kg[-1] - kg[-2]) / (kw[-1] - kw[-2])
    return np.where(source_kw > 1e-9, np.interp(source_kw, kw, kg) + beyond, 0.0)


def _renewable(feeder: Feeder) -> str:
    site, written = feeder.site, feeder.network.units.renewable
    names, place = [unit.name for unit in site.renewables], site.place("network.units.renewable")
    if not names:
        raise InputError(f"{place}: the units take their output per kW from a PV or wind unit of the site. Add one.")
    if written is not None and written not in names:
        raise InputError(f"{place}: there is no PV or wind unit '{written}'. {suggest(written, names)}")
    return written or names[0]


def installed(feeder: Feeder) -> dict[int, list[float]]:
    """The `RATINGS` of the units in the site file, by node."""
    found = {}
    for name, unit in feeder.network.units.at.items():
        node, ratings = feeder.fed_node(name, f"network.units.at.{name}"), [getattr(unit, key) for key in RATINGS]
        if all(ratings):
            found[node] = ratings
    return found
