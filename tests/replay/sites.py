"""A generated site that uses every part of dispatch."""

import numpy as np

from tests.support import write_site


def series(days, seed=1):
    random = np.random.default_rng(seed)
    hour = np.arange(days * 24) % 24
    return {
        "load_kw": 30 + 15 * np.sin((hour - 12) / 24 * 2 * np.pi) + random.uniform(0, 25, len(hour)),
        "pv": np.maximum(0, np.sin((hour - 6) / 12 * np.pi)) * np.repeat(random.uniform(0.2, 1, days), 24),
        "price": 0.1 + 0.1 * np.sin((hour - 13) / 24 * 2 * np.pi) + random.normal(0, 0.04, len(hour)),
    }


BATTERY = {"name": "bank", "capacity_kwh": 150, "charge_kw": 50, "discharge_kw": 50, "wear_cost_per_kwh": 0.01}
GENERATOR = {"name": "set", "rated_kw": 40, "fuel_price_per_l": 1.2, "start_cost": 1, "min_run_minutes": 120}
GRID = {
    "import_limit_kw": 45,
    "export_limit_kw": 30,
    "buy": {"series": {"column": "price"}, "add_per_kwh": 0.05},
    "sell": {"series": {"column": "price"}},
}


def hub_site(folder, columns, **changes):
    pv = [{"name": "roof", "rated_kw": 120, "series": {"column": "pv"}}]
    sections = {"pv": pv, "batteries": [BATTERY], "generators": [GENERATOR], "grid": GRID}
    return write_site(folder, columns, **(sections | changes))
