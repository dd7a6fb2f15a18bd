from dataclasses import replace
from itertools import product
from math import exp

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ems.milp.battery import Store, Tanks
from ems.milp.commitment import Machines, Past
from ems.milp.curves import Line
from ems.milp.model import Model, total, values
from ems.milp.operation import DcBus, Equipment, Horizon, Operation, Start

SET = Machines(2, 10.0, 20.0, 0.4, [Line(0.1, 0.2)], 1.0, 0.0, 0.7, min_run_h=3.0, min_rest_h=2.0)
STORE = Store(100.0, 1000.0, 1000.0, 1000.0, 1.0, 1.0, 0.0, 1.0, 0.0, 0.0)


def operated(equipment, load_kw, start=None, renewable_kw=None, **more):
    zeros = [0.0] * len(load_kw)
    horizon = Horizon(1.0, load_kw, renewable_kw or zeros, zeros, zeros, zeros, zeros, load_kw, **more)
    model = Model()
    operation = Operation(model, equipment, horizon, start)
    model.minimise(operation.cost() + 100 * total(operation.unserved_kw))
    return operation, model.solve(60).objective


def keeps_minimum_times(on, cyclic):
    """For one machine, by the lengths of its spells."""
    text = "".join(map(str, on))
    text = text * 3 if cyclic else f"00{text}"
    return not any(spell in text for spell in ("010", "0110", "101"))


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_clustered_commitment_equals_the_best_of_all_schedules_of_single_machines(seed, cyclic):
    load_kw = np.random.default_rng(seed).choice([0.0, 0.0, 3.0, 9.0, 17.0], 7)
    allowed = np.array([on for on in product((0, 1), repeat=7) if keeps_minimum_times(on, cyclic)])
    before = np.roll(allowed, 1, axis=1) if cyclic else np.pad(allowed[:, :-1], ((0, 0), (1, 0)))
    starts = (allowed > before).sum(axis=1)
    on = allowed[:, None] + allowed[None]
    hourly = on + 0.2 * np.clip(load_kw, 4 * on, 10 * on) + 100 * np.maximum(load_kw - 10 * on, 0)
    best = (hourly.sum(axis=2) + 0.7 * (starts[:, None] + starts[None])).min()

    _, cost = operated(Equipment([], [SET]), load_kw.tolist(), None if cyclic else Start([], [Past(0)]))
    assert cost == pytest.approx(best)


def test_minimum_load_is_made_and_spilled():
    large = replace(SET, count=1, unit_kw=100.0, most_kw=100.0, min_load=0.3)
    operation, _ = operated(Equipment([], [large]), [5.0])
    assert values([*operation.generator_kw, *operation.spilled_kw]) == pytest.approx([30, 25])


def test_efficiency_is_applied_once_each_way():
    store = replace(STORE, charge_efficiency=0.95, discharge_efficiency=0.95)
    operation, _ = operated(Equipment([store], []), [0.0, 100.0], renewable_kw=[100.0, 0.0])
    assert values(operation.converter_kw) == pytest.approx([-100, 90.25])


@pytest.mark.parametrize(
    ("on_dc", "rating_kw", "served_kw"), [(True, 500, 81), (False, 500, 65.61), (True, 30, 30), (False, 30, 19.683)]
)
def test_the_converter_limits_and_costs_only_what_crosses_it(on_dc, rating_kw, served_kw):
    # Cells and converter are each 90% each way. 100 kW of PV at the AC bus is 111.1 kW on the DC bus.
    store = replace(STORE, charge_efficiency=0.81, discharge_efficiency=0.81)
    sun, dark = [100.0, 0.0], [0.0, 0.0]
    equipment = Equipment([store], [], DcBus(rating_kw, 0.81))
    operation, _ = operated(
        equipment, [0.0, 100.0], None, dark if on_dc else sun, dc_renewable_kw=sun if on_dc else dark
    )
    assert 100 - values(operation.unserved_kw)[1] == pytest.approx(served_kw)


def test_the_kinetic_battery_follows_its_differential_equations():
    c, k = tanks = Tanks(0.273, 0.3441)
    load_kw = [0.0] * 150 + [100.0, 0.0, 100.0]
    operation, _ = operated(Equipment([replace(STORE, tanks=tanks)], []), load_kw, None, [1000.0] * 150 + [0.0] * 3)
    given_kw = values(operation.converter_kw)[150:]
    # From full, the closed form of what an hour can give.
    assert given_kw[0] == pytest.approx(100 * k * c / (1 - exp(-k) + c * (k - 1 + exp(-k))), rel=1e-5)

    def flow(_, charges, power_kw):
        seeping = k * (c * charges[1] - (1 - c) * charges[0])
        return [seeping - power_kw, -seeping]

    charges = [100 * c, 100 * (1 - c)]
    for power_kw in given_kw:
        charges = solve_ivp(flow, (0, 1), charges, args=(power_kw,), rtol=1e-9).y[:, -1]
    assert charges[0] == pytest.approx(0, abs=0.001)
