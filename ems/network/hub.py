"""The site's plant as a hub on the feeder: the reliability that it brings, and what it costs."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ems.dispatch.compiler import can_compile, compiled
from ems.errors import InputError, suggest
from ems.models.lifecycle import life_cycle
from ems.models.plant import plant_of, retention
from ems.models.usage import GeneratorUsage, Usage, indices
from ems.network.feeder import YEAR_H
from ems.network.indices import INDICES, Reliability
from ems.network.islands import SAVED, TOTALS, Islands, World, feeding_of, islands_at, steps_needed
from ems.network.monte_carlo import History
from ems.replay.loop import LAST_RUNNING_KW, TALLIES
from ems.site import Site
from ems.strategies.registry import STRATEGIES, strategy_for

log = logging.getLogger(__name__)

# Loading the compiled loop takes about as long as this many steps of plain Python.
_WORTH_COMPILING_STEPS = 10_000
_YEARLY = ("generator_kwh", "generator_hours", "fuel_l", "co2_kg")
FIGURES = (*INDICES, "critical_unserved_kwh", "capital", "npc", "lec", "served_kwh", *_YEARLY)


@dataclass(frozen=True)
class Outcome:
    reliability: Reliability
    figures: dict[str, float]
    """`FIGURES`, for a year. Costs are those of standing by and of running islands; `lec` is per kWh saved."""


class HubStudy:
    """Scores any plant at any node on one history of faults. For `many` designs, compiling is always worth it."""

    def __init__(self, history: History, many: bool = False) -> None:
        self.history, self.without_hub, self._many = history, history.without_hub(), many
        self._islands: dict[int, Islands] = {}
        site, self._hub = history.feeder.site, history.feeder.network.hub
        if not site.units:
            raise InputError(
                f"{site.place('network.hub')}: the site has no plant. Add PV, wind, batteries or generators."
            )
        if self._hub.strategy not in STRATEGIES:
            hint = suggest(self._hub.strategy, STRATEGIES)
            raise InputError(f"{site.place('network.hub.strategy')}: there is no such strategy. {hint}")
        if site.batteries and not site.renewables and not self._hub.grid_charging:
            log.warning(
                "%s: nothing refills the battery between outages. Set grid_charging.", site.place("network.hub")
            )

    def prepare(self, node: int) -> Islands:
        if node not in self._islands:
            self._islands[node] = islands_at(self.history, node)
        return self._islands[node]

    def score(self, site: Site, node: int) -> Outcome:
        history, base = self.history, self.without_hub
        site = site.model_copy(update={"grid": None})
        plant, policy = plant_of(site), strategy_for(site, self._hub.strategy).policy
        saved, totals = np.zeros((len(SAVED), *base.failures.shape)), np.zeros(len(TOTALS))
        tallies = np.zeros(len(TALLIES) * len(plant.generators))
        feed = feeding_of(policy.generator_rule, policy.battery_rule)
        islands, world = self.prepare(node), self._world(site)
        if can_compile() and (self._many or steps_needed(plant.battery, islands, world) > _WORTH_COMPILING_STEPS):
            feed = compiled(feed)
        feed(policy.settings, plant, islands, world, saved, totals, tallies)

        saved *= history.batches / history.years
        before = np.array([base.failures, base.outage_h, base.unserved_kwh])
        # Where the hub saves everything, only rounding would be left.
        remains = saved.sum(axis=1, keepdims=True) < (1 - 1e-9) * before.sum(axis=1, keepdims=True)
        reliability = Reliability(history.feeder, *np.where(remains, before - saved, 0.0))
        served_kwh = float(saved[-1].mean(axis=0).sum())
        usage = _usage(site, served_kwh, totals / history.years, tallies / history.years)
        critical = [point.terms.critical for point in history.feeder.load_points]
        found = indices(site, usage) | reliability.system() | life_cycle(site, usage)
        found["critical_unserved_kwh"] = reliability.unserved_kwh.mean(axis=0)[critical].sum()
        found["served_kwh"] = served_kwh
        # Ten digits, or rounding would let a larger hub beat one that already carries everything.
        return Outcome(reliability, {name: float(f"{found[name]:.10g}") for name in FIGURES})

    def _world(self, site: Site) -> World:
        demand, step_minutes = self.history.demand, self.history.feeder.network.monte_carlo.step_minutes
        return World(
            step_h=float(demand.period.step_h),
            substeps=math.ceil(demand.period.step_h * 60 / step_minutes - 1e-9),
            shapes=demand.shapes,
            shape_of=demand.shape_of,
            scale_kw=demand.scale_kw,
            renewable_kw=demand.period.renewable_kw(site),
            retention_per_h=float(retention(site, 1.0)),
            grid_charging=self._hub.grid_charging,
        )


def _usage(site: Site, served_kwh: float, totals: Any, tallies: Any) -> Usage:
    """A mean year. Outages are too few for the depth of their cycles to matter, so none are counted by rainflow."""
    generator_kwh, generator_h, charge_kwh, discharge_kwh, renewable_kwh, spilled_kwh = totals.tolist()
    each = tallies.reshape(-1, len(TALLIES))[: len(site.generators), :LAST_RUNNING_KW]
    return Usage(
        hours=YEAR_H,
        months=12.0,
        load_kwh=served_kwh,
        renewable_kwh=renewable_kwh,
        spilled_kwh=spilled_kwh,
        generator_kwh=generator_kwh,
        generator_hours=generator_h,
        battery_charge_kwh=charge_kwh,
        battery_discharge_kwh=discharge_kwh,
        generators=[GeneratorUsage(*row) for row in each.tolist()],
        rainflow_damage=[0.0] * len(site.batteries),
        **dict.fromkeys(
            ("unserved_kwh", "short_hours", "import_kwh", "export_kwh", "purchases", "sales", "peaks_kw"), 0.0
        ),
    )
