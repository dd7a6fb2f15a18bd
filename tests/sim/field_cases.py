"""Sites and scenarios on which live control has gone wrong, each on a day of steady load and sun."""

import json

from tests.sim.sites import write_scenario
from tests.support import write_site

ROOF = {"name": "roof", "rated_kw": 100, "series": {"column": "pv"}}
DIESEL = {"name": "diesel", "rated_kw": 60, "min_load": 0.3, "fuel_price_per_l": 1.5}
ZERO_EXPORT = {"import_limit_kw": 100, "export_limit_kw": 0, "buy": {"price": 0.3}, "sell": {"price": 0}}
RESTING = {"strategy": "hub", "hub": {"discharge_above": 5, "charge_from_grid_below": -5}}


def bank(capacity_kwh, power_kw):
    return [{"name": "bank", "capacity_kwh": capacity_kwh, "charge_kw": power_kw, "discharge_kw": power_kw}]


def event(at_minutes, do, for_minutes=None, **size):
    return {"at_minutes": at_minutes, "for_minutes": for_minutes, "do": do} | size


def hil(ems, folder, load_kw, sun, site, **scenario):
    """The result of `ems hil --json`, with the checks that failed and the causes of all alarms."""
    columns = {"load_kw": [load_kw] * 96, "pv": [sun] * 96}
    path = write_site(folder, columns, step_minutes=15, start="2025-06-02T00:00:00+00:00", timezone="UTC", **site)
    code, out, err = ems("hil", path, "--scenario", write_scenario(folder, **scenario), "--json")
    assert code in (0, 1), err
    result = json.loads(out)
    causes = " ".join(alarm["cause"] for alarm in result["runs"][0]["alarms"])
    return result | {"failed": {breach["check"] for breach in result["breaches"]}, "causes": causes}
