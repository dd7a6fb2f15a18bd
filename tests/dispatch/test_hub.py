"""A battery of 100 kWh and 30 kW, holding 50; levels: reserve 0.3, sell floor 0.4, grid target 0.7."""

import pytest
from pytest import approx

from ems.dispatch.reasons import reason
from ems.dispatch.records import LIMITS, STATES, Memory
from tests.dispatch.cases import decide, generator, hub, island, on_grid, plant


@pytest.mark.parametrize(
    ("net_kw", "buy", "sell", "state", "battery_kw", "grid_kw"),
    [
        (25, 0.30, 0.10, "discharge", 20, 5),
        (4, 0.50, 0.45, "discharge_and_sell", 10, -6),
        (25, 0.25, 0.10, "import", 0, 25),
        (25, 0.05, 0.01, "import_and_charge", -20, 45),
        (-12, 0.30, 0.20, "charge", -12, 0),
        (-12, 0.05, 0.01, "charge_and_import", -20, 8),
        (-12, 0.50, 0.40, "export", 0, -12),
        (-12, 0.50, 0.45, "export_and_discharge", 10, -22),
    ],
)
def test_the_eight_states(net_kw, buy, sell, state, battery_kw, grid_kw):
    made = decide(hub(), plant(), Memory(50.0), on_grid(net_kw, buy, sell))
    assert (STATES[made.state], LIMITS[made.limit]) == (state, "none")
    assert (made.battery_kw, made.grid_kw) == approx((battery_kw, grid_kw))


@pytest.mark.parametrize(
    ("stored_kwh", "moment", "limit", "battery_kw", "words"),
    [
        (50, on_grid(60, buy=0.2), "import_limit", 10, "import limit is reached"),
        (50, on_grid(-60, sell=0.3), "export_limit", -10, "export limit is reached"),
        (90, on_grid(45), "battery_power", 30, "power limit"),
        (10, on_grid(20), "battery_empty", 0, "battery is empty"),
        (85, on_grid(-20), "battery_full", -5, "battery is full"),
        (90, on_grid(-20, sell=-0.04), "export_limit", 0, "negative price; 20.0 kW is spilled"),
        (15, island(20), "battery_empty", 5, "15.0 kW of load cannot be served"),
    ],
)
def test_the_limit_that_bound_is_named(stored_kwh, moment, limit, battery_kw, words):
    made = decide(hub(), plant(), Memory(stored_kwh), moment)
    assert (LIMITS[made.limit], made.battery_kw) == (limit, approx(battery_kw))
    assert words in reason(made, plant(), Memory(stored_kwh), moment, "EUR")


@pytest.mark.parametrize(
    ("level", "moment", "generator_kw"),
    [
        (0.5, on_grid(30, buy=1.1), 20),
        (0.5, on_grid(30, buy=1.0), 0),  # the price gate is shut
        (0.5, island(30), 20),  # and does not apply off grid
        (0.2, island(30), 0),  # under the minimum load
        (1.0, island(-5), 25),  # no more than the battery can absorb
        (0.0, island(55), 25),  # but enough to keep the load
        (0.0, island(31), 12),  # and then at least the minimum
        (0.5, island(30, quiet=1.0), 0),
        (0.5, island(55, quiet=1.0), 25),
    ],
)
def test_the_generator_level(level, moment, generator_kw):
    policy = hub((level, 0.0, 0.0), generator_above=1.0)
    assert decide(policy, plant(generator(40.0)), Memory(50.0), moment).generator_kw == approx(generator_kw)


def test_a_battery_outside_its_band_may_only_come_back():
    assert decide(hub(), plant(), Memory(7.0), on_grid(20)).battery_kw == 0
    assert decide(hub(), plant(), Memory(7.0), on_grid(-20)).battery_kw == -20
    assert decide(hub(), plant(), Memory(95.0), on_grid(-20)).battery_kw == 0
