import signal

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from ems.milp.curves import fuel_lines
from ems.milp.model import Infeasible, Model, values


def test_parameters_change_bounds_rows_coefficients_and_costs_between_solves():
    model = Model()
    given = most, need, share, price = model.parameters("given", 4)
    x, y = model.variable("x", most), model.variable("y")
    model.require(share * x + y >= 2 * need + 1)
    model.minimise(price * x + 3 * y + need)
    for numbers, amounts, cost in [
        ([4, 5, 1, 1], [4, 7], 30),
        ([9, 1, 2, 1], [1.5, 0], 2.5),
        ([9, 1, 2, 7], [0, 3], 10),
    ]:
        model.assign(given, numbers)
        assert model.solve(10).objective == pytest.approx(cost)
        assert values([x, y]) == pytest.approx(amounts)


def test_integers_can_be_relaxed_or_fixed():
    model = Model()
    n = model.variable("n", 5, integer=True)
    model.require(2 * n >= 3)
    model.minimise(n)
    assert [model.solve(10, **how).objective for how in ({}, {"relaxed": [n]}, {"fixed": [(n, 4)]})] == [2, 1.5, 4]
    with pytest.raises(Infeasible):
        model.solve(10, fixed=[(n, 1)])


def test_fuel_lines_are_chords_between_even_loads():
    # 0.1 + 0.9 x^2 at 0.1, 0.4, 0.7 and 1: a chord from a to b has slope 0.9 (a + b) and intercept 0.1 - 0.9 a b.
    assert np.array(fuel_lines([0.1, 0, 0.9], 0.1)) == pytest.approx(
        np.array([[0.064, 0.45], [-0.152, 0.99], [-0.53, 1.53]])
    )
    assert np.array(fuel_lines([0.08, 0.25], 0.3)) == pytest.approx(np.array([[0.08, 0.25]]))


@pytest.mark.parametrize("curve", [[0.1, 0.1, 0.2], [0.05, 0.4, -0.15], [0.07, 0.5, -0.6, 0.1, 0.25]])
def test_a_bounds_fuel_is_never_above_the_curve(curve):
    loads = np.linspace(0.3, 1, 777)
    drawn = np.max([a + b * loads for a, b in fuel_lines(curve, 0.3, never_above=True)], axis=0)
    assert np.all(drawn <= polyval(loads, curve) + 1e-7)
    assert np.all(drawn >= polyval(loads, curve) * 0.9)


def test_ctrl_c_ends_a_search_that_would_take_hours():
    model, random = Model(), np.random.default_rng(0)
    picks = model.variables("pick", [1] * 70, integer=True)
    for weights in random.integers(1, 100, (8, 70)).tolist():
        model.require(sum(weight * pick for weight, pick in zip(weights, picks, strict=True)) == sum(weights) // 2)
    model.minimise(sum(picks))
    model._highs.cbMipInterrupt.subscribe(lambda _: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        model.solve(3600)
    signal.signal(signal.SIGINT, before)
