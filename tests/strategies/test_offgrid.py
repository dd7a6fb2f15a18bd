"""Against F. A. Bhuiyan, PhD thesis, Western Ontario, 2014."""

import numpy as np
from pytest import approx
from scipy.signal import lfilter
from scipy.stats import norm, weibull_min

import ems
from ems.models.load_profile import rts_shape
from ems.strategies.registry import strategy_for
from tests.support import write_site


def thesis_generator(rated_kw, **changes):
    # Its fuel is 0.00012 P^2 - 0.011 P + 0.16 S litres an hour.
    return {"name": "diesel", "rated_kw": rated_kw, "fuel_curve": [0.16, -0.011, 0.00012 * rated_kw], **changes}


def test_the_critical_load_of_table_a1(tmp_path):
    def parameters(wear_cost_per_kwh, **frugal):
        battery = {"name": "bank", "capacity_kwh": 1, "charge_kw": 1, "discharge_kw": 1} | wear_cost_per_kwh
        # Its upkeep of 0.11 a kWh counts as that much more fuel at 1 a litre.
        generator = thesis_generator(300, fuel_price_per_l=1, fuel_curve=[0.16, 0.11 - 0.011, 0.036])
        site = write_site(tmp_path, batteries=[battery], generators=[generator], dispatch={"frugal": frugal})
        return strategy_for(ems.load_site(site), "frugal").parameters

    assert parameters({"wear_cost_per_kwh": 400 / 1100 + 0.05})["critical_kw"] == approx(162.646, abs=5e-4)
    assert parameters({"wear_cost_per_kwh": 0.05})["critical_kw"] == np.inf
    # Without a stated wear price, the battery's price and cycle life give one.
    found = parameters({"cost": {"capital_per_kwh": 455, "cycle_life": 1100}}, cycle_charge=True)
    assert found["critical_kw"] == approx(162.646, abs=5e-4)
    margin = 455 / 1100 + (0.099 + 2 * 0.036) / 0.95**2 - 0.099
    assert found["cycle_charge_kw"] == approx(2 * 48 / (margin + (margin**2 - 4 * 0.00012 * 48) ** 0.5))


def test_the_trends_of_table_2_4_on_a_generated_year(tmp_path):
    random, hour = np.random.default_rng(4), np.arange(8760) % 24
    # Weibull speeds with the thesis's mean and spread, in spells of about a day.
    spells = lfilter([(1 - 0.95**2) ** 0.5], [1, -0.95], random.normal(size=8760))
    speed = weibull_min.ppf(norm.cdf(spells), 2.01, scale=8.02)
    wind = np.where((speed > 3.5) & (speed < 23), np.clip(0.124492 - 0.080257 * speed + 0.012768 * speed**2, 0, 1), 0)
    pv = np.maximum(0, np.sin((hour - 6) / 12 * np.pi)) * random.uniform(0, 0.95, 8760)
    battery = {"name": "bank", "capacity_kwh": 7200, "charge_kw": 450, "discharge_kw": 450, "converter_kva": 640}
    battery |= {"soc_min": 0.4, "soc_max": 0.98, "soc_initial": 0.8, "self_discharge_per_hour": 0.002}
    site = write_site(
        tmp_path,
        {"load_kw": 350 * rts_shape(8760), "wind": wind, "pv": pv},
        load={"series": {"column": "load_kw"}, "power_factor": 0.92},
        wind=[{"name": "wind", "rated_kw": 600, "series": {"column": "wind"}}],
        pv=[{"name": "pv", "rated_kw": 150, "series": {"column": "pv"}}],
        batteries=[battery],
        generators=[thesis_generator(320, fuel_price_per_l=1.1)],
        dispatch={"frugal": {"critical_kw": 162.646}},
    )
    a, b, c, d = (ems.simulate(site, name) for name in ("load-following", "soc-setpoint", "cycle-charging", "frugal"))
    for key in ("generator_hours", "operating_cost"):
        assert max(b.summary[key], c.summary[key]) < min(a.summary[key], d.summary[key])
    hours_empty = [np.count_nonzero(result.trace["soc"] <= 0.4 + 1e-9) for result in (a, d, b, c)]
    assert hours_empty == sorted(hours_empty, reverse=True)
    assert a.summary["renewable_penetration"] >= b.summary["renewable_penetration"] > c.summary["renewable_penetration"]
