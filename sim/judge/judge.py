"""All checks together, on a world as it plays."""

import math
from collections.abc import Collection

from ems.site import Site
from ems.site.devices import ControlName
from ems.telemetry.status import Status
from sim.judge.alarms import AlarmWatch
from sim.judge.batteries import Batteries
from sim.judge.connection import Connection
from sim.judge.duties import Duties
from sim.judge.findings import Breach, Findings
from sim.judge.hunting import Hunting
from sim.judge.peak import Peak
from sim.judge.situation import RATING_TOLERANCE, Situation
from sim.judge.supply import Supply
from sim.running.world import World
from sim.scenarios.scenario import Expect


class Judge:
    """Tell it of every command, every status and every stretch of steady flows, and then call `finish`."""

    def __init__(self, site: Site, world: World, expect: Expect, findings: Findings) -> None:
        self._site, self._world, self._findings = site, world, findings
        self._situation = situation = Situation(site, world, expect, findings)
        self._duties = duties = Duties(situation)
        self.alarms = AlarmWatch(world, findings)
        self._hunting = Hunting(situation, duties)
        self._checks = [Supply(situation, duties, expect).watch, Batteries(situation).watch]
        self._peak: Peak | None = None
        if site.grid is not None:
            self._checks.append(Connection(situation, duties, site.grid, expect).watch)
            if site.grid.demand_charge is not None:
                self._peak = Peak(situation, site.grid.demand_charge)
                self._checks.append(self._peak.watch)

    @property
    def billed_peak_kw(self) -> float:
        return self._peak.highest_kw if self._peak else 0.0

    def killed(self, timed: Collection[str]) -> None:
        """The controller dies. `timed` names the devices that should revert by themselves."""
        self._situation.timed = timed

    def see(self, status: Status) -> None:
        self._situation.status = status
        self._duties.see(status)
        self.alarms.see(status)

    def next_look_s(self) -> float:
        """When more may be asked of the plant, although its flows are the same."""
        readies_s = (log.ready_s() for log in self._situation.generators.values())
        return min((ready_s for ready_s in readies_s if ready_s > self._world.elapsed_s), default=math.inf)

    def watch(self, dt_s: float) -> None:
        """The flows as they are will hold for `dt_s`."""
        self._situation.watch(dt_s)
        self._hunting.watch()
        for check in self._checks:
            check(dt_s)

    def command(self, name: str, control: ControlName, value: float | None) -> None:
        unit, now_s = self._world.plant.units.get(name), self._world.elapsed_s
        if value is None or unit is None:
            return
        low, high = unit.permitted(control)
        slack = RATING_TOLERANCE * (high - low) + 1e-3
        if not low - slack <= value <= high + slack:
            detail = f"{name} was sent {control} {value:g}, outside {low:g} to {high:g}"
            self._findings.add(Breach("command_range", now_s, detail))
        if unit.local and not self._world.timeline.find("frozen", device=name):
            notice_s = self._site.service.stale_seconds + unit.traits.lag_seconds
            if any(now_s > event.start_s + notice_s for event in self._world.timeline.find("local_mode", device=name)):
                self._findings.add(Breach("lockout", now_s, f"{name} was sent {control} {value:g} while in local mode"))

    def finish(self) -> None:
        self._duties.settle()
        self.alarms.finish()
