"""Small plants for hand calculation, and generated ones for properties."""

from functools import partial
from math import inf

from hypothesis import strategies as st

from ems.dispatch.hub import HubSettings, eight_states, fuzzy_generator_kw
from ems.dispatch.levels import Levels, levels_generator_kw, levels_states
from ems.dispatch.offgrid import OffgridSettings, no_generator_kw, offgrid_generator_kw, take_mismatch
from ems.dispatch.records import Battery, Billing, Generator, Memory, Moment, Plant, Policy
from ems.dispatch.step import step_of
from ems.strategies.hub import nested_rules

BATTERY = Battery(100.0, 30.0, 30.0, 1.0, 1.0, 0.1, 0.9, 1e12, 0.0)
NO_BATTERY = Battery(0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0, 0.0)
SELF_CONSUMPTION = Policy(no_generator_kw, take_mismatch, OffgridSettings())


def decide(policy, plant, memory, moment):
    step = step_of(policy.generator_rule, policy.battery_rule)
    return step(policy.settings, plant, memory, moment, 1.0, True)[0]


def generator(rated_kw, min_load=0.3, unit_kw=None):
    return Generator(rated_kw, unit_kw or rated_kw or 1.0, min_load, (0.08, 0.25, 0.0, 0.0, 0.0))


def plant(*generators, battery=BATTERY, **changes):
    return Plant(battery, generators or (generator(0.0),), 0.0, 0.0, 0.0, 0.0)._replace(**changes)


def on_grid(net_kw, buy=0.3, sell=0.1, **changes):
    return Moment(1.0, net_kw, buy, sell, 1.0, 50.0, 50.0)._replace(**changes)


def island(net_kw, **changes):
    return Moment(1.0, net_kw, 0.0, 0.0, 0.0, 0.0, 0.0)._replace(**changes)


def hub(rule=(0.0, 0.0, 0.0), **changes):
    settings = HubSettings(100.0, inf, nested_rules([rule] * 9), 0.25, 0.4, 0.1, 0.2, 0.3, 0.4, 0.7)
    return Policy(fuzzy_generator_kw, eight_states, settings._replace(**changes))


def habit(**settings):
    return Policy(offgrid_generator_kw, take_mismatch, OffgridSettings(**settings))


shares = st.floats(0, 1)
flags = st.sampled_from([0.0, 1.0])
powers = st.one_of(st.just(0.0), st.floats(0.01, 500))
prices = st.floats(-1, 2)
rules = st.lists(st.tuples(*[st.floats(-2, 2)] * 3), min_size=9, max_size=9)
policies = st.one_of(
    st.just(SELF_CONSUMPTION),
    st.builds(HubSettings, st.floats(0.1, 500), prices, rules.map(nested_rules), *[prices] * 4, *[shares] * 3).map(
        lambda settings: Policy(fuzzy_generator_kw, eight_states, settings)
    ),
    st.builds(habit, soc_stop=shares, critical_kw=powers, cycle_charge_kw=powers),
    st.builds(Levels, *[shares] * 4, flags, shares, shares, prices).map(
        partial(Policy, levels_generator_kw, levels_states)
    ),
)


@st.composite
def situations(draw):
    """A plant, its memory and a moment."""
    low, high = sorted([draw(shares), draw(shares)])
    efficiency = st.floats(0.5, 1)
    converter_kva = draw(st.one_of(st.just(1e12), powers))
    limits_kw = [min(draw(powers), converter_kva) for _ in range(2)]
    battery = Battery(
        draw(powers), *limits_kw, draw(efficiency), draw(efficiency), low, high, converter_kva, draw(shares)
    )
    machines = [
        generator(unit_kw * count, min_load, unit_kw)
        for unit_kw, count, min_load in draw(st.lists(st.tuples(powers, st.integers(1, 3), shares), max_size=3))
    ]
    hours = st.sampled_from([0.0, 0.5, 2.0])
    whole = Plant(battery, tuple(machines) or (generator(0.0),), draw(hours), draw(hours), draw(flags), draw(flags))
    run_h = draw(hours)
    memory = Memory(
        battery.capacity_kwh * draw(shares), 0.0, run_h, 0.0 if run_h else draw(hours), peak_kw=draw(powers)
    )
    dt_h = draw(st.sampled_from([1 / 60, 0.25, 1.0]))
    net_kw = draw(st.floats(-800, 800))
    if draw(st.booleans()):
        return whole, memory, island(net_kw, dt_h=dt_h, quiet=draw(flags), reactive_kvar=draw(powers))
    billing = Billing(draw(flags), dt_h, draw(powers))
    moment = Moment(
        dt_h, net_kw, draw(prices), draw(prices), 1.0, draw(powers), draw(powers), draw(flags), 0.0, billing
    )
    return whole, memory, moment
