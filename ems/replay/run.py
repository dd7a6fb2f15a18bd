"""A recorded period through a strategy."""

import sys
from collections.abc import Callable

import numpy as np

from ems.dispatch.compiler import can_compile, compiled
from ems.dispatch.records import Memory
from ems.models.period import Period
from ems.models.plant import initial_kwh, plant_of, retention
from ems.replay.conditions import Conditions, conditions_of
from ems.replay.loop import TALLIES, Record, Setting, Supply, loop_of
from ems.replay.planned import follow_plans
from ems.replay.result import Result, result_of
from ems.site import Site
from ems.strategies.base import Strategy

# Loading numba takes about as long as this many steps of plain Python.
_WORTH_COMPILING_STEPS = 60_000


def setting_of(site: Site, step_h: float) -> Setting:
    grid = site.grid
    return Setting(
        dt_h=float(step_h),
        retention=retention(site, step_h),
        on_grid=float(grid is not None),
        import_limit_kw=grid.import_limit_kw if grid else 0.0,
        export_limit_kw=grid.export_limit_kw if grid else 0.0,
        accepted_peak_kw=grid.demand_charge.accepted_kw if grid and grid.demand_charge else 0.0,
        pv_rated_kw=sum((unit.rated_kw for unit in site.pv), 0.0),
        forming_pv_kw=sum((unit.rated_kw for unit in site.pv if unit.grid_forming), 0.0),
        forming_wind_kw=sum((unit.rated_kw for unit in site.wind if unit.grid_forming), 0.0),
    )


def replay(
    site: Site,
    period: Period,
    strategy: Strategy,
    *,
    compile_loop: bool | None = None,
    conditions: Conditions | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """`compile_loop` is by default whichever is quicker. Pass `conditions` to share them between designs."""
    if compile_loop is None:
        compile_loop = "numba" in sys.modules or (period.steps > _WORTH_COMPILING_STEPS and can_compile())
    given = conditions_of(site, period) if conditions is None else conditions
    plant, setting, memory = plant_of(site), setting_of(site, period.step_h), Memory(initial_kwh(site))
    supply = Supply(period.renewable_kw(site), period.pv_kw(site))
    columns = np.empty((len(Record._fields) - 1, period.steps))
    out = Record._make([*columns, np.zeros(len(TALLIES) * len(plant.generators))])
    policy, notes = strategy.policy, list[str]()
    loop = loop_of(policy.generator_rule, policy.battery_rule)

    if strategy.planner is None and compile_loop:
        memory = compiled(loop)(policy.settings, plant, memory, setting, given, supply, out, 0, period.steps)
    else:
        # Python computes several times faster with its own floats than with numpy's.
        lists = (Conditions(*(c.tolist() for c in given)), Supply(*(c.tolist() for c in supply)))
        out = out._replace(tallies=out.tallies.tolist())
        if strategy.planner is None:
            memory = loop(policy.settings, plant, memory, setting, *lists, out, 0, period.steps)
        else:
            memory, notes = follow_plans(site, period, strategy, memory, setting, *lists, out, on_progress)
    months = float(given.month_share.sum())
    return result_of(site, period, supply.renewable_kw, out, months, memory.past_peaks_kw, compile_loop, notes)
