"""The memory of the controller's own process over a simulated year, with the simulator in another. Needs Linux.

python -m benchmarks.memory [SITE] [--faults N] [--days N] [--strategy S]

The controller has a broker, a database and random faults, and its page is visited every day.
"""

import argparse
import asyncio
import math
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp

from benchmarks.hil_faults import MONTH_S, with_outputs
from benchmarks.hil_year import add_arguments, site_of
from benchmarks.support import memory_mb
from ems.models.loading import load_period
from ems.site.editing import with_values, write_site
from ems.web.ranges import RANGES
from sim.hil.database import Database
from sim.hil.trial import Trial, trials_of
from sim.running.broker import LOOPBACK
from sim.running.http import serving
from sim.running.rewiring import rewired
from sim.running.stage import Stage
from sim.running.world import World
from sim.scenarios.scenario import Scenario

DAY_S = 86_400
TIME_SCALE = 0.02
ROUTES = ("api/status", "api/events", "metrics", *(f"api/history?range={name}" for name in RANGES))

# The unchanged controller, on a clock that asks its parent for the time.
_CHILD = """
import asyncio, logging, sys
from ems.cli.run import serve
from ems.site import load_site

class Clock:
    stepped, elapsed_s = True, 0.0
    def monotonic(self): return self.elapsed_s
    def now(self): return float(sys.argv[2]) + self.elapsed_s
    def ready(self, service, url):
        self.service = service
        print(url, flush=True)
    async def next_cycle(self, due_s, idle_until_s):
        print(due_s, idle_until_s, flush=True)
        before_s, self.elapsed_s = self.elapsed_s, float(await self.times.readline())
        if before_s // 86_400 != self.elapsed_s // 86_400:
            await self.service.telemetry.flush()

async def main(clock):
    clock.times = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(clock.times), sys.stdin)
    await serve(load_site(sys.argv[1]), clock, port=0, on_ready=clock.ready)

logging.getLogger("ems.service").disabled = True
logging.disable(logging.WARNING)
asyncio.run(main(Clock()))
"""


async def measure(trial: Trial, folder: Path) -> list[float]:
    """The controller's resident memory at the end of each month, and of the run."""
    site = rewired(trial.site, trial.recording, database=True, time_scale=TIME_SCALE)
    site = with_values(site, {"service.state_dir": str(folder / "state"), "web": None})
    write_site(site, path := folder / "rewired.yaml")
    world, database = World(site, trial.recording, trial.script), Database(site.service.log_seconds)
    async with (
        serving(database.application(), LOOPBACK, urlsplit(site.influxdb.url).port),
        Stage(site, world, own_broker=True, delay_scale=TIME_SCALE) as stage,
        aiohttp.ClientSession(raise_for_status=True) as visitor,
    ):
        await stage.move_to(0.0, 0.0)
        words, pipe = ("-c", _CHILD, str(path), str(trial.recording.clock_s)), asyncio.subprocess.PIPE
        child = await asyncio.create_subprocess_exec(sys.executable, *words, stdin=pipe, stdout=pipe)
        try:
            url, sizes_mb = (await child.stdout.readline()).decode().strip(), []
            while (before_s := world.elapsed_s) < trial.duration_s:
                due_s, idle_until_s = map(float, (await child.stdout.readline()).split())
                await stage.servers.settle()
                leap_s = math.ceil(min(idle_until_s, world.still_until_s(), trial.duration_s))
                await stage.move_to(to_s := max(due_s, leap_s), due_s - before_s)
                database.down = bool(world.timeline.find("database_down"))
                await stage.publish()
                for route in ROUTES if before_s // DAY_S != to_s // DAY_S else ():
                    async with visitor.get(url + route) as answer:
                        await answer.read()
                if before_s // MONTH_S != to_s // MONTH_S or to_s >= trial.duration_s:
                    sizes_mb.append(memory_mb(child.pid, "VmRSS"))
                child.stdin.write(f"{to_s}\n".encode())
            print(f"{site.name}: {world.elapsed_s / DAY_S:.0f} days; {database.points:,} points reached the database")
            return sizes_mb
        finally:
            child.kill()
            await child.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--faults", type=int, default=100)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site = with_outputs(site_of(args, folder))
        (trial,) = trials_of(Scenario(version=1, seed=1, random_faults=args.faults), site, load_period(site), args.days)
        sizes_mb = asyncio.run(measure(trial, Path(folder)))
    print("the controller's memory by month, MB:", *(f"{mb:.1f}" for mb in sizes_mb))
    print(f"growth after the first month: {max(sizes_mb) - sizes_mb[0]:.1f} MB (target: flat)")


if __name__ == "__main__":
    main()
