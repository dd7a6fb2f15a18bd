"""Wishes that stand in for a strategy's: an operator's override, and a battery's own needs. The limits stay."""

from ems.control.records import Storage
from ems.dispatch.generators import rated_kw
from ems.dispatch.records import (
    CHARGE,
    CHARGE_AND_IMPORT,
    DISCHARGE,
    DISCHARGE_AND_SELL,
    EXPORT,
    EXPORT_AND_DISCHARGE,
    IMPORT,
    IMPORT_AND_CHARGE,
    Memory,
    Moment,
    Plant,
    Policy,
)
from ems.telemetry.status import Override

_BY_OVERRIDE = {
    "charge": (IMPORT_AND_CHARGE, CHARGE_AND_IMPORT, -1.0),
    "discharge": (DISCHARGE_AND_SELL, EXPORT_AND_DISCHARGE, 1.0),
    "hold": (IMPORT, EXPORT, 0.0),
}


def overridden(policy: Policy, override: Override | None) -> Policy:
    if override is None or override.mode == "full_charge":
        return policy
    power_kw = 1e12 if override.power_kw is None else override.power_kw
    if override.mode == "generator":
        return policy._replace(generator_rule=lambda _s, plant, _m, _n: max(1e-3, min(power_kw, rated_kw(plant))))

    def battery_rule(_s: object, _p: Plant, _m: Memory, _n: Moment, mismatch_kw: float) -> tuple[int, float]:
        return _wish(override.mode, power_kw, mismatch_kw)

    return policy._replace(battery_rule=battery_rule)


def cared_for(policy: Policy, storage: Storage, override: Override | None) -> Policy:
    """Charges at least what the batteries need. An island's genset that runs anyway supplies it."""
    if not (storage.care_kw or storage.wants_surplus) or (override and override.mode in ("discharge", "hold")):
        return policy
    most_kw = override.power_kw if override and override.mode == "full_charge" else None
    care_kw = storage.care_kw if most_kw is None else min(storage.care_kw, most_kw)

    def generator_rule(settings: object, plant: Plant, memory: Memory, moment: Moment) -> float:
        wish_kw = policy.generator_rule(settings, plant, memory, moment)
        supplies = care_kw and memory.run_h > 0.0 and not moment.on_grid and not storage.stalled
        return max(wish_kw, moment.net_kw + care_kw) if supplies else wish_kw

    def battery_rule(
        settings: object, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float
    ) -> tuple[int, float]:
        state, wish_kw = policy.battery_rule(settings, plant, memory, moment, mismatch_kw)
        needed_kw = max(care_kw, -mismatch_kw * storage.wants_surplus)
        if needed_kw <= 0.0 or wish_kw <= -needed_kw:
            return state, wish_kw
        return _wish("charge", needed_kw, mismatch_kw) if moment.on_grid else (state, -needed_kw)

    return Policy(generator_rule, battery_rule, policy.settings)


def _wish(mode: str, power_kw: float, mismatch_kw: float) -> tuple[int, float]:
    in_deficit, in_surplus, sign = _BY_OVERRIDE[mode]
    if sign * mismatch_kw >= power_kw > 0.0:
        return (DISCHARGE if sign > 0.0 else CHARGE), sign * power_kw
    return (in_deficit if mismatch_kw > 0.0 else in_surplus), sign * power_kw
