"""Watches a trial as it plays, however the controller is wired to it, and writes up its outcome."""

from collections.abc import Callable

from ems.site import Site
from ems.telemetry.status import Status
from sim.hil.ledger import Ledger
from sim.hil.trial import BILLED_PEAK, Outcome, totals_of
from sim.judge.judge import Judge
from sim.running.world import World

Observer = Callable[[World, Status], None]


class Referee:
    def __init__(self, site: Site, world: World, outcome: Outcome, observer: Observer | None) -> None:
        self._site, self._world, self._outcome, self._observer = site, world, outcome, observer
        self._ledger = Ledger(site, world.recording.period)
        self.judge = Judge(site, world, outcome.trial.expect, outcome.findings)
        self._cycles = 0
        world.watchers += [lambda dt_s: self._ledger.book(world.plant, world.step, dt_s), self.judge.watch]
        world.next_look_s = self.judge.next_look_s

    def see(self, status: Status) -> None:
        self._cycles += 1
        self.judge.see(status)
        if self._observer is not None:
            self._observer(self._world, status)

    def write_up(self) -> None:
        outcome, alarms = self._outcome, self.judge.alarms
        if "crash" not in outcome.findings.counts:
            self.judge.finish()
        outcome.alarms = alarms.raised
        outcome.counts = {"cycles": self._cycles, "alarms": alarms.count, "recoveries": alarms.recovered}
        if self._world.elapsed_s:
            outcome.usage = self._ledger.usage()
            extras = self._ledger.extras | {BILLED_PEAK: self.judge.billed_peak_kw}
            outcome.totals = totals_of(self._site, outcome.usage, self._world.recording.period.step_h, extras)
