"""Small sites held in memory."""

import json
from pathlib import Path

import numpy as np

from ems.models.period import Period
from ems.site.document import parse_document
from ems.site.loading import site_from

JANUARY_S = 1_704_067_200
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_initial": 0}


def site_of(**sections):
    return site_from(parse_document(json.dumps({"version": 1} | sections, indent=1), Path("site.yaml")))


def battery(capacity_kwh, power_kw, **keys):
    return {"name": "bank", "capacity_kwh": capacity_kwh, "charge_kw": power_kw, "discharge_kw": power_kw} | keys


def diesel(rated_kw, **keys):
    return {"name": "diesel", "rated_kw": rated_kw, "fuel_curve": [0.1, 0.2], "fuel_price_per_l": 1} | keys


def period_of(load_kw, buy=0.0, sell=0.0, step_h=1.0, start_s=JANUARY_S, **output_per_kw):
    def row(values):
        return np.zeros(len(load_kw)) + values

    starts_s = start_s + np.arange(len(load_kw)) * round(step_h * 3600)
    outputs = {name: row(values) for name, values in output_per_kw.items()}
    return Period(starts_s, step_h, row(load_kw), None, outputs, row(buy), row(sell))


def random_case(seed, steps):
    """A site with a random mix of everything that costs or binds, and a period for it."""
    random = np.random.default_rng(seed)

    def maybe(value, otherwise=0):
        return value if random.random() < 0.5 else otherwise

    grid = {"import_limit_kw": maybe(12, 50), "export_limit_kw": maybe(10), "fixed_per_month": maybe(30)}
    grid |= maybe({"demand_charge": {"per_kw_month": 40, "interval_minutes": 60}}, {})
    times = {"min_run_minutes": maybe(150), "min_rest_minutes": maybe(90), "start_cost": maybe(2)}
    curve = maybe([0.07, 0.3, -0.2, 0.15], [0.05, 0.15, 0.1])
    sets = [diesel(25, unit_kw=maybe(10, None), fuel_curve=curve, **times), diesel(6, name="spare")]
    losses = {"self_discharge_per_hour": maybe(0.01), "wear_cost_per_kwh": maybe(0.03)}
    site = site_of(
        pv=[{"name": "roof", "rated_kw": 30}],
        batteries=[battery(40, 15, soc_min=0.2, soc_max=0.9, soc_initial=random.random(), **losses)],
        generators=sets[: random.integers(3)],
        dispatch={"outage_reserve_soc": maybe(0.5), "mpc": {"horizon_hours": 8, "time_limit_seconds": 300}},
        **({"grid": grid} if random.random() < 0.7 else {}),
    )
    buy = random.normal(0.2, 0.2, steps) * bool(site.grid)
    sell = buy * 0.8 + maybe(0.05) * bool(site.grid)
    sun = random.random(steps) * (random.random(steps) < 0.6)
    return site, period_of(random.uniform(0, 25, steps), buy, sell, maybe(0.5, 1.0), JANUARY_S - 5 * 3600, roof=sun)
