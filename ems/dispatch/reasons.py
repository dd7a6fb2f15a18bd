"""A decision in plain words."""

from math import isfinite

from ems.dispatch.balance import load_needs_generator
from ems.dispatch.records import LIMITS, STATES, Decision, Memory, Moment, Plant

_NOTICEABLE_KW = 0.005
_AT_REST = "no power flows to or from the battery or the grid"

_BY_LIMIT = {
    "import_limit": "the import limit is reached",
    "export_limit": "the export limit is reached",
    "battery_power": "the battery is at its power limit",
    "battery_empty": "the battery is empty",
    "battery_full": "the battery is full",
    "demand_peak": "the import is held to the month's peak",
}


def reason(decision: Decision, plant: Plant, memory: Memory, moment: Moment, currency: str, why: str = "") -> str:
    """One sentence, from what was decided and what it was decided on. A caller may know `why` a generator runs."""
    clauses = [_flows(decision, plant, moment, currency)]
    limit = LIMITS[decision.limit]
    if limit == "export_limit" and moment.sell_per_kwh < 0 and not plant.export_at_negative_price:
        clauses.append("nothing is exported at a negative price")
    elif limit in _BY_LIMIT:
        clauses.append(_BY_LIMIT[limit])
    if decision.running_kw > 0:
        why = why or _generator_cause(plant, memory, moment)
        clauses.append(f"the generator gives {_kw(decision.generator_kw)} {why}")
    if decision.spilled_kw > _NOTICEABLE_KW:
        clauses.append(f"{_kw(decision.spilled_kw)} is spilled")
    if decision.unserved_kw > _NOTICEABLE_KW:
        clauses.append(f"{_kw(decision.unserved_kw)} of load cannot be served")
    return _sentence(clauses)


def flows_only(decision: Decision, moment: Moment, currency: str) -> str:
    """The powers, without a cause."""
    battery_kw, generator_kw = decision.battery_kw, decision.generator_kw
    clauses = [
        f"the battery {'gives' if battery_kw > 0 else 'takes'} {_kw(battery_kw)}" * (abs(battery_kw) > _NOTICEABLE_KW),
        f"the generator gives {_kw(generator_kw)}" * (generator_kw > _NOTICEABLE_KW),
        f"the site is {trade}" if (trade := _trade(decision, moment, currency)) else "",
    ]
    return _sentence([clause for clause in clauses if clause] or [_AT_REST])


def _sentence(clauses: list[str]) -> str:
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _flows(decision: Decision, plant: Plant, moment: Moment, currency: str) -> str:
    """Told from the powers rather than the state, since a limit may have reversed what the state wished for."""
    battery, trade = _kw(decision.battery_kw), _trade(decision, moment, currency)
    by_price = LIMITS[decision.limit] not in ("demand_peak", "import_limit")
    buying, selling = decision.grid_kw > _NOTICEABLE_KW, decision.grid_kw < -_NOTICEABLE_KW
    if decision.battery_kw > _NOTICEABLE_KW:
        if selling:
            return f"discharging {battery} and {trade}"
        saving = f" rather than buying{_at(moment.buy_per_kwh, currency)}" if moment.on_grid and by_price else ""
        return f"the battery gives the load {battery}" + (f", and the site is {trade}" if buying else saving)
    if decision.battery_kw < -_NOTICEABLE_KW:
        if buying:
            return f"charging the battery with {battery} and {trade}"
        return f"storing {battery} of surplus" + (f" and {trade}" if selling else "")
    if not trade:
        return _AT_REST
    if plant.battery.capacity_kwh == 0 or LIMITS[decision.limit] != "none":
        return trade
    if STATES[decision.state].startswith("discharge"):
        return f"{trade}, as the battery is down to its reserve"
    return f"{trade} and keeping the battery's charge for later" if buying else f"{trade} rather than storing it"


def _trade(decision: Decision, moment: Moment, currency: str) -> str:
    if decision.grid_kw > _NOTICEABLE_KW:
        return f"buying {_kw(decision.grid_kw)}{_at(moment.buy_per_kwh, currency)}"
    selling = decision.grid_kw < -_NOTICEABLE_KW
    return f"selling {_kw(decision.grid_kw)}{_at(moment.sell_per_kwh, currency)}" if selling else ""


def _at(price: float, currency: str) -> str:
    return f" at {price:.4g} {currency}/kWh" if isfinite(price) else ""


def _generator_cause(plant: Plant, memory: Memory, moment: Moment) -> str:
    if load_needs_generator(plant, memory, moment):
        return "to keep the load"
    return "to finish its minimum run" if 0 < memory.run_h < plant.min_run_h else "as the strategy asks"


def _kw(power_kw: float) -> str:
    return f"{abs(power_kw):,.{1 if abs(power_kw) >= 1 else 2}f} kW"
