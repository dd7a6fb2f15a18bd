"""The `hub` strategy, with defaults for every key left out.

The defaults come from the site file alone, never from recorded data, so the gateway works out the same ones.
Any size or setting in the site may be an array with one value per design.
"""

from math import inf
from typing import Any

import numpy as np

from ems.dispatch.fuzzy import Rules
from ems.dispatch.generators import fuel_l_per_h
from ems.dispatch.hub import HubSettings, eight_states, fuzzy_generator_kw
from ems.dispatch.records import Policy
from ems.models.plant import battery_mean, generator_of, plain, plant_of
from ems.models.tariff import price_levels
from ems.site import Site
from ems.strategies.base import Strategy

_OFF, _FOLLOW = (0.0, 0.0, 0.0), (0.0, 1.0, 0.0)
# With renewables, cheap hours fill only this much of the battery, so that a surplus still finds room.
_GRID_FILL_BESIDE_RENEWABLES = 0.7


def hub(site: Site) -> Strategy:
    values = hub_defaults(site) | {key: value for key, value in site.dispatch.hub if value is not None}
    settings = HubSettings(**values)._replace(rules=nested_rules(values["rules"]))
    return Strategy(Policy(fuzzy_generator_kw, eight_states, settings), values)


def nested_rules(rules: Any) -> Rules:
    """The site file's nine rules, as three rows of three."""
    a, b, c, d, e, f, g, h, i = ((w0, w1, w2) for w0, w1, w2 in rules)
    return (a, b, c), (d, e, f), (g, h, i)


def hub_defaults(site: Site) -> dict[str, Any]:
    """Self-consumption, departing from it only where the tariff shows that this pays. Infinity means never."""
    battery = plant_of(site).battery
    wear = battery_mean(site, "wear_cost_per_kwh")
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    # At any price, stored energy is worth its wear; and being paid to take energy is worth more.
    discharge_above, charge_below = wear, 0.0 - wear * round_trip
    levels = price_levels(site.grid.buy) if site.grid else []
    if len(levels) > 1:
        break_even = max(0.0, levels[0]) / round_trip + wear
        pays, cheap = levels[-1] > break_even, (levels[0] + np.minimum(levels[1], break_even + 1e-6)) / 2
        discharge_above = plain(np.where(pays, break_even, discharge_above))
        charge_below = plain(np.where(pays, cheap, charge_below))
    generators_kw = sum(unit.rated_kw for unit in site.generators)
    fill = _GRID_FILL_BESIDE_RENEWABLES if site.renewables else 1.0
    return {
        "net_scale_kw": plain(np.where(generators_kw > 0, generators_kw, 1.0)),
        "generator_above": _generator_cost_per_kwh(site),
        # When the grid is dearer than fuel, or down, the generator takes over as the battery runs low.
        # On an island every early start costs idle fuel, so it waits until the load needs it.
        "rules": [_OFF, _OFF, _FOLLOW if site.grid else _OFF] * 3,
        "discharge_above": discharge_above,
        "sell_stored_above": inf,
        "charge_from_grid_below": charge_below,
        "sell_surplus_above": inf,
        "soc_reserve": battery.soc_min,
        "soc_sell_floor": battery.soc_min,
        "soc_grid_target": battery.soc_min + fill * (battery.soc_max - battery.soc_min),
    }


def _generator_cost_per_kwh(site: Site) -> float:
    """At low load, where it is dearest. Without a fuel price, running it is never known to pay."""
    if not site.generators or site.generators[0].fuel_price_per_l == 0:
        return inf
    unit = site.generators[0]
    load = max(unit.min_load, 0.3)
    upkeep = unit.cost.om_per_kw_hour if unit.cost else 0.0
    return (fuel_l_per_h(generator_of(unit), 1.0, load) * unit.fuel_price_per_l + upkeep) / load
