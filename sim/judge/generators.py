"""What each generator has been doing, and so what may be asked of it."""

import math

from sim.judge.findings import Breach, Findings
from sim.judge.headroom import Room
from sim.plant.units import GeneratorUnit
from sim.running.world import World


class GeneratorLog:
    def __init__(self, unit: GeneratorUnit, world: World, findings: Findings, grace_s: float) -> None:
        self.unit, self._world, self._findings, self._grace_s = unit, world, findings, grace_s
        self._running = self._called = False
        self._switched_s = self._called_s = self._unable_s = self._forced_s = -math.inf
        self.dismissed = False
        """It has this moment been stopped, although it could have run on."""

    def watch(self, dt_s: float) -> None:
        unit, now_s = self.unit, self._world.elapsed_s
        called = bool(unit.commands.get("run"))
        if called and not self._called:
            self._called_s = now_s
        self._called, self.dismissed = called, self._running and not unit.running and unit.able
        if not unit.able:
            self._unable_s = now_s + dt_s
        if self._world.plant.dark or self._world.plant.reverse_kw > 0:
            self._forced_s = now_s + dt_s
        if unit.running != self._running:
            self._judge_time(now_s)
            self._running, self._switched_s = unit.running, now_s

    def _judge_time(self, now_s: float) -> None:
        unit, spent_s = self.unit, now_s - self._switched_s
        least_s = 60 * (unit.spec.min_run_minutes if self._running else unit.spec.min_rest_minutes)
        faultless = max([self._unable_s, *self._world.troubled_s.values()]) < self._switched_s
        # A set must stop if it is driven, and may start on a dark bus.
        forced = now_s <= self._forced_s + self._grace_s
        if spent_s < least_s - self._grace_s - unit.traits.crank_seconds and faultless and not forced:
            spent = f"{'ran' if self._running else 'rested'} {spent_s / 60:.1f} minutes"
            self._findings.add(Breach("generator_times", now_s, f"{unit.name} {spent} of {least_s / 60:g}"))

    def ready_s(self) -> float:
        """When its warm-up, its start or its wait is over, and the controller has had a grace to answer that."""
        unit, spec = self.unit, self.unit.spec
        if unit.running:
            return self._switched_s + spec.warm_up_seconds + spec.ramp_seconds + self._grace_s
        # Nobody can know that a start will fail before its time is up.
        if self._called:
            return math.inf if unit.able else self._called_s + spec.start_timeout_seconds + self._grace_s
        troubled_s = max(self._unable_s, self._world.troubled_s.get(unit.name, -math.inf))
        retry_s = troubled_s + spec.start_timeout_seconds + spec.retry_seconds
        return max(retry_s, self._switched_s + 60 * spec.min_rest_minutes) + self._grace_s

    def room_before_work(self) -> Room | None:
        """What it would add, while it is stopped or on its way. None once it can take load."""
        unit, ready = self.unit, self._world.elapsed_s >= self.ready_s()
        if unit.running or self._called:
            return (None if unit.running else Room()) if ready else Room(coming_kw=unit.rated_kw - unit.flow_kw)
        return Room(cold_kw=unit.rated_kw * ready)
