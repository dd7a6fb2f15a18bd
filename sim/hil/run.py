"""Plays a trial on free loopback ports, with temporary state, and judges it."""

import asyncio
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from urllib.parse import urlsplit

from ems.site import Site
from ems.site.editing import with_values
from ems.telemetry.status import Status
from sim.hil.alarms import AlarmWatch
from sim.hil.database import Database
from sim.hil.findings import Breach
from sim.hil.judge import Judge
from sim.hil.ledger import Ledger
from sim.hil.reference import replay_summary
from sim.hil.trial import Outcome, Trial, totals_of
from sim.running.broker import LOOPBACK
from sim.running.clocks import PatientLoop
from sim.running.http import serving
from sim.running.rewiring import rewired
from sim.running.rig import ControllerFailed, Rig
from sim.running.stage import Stage
from sim.running.stopping import run_until_stopped
from sim.running.world import World

Observer = Callable[[World, Status], None]

# In lock-step a timeout is the only real wait, and nothing is gained by a long one.
_LOCK_STEP_TIME_SCALE = 0.01
COMPARED = ("import_kwh", "export_kwh", "battery_discharge_kwh", "generator_kwh", "unserved_kwh")


def run_trial(trial: Trial, speed: float | None = None, observer: Observer | None = None) -> Outcome:
    """In lock-step, or at `speed` times real time. `observer` sees every cycle."""
    outcome = Outcome(trial)
    if trial.script.skipped:
        return outcome
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="ems-hil-") as state_dir:
        run_until_stopped(_play(outcome, state_dir, speed, observer), PatientLoop if speed is None else None)
    outcome.wall_s = time.monotonic() - began_s
    if outcome.usage is not None and "crash" not in outcome.findings.counts:
        if (steps := trial.steps) is not None:
            outcome.replay = replay_summary(trial.site, trial.recording.period, steps)
        _judge_totals(outcome)
    return outcome


async def _play(outcome: Outcome, state_dir: str, speed: float | None, observer: Observer | None) -> None:
    trial, findings = outcome.trial, outcome.findings
    time_scale = _LOCK_STEP_TIME_SCALE if speed is None else 1.0
    site = rewired(trial.site, trial.recording, database=True, time_scale=time_scale)
    site = with_values(site, {"service.state_dir": state_dir})
    world = World(site, trial.recording, trial.script)
    stage = Stage(site, world, own_broker=True, delay_scale=time_scale)
    rig = Rig(site, stage, speed)
    ledger, database = Ledger(site, trial.recording.period), Database(site.service.log_seconds)
    judge, alarms = Judge(site, world, trial.expect, findings), AlarmWatch(world, findings)

    def see(status: Status) -> None:
        judge.see(status, rig.timed)
        alarms.see(status)
        if site.influxdb:
            database.expect(status)
        if observer is not None:
            observer(world, status)

    world.watchers += [lambda dt_s: ledger.book(world.plant, world.step, dt_s), judge.watch]
    for terminal in world.terminals.values():
        terminal.on_command = lambda *command: None if stage.expiring else judge.command(*command)
    rig.on_status, rig.next_deadline_s = see, alarms.next_deadline_s
    rig.on_events = lambda: setattr(database, "down", bool(world.timeline.find("database_down")))
    try:
        with _errors_as_breaches(outcome, world):
            await _drive(site, stage, rig, database, trial.duration_s)
    except ControllerFailed as failure:
        findings.add(Breach("crash", world.elapsed_s, str(failure)))
    else:
        alarms.finish()
        if (missing_s := database.missing_s()) and not world.timeline.find("controller_killed"):
            findings.add(Breach("points", missing_s[0], f"{len(missing_s):,} logged points never reached the database"))
    outcome.alarms = alarms.raised
    outcome.counts = {
        "cycles": rig.cycles,
        "alarms": alarms.count,
        "recoveries": alarms.recovered,
        "points": database.points,
    }
    if world.elapsed_s:
        outcome.usage = ledger.usage()
        outcome.totals = totals_of(site, outcome.usage, trial.recording.period.step_h, ledger.extras)


async def _drive(site: Site, stage: Stage, rig: Rig, database: Database, duration_s: float) -> None:
    async with AsyncExitStack() as stack:
        if site.influxdb:
            port = urlsplit(site.influxdb.url).port or 0
            await stack.enter_async_context(serving(database.application(), LOOPBACK, port))
        await stack.enter_async_context(stage)
        await stack.enter_async_context(rig)
        await rig.play(duration_s)
        database.down = False
        await rig.flush()


class _Errors(logging.Handler):
    def __init__(self, outcome: Outcome, world: World) -> None:
        super().__init__(logging.ERROR)
        self._findings, self._world = outcome.findings, world

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and not isinstance(record.exc_info[1], asyncio.CancelledError):
            detail = f"{record.getMessage()}: {record.exc_info[1]!r}"
            self._findings.add(Breach("internal_error", self._world.elapsed_s, detail))


@contextmanager
def _errors_as_breaches(outcome: Outcome, world: World) -> Iterator[None]:
    """Takes over the log: the faults that we cause would flood it, and an error that is survived still counts."""
    root = logging.getLogger()
    handlers, root.handlers = root.handlers, [_Errors(outcome, world)]
    try:
        yield
    finally:
        root.handlers = handlers


def _judge_totals(outcome: Outcome) -> None:
    trial, totals, findings = outcome.trial, outcome.totals, outcome.findings
    for key, bounds in trial.expect.totals.items():
        if bounds.min is not None and totals[key] < bounds.min - 1e-6:
            findings.add(Breach("totals", trial.duration_s, f"{key} is {totals[key]:,.6g}, below {bounds.min:,g}"))
        if bounds.max is not None and totals[key] > bounds.max + 1e-6:
            findings.add(Breach("totals", trial.duration_s, f"{key} is {totals[key]:,.6g}, above {bounds.max:,g}"))
    if outcome.replay is not None and (share := trial.expect.replay_within) is not None:
        for key in COMPARED:
            if abs(totals[key] - outcome.replay[key]) > share * max(totals["load_kwh"], outcome.replay[key]) + 1e-3:
                detail = f"{key} is {totals[key]:,.1f}, and {outcome.replay[key]:,.1f} in replay"
                findings.add(Breach("replay", trial.duration_s, detail))
    for way in ("import", "export"):
        if (over_kwh := totals[f"over_{way}_limit_kwh"]) > max(0.05, 1e-3 * totals["load_kwh"]):
            findings.note(f"{over_kwh:,.1f} kWh flowed beyond the {way} limit.")
