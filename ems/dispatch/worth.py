"""What stored energy is worth, by backward dynamic programming.

The cost still to come is convex in the stored energy, so it is known by its slope, the worth of one more stored kWh.
Turned round, that is a level for each worth: the energy at which a stored kWh is worth just that much. Each step's
best move at a given worth follows from the order of its prices, and going back a step only subtracts that move:

    level[t](worth) = clip(level[t + 1](worth) - move[t](worth), empty, full)

So there is no grid of energies to interpolate on. A generator, on or off, enters by whichever is cheaper at that worth.

`move_kw` is written without branches, so that the one source serves single numbers when compiled, and whole arrays
in numpy on the gateway.
"""

from typing import Any, NamedTuple

import numpy as np

_ENDLESS_KW = 1e15


class Terms(NamedTuple):
    """The plant and the grid, as a planner sees them."""

    empty_kwh: float
    full_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_kwh: float
    import_kw: float
    export_kw: float
    peak_kw: float
    """Import above this sets a new peak. At most `import_kw`."""
    peak_per_kwh: float
    generator_min_kw: float
    generator_max_kw: float
    generator_per_h: float
    generator_per_kwh: float
    unserved_per_kwh: float


class Stage(NamedTuple):
    """What one stretch of time brings."""

    net_kw: Any
    buy: Any
    sell: Any
    billed: Any
    """1 where import counts towards the month's peak."""


def supply_kw(terms: Terms, stage: Stage, on: float, price: Any) -> Any:
    """The net power that grid and generator would give the bus if it paid `price`."""
    beyond_peak = price > stage.buy + stage.billed * terms.peak_per_kwh
    grid_kw = terms.peak_kw * (price > stage.buy) + (terms.import_kw - terms.peak_kw) * beyond_peak
    export_kw = terms.export_kw * ((price <= stage.sell) & (stage.sell >= 0.0))
    range_kw = (terms.generator_max_kw - terms.generator_min_kw) * (price > terms.generator_per_kwh)
    shed_or_spill = 1.0 * (price > terms.unserved_per_kwh) - 1.0 * ((price < 0.0) & (price <= stage.buy))
    return grid_kw - export_kw + on * (terms.generator_min_kw + range_kw) + _ENDLESS_KW * shed_or_spill


def cost_per_h(terms: Terms, stage: Stage, on: float, battery_kw: Any) -> Any:
    """The least cost of balancing the site around this battery power."""
    rest_kw = stage.net_kw - battery_kw
    cheaper_kw = supply_kw(terms, stage, 0.0, terms.generator_per_kwh)
    generator_kw = on * _clip(rest_kw - cheaper_kw, terms.generator_min_kw, terms.generator_max_kw)
    grid_kw = rest_kw - generator_kw
    return (
        on * terms.generator_per_h
        + generator_kw * terms.generator_per_kwh
        + stage.buy * _clip(grid_kw, 0.0, terms.import_kw)
        + stage.billed * terms.peak_per_kwh * _clip(grid_kw - terms.peak_kw, 0.0, terms.import_kw - terms.peak_kw)
        + terms.unserved_per_kwh * np.maximum(grid_kw - terms.import_kw, 0.0)
        - np.maximum(stage.sell, 0.0) * _clip(-grid_kw, 0.0, terms.export_kw)
        + terms.wear_per_kwh * np.maximum(battery_kw, 0.0)
    )


def _clip(value: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(value, low), high)


def _best_kw(terms: Terms, stage: Stage, on: float, worth: Any) -> tuple[Any, Any]:
    """The battery's power at the bus, and the rate at which that fills it."""
    bid, ask = worth * terms.charge_efficiency, worth / terms.discharge_efficiency + terms.wear_per_kwh
    charge_kw = _clip(supply_kw(terms, stage, on, bid) - stage.net_kw, 0.0, terms.charge_kw)
    discharge_kw = _clip(stage.net_kw - supply_kw(terms, stage, on, ask), 0.0, terms.discharge_kw) * (charge_kw == 0.0)
    return discharge_kw - charge_kw, charge_kw * terms.charge_efficiency - discharge_kw / terms.discharge_efficiency


def move_kw(terms: Terms, stage: Stage, worth: Any) -> Any:
    """The rate at which the battery is best filled, if a stored kWh is worth this much."""
    off_kw, off_move_kw = _best_kw(terms, stage, 0.0, worth)
    if terms.generator_max_kw == 0.0:
        return off_move_kw
    on_kw, on_move_kw = _best_kw(terms, stage, 1.0, worth)
    dearer = cost_per_h(terms, stage, 1.0, on_kw) - cost_per_h(terms, stage, 0.0, off_kw)
    return off_move_kw + (on_move_kw - off_move_kw) * (dearer < worth * (on_move_kw - off_move_kw))


def sweep_numbers(terms: Terms, worths: Any, dt_h: Any, stages: Stage, levels_kwh: Any) -> None:
    """Fills `levels_kwh[stage, scenario, worth]` back from its last stage. For compiling."""
    net_kw, buy, sell, billed = stages
    moves_kw = np.empty(len(worths))
    for path in range(len(net_kw)):
        for step in range(len(dt_h) - 1, -1, -1):
            hours, stage = dt_h[step], Stage(net_kw[path, step], buy[path, step], sell[path, step], billed[0, step])
            # Tested outside the loops, or the vector code would work out both cases for every site.
            if terms.generator_max_kw == 0.0:
                for at in range(len(worths)):
                    moves_kw[at] = _best_kw(terms, stage, 0.0, worths[at])[1]
            else:
                for at in range(len(worths)):
                    moves_kw[at] = move_kw(terms, stage, worths[at])
            for at in range(len(worths)):
                level_kwh = levels_kwh[step + 1, path, at] - hours * moves_kw[at]
                levels_kwh[step, path, at] = min(max(level_kwh, terms.empty_kwh), terms.full_kwh)


def moves_kwh(terms: Terms, worths: Any, dt_h: Any, stages: Stage) -> Any:
    """By stage, scenario and worth."""
    return move_kw(terms, Stage._make(row.T[:, :, None] for row in stages), worths) * dt_h[:, None, None]


def sweep_arrays(terms: Terms, worths: Any, dt_h: Any, stages: Stage, levels_kwh: Any) -> None:
    """The same sweep in numpy."""
    moves = moves_kwh(terms, worths, dt_h, stages)
    for step in range(len(dt_h) - 1, -1, -1):
        levels_kwh[step] = _clip(levels_kwh[step + 1] - moves[step], terms.empty_kwh, terms.full_kwh)
