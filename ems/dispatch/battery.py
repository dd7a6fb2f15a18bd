"""The one battery model. Powers are at the bus.

Factors that do not change with the charge are bracketed, so that a compiler lifts their divisions out of the loop.
"""

from ems.dispatch.records import Battery


def above_kw(battery: Battery, stored_kwh: float, soc: float, dt_h: float) -> float:
    """The discharge that would bring the battery down to `soc` in this step."""
    return max(0.0, stored_kwh - soc * battery.capacity_kwh) * (battery.discharge_efficiency / dt_h)


def below_kw(battery: Battery, stored_kwh: float, soc: float, dt_h: float) -> float:
    """The charge that would bring the battery up to `soc` in this step."""
    return max(0.0, soc * battery.capacity_kwh - stored_kwh) * (1.0 / (battery.charge_efficiency * dt_h))


def stored_after_kwh(battery: Battery, stored_kwh: float, battery_kw: float, dt_h: float) -> float:
    if battery_kw > 0.0:
        # Rounding must not leave an emptied battery a hair below zero.
        return max(0.0, stored_kwh - battery_kw * (dt_h / battery.discharge_efficiency))
    return stored_kwh - battery_kw * (dt_h * battery.charge_efficiency)


def depth_of_discharge(battery: Battery, stored_kwh: float) -> float:
    """0 when full and 1 when empty, within the usable range; 1 without a battery."""
    usable_kwh = (battery.soc_max - battery.soc_min) * battery.capacity_kwh
    if usable_kwh <= 0.0:
        return 1.0
    return min(1.0, max(0.0, (battery.soc_max * battery.capacity_kwh - stored_kwh) / usable_kwh))
