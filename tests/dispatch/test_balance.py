from pytest import approx

from ems.dispatch.generators import least_kw, share_kw, staged_kw
from ems.dispatch.records import Billing, Memory
from ems.dispatch.step import step_of
from tests.dispatch.cases import (
    BATTERY,
    NO_BATTERY,
    SELF_CONSUMPTION,
    decide,
    generator,
    habit,
    hub,
    island,
    on_grid,
    plant,
)


def run(policy, whole, stored_kwh, moments):
    step, memory, made = step_of(policy.generator_rule, policy.battery_rule), Memory(stored_kwh), []
    for moment in moments:
        decision, memory = step(policy.settings, whole, memory, moment, 1.0, True)
        made.append(decision)
    return made, memory


def test_minimum_load_is_stored_or_spilled():
    made = decide(SELF_CONSUMPTION, plant(generator(100.0), battery=NO_BATTERY), Memory(0.0), island(5))
    assert (made.generator_kw, made.spilled_kw) == (30, 25)
    made = decide(SELF_CONSUMPTION, plant(generator(100.0)), Memory(10.0), island(5))
    assert (made.generator_kw, made.battery_kw, made.spilled_kw) == (30, -25, 0)


def test_efficiency_applies_once_each_way():
    battery = BATTERY._replace(capacity_kwh=200.0, charge_kw=100.0, discharge_kw=100.0, soc_min=0.0)
    battery = battery._replace(charge_efficiency=0.95, discharge_efficiency=0.95)
    made, _ = run(SELF_CONSUMPTION, plant(battery=battery), 0.0, [island(-100), island(100)])
    assert [each.battery_kw for each in made] == approx([-100, 90.25])


def test_minimum_run_and_rest():
    whole = plant(generator(40.0), battery=NO_BATTERY, min_run_h=3.0, min_rest_h=2.0)
    made, _ = run(SELF_CONSUMPTION, whole, 0.0, [island(net_kw) for net_kw in (20, 0, 0, 0, 20, 20)])
    assert [each.generator_kw for each in made] == [20, 12, 12, 0, 0, 20]
    assert made[4].unserved_kw == 20


def test_a_set_without_a_set_point_takes_the_load_off_the_grid():
    whole = plant(generator(80.0), start_stop_only=1.0)
    made, _ = run(SELF_CONSUMPTION, whole, 10.0, [on_grid(45), on_grid(60), on_grid(95)])
    assert [(each.generator_kw, each.grid_kw) for each in made] == [(0, 45), (60, 0), (80, 15)]
    # Its level is then reached through the battery, never by export.
    made = decide(hub((1.0, 0.0, 0.0), generator_above=0.0), whole, Memory(50.0), on_grid(20, sell=0.9))
    assert (made.generator_kw, made.battery_kw, made.grid_kw) == (50, -30, 0)


def test_generators_start_in_order_and_share_by_headroom():
    whole = plant(generator(40.0, 0.5), generator(60.0, 0.2, unit_kw=30.0))
    assert [staged_kw(whole, needed_kw) for needed_kw in (1, 40, 41, 71, 500)] == [40, 40, 70, 100, 100]
    assert least_kw(whole, 70.0) == 26
    # 48 kW is 22 above the minimum: half of each one's headroom.
    assert (share_kw(40, 0.5, 48, 70, 26), share_kw(30, 0.2, 48, 70, 26)) == approx((30, 18))


def test_the_outage_reserve_is_refilled_on_grid_and_spent_off_it():
    whole = plant(battery=BATTERY._replace(outage_soc=0.5))
    made, _ = run(SELF_CONSUMPTION, whole, 58.0, [on_grid(20), on_grid(20), island(20), on_grid(20)])
    assert [each.battery_kw for each in made] == approx([8, 0, 20, -20])


def test_the_month_s_peak_is_defended_on_its_billed_mean():
    def half_hour(net_kw, left_h, month_share=0.0):
        return on_grid(net_kw, buy=0.2, dt_h=0.5, billing=Billing(1.0, left_h, 20.0, month_share))

    made, memory = run(
        hub(), plant(), 20.0, [half_hour(10, 1), half_hour(40, 0.5), half_hour(50, 1), half_hour(30, 0.5, 1)]
    )
    # A quiet first half leaves room for 30 kW in the second. Then the battery runs out.
    assert [each.grid_kw for each in made] == approx([10, 30, 40, 30])
    assert (memory.peak_kw, memory.past_peaks_kw) == approx((0, 35))


def test_reactive_load_narrows_converter_and_generator():
    whole = plant(generator(50.0, 0.0), battery=BATTERY._replace(converter_kva=25.0, discharge_kw=25.0))
    alone = decide(habit(), whole, Memory(90.0), island(20, reactive_kvar=15.0))
    assert (alone.battery_kw, alone.running_kw) == (approx(20), 0)
    # 45 kvar uses 0.6 of both ratings, which leaves 0.8 of each for real power.
    both = decide(habit(), whole, Memory(90.0), island(70, reactive_kvar=45.0))
    assert (both.battery_kw, both.generator_kw, both.unserved_kw) == approx((20, 40, 10))
    idle = decide(habit(), whole, Memory(90.0), island(0, reactive_kvar=80.0))
    assert (idle.running_kw, idle.generator_kw, idle.unserved_kvar) == (50, 0, 5)


def generator_course(policy, stored_kwh, loads_kw):
    made, _ = run(policy, plant(generator(60.0)), stored_kwh, map(island, loads_kw))
    return [each.generator_kw for each in made]


def test_load_following_charges_only_from_minimum_load():
    assert generator_course(habit(), 30.0, [20, 20, 10, 8]) == approx([0, 20, 18, 0])


def test_the_set_point_latches_until_it_is_reached():
    assert generator_course(habit(soc_stop=0.6), 30.0, [20, 20, -5, 20]) == approx([0, 50, 25, 0])
    # A surplus that alone fills the charger stops the generator, and clears the latch.
    assert generator_course(habit(soc_stop=0.9), 10.0, [20, -30, 20]) == approx([50, 0, 0])


def test_cycle_charging_ends_at_full_charge_despite_self_discharge():
    policy, whole = habit(soc_stop=1.0), plant(generator(60.0))
    step, memory, course = step_of(policy.generator_rule, policy.battery_rule), Memory(10.0), []
    for _ in range(4):
        made, memory = step(policy.settings, whole, memory, island(20), 0.998, True)
        course.append(made.running_kw)
    assert course == [60, 60, 60, 0]


def test_frugal_gives_large_loads_to_the_generator():
    assert generator_course(habit(critical_kw=25.0), 90.0, [24, 25, 70]) == approx([0, 25, 60])
    assert generator_course(habit(critical_kw=25.0, cycle_charge_kw=15.0), 10.0, [10]) == approx([40])
