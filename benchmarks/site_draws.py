"""A random site, with imperfect devices and an hour of events, from a seed. Every `service` setting is the default."""

from datetime import datetime
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from ems.models.period import Period
from ems.models.tariff import price_per_kwh
from ems.site.document import Document
from ems.site.loading import site_from
from sim.hil.trial import trials_of
from sim.scenarios.scenario import Scenario

START_S = int(datetime.fromisoformat("2025-06-02T12:00:00+00:00").timestamp())
STEP_S = 900
KINDS = ("on grid", "zero export", "island", "on grid, no battery", "island, no battery")
ISLAND_STRATEGIES = ("hub", "load-following", "cycle-charging", "soc-setpoint", "frugal")


class Draw(NamedTuple):
    kind: str
    site: dict
    scenario: dict
    load_kw: list
    """For each quarter of an hour, as is `sun`, a share of each rating."""
    sun: list


def trial_of(site, scenario, load_kw, sun):
    """From a site and a scenario as their files would hold them, and data in quarter hours."""
    site = site_from(Document(Path("site.yaml"), "", {"version": 1, "timezone": "UTC"} | site, {}))
    start_s = START_S + STEP_S * np.arange(len(load_kw))
    sides = (site.grid.buy, site.grid.sell) if site.grid else ()
    prices = [price_per_kwh(side, site.zone, start_s) for side in sides] or np.zeros((2, len(start_s)))
    output = {unit.name: np.array(sun, float) for unit in site.renewables}
    period = Period(start_s, STEP_S / 3600, np.array(load_kw, float), None, output, *prices)
    (trial,) = trials_of(Scenario.model_validate({"version": 1} | scenario), site, period, None)
    return trial


def draw(seed):
    return _Dice(seed).draw(KINDS[seed % len(KINDS)])


class _Dice(Random):
    def __init__(self, seed):
        super().__init__(seed)
        self._seed = seed
        self._load_kw = self.choice((4, 15, 60, 250))
        self._devices = {}

    def chance(self, share):
        return self.random() < share

    def between(self, low, high):
        return round(self.uniform(low, high), 3)

    def kw(self, low, high):
        """In multiples of the site's usual load."""
        return round(self._load_kw * self.uniform(low, high), 2)

    def draw(self, kind):
        island, stores = kind.startswith("island"), "no battery" not in kind
        phased = not island and self.chance(0.3)
        site = {
            "pv": [self._pv(f"pv{n}", phased) for n in range(self.choice((0, 1, 1, 1, 2) if stores else (1, 1, 2)))],
            "batteries": [self._battery(f"battery{n}", phased) for n in range(self.choice((1, 1, 2, 3)) * stores)],
            "generators": [
                self._genset(f"genset{n}") for n in range(self.choice((1, 1, 2, 3) if island else (0, 0, 1, 2)))
            ],
            "dispatch": {"strategy": self.choice(ISLAND_STRATEGIES if island else ("hub", "hub", "self-consumption"))},
        }
        if not island:
            site["grid"] = self._grid(kind == "zero export" or (not stores and self.chance(0.5)), stores, phased)
        if not island and site["dispatch"]["strategy"] == "hub":
            site["dispatch"]["hub"] = {"discharge_above": 0.25, "charge_from_grid_below": 0.15, "soc_grid_target": 0.9}
        scenario = {"seed": self._seed, "soc_initial": self.choice((0.02, 0.1, 0.5, 0.5, 0.9, 1))}
        scenario |= {"devices": self._devices, "events": self._events(site)}
        if self.chance(0.35):
            scenario["movement"] = {"noise_kw": self.kw(0, 0.06), "switching_kw": self.kw(0, 0.3)}
        sun = self.choice((0, 0.2, 0.6, 0.9))
        if self.chance(0.5):
            return Draw(kind, site, scenario, [self._load_kw] * 4, [sun] * 4)
        suns = [round(sun * self.uniform(0.3, 1.1), 3) for _ in range(4)]
        return Draw(kind, site, scenario, [self.kw(0.4, 1.3) for _ in range(4)], suns)

    def _imperfect(self, name, **traits):
        self._devices[name] = {
            "gain": self.between(0.9, 1.1),
            "response_seconds": self.randint(0, 5),
            "lag_seconds": self.randint(0, 5),
        } | traits

    def _inverter(self, name, phased, **traits):
        """Its ramp and its phase are real, but the site file need not state them."""
        real = {"ramp_seconds": self.choice((0, 0, 2, 5, 10, 30, self.randint(60, 360)))}
        real |= {"phase": self.randint(1, 3)} if phased and self.chance(0.5) else {}
        self._imperfect(name, **real, **traits)
        return {"name": name} | {key: value for key, value in real.items() if self.chance(0.5)}

    def _pv(self, name, phased):
        unreported = ["available_kw"] * self.chance(0.7)
        return self._inverter(name, phased, unreported=unreported) | {"rated_kw": self.kw(0.5, 2.5)}

    def _battery(self, name, phased):
        power_kw = self.kw(0.4, 1.8)
        traits = {"soc_step": self.choice((0, 0.001, 0.01)), "standby_kw": round(power_kw * self.uniform(0, 0.005), 3)}
        traits |= {"taper_above_soc": 0.85} if self.chance(0.3) else {}
        traits |= {"cutoff_soc": self.between(0.1, 0.3), "full_soc": 0.97} if self.chance(0.1) else {}
        traits |= {"fixed_limits": True} if self.chance(0.3) else {}
        return self._inverter(name, phased, **traits) | {
            "capacity_kwh": round(power_kw * self.uniform(0.7, 4), 1),
            "charge_kw": round(power_kw * self.choice((0.5, 1, 1)), 2),
            "discharge_kw": power_kw,
            "soc_min": self.choice((0.1, 0.2)),
            "soc_max": self.choice((0.9, 1)),
        }

    def _genset(self, name):
        self._imperfect(name, crank_seconds=self.randint(3, 15), ramp_seconds=self.choice((0, 5, 10, 30)))
        return {
            "name": name,
            "rated_kw": self.kw(0.7, 2),
            "min_load": self.choice((0.1, 0.3)),
            "fuel_price_per_l": 1.5,
            "min_run_minutes": self.choice((0, 0, 10)),
            "min_rest_minutes": self.choice((0, 0, 3)),
            "start_stop_only": self.chance(0.2),
        }

    def _grid(self, zero_export, stores, phased):
        import_kw, (first, then) = self.kw(0.7, 2.5), self.choices((0.1, 0.2, 0.4), k=2)
        grid = {
            "import_limit_kw": import_kw,
            "export_limit_kw": 0 if zero_export else self.kw(0.1, 1.5),
            "buy": {"price": first, "windows": [{"from": "12:30", "to": "13:00", "price": then}]},
            "sell": {"price": 0.05},
        }
        self._devices["grid"] = meter = {"lag_seconds": self.randint(0, 5)}
        meter |= {"trip_seconds": self.choice((30, 120))} if self.chance(0.2) else {}
        if phased:
            grid["phase_limit_a"], meter["unbalance"] = round(import_kw / 3 / 0.23, 1), self.between(0, 0.3)
        if stores and self.chance(0.25):
            grid["demand_charge"] = {"per_kw_month": 10, "accepted_kw": self.kw(0.4, 1)}
        return grid

    def _events(self, site):
        def event(kind, **size):
            return {"at_minutes": self.between(2, 45), "for_minutes": self.between(2, 25), "do": kind} | size

        events = [event("load_step", kw=self.kw(-0.6, 0.8)) for _ in range(self.randint(0, 3))]
        if self.chance(0.3):
            events.append(event("weather", share=self.choice((0, 0.3, 1))))
        if "grid" in site and self.chance(0.35):
            poor = self.choice(({"voltage_v": 160}, {"frequency_hz": 46.5}))
            events.append(event("blackout") if self.chance(0.6) else event("brownout", **poor))
            if self.chance(0.5):
                self._devices["all"] = {"unreported": ["grid_present"]}
        if site["generators"] and self.chance(0.15):
            events.append(event(self.choice(("trip", "failed_start")), device="genset0"))
        return events
