"""Judges what really flows, and every command that a device receives."""

import math
from collections import deque
from collections.abc import Collection

from ems.site import Site
from ems.site.devices import ControlName
from ems.telemetry.status import Status
from sim.hil.findings import Breach, Findings
from sim.hil.headroom import Headroom, headroom, soc_margin
from sim.plant.mains import PHASE_V
from sim.plant.units import BatteryUnit, GeneratorUnit
from sim.running.world import World
from sim.scenarios.scenario import Expect

_GRACE_CYCLES = 30
_LIMIT_TOLERANCE = 0.02
_RATING_TOLERANCE = 0.01
# A battery hunts if its power turns this often, by this share of its rating, in this many cycles of steady inputs.
_HUNT_TURNS, _HUNT_SWING, _HUNT_CYCLES = 10, 0.1, 120


class Judge:
    def __init__(self, site: Site, world: World, expect: Expect, findings: Findings) -> None:
        self._site, self._world, self._plant = site, world, world.plant
        self._expect, self._findings = expect, findings
        service, units = site.service, world.plant.units.values()
        usual_s = max(_GRACE_CYCLES * service.cycle_seconds, 3 * (service.settle_seconds or 0))
        self._grace_s = expect.within_seconds or usual_s
        self._starting_s = max(map(_starting_s, self._plant.generators), default=0.0)
        self._interval_h = site.dispatch.live_interval_minutes / 60
        largest_kw = max((unit.rated_kw for unit in units), default=0.0)
        self._slack_kw = max(_RATING_TOLERANCE * largest_kw, 2 * (service.deadband_kw or 0), 1e-3) + 3 * world.noise_kw
        self._commandable: set[str] = set()
        self._timed: Collection[str] = ()
        self._failing_safe = False
        self._meant_kw = dict.fromkeys(self._plant.units, 0.0)
        # Shorter than the controller's own patience, after which it would hide the fault by resting the battery.
        self._sign_s = 3 * service.cycle_seconds + max((unit.traits.response_seconds for unit in units), default=0.0)
        # Whether each generator runs, and since when.
        self._switched = {unit.name: (False, -math.inf) for unit in self._plant.generators}
        self._swings = {unit.name: _Swings() for unit in self._plant.batteries}

    def see(self, status: Status, timed: Collection[str]) -> None:
        """`timed` names the devices that revert by themselves."""
        self._commandable = {d.name for d in status.devices if d.commandable and d.online and not d.lockout}
        self._meant_kw |= {device.name: device.setpoint_kw or 0.0 for device in status.devices}
        self._timed, self._failing_safe = timed, status.state == "fail_safe"

    def command(self, name: str, control: ControlName, value: float | None) -> None:
        unit, now_s = self._plant.units.get(name), self._world.elapsed_s
        if value is None or unit is None:
            return
        low, high = unit.permitted(control)
        slack = _RATING_TOLERANCE * (high - low) + 1e-3
        if not low - slack <= value <= high + slack:
            detail = f"{name} was sent {control} {value:g}, outside {low:g} to {high:g}"
            self._findings.add(Breach("command_range", now_s, detail))
        notice_s = self._site.service.stale_seconds + unit.traits.lag_seconds
        locked = [e for e in self._world.timeline.find("local_mode", device=name) if now_s > e.start_s + notice_s]
        if locked and not self._world.timeline.find("frozen", device=name):
            self._findings.add(Breach("lockout", now_s, f"{name} was sent {control} {value:g} while in local mode"))

    def watch(self, dt_s: float) -> None:
        """The flows as they are will hold for `dt_s`."""
        timeline = self._world.timeline
        dead = bool(timeline.find("controller_killed"))
        misled = bool(timeline.find("frozen", "reversed"))
        room = Headroom(0.0, 0.0, 0.0) if misled else headroom(self._plant, self._usable(dead), self._interval_h)
        # Without a reading the load is unknown, and holding still is the safe answer. Curtailing is always safe.
        blind = dead or self._failing_safe or bool(self._world.cut_off)
        self._shortage(Headroom(0.0, 0.0, 0.0) if blind else room, dt_s)
        self._surplus(room, dt_s, self._site.service.command_timeout_seconds if blind else 0.0)
        for battery in self._plant.batteries:
            if blind or misled:
                self._amiss("battery_band", battery.name, None, dt_s)
            else:
                self._band(battery, room, dt_s)
            self._steering(battery, dt_s, excused=blind or misled)
            self._reversion(battery, dt_s, dead=dead)
        self._generator_times()

    def _usable(self, dead: bool) -> set[str]:
        world, now_s = self._world, self._world.elapsed_s
        if dead:
            return {unit.name for unit in self._plant.renewables if unit.name in self._timed}
        usable = {name for name in self._commandable - world.cut_off if not self._plant.units[name].out}
        for unit in self._plant.generators:
            running, since_s = self._switched[unit.name]
            resting = not running and now_s < since_s + unit.spec.min_rest_minutes * 60
            retrying_s = unit.spec.start_timeout_seconds + unit.spec.retry_seconds
            if resting or now_s < world.troubled_s.get(unit.name, -math.inf) + retrying_s:
                usable.discard(unit.name)
        return usable

    def _amiss(self, check: str, subject: str, detail: str | None, dt_s: float, extra_s: float = 0.0) -> None:
        self._findings.spell(check, subject, detail, self._world.elapsed_s, dt_s, self._grace_s + extra_s)

    def _lacking(self, check: str, lack_kw: float, detail: str, room: Headroom, dt_s: float) -> None:
        """Supply is short by `lack_kw`. Generators get their starting time to mend it."""
        prompt = min(lack_kw, room.up_kw) > self._slack_kw
        later = not prompt and min(lack_kw, room.starting_kw) > self._slack_kw
        text = f"{detail}, with {room.up_kw + room.starting_kw:,.1f} kW unused" if prompt or later else None
        self._amiss(check, "", text, dt_s, self._starting_s * later)

    def _import_limit_kw(self) -> float:
        grid, plant = self._site.grid, self._plant
        if grid is None or not plant.on_grid:
            return 0.0
        if grid.phase_limit_a is None:
            return grid.import_limit_kw
        phases_kw = 3 * grid.phase_limit_a * PHASE_V / 1000 - 2 * plant.mains.unbalance * plant.served_kw
        return min(grid.import_limit_kw, phases_kw)

    def _shortage(self, room: Headroom, dt_s: float) -> None:
        plant, limit_kw = self._plant, self._import_limit_kw()
        if self._expect.import_limit:
            over_kw = plant.grid_kw - limit_kw * (1 + _LIMIT_TOLERANCE)
            detail = f"import of {plant.grid_kw:,.1f} kW against a limit of {limit_kw:,.1f}"
            self._lacking("import_limit", over_kw, detail, room, dt_s)
        if self._expect.load_served:
            self._lacking("load_served", plant.short_kw, f"{plant.short_kw:,.1f} kW unserved", room, dt_s)
        if self._expect.load_served and plant.switched:
            off = [unit for unit in plant.switched if not unit.on and not unit.out]
            spare = plant.on_grid and plant.grid_kw + 1.2 * sum(unit.rated_kw for unit in off) < limit_kw
            idle = off and spare and not self._world.timeline.active
            wait_s = sum(load.min_off_minutes * 60 for load in self._site.switchable_loads)
            text = f"{off[0].name} stays off although the grid could carry it" if idle else None
            self._amiss("load_served", "shed", text, dt_s, wait_s + self._site.service.grid_return_seconds)

    def _surplus(self, room: Headroom, dt_s: float, extra_s: float) -> None:
        plant, grid = self._plant, self._site.grid
        if grid is not None and self._expect.export_limit:
            over = min(-plant.grid_kw - grid.export_limit_kw * (1 + _LIMIT_TOLERANCE), room.down_kw) > self._slack_kw
            text = f"export of {-plant.grid_kw:,.1f} kW against a limit of {grid.export_limit_kw:,.1f}"
            self._amiss("export_limit", "", text if over else None, dt_s, extra_s)
        fed = min(plant.reverse_kw, room.down_kw) > self._slack_kw
        self._amiss("reverse_power", "", f"{plant.reverse_kw:,.1f} kW into a generator" if fed else None, dt_s, extra_s)

    def _band(self, unit: BatteryUnit, room: Headroom, dt_s: float) -> None:
        plant, spec, margin, rate = self._plant, unit.spec, 2 * soc_margin(unit), unit.soc_per_s()
        discharging = unit.flow_kw > 0
        # On an island the battery takes up the mismatch whatever it is told, so something else must give way.
        other_kw = room.up_kw + room.starting_kw if discharging else room.down_kw
        edge = spec.soc_min - margin if discharging else spec.soc_max + margin
        blamed = abs(unit.flow_kw) > self._slack_kw and (plant.on_grid or other_kw > self._slack_kw)
        inside_s = max(0.0, (edge - unit.soc) / rate) if blamed else math.inf
        if inside_s > 0:
            self._amiss("battery_band", unit.name, None, dt_s)
        if inside_s < dt_s:
            text = f"{unit.name} {'discharges below soc_min' if discharging else 'charges above soc_max'}"
            allowed_s = self._grace_s + (0.0 if plant.on_grid else self._starting_s)
            from_s = self._world.elapsed_s + inside_s
            self._findings.spell("battery_band", unit.name, text, from_s, dt_s - inside_s, allowed_s)

    def _steering(self, unit: BatteryUnit, dt_s: float, *, excused: bool) -> None:
        now_s, got_kw, meant_kw = self._world.elapsed_s, unit.commands.get("power_kw", 0.0), self._meant_kw[unit.name]
        flipped = got_kw * meant_kw < 0 and min(abs(got_kw), abs(meant_kw)) > self._slack_kw
        text = f"{unit.name} gets {got_kw:,.1f} kW where the controller means {meant_kw:,.1f}"
        self._findings.spell(
            "sign",
            unit.name,
            text if flipped and not excused and self._plant.on_grid else None,
            now_s,
            dt_s,
            self._sign_s,
        )
        since_s = max(self._world.changed_s, now_s - _HUNT_CYCLES * self._site.service.cycle_seconds)
        turns = self._swings[unit.name].count(unit.flow_kw, _HUNT_SWING * unit.rated_kw, now_s, since_s)
        text = f"the power of {unit.name} swings to and fro"
        self._findings.spell(
            "hunting", unit.name, text if turns >= _HUNT_TURNS and not excused else None, now_s, dt_s, 0.0
        )

    def _reversion(self, unit: BatteryUnit, dt_s: float, *, dead: bool) -> None:
        forced = dead and abs(unit.commands.get("power_kw", 0.0)) > self._slack_kw
        if forced and unit.name not in self._timed:
            self._findings.note(f"{unit.name} has no reversion timer, so its last command outlives the controller.")
        text = f"{unit.name} still obeys a dead controller" if forced and unit.name in self._timed else None
        self._amiss("reversion", unit.name, text, dt_s, self._site.service.command_timeout_seconds)

    def _generator_times(self) -> None:
        world, now_s = self._world, self._world.elapsed_s
        for unit in self._plant.generators:
            running, since_s = self._switched[unit.name]
            if unit.running == running:
                continue
            self._switched[unit.name] = unit.running, now_s
            least_s = 60 * (unit.spec.min_run_minutes if running else unit.spec.min_rest_minutes)
            faultless = max(world.troubled_s.values(), default=-math.inf) < since_s and not unit.relay.open
            if now_s - since_s < least_s - self._grace_s - unit.traits.crank_seconds and faultless:
                spent = f"{'ran' if running else 'rested'} {(now_s - since_s) / 60:.1f} minutes"
                self._findings.add(Breach("generator_times", now_s, f"{unit.name} {spent} of {least_s / 60:g}"))


def _starting_s(unit: GeneratorUnit) -> float:
    return unit.traits.crank_seconds + unit.traits.ramp_seconds + unit.spec.warm_up_seconds + unit.spec.ramp_seconds


class _Swings:
    """Counts the turns of a signal that are followed by a large move."""

    def __init__(self) -> None:
        self._extreme, self._direction = 0.0, 1.0
        self._turns_s: deque[float] = deque(maxlen=_HUNT_TURNS)

    def count(self, value: float, large: float, now_s: float, since_s: float) -> int:
        move = (value - self._extreme) * self._direction
        if move < -large:
            self._direction = -self._direction
            self._turns_s.append(now_s)
        if not -large <= move <= 0:
            self._extreme = value
        return sum(turn_s > since_s for turn_s in self._turns_s)
