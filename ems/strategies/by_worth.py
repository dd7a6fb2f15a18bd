"""The rules that act on a planned worth of stored energy, at the prices and load of the moment."""

from typing import NamedTuple

from ems.dispatch.balance import balance, commit
from ems.dispatch.battery import stored_after_kwh
from ems.dispatch.levels import Levels, levels_generator_kw, levels_states
from ems.dispatch.records import Memory, Moment, Plant, Policy
from ems.dispatch.worth import Terms
from ems.strategies.valuation import Worth

_TIE = 1e-9


class Valued(NamedTuple):
    terms: Terms
    worth: Worth
    start_cost: float


def worth_policy(valued: Valued) -> Policy:
    return Policy(_generator_kw, _states, valued)


def levels_at(valued: Valued, plant: Plant, buy_per_kwh: float, sell_per_kwh: float) -> Levels:
    """Where the worth of stored energy crosses each price. A tie goes to self-consumption."""
    terms = valued.terms
    wear, out, into = terms.wear_per_kwh, terms.discharge_efficiency, terms.charge_efficiency
    crossings = (
        (sell_per_kwh - wear) * out - _TIE,
        (buy_per_kwh - wear) * out + _TIE,
        max(sell_per_kwh, 0.0) / into - _TIE,
        buy_per_kwh / into + _TIE,
        (terms.generator_per_kwh - wear) * out + _TIE,
        terms.generator_per_kwh / into + _TIE,
    )
    socs = valued.worth.crossing_kwh(crossings) / (plant.battery.capacity_kwh or 1.0)
    floor, reserve, ceiling, target, relief, top_up = socs.tolist()
    # Where selling pays more than buying, the load still comes first.
    return Levels(max(floor, reserve), reserve, ceiling, target, 0.0, relief, top_up, terms.generator_per_kwh)


def aimed_socs(policy: Policy, plant: Plant, moment: Moment) -> list[float]:
    """The charge levels at which a policy's wish changes: `soc_*` of its settings, their `levels` or their worth."""
    settings = getattr(policy.settings, "levels", policy.settings)
    if isinstance(settings, Valued):
        settings = levels_at(settings, plant, moment.buy_per_kwh, moment.sell_per_kwh)
    return [soc for key, soc in settings._asdict().items() if key.startswith("soc_")]


def _states(valued: Valued, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float) -> tuple[int, float]:
    levels = levels_at(valued, plant, moment.buy_per_kwh, moment.sell_per_kwh)
    return levels_states(levels, plant, memory, moment, mismatch_kw)


def _generator_kw(valued: Valued, plant: Plant, memory: Memory, moment: Moment) -> float:
    """Tries the step with and without the generator, on the balance itself, and takes the cheaper."""
    terms = valued.terms
    if terms.generator_max_kw == 0:
        return 0.0
    levels = levels_at(valued, plant, moment.buy_per_kwh, moment.sell_per_kwh)
    forced_kw = levels_generator_kw(levels, plant, memory, moment)
    wanted_kw = levels_generator_kw(levels._replace(run_generator=1.0), plant, memory, moment)
    if wanted_kw == forced_kw:
        return forced_kw
    start_per_h = 0.0 if memory.run_h > 0 else valued.start_cost / max(plant.min_run_h, 1.0)

    def cost(wish_kw: float) -> float:
        generator_kw, running_kw = commit(plant, memory, moment, wish_kw)
        state, battery_kw = levels_states(levels, plant, memory, moment, moment.net_kw - generator_kw)
        made = balance(plant, memory, moment, generator_kw, running_kw, state, battery_kw)
        per_h = (
            generator_kw * terms.generator_per_kwh
            + (terms.generator_per_h + start_per_h) * (running_kw > 0)
            + made.grid_kw * (moment.buy_per_kwh if made.grid_kw > 0 else moment.sell_per_kwh)
            + max(0.0, made.grid_kw - terms.peak_kw) * terms.peak_per_kwh * (moment.billing.interval_h > 0)
            + max(0.0, made.battery_kw) * terms.wear_per_kwh
            + made.unserved_kw * terms.unserved_per_kwh
        )
        left_kwh = stored_after_kwh(plant.battery, memory.stored_kwh, made.battery_kw, moment.dt_h)
        return per_h * moment.dt_h - valued.worth.value(left_kwh)

    return wanted_kw if cost(wanted_kw) < cost(0.0) - _TIE else forced_kw
