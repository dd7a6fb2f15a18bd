"""The demo: a generated site with a week behind it, under the real controller."""

import math
import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ems.models.example import write_example
from ems.models.loading import load_period
from ems.models.period import Floats, Period
from ems.replay.result import Result
from ems.replay.run import replay
from ems.site import load_site
from ems.site.editing import with_values
from ems.strategies.registry import strategy_for
from ems.telemetry.controls import Controls
from ems.telemetry.sink import Telemetry
from ems.telemetry.status import DeviceStatus, Status
from sim.plant.traits import Traits
from sim.running.rewiring import rewired
from sim.running.rig import Rig
from sim.running.stage import Stage
from sim.running.world import World
from sim.scenarios.recording import DAY_S, Recording
from sim.scenarios.script import Script

_STEPS_PER_HOUR = 12
_PAST_DAYS = 7
# An April afternoon with sun and wind, between two evenings whose prices start the generator.
_OPENING_HOUR = 106 * 24 + 14
_CYCLES_PER_SECOND = 6
_AS_TRACED = (
    *("state", "limit", "load_kw", "generator_kw", "battery_kw", "grid_kw", "spilled_kw", "unserved_kw", "soc"),
    *("buy_per_kwh", "sell_per_kwh"),
)
_TRAITS = {"grid": Traits(noise=0.0005), "diesel": Traits(crank_seconds=5)}


async def run_demo(folder: Path, port: int, token: str, speed: float, on_ready: Callable[[str], None]) -> None:
    """Runs until cancelled. `on_ready` gets the page's address."""
    write_example(folder / "data.csv")
    site = load_site(shutil.copy(Path(__file__).with_name("demo.yaml"), folder))
    period = _smoothed(load_period(site))
    opening = _OPENING_HOUR * _STEPS_PER_HOUR
    # The latest time at which the clock showed the opening's hour.
    clock_s = (time.time() - _OPENING_HOUR * 3600) // DAY_S * DAY_S + _OPENING_HOUR * 3600
    past = replay(site, period.part(slice(opening - _PAST_DAYS * 24 * _STEPS_PER_HOUR, opening)), strategy_for(site))
    await _record_past(past, folder, clock_s)

    settings = {
        "batteries.bank.soc_initial": min(1.0, float(past.soc[-1])),
        "service.cycle_seconds": min(max(speed // _CYCLES_PER_SECOND, 1), 10),
        "service.state_dir": str(folder),
        "web.token": token,
    }
    recording = Recording(period, float(period.start_s[opening]), clock_s)
    site = with_values(rewired(site, recording), settings)
    world = World(site, recording, Script("", traits=_TRAITS))
    async with Stage(site, world, own_broker=True) as stage, Rig(site, stage, port=port) as rig:
        # A few cycles, so that the first look at the page finds every reading.
        await rig.play(3 * site.service.cycle_seconds, pace=math.inf)
        on_ready(str(rig.url))
        await rig.play(math.inf, pace=speed)


def _smoothed(hourly: Period) -> Period:
    """In five-minute steps, so that something always moves. Prices keep their hours."""
    hours = np.arange(hourly.steps * _STEPS_PER_HOUR) / _STEPS_PER_HOUR

    def glide(values: Floats) -> Floats:
        return np.interp(hours, np.arange(hourly.steps) + 0.5, values)

    held = hourly.part(hours.astype(np.intp))
    return replace(
        held,
        start_s=hourly.start_s[0] + np.round(hours * 3600).astype(np.int64),
        step_h=1 / _STEPS_PER_HOUR,
        load_kw=glide(hourly.load_kw),
        output_per_kw={name: glide(values) for name, values in hourly.output_per_kw.items()},
    )


async def _record_past(past: Result, folder: Path, until_s: float) -> None:
    """Files a replay as the site's history, which is far quicker than living through it."""
    site, period = past.site, past.period
    columns = {name: past.trace[name].tolist() for name in _AS_TRACED}
    columns["renewable_kw"] = (past.renewable_kw - past.trace["spilled_kw"]).tolist()
    async with Telemetry(site.model_copy(update={"mqtt": None}), folder, cast(Controls, None)) as telemetry:
        # A status holds until the next, so one more closes the last step.
        for index, step in enumerate([*range(period.steps), -1]):
            time_s = until_s - (period.steps - index) * period.step_h * 3600
            devices = tuple(
                DeviceStatus(unit.name, "", True, available_kw=unit.rated_kw * period.output_per_kw[unit.name][step])
                for unit in site.renewables
            )
            row = {name: values[step] for name, values in columns.items()}
            telemetry.publish(Status(time_s, time_s, reason="", devices=devices, on_grid=True, **row))
