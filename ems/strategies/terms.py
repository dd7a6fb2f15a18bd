"""A site's limits and running costs as planners weigh them."""

from ems.dispatch.generators import fuel_l_per_h, least_kw, rated_kw, staged_kw
from ems.dispatch.records import Plant
from ems.dispatch.worth import Terms
from ems.models.plant import battery_mean, generator_of
from ems.site import Site

# By default, unserved energy costs this many times the dearest source.
_UNSERVED_FACTOR = 10.0
UNPRICED_FUEL = 1e3


def terms_of(site: Site, plant: Plant, on_grid: bool, dearest_per_kwh: float) -> Terms:
    """`plant` may be narrower than the site's, by live limits or units that are out."""
    battery, grid = plant.battery, site.grid if on_grid else None
    least, most = least_kw(plant, staged_kw(plant, 0.0)), rated_kw(plant)
    per_h, per_kwh = _running_cost(site)
    dearest_per_kwh = max(dearest_per_kwh, per_kwh + per_h / most if most else 0.0)
    floor = max(battery.soc_min, min(battery.outage_soc, battery.soc_max) if grid else 0.0)
    return Terms(
        empty_kwh=floor * battery.capacity_kwh,
        full_kwh=battery.soc_max * battery.capacity_kwh,
        charge_kw=battery.charge_kw,
        discharge_kw=battery.discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        wear_per_kwh=battery_mean(site, "wear_cost_per_kwh"),
        import_kw=grid.import_limit_kw if grid else 0.0,
        export_kw=grid.export_limit_kw if grid else 0.0,
        peak_kw=grid.import_limit_kw if grid else 0.0,
        peak_per_kwh=0.0,
        generator_min_kw=least,
        generator_max_kw=most,
        generator_per_h=per_h,
        generator_per_kwh=per_kwh,
        unserved_per_kwh=site.dispatch.unserved_cost_per_kwh or _UNSERVED_FACTOR * max(dearest_per_kwh, 0.1),
    )


def _running_cost(site: Site) -> tuple[float, float]:
    """The line, per hour and per kWh, from the first machine at its minimum to all of them at full load."""
    units = [unit for unit in site.generators if unit.rated_kw > 0]
    if not units:
        return 0.0, 0.0

    def per_h(index: int, running_kw: float, output_kw: float) -> float:
        unit = units[index]
        fuel_l = fuel_l_per_h(generator_of(unit), running_kw, output_kw)
        # Fuel without a price is still not to be burnt for nothing.
        return fuel_l * (unit.fuel_price_per_l or UNPRICED_FUEL) + running_kw * (
            unit.cost.om_per_kw_hour if unit.cost else 0.0
        )

    first_kw = generator_of(units[0]).unit_kw
    low_kw, high_kw = first_kw * min(units[0].min_load, 0.9), sum(unit.rated_kw for unit in units)
    low, high = per_h(0, first_kw, low_kw), sum(per_h(at, u.rated_kw, u.rated_kw) for at, u in enumerate(units))
    per_kwh = max(0.0, (high - low) / (high_kw - low_kw))
    return max(0.0, low - per_kwh * low_kw), per_kwh
