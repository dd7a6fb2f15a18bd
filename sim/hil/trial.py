"""One run of controller and simulator: what is to be played, and how it came out."""

import logging
import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ems.errors import InputError, suggest
from ems.models.period import Period
from ems.models.usage import Usage, indices, operating_costs
from ems.site import Site
from ems.site.editing import with_values
from ems.telemetry.status import Alarm
from sim.hil.ledger import EXTRAS, Ledger
from sim.judge.findings import Findings
from sim.running.rewiring import rewired
from sim.scenarios.recording import DAY_S, Recording
from sim.scenarios.scenario import Expect, Scenario
from sim.scenarios.script import Script, scripts_of, start_of, with_charge

log = logging.getLogger(__name__)

BILLED_PEAK = "billed_peak_kw"
PLAIN = Scenario(version=1, name="The recorded period", expect=Expect(replay_within=0.05))
"""What is run when no scenario is given."""
MOVING = Scenario(version=1, name="The recorded period, moving every second")
"""The same under `--moving`. Its gap to replay is a finding about the site, and fails nothing."""


@dataclass(frozen=True)
class Trial:
    site: Site
    recording: Recording
    duration_s: float
    script: Script
    expect: Expect

    @property
    def steps(self) -> slice | None:
        """The steps of the data that it plays, if it plays them whole and once."""
        first, count = self.recording.index(0.0), self.duration_s / self.recording.step_s
        whole = self.recording.from_s == self.recording.period.start_s[first] and count.is_integer()
        return slice(first, first + int(count)) if whole and first + count <= self.recording.period.steps else None


@dataclass
class Outcome:
    trial: Trial
    findings: Findings = field(default_factory=Findings)
    usage: Usage | None = None
    """None if nothing was played."""
    totals: dict[str, Any] = field(default_factory=dict)
    replay: dict[str, Any] | None = None
    alarms: list[tuple[float, Alarm]] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    wall_s: float = 0.0

    @property
    def verdict(self) -> str:
        return "skipped" if self.trial.script.skipped else "fail" if self.findings.counts else "pass"

    def during(self, elapsed_s: float) -> list[str]:
        """The events in force then."""
        return [str(event) for event in self.trial.script.events if event.start_s <= elapsed_s <= event.end_s]

    def time(self, elapsed_s: float) -> str:
        instant = datetime.fromtimestamp(self.trial.recording.clock_s + elapsed_s, self.trial.site.zone)
        return instant.isoformat(timespec="seconds")


def totals_of(site: Site, usage: Usage, step_h: float, extras: dict[str, float]) -> dict[str, Any]:
    """Under the keys of `ems simulate`."""
    steps = {"steps": math.ceil(usage.hours / step_h - 1e-6), "step_minutes": round(step_h * 60, 9)}
    return steps | indices(site, usage) | extras | {"operating_costs": operating_costs(site, usage)}


def trials_of(scenario: Scenario, site: Site, period: Period, days: float | None) -> list[Trial]:
    """Raises `InputError` for all that is wrong with the scenario, before anything runs."""
    start_s = start_of(scenario.start, scenario.place("start"), site, period)
    left_s = float(period.start_s[0]) + round(period.hours * 3600) - start_s
    duration_s = scenario.minutes * 60 if scenario.minutes else min(left_s, days * DAY_S if days else math.inf)
    if days and not scenario.minutes and days * DAY_S > left_s:
        log.warning("the data end after %.4g days, and so does the run.", left_s / DAY_S)
    known = _total_keys(site, period)
    for key in scenario.expect.totals:
        if key not in known:
            raise InputError(f"{scenario.place(f'expect.totals.{key}')}: there is no such total. {suggest(key, known)}")
    interval = {"dispatch.interval_minutes": site.dispatch.interval_minutes or max(1, round(period.step_h * 60))}
    site = with_values(with_charge(site, scenario), interval)
    recording = Recording(period, start_s, start_s)
    scripts = scripts_of(scenario, rewired(site, recording, database=True), duration_s)
    trials = [Trial(site, recording, duration_s, script, scenario.expect) for script in scripts]
    if scenario is not PLAIN and scenario.expect.replay_within is not None and trials[0].steps is None:
        place = scenario.place("expect.replay_within")
        raise InputError(f"{place}: a replay covers whole steps of the data. Start and end the run on them.")
    return trials


def _total_keys(site: Site, period: Period) -> list[str]:
    return [*indices(site, replace(Ledger(site, period).usage(), hours=1.0)), *EXTRAS, BILLED_PEAK]
