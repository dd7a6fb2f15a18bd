"""Plays a trial on free loopback ports, with temporary state, and judges it."""

import asyncio
import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

from ems.site import Site
from ems.site.editing import with_values
from ems.telemetry.status import Status
from sim.hil.database import Database
from sim.hil.referee import Observer, Referee
from sim.hil.reference import replay_summary
from sim.hil.trial import BILLED_PEAK, Outcome, Trial
from sim.judge.findings import Breach
from sim.running.broker import LOOPBACK
from sim.running.clocks import PatientLoop
from sim.running.http import serving
from sim.running.rewiring import rewired
from sim.running.rig import ControllerFailed, Rig
from sim.running.stage import Stage
from sim.running.stopping import run_until_stopped
from sim.running.world import World
from sim.scenarios.scenario import OF_THE_GATEWAY

# In lock-step a timeout is the only real wait, and nothing is gained by a long one.
_LOCK_STEP_TIME_SCALE = 0.01
# After a fault of the gateway, the controller needs about this long to take hold again.
_RESTART_S = 30.0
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
        _judge_peak_by_twin(outcome)
    return outcome


async def _play(outcome: Outcome, state_dir: str, speed: float | None, observer: Observer | None) -> None:
    trial, findings = outcome.trial, outcome.findings
    time_scale = _LOCK_STEP_TIME_SCALE if speed is None else 1.0
    site = rewired(trial.site, trial.recording, database=True, time_scale=time_scale)
    site = with_values(site, {"service.state_dir": state_dir})
    world = World(site, trial.recording, trial.script)
    stage = Stage(site, world, own_broker=True, delay_scale=time_scale)
    rig = Rig(site, stage, speed)
    referee, database = Referee(site, world, outcome, observer), Database(site.service.log_seconds)

    def see(status: Status) -> None:
        referee.see(status)
        if site.influxdb:
            database.expect(status)

    for terminal in world.terminals.values():
        terminal.on_command = lambda *command: None if stage.expiring else referee.judge.command(*command)
    rig.on_status, rig.on_kill = see, referee.judge.killed
    rig.next_deadline_s = referee.judge.alarms.next_deadline_s
    rig.on_events = lambda: setattr(database, "down", bool(world.timeline.find("database_down")))
    try:
        with _errors_as_breaches(outcome, world):
            await _drive(site, stage, rig, database, trial.duration_s)
    except ControllerFailed as failure:
        findings.add(Breach("crash", world.elapsed_s, str(failure)))
    else:
        if (missing_s := database.missing_s()) and not world.timeline.find("controller_killed"):
            findings.add(Breach("points", missing_s[0], f"{len(missing_s):,} logged points never reached the database"))
    referee.write_up()
    outcome.counts["points"] = database.points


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


def _judge_peak_by_twin(outcome: Outcome) -> None:
    """A controller that forgets the month's peak spends its battery wrongly, and is then empty when it is needed.

    Each step of that looks fair. So a run with a wrong date or a restart is set beside the same run without them.
    """
    trial, site, peak_kw = outcome.trial, outcome.trial.site, outcome.totals[BILLED_PEAK]
    faults = [event for event in trial.script.events if event.do in OF_THE_GATEWAY]
    if not faults or site.grid is None or (charge := site.grid.demand_charge) is None:
        return
    # While such a fault lasts, the whole plant's power may be missing.
    lost_s = sum(min(event.end_s, trial.duration_s) - event.start_s + _RESTART_S for event in faults)
    plant_kw = sum(unit.rated_kw for unit in site.renewables) + sum(unit.discharge_kw for unit in site.batteries)
    allowed_kw = plant_kw * lost_s / (60 * charge.interval_minutes)
    if allowed_kw < min(plant_kw, peak_kw - charge.accepted_kw):
        script = replace(trial.script, events=[event for event in trial.script.events if event not in faults])
        twin_kw = run_trial(replace(trial, script=script)).totals.get(BILLED_PEAK, peak_kw)
        if peak_kw > twin_kw + allowed_kw:
            detail = f"the billed peak is {peak_kw:,.1f} kW, and {twin_kw:,.1f} without {faults[0]}"
            outcome.findings.add(Breach("billed_peak", faults[0].start_s, detail))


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
