"""Small generated sites for the sizer's tests."""

import csv

import numpy as np

from tests.support import write_site

CURVE = [[0.1, 40000], [0.3, 12000], [0.5, 7000], [0.8, 4000], [1.0, 3000]]
PV = {"name": "roof", "rated_kw": 40, "series": {"column": "pv"}, "cost": {"capital_per_kw": 900}}
WIND = {"name": "mast", "rated_kw": 20, "series": {"column": "wind"}, "cost": {"capital_per_kw": 1800}}
BATTERY = {"name": "bank", "capacity_kwh": 60, "charge_kw": 30, "discharge_kw": 20, "self_discharge_per_hour": 0.001}
BATTERY["cost"] = {"capital_per_kwh": 250, "cycle_life_curve": CURVE}
DIESEL = {"name": "diesel", "rated_kw": 25, "fuel_price_per_l": 1.3, "start_cost": 0.5}
DIESEL["cost"] = {"capital_per_kw": 500, "om_per_kw_hour": 0.02}
GRID = {"import_limit_kw": 20, "export_limit_kw": 10, "co2_kg_per_kwh": 0.3}
GRID |= {"buy": {"series": {"column": "price"}, "add_per_kwh": 0.1}, "sell": {"series": {"column": "price"}}}
VARY = {
    "pv.roof.rated_kw": {"min": 0, "max": 100, "step": 20},
    "wind.mast.rated_kw": {"min": 0, "max": 60, "step": 20},
    "batteries.bank.capacity_kwh": {"min": 0, "max": 200, "step": 40},
    "generators.diesel.rated_kw": {"min": 0, "max": 45, "step": 15},
}
SIZING = {"objectives": ["lec", "gi_import"], "limits": {"lolp": 0.001}, "vary": VARY}


def series(days, step_minutes):
    rng = np.random.default_rng(4)
    hour = np.arange(days * 1440 // step_minutes) * step_minutes / 60
    daily = np.sin((hour - 6) * np.pi / 12)
    return {
        "load_kw": 22 + 8 * daily + rng.uniform(-6, 10, len(hour)),
        "pv": np.maximum(daily, 0) * rng.uniform(0.2, 0.9, days)[(hour // 24).astype(int)],
        "wind": np.clip(0.3 + 0.4 * np.sin(hour / 11) + rng.normal(0, 0.15, len(hour)), 0, 1),
        "price": 0.1 - 0.07 * np.sin(hour * np.pi / 6) + rng.normal(0, 0.04, len(hour)),
    }


def hub_site(folder, days=14, step_minutes=60, sizing=None, **sections):
    """A section of None is left out, and `sizing` is laid over `SIZING`."""
    site = {"pv": [PV], "wind": [WIND], "batteries": [BATTERY], "generators": [DIESEL], "grid": GRID}
    site |= {"sizing": SIZING | (sizing or {})} | sections
    kept = {key: value for key, value in site.items() if value is not None}
    return write_site(folder, series(days, step_minutes), step_minutes=step_minutes, start="2024-01-25T00:00Z", **kept)


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
