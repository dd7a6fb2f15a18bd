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
        self._switched_s = self._called_s = self._unable_s = self._dark_s = -math.inf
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
        if self._world.plant.dark:
            self._dark_s = now_s
        if unit.running != self._running:
            self._judge_time(now_s)
            self._running, self._switched_s = unit.running, now_s

    def _judge_time(self, now_s: float) -> None:
        unit, spent_s = self.unit, now_s - self._switched_s
        least_s = 60 * (unit.spec.min_run_minutes if self._running else unit.spec.min_rest_minutes)
        faultless = max([self._unable_s, self._dark_s, *self._world.troubled_s.values()]) < self._switched_s
        if spent_s < least_s - self._grace_s - unit.traits.crank_seconds and faultless:
            spent = f"{'ran' if self._running else 'rested'} {spent_s / 60:.1f} minutes"
            self._findings.add(Breach("generator_times", now_s, f"{unit.name} {spent} of {least_s / 60:g}"))

    def room_before_work(self) -> Room | None:
        """What it would add, while it is stopped or on its way. None once it can take load."""
        unit, spec, now_s = self.unit, self.unit.spec, self._world.elapsed_s
        coming = Room(coming_kw=unit.rated_kw - unit.flow_kw)
        if unit.running:
            return coming if now_s < self._switched_s + spec.warm_up_seconds + spec.ramp_seconds else None
        # Nobody can know that a start will fail before its time is up.
        if self._called and (unit.able or now_s < self._called_s + spec.start_timeout_seconds):
            return coming
        troubled_s = max(self._unable_s, self._world.troubled_s.get(unit.name, -math.inf))
        retrying = now_s < troubled_s + spec.start_timeout_seconds + spec.retry_seconds
        resting = now_s < self._switched_s + 60 * spec.min_rest_minutes
        return Room() if retrying or resting else Room(cold_kw=unit.rated_kw)
