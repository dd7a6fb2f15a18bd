import numpy as np
from pytest import approx, mark
from scipy.optimize import linprog

from ems.dispatch.worth import Stage, Terms
from ems.strategies.valuation import Valuation

TERMS = Terms(10.0, 100.0, 40.0, 30.0, 0.9, 0.95, 0.01, 60.0, 20.0, 60.0, 0.0, 0.0, 0.0, 0.0, 0.0, 5.0)


def least_cost(net_kw, buy, sell, stored_kwh):
    """The same problem as a linear programme: charge, discharge, import, export, spill and unserved."""
    steps = len(net_kw)
    one, running, none = np.eye(steps), np.tril(np.ones((steps, steps))), np.zeros((steps, steps))
    stored = np.hstack([0.9 * running, -running / 0.95, none, none, none, none])
    return linprog(
        np.concatenate([np.zeros(steps), np.full(steps, 0.01), buy, -sell, np.zeros(steps), np.full(steps, 5.0)]),
        np.vstack([stored, -stored]),
        np.repeat([100 - stored_kwh, stored_kwh - 10], steps),
        np.hstack([-one, one, one, -one, -one, one]),
        net_kw,
        [(0, high) for high in (40, 30, 60, 20, None, None) for _ in range(steps)],
    ).fun


@mark.parametrize("seed", range(6))
def test_worth_is_the_slope_of_a_linear_programme(seed):
    random = np.random.default_rng(seed)
    net_kw, buy = random.uniform(-70, 75, 16), random.uniform(0.1, 0.5, 16)
    # A last stretch of surplus that cannot be sold makes the end of the horizon worthless to both.
    net_kw, buy = np.append(net_kw, [-200] * 3), np.append(buy, [0.1] * 3)
    sell = buy * random.uniform(0.1, 1, 19)
    valuation = Valuation(TERMS, np.ones(19), Stage(net_kw[None], buy[None], sell[None], np.ones((1, 19))), 19, False)
    assert valuation.cost(50.0) == approx(least_cost(net_kw, buy, sell, 50.0))
    worth, empty_cost = valuation.worth_after(0), least_cost(net_kw[1:], buy[1:], sell[1:], 10.0)
    for stored_kwh in (25.0, 60.0, 100.0):
        assert worth.value(stored_kwh) == approx(empty_cost - least_cost(net_kw[1:], buy[1:], sell[1:], stored_kwh))


@mark.parametrize("generator_kw", [0.0, 40.0])
def test_the_gateway_s_sweep_equals_the_compiled_one(generator_kw):
    random = np.random.default_rng(0)
    terms = TERMS._replace(generator_min_kw=0.3 * generator_kw, generator_max_kw=generator_kw)
    terms = terms._replace(generator_per_h=3.0, generator_per_kwh=0.3, peak_kw=40.0, peak_per_kwh=1.0)
    buy = random.uniform(-0.1, 0.6, (5, 24))
    stages = Stage(random.uniform(-80, 110, (5, 24)), buy, buy - 0.1, random.random((1, 24)).round())
    plain, fast = (Valuation(terms, np.full(24, 0.5), stages, 1, choice).worth_after(0) for choice in (False, True))
    assert np.array_equal(plain.from_kwh, fast.from_kwh)
    assert np.array_equal(plain.cost_per_kwh, fast.cost_per_kwh)
