"""What every check must know to be fair: what the controller can see and command, and what has just hit it."""

import math
from collections import deque
from collections.abc import Collection, Iterable

from ems.site import Site
from ems.telemetry.status import Status
from sim.judge.findings import Findings
from sim.judge.generators import GeneratorLog
from sim.judge.headroom import UP, Room, room_of, total
from sim.plant.units import RenewableUnit, Unit
from sim.running.world import World
from sim.scenarios.scenario import BLINDING, Expect

RATING_TOLERANCE = 0.01
_GRACE_CYCLES = 30


class Situation:
    def __init__(self, site: Site, world: World, expect: Expect, findings: Findings) -> None:
        self.site, self.world, self.plant, self.findings = site, world, world.plant, findings
        service = site.service
        usual_s = max(_GRACE_CYCLES * service.cycle_seconds, 3 * (service.settle_seconds or 0))
        self.grace_s = expect.within_seconds or usual_s + world.delay_s
        """How long the controller has to answer a change."""
        largest_kw = max((unit.rated_kw for unit in self.plant.units.values()), default=0.0)
        self.slack_kw = max(RATING_TOLERANCE * largest_kw, 2 * (service.deadband_kw or 0), 1e-3) + 3 * world.noise_kw
        """Smaller powers do not count."""
        self.generators = {
            unit.name: GeneratorLog(unit, world, findings, self.grace_s) for unit in self.plant.generators
        }
        self.status: Status | None = None
        self.timed: Collection[str] = ()
        """The devices that revert by themselves."""
        self.dead = self.misled = self.blind = False
        """It does not run; a reading is frozen or reversed; it may for any such reason not know the load."""
        self.upset_s = 0.0
        """When an event, the grid or the end of a unit's range last changed what the controller can do."""
        self._shape: object = None
        self._inputs: deque[tuple[float, float, float]] = deque()
        """Since when the load and the weather were what, in kW."""

    def watch(self, dt_s: float) -> None:
        world, plant, now_s = self.world, self.plant, self.world.elapsed_s
        kinds = {event.do for event in world.timeline.active}
        self.dead, self.misled = "controller_killed" in kinds, "frozen" in kinds or "reversed" in kinds
        self.blind = self.dead or self.misled or bool(world.cut_off) or self._recovering()
        for log in self.generators.values():
            log.watch(dt_s)
        ends = [(unit.low_kw == 0, unit.high_kw == 0) for unit in plant.batteries]
        shape = world.event_s, self.blind, plant.on_grid, ends, [unit.able for unit in plant.generators]
        if shape != self._shape:
            self._shape, self.upset_s = shape, now_s
        inputs, now_kw = self._inputs, (plant.demand_kw, sum(unit.available_kw for unit in plant.renewables))
        if not inputs or inputs[-1][1:] != now_kw:
            inputs.append((now_s, *now_kw))
        while len(inputs) > 1 and inputs[1][0] <= now_s - self.patience_s:
            inputs.popleft()

    def _recovering(self) -> bool:
        """Failing safe is an excuse only in the wake of a fault that calls for it."""
        if self.status is None or self.status.state != "fail_safe":
            return False
        events, now_s = self.world.timeline.events, self.world.elapsed_s
        return any(e.do in BLINDING and e.start_s <= now_s < e.end_s + e.recover_within_seconds for e in events)

    @property
    def inputs(self) -> tuple[float, float, float]:
        """Since when the load, and what PV and wind could give, have been as they are; and those two in kW."""
        return self._inputs[-1]

    @property
    def patience_s(self) -> float:
        """The grace, and the time for the devices' own timers where the controller cannot act."""
        return self.grace_s + self.blind * self.site.service.command_timeout_seconds

    def surprise(self, way: int) -> tuple[float, float]:
        """How much of a need to move this way is too new to have been answered, and for how many seconds more."""
        now_s = self.world.elapsed_s
        if (left_s := self.upset_s + self.patience_s - now_s) > 0:
            return math.inf, left_s
        since_s, load_kw, weather_kw = self.inputs
        by_load_kw = max(way * (load_kw - earlier[1]) for earlier in self._inputs)
        by_weather_kw = max(way * (earlier[2] - weather_kw) for earlier in self._inputs)
        return by_load_kw + by_weather_kw, max(0.0, since_s + self.patience_s - now_s)

    def room(self, way: int, units: Iterable[Unit] | None = None) -> Room:
        """Of these units, or of all. Without the load, holding still is the safe answer; curtailing always is."""
        if self.misled or (self.blind and way == UP):
            return Room()
        usable, margins_kw = self._usable(), self._phase_margins_kw(way)
        rooms = []
        for unit in self.plant.units.values() if units is None else units:
            if unit.name not in usable or (self.plant.dark and isinstance(unit, RenewableUnit)):
                continue
            early = log.room_before_work() if way == UP and (log := self.generators.get(unit.name)) else None
            most_kw = margins_kw[unit.traits.phase - 1] if unit.traits.phase else 3 * min(margins_kw)
            rooms.append(room_of(unit, way, 2 * self.grace_s, most_kw) if early is None else early)
        return total(rooms)

    def _usable(self) -> set[str]:
        units = self.plant.units
        if self.dead:
            return {unit.name for unit in self.plant.renewables if unit.name in self.timed}
        devices = self.status.devices if self.status else ()
        named = {device.name for device in devices if device.commandable and device.online and not device.lockout}
        return {name for name in named - self.world.cut_off if not (units[name].out or units[name].traits.autonomous)}

    def _phase_margins_kw(self, way: int) -> list[float]:
        """How far each phase may move this way before it passes its own limit."""
        limit_kw = self.plant.mains.phase_limit_kw
        if limit_kw is None or not self.plant.on_grid:
            return [math.inf] * 3
        return [limit_kw + way * phase_kw for phase_kw in self.plant.grid_phases_kw()]

    def spell(self, check: str, subject: str, detail: str | None, dt_s: float, allowed_s: float) -> None:
        self.findings.spell(check, subject, detail, self.world.elapsed_s, dt_s, allowed_s)
