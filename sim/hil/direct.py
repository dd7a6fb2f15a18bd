"""Plays a trial without sockets: the real controller, every cycle, wired straight to the plant's terminals.

It leaves out the service around the controller, and so planners, feeds and the events that strike links or the gateway.
"""

import math
import time
from contextlib import suppress

import numpy as np

from ems.control.controller import Controller, Course
from ems.control.saved import Saved
from ems.control.status import status_of
from ems.devices.equipment import CONTROLS, READINGS, Equipment, equipment_of
from ems.devices.state import DeviceState, Problem, Reading
from ems.models.period import Floats, Seconds
from ems.strategies.registry import strategy_for
from ems.telemetry.controls import Refused
from sim.hil.referee import Observer, Referee
from sim.hil.trial import Outcome, Trial
from sim.running.rewiring import rewired
from sim.running.rig import alarms_to_clear
from sim.running.world import World

_PLAYABLE = {
    *("reversed", "trip", "local_mode", "failed_start", "blackout", "brownout"),
    *("load_step", "unlisted_generation", "weather"),
}


def run_direct(trial: Trial, observer: Observer | None = None) -> Outcome:
    """What the controller raises is not caught."""
    began_s, outcome = time.monotonic(), Outcome(trial)
    site, strategy = rewired(trial.site, trial.recording), strategy_for(trial.site)
    if strategy.planner is not None or not _PLAYABLE.issuperset(event.do for event in trial.script.events):
        raise ValueError(f"{trial.script.title} needs the whole service. Play it with run_trial.")
    world = World(site, trial.recording, trial.script)
    referee, equipment = Referee(site, world, outcome, observer), equipment_of(site)
    for terminal in world.terminals.values():
        terminal.on_command = referee.judge.command
    controller, course = Controller(site, _NoFeeds(), Saved()), Course(strategy.policy, site.dispatch.strategy)
    world.advance(0.0)
    while world.elapsed_s < trial.duration_s:
        snapshot = {each.name: _state(each, world) for each in equipment}
        controller.sense(snapshot, world.time_s, world.elapsed_s)
        status = status_of(controller, controller.act(course), None, 0.0, 0.0)
        for (name, control), command in controller.cycle.commands.items():
            if control in snapshot[name].usable:
                world.terminals[name].command(control, command.value)
        referee.see(status)
        until_s = min(world.elapsed_s + site.service.cycle_seconds, trial.duration_s)
        while world.elapsed_s < until_s:
            world.advance(until_s)
        for key in alarms_to_clear(status, world) if status.alarms else ():
            with suppress(Refused):
                controller.operator.clear_alarm(key)
    referee.write_up()
    outcome.wall_s = time.monotonic() - began_s
    return outcome


def _state(equipment: Equipment, world: World) -> DeviceState:
    """As the drivers would hand over a `generic` device."""
    name, role, terminal = equipment.name, equipment.role, world.terminals[equipment.name]
    values, online = terminal.read(), not terminal.silent
    readings = {quantity: Reading(values[quantity], 0.0) for quantity in READINGS[role] if quantity in values}
    problems: dict[Problem, str] = {} if online else {"offline": f"{name} does not answer."}
    if values.get("fault"):
        problems["fault"] = f"{name} reports a fault."
    controls, locked = frozenset(() if terminal.traits.autonomous else CONTROLS[role]), bool(values.get("locked"))
    usable = controls if online and not locked else frozenset()
    return DeviceState(name, role, online, readings, locked, controls, usable, controls, problems, 0, 0)


class _NoFeeds:
    revision = 0

    def spot_per_kwh(self, side: str, instants_s: Seconds, step_s: int = 0) -> Floats:
        return np.full(len(instants_s), np.nan)

    def next_change_s(self, now_s: float) -> float:
        return math.inf
