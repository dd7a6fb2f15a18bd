"""The controller against the simulator's physics, without sockets, one cycle a second."""

from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from ems.control.controller import Controller, Course
from ems.control.saved import Saved
from ems.control.status import status_of
from ems.devices.equipment import CONTROLS, equipment_of
from ems.devices.state import DeviceState, Reading
from ems.site import Site
from ems.strategies.registry import strategy_for
from sim.plant.bus import Plant
from sim.plant.terminal import Terminal
from sim.plant.traits import Traits

NOON_S = datetime.fromisoformat("2026-06-01T12:00:00+00:00").timestamp()
GRID = {"import_limit_kw": 80, "export_limit_kw": 20, "buy": {"price": 0.3}, "sell": {"price": 0.05}}
PV = {"name": "roof", "rated_kw": 100}
BATTERY = {"name": "bank", "capacity_kwh": 200, "charge_kw": 50, "discharge_kw": 50, "soc_min": 0.2, "soc_max": 0.9}
DIESEL = {"name": "diesel", "rated_kw": 40, "min_load": 0.3}
LISTS = ("pv", "wind", "batteries", "generators", "switchable_loads", "dump_loads")


def with_devices(sections, port=502):
    """Every unit, and the grid, on a `generic` device of its own."""
    units = iter(range(1, 250))

    def wired(part):
        device = {"profile": "generic", "modbus": {"host": "127.0.0.1", "port": port, "unit": next(units)}}
        return {"device": device} | part

    site = {"version": 1} | sections
    site |= {key: [wired(unit) for unit in site[key]] for key in LISTS if key in site}
    return site | {key: wired(site[key]) for key in ("grid", "load") if site.get(key) is not None}


class Market:
    revision = 0
    spot = np.nan

    def spot_per_kwh(self, side, instants_s, step_s=0):
        return np.full(len(instants_s), self.spot)

    def next_change_s(self, now_s):
        return np.inf

    def pv_per_kw(self, name, instants_s, step_s=0):
        return np.full(len(instants_s), np.nan)


class Bench:
    def __init__(self, *, load=0.0, sun=0.0, traits=None, observing=False, start_s=NOON_S, meter=False, **sections):
        sections |= {"load": {}} if meter else {}
        self.site = Site.model_validate(with_devices(sections), context={"folder": Path()})
        traits = {name: Traits(**values) for name, values in (traits or {}).items()}
        self.plant = Plant(self.site, traits)
        self.units = self.plant.units
        self._equipment = equipment_of(self.site)
        self.terminals = {
            e.name: Terminal(self.plant, e.name, 100, traits.get(e.name, Traits()), 1) for e in self._equipment
        }
        self.load, self.sun = load, sun
        self.market = Market()
        self.silent, self.deaf = set(), set()
        """Devices that neither answer nor obey, and those that only do not obey."""
        self.hidden = {"available_kw"}
        """Quantities, or pairs of a name and a quantity, that are not reported."""
        self.shown = {}
        """Readings by name and quantity, in place of the true ones."""
        self.every = {}
        """For devices that report only now and then, the seconds between."""
        self._reports = {}
        self.lacks = set()
        """Pairs of a name and a control that it does not have."""
        self.elapsed_s, self.clock_s, self._observing = 0, start_s, observing
        self.trace = []
        self.restart(Saved())

    def restart(self, saved=None):
        saved = Saved.model_validate_json((saved or self.controller.saved()).model_dump_json())
        self.controller = Controller(self.site, self.market, saved, observing=self._observing, earliest_date_s=1e9)
        self.operator, self.cycle = self.controller.operator, self.controller.cycle
        self.course = Course(strategy_for(self.site).policy, self.site.dispatch.strategy)

    def shut_down(self):
        for (name, control), command in self.cycle.commands.items():
            self.terminals[name].command(control, command.safe)
        self._balance()

    def run(self, seconds, **changes):
        """Returns, for each second, the true powers by name as the cycle's commands left them."""
        vars(self).update(changes)
        first = len(self.trace)
        for _ in range(seconds):
            self.sense()
            self.act()
        return self.trace[first:]

    def sense(self):
        self._balance()
        snapshot = {each.name: self._state(each) for each in self._equipment}
        self.controller.sense(snapshot, self.clock_s + self.elapsed_s, self.elapsed_s)

    def act(self):
        self.status = status_of(self.controller, self.controller.act(self.course), None, 0.0, 0.0)
        for (name, control), command in self.cycle.commands.items():
            if name not in self.silent | self.deaf and not self._observing:
                self.terminals[name].command(control, command.value)
        self._balance()
        flows = {name: unit.flow_kw for name, unit in self.units.items()}
        plant = {"grid": self.plant.grid_kw, "short": self.plant.short_kw, "reverse": self.plant.reverse_kw}
        stages = {f"{s.name} stage": str(s.stage) for s in self.controller.units.gensets.units}
        self.trace.append(flows | plant | stages | {"state": self.status.state, "alarms": self.alarms})
        self.plant.advance(1.0)
        self.elapsed_s += 1

    @property
    def now(self):
        return self.trace[-1]

    @property
    def alarms(self):
        return {alarm.key for alarm in self.status.alarms}

    def told(self, name, control="power_kw"):
        return self.cycle.commands[name, control].value

    def _balance(self):
        self.plant.demand_kw = self.load(self.elapsed_s) if callable(self.load) else self.load
        for unit in self.plant.renewables:
            sun = self.sun[unit.name] if isinstance(self.sun, dict) else self.sun
            unit.available_kw = sun(self.elapsed_s) if callable(sun) else sun
        for terminal in self.terminals.values():
            terminal.obey(self.elapsed_s)
        self.plant.balance()

    def _state(self, equipment):
        name, terminal = equipment.name, self.terminals[equipment.name]
        terminal.sample()
        values = {q: v for q, v in terminal.read().items() if q not in self.hidden and (name, q) not in self.hidden}
        values |= {quantity: value for (whose, quantity), value in self.shown.items() if whose == name}
        controls = frozenset(c for c in CONTROLS[equipment.role] if (name, c) not in self.lacks)
        locked, online = bool(values.get("locked")), name not in self.silent
        if (age_s := self.elapsed_s % self.every.get(name, 1)) == 0:
            self._reports[name] = values
        values = self._reports[name]
        readings = {quantity: Reading(value, age_s) for quantity, value in values.items() if online}
        problems = {} if online else {"offline": f"{name} does not answer."}
        if equipment.role == "pv" and values.get("power_kw", 0) < 0 and readings.pop("power_kw", None):
            problems["implausible"] = f"{name} shows a negative power."
        usable = controls if online and not locked else frozenset()
        return DeviceState(name, equipment.role, online, readings, locked, controls, usable, controls, problems, 0, 0)


def column(trace, key):
    return [row[key] for row in trace]


def changes(values):
    """How often a sequence changes."""
    return sum(a != b for a, b in pairwise(values))
