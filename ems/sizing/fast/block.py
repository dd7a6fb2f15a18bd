"""What many designs do over one period."""

from math import ceil
from typing import Any

import numpy as np

from ems.dispatch.records import EPS, Memory
from ems.models.period import Floats, Period
from ems.models.plant import initial_kwh, plant_of, ratio
from ems.models.usage import GeneratorUsage, Usage
from ems.models.wear import damage_curve
from ems.replay.conditions import conditions_of
from ems.replay.run import setting_of
from ems.replay.survival import island_conditions
from ems.site import Site
from ems.sizing.fast.kernel import Rows, sums
from ems.sizing.fast.loop import Amounts, Constants, Outage, Row, State, program_of
from ems.strategies.registry import strategy_for

_SINGLE_NOISE = 1e-6
"""What rounding leaves in single precision, as a share of the powers involved."""


class Block:
    """A period laid out for the kernel. It serves every site that differs from `site` only in sizes and settings."""

    def __init__(self, site: Site, period: Period, exact: bool, outages_h: tuple[int, ...] = ()) -> None:
        # The off-grid rules and minimum times test for equality, within tolerances that single precision lacks.
        timed = any(unit.min_run_minutes or unit.min_rest_minutes for unit in site.generators)
        self.exact = exact or timed or site.dispatch.strategy not in ("hub", "self-consumption")
        given = conditions_of(site, period)
        self._period, self._months = period, float(given.month_share.sum())
        if not (site.grid and site.grid.demand_charge):
            given = given._replace(month_share=np.zeros(period.steps))
        self._outage_steps = tuple(float(ceil(hours / period.step_h - EPS)) for hours in outages_h)
        starts = np.arange(period.steps) % max(1, round(1 / period.step_h)) == 0
        self._starts = int(starts.sum())
        pv, wind = (tuple(period.output_per_kw[unit.name] for unit in units) for units in (site.pv, site.wind))
        row = Row(given, pv, wind, island_conditions(site, period) if outages_h else ())
        self._rows = Rows(row, np.float64 if self.exact else np.float32, starts * max(self._outage_steps, default=0))
        self._output_kwh_per_kw = [float(output.sum()) * period.step_h for output in (*pv, *wind)]
        self._load_kwh, self._peak_kw = float(period.load_kw.sum()) * period.step_h, float(period.load_kw.max())

    def run(self, site: Site, designs: int, workers: int = 1, scale: float = 1.0) -> tuple[Usage, list[Floats]]:
        """The usage, and the probability of surviving each outage. `site` holds an array wherever designs differ.

        `scale` stretches every total, for a period that stands for a longer one.
        """
        policy, plant, first_kwh = strategy_for(site).policy, plant_of(site), initial_kwh(site)
        setting, capacity_kwh = setting_of(site, self._period.step_h), plant.battery.capacity_kwh
        bends = [_bends(unit.cost.cycle_life_curve if unit.cost else None) for unit in site.batteries]
        depths = sorted({depth for each in bends for depth in each} - {0.0})
        constants = Constants(
            policy.settings,
            plant,
            setting,
            tuple(unit.rated_kw for unit in site.pv),
            tuple(unit.rated_kw for unit in site.wind),
            EPS if self.exact else _SINGLE_NOISE * self._peak_kw,
            tuple(depth * capacity_kwh for depth in depths),
            self._outage_steps,
        )
        slack = tuple((first_kwh - depth_kwh, first_kwh) for depth_kwh in constants.depths_kwh)
        state = State(Memory(first_kwh), (0.0,) * len(plant.generators), slack, Outage(Memory(first_kwh)))
        program = program_of(policy.generator_rule, policy.battery_rule, bool(self._outage_steps))
        total: Amounts = sums(program, constants, state, self._rows, designs, workers)
        travel_kwh = dict(zip((0.0, *depths), total.travel_kwh, strict=True))
        damage = [ratio(sum(rise * travel_kwh[at] for at, rise in each.items()), 2 * capacity_kwh) for each in bends]
        return self._usage(site, total, damage, scale), [survived / self._starts for survived in total.survived]

    def _usage(self, site: Site, total: Amounts, damage: list[Any], scale: float) -> Usage:
        hours = self._period.step_h * scale
        renewable_kwh = sum(u.rated_kw * kwh for u, kwh in zip(site.renewables, self._output_kwh_per_kw, strict=True))
        return Usage(
            hours=self._period.hours * scale,
            months=self._months * scale,
            load_kwh=self._load_kwh * scale,
            unserved_kwh=total.unserved_kw * hours,
            short_hours=total.short * hours,
            renewable_kwh=renewable_kwh * scale,
            spilled_kwh=total.spilled_kw * hours,
            generator_kwh=total.generator_kw * hours,
            generator_hours=total.running * hours,
            import_kwh=total.import_kw * hours,
            export_kwh=(total.import_kw - total.grid_kw) * hours,
            battery_charge_kwh=(total.discharge_kw - total.battery_kw) * hours,
            battery_discharge_kwh=total.discharge_kw * hours,
            purchases=total.purchases_per_h * hours,
            sales=total.sales_per_h * hours,
            peaks_kw=total.peaks_kw * scale,
            generators=[
                GeneratorUsage(*(scale * each for each in own)) for own in total.generators[: len(site.generators)]
            ],
            rainflow_damage=[scale * each for each in damage],
        )


def _bends(cycle_life_curve: Any) -> dict[float, float]:
    """A cycle's damage as a sum of ramps: from each depth on, it rises faster by this much."""
    if not cycle_life_curve:
        return {}
    depths, damages = damage_curve(cycle_life_curve)
    return dict(zip(depths[:-1], np.diff(np.diff(damages) / np.diff(depths), prepend=0.0).tolist(), strict=True))
