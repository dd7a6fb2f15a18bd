"""Battery wear: rainflow counting (ASTM E1049-85) in a form that also compiles, and the price of a cycle."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from ems.models.plant import ratio
from ems.site import Site
from ems.site.plant import Battery


def damage_curve(cycle_life_curve: Sequence[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """Depths from 0, and the share of its life that one full cycle of each costs the battery."""
    return [0.0, *(depth for depth, _ in cycle_life_curve)], [0.0, *(1 / cycles for _, cycles in cycle_life_curve)]


def cycle_damage(depth: float, depths: Any, damages: Any) -> float:
    """Linear between the curve's points, and continuing its last segment beyond them."""
    upper = 1
    while upper < len(depths) - 1 and depths[upper] < depth:
        upper += 1
    slope = (damages[upper] - damages[upper - 1]) / (depths[upper] - depths[upper - 1])
    return float(damages[upper - 1] + slope * (depth - depths[upper - 1]))


def rainflow_damage(soc: Any, depths: Any, damages: Any, stack: Any) -> float:
    """The share of its life that a course of charge levels costs. `stack` is scratch space as long as `soc`."""
    damage = 0.0
    bottom, top = 0, 0
    stack[0] = soc[0]
    for index in range(1, len(soc)):
        level = soc[index]
        if level == stack[top]:
            continue
        # A move onward in the same direction only stretches the last range.
        if top == bottom or (level > stack[top]) != (stack[top] > stack[top - 1]):
            top += 1
        stack[top] = level
        while top - bottom >= 2:
            depth = abs(stack[top - 1] - stack[top - 2])
            if abs(level - stack[top - 1]) < depth:
                break
            if top - bottom == 2:
                damage += 0.5 * cycle_damage(depth, depths, damages)
                bottom += 1
            else:
                damage += cycle_damage(depth, depths, damages)
                top -= 2
                stack[top] = level
    for index in range(bottom, top):
        damage += 0.5 * cycle_damage(abs(stack[index + 1] - stack[index]), depths, damages)
    return damage


def wear_per_kwh(site: Site) -> Any:
    """What a discharged kWh costs in battery life: the stated wear price, or else the price over the throughput."""

    def own(unit: Battery) -> Any:
        cost = unit.cost
        if cost is None or "wear_cost_per_kwh" in unit.model_fields_set:
            return unit.wear_cost_per_kwh
        if cost.cycle_life_curve:
            return cost.capital_per_kwh / fmean(depth * cycles for depth, cycles in cost.cycle_life_curve)
        return 0.0 if cost.cycle_life is None else cost.capital_per_kwh / cost.cycle_life

    capacity_kwh = sum(unit.capacity_kwh for unit in site.batteries)
    return ratio(sum(unit.capacity_kwh * own(unit) for unit in site.batteries), capacity_kwh)
