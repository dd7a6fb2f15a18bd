"""Small sites for the simulator's tests."""

import json

from ems.models.loading import load_period
from ems.site import load_site
from sim.running.rewiring import rewired
from sim.running.world import World
from sim.scenarios.recording import Recording
from sim.scenarios.scenario import Scenario
from sim.scenarios.script import scripts_of
from tests.support import write_site

PV = {"name": "roof", "rated_kw": 100, "series": {"column": "pv"}}
BATTERY = {
    "name": "bank",
    "capacity_kwh": 100,
    "charge_kw": 50,
    "discharge_kw": 50,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
}
GENERATOR = {"name": "diesel", "rated_kw": 40, "fuel_curve": [0.1, 0.2], "fuel_price_per_l": 2}
GRID = {"import_limit_kw": 30, "export_limit_kw": 10, "buy": {"price": 0.3}, "sell": {"price": 0.1}}


def small_site(folder, load_kw=(20, 20), sun=None, columns=None, **sections):
    """One of everything, unless a section is replaced, or removed with None."""
    data = {"load_kw": load_kw, "pv": sun or [0] * len(load_kw)} | (columns or {})
    parts = {"pv": [PV], "batteries": [BATTERY], "generators": [GENERATOR], "grid": GRID} | sections
    return write_site(folder, data, **{key: value for key, value in parts.items() if value is not None})


def write_scenario(folder, **keys):
    path = folder / "scenario.yaml"
    path.write_text(json.dumps({"version": 1} | keys, indent=1))
    return path


def world_of(path, **scenario):
    site = load_site(path)
    period = load_period(site)
    recording = Recording(period, float(period.start_s[0]), float(period.start_s[0]))
    site = rewired(site, recording)
    (script,) = scripts_of(Scenario.model_validate({"version": 1} | scenario), site, None)
    world = World(site, recording, script)
    world.advance(0.0)
    return world


def play(world, until_s, **commands):
    """Sends commands such as `bank={"power_kw": 5}`, then moves on."""
    for name, controls in commands.items():
        for control, value in controls.items():
            world.terminals[name].command(control, value)
    world.advance(until_s)
    while world.elapsed_s < until_s:
        world.advance(until_s)


def read(world, name, quantity="power_kw"):
    return world.terminals[name].read()[quantity]
