"""What holds for every strategy, plant and moment."""

from math import hypot

from hypothesis import given, settings
from pytest import approx

from ems.dispatch.generators import least_kw, rated_kw
from ems.dispatch.reasons import reason
from ems.dispatch.records import CHARGE, DISCHARGE
from ems.dispatch.step import step_of
from tests.dispatch.cases import policies, situations

TINY = 1e-6


@settings(max_examples=800)
@given(policies, situations())
def test_power_balances_within_every_limit(policy, situation):
    plant, memory, moment = situation
    battery = plant.battery
    step = step_of(policy.generator_rule, policy.battery_rule)
    made, after = step(policy.settings, plant, memory, moment, 1.0, True)

    supplied_kw = made.generator_kw + made.battery_kw + made.grid_kw + made.unserved_kw - made.spilled_kw
    assert supplied_kw == approx(moment.net_kw, abs=TINY)
    assert min(made.spilled_kw, made.unserved_kw) == 0

    assert -moment.export_limit_kw <= made.grid_kw <= moment.import_limit_kw
    if moment.sell_per_kwh < 0 and not plant.export_at_negative_price:
        assert made.grid_kw >= 0
    if not moment.on_grid:
        assert made.state in (DISCHARGE, CHARGE)

    assert -battery.charge_kw <= made.battery_kw <= battery.discharge_kw
    assert after.stored_kwh >= min(memory.stored_kwh, battery.soc_min * battery.capacity_kwh) - TINY
    assert after.stored_kwh <= max(memory.stored_kwh, battery.soc_max * battery.capacity_kwh) + TINY

    assert 0 <= made.generator_kw <= made.running_kw <= rated_kw(plant) + TINY
    used = min(1.0, moment.reactive_kvar / max(battery.converter_kva + made.running_kw, 1e-9))
    generator_kva = hypot(made.generator_kw, used * made.running_kw)
    assert least_kw(plant, made.running_kw) - 1e-4 <= generator_kva <= made.running_kw + TINY
    assert hypot(made.battery_kw, used * battery.converter_kva) <= battery.converter_kva + TINY

    resting = memory.run_h == 0 and memory.rest_h < plant.min_rest_h
    if resting:
        assert made.running_kw == 0
    elif 0 < memory.run_h < plant.min_run_h and rated_kw(plant) > 0:
        assert made.running_kw > 0
    if made.unserved_kw > TINY:
        assert made.grid_kw == approx(moment.import_limit_kw)
        assert resting or made.running_kw == approx(rated_kw(plant))

    sentence = reason(made, plant, memory, moment, "EUR")
    assert sentence[0].isupper()
    assert sentence.endswith(".")
