"""`ems run` with 30 Modbus devices at a 1 s cycle, one of them dead: punctuality, processor time and memory.

A loop that only sleeps runs beside it, to show how late this machine wakes any process. Needs Linux.
"""

import argparse
import asyncio
import json
import math
import os
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.support import memory_mb
from ems.site import Site, load_site
from sim.servers.hub import Servers
from sim.servers.machine import Fault

PV, BATTERIES, UNITS_A_PORT = 22, 6, 10
WARM_UP_S = 10

# The unchanged command, but for a line of output in each cycle.
_CHILD = """
import sys
from ems.cli.main import main
from ems.telemetry.sink import Telemetry
publish = Telemetry.publish
def timed(self, status):
    heavy = ",".join(name for name in ("numba", "pandas") if name in sys.modules) or "neither"
    print(status.cycle_late_s, status.cycle_duration_s, sum(d.online for d in status.devices), heavy, flush=True)
    publish(self, status)
Telemetry.publish = timed
sys.exit(main(sys.argv[1:]))
"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def write_site(folder: Path, strategy: str, influxdb: bool) -> Path:
    ports = [free_port() for _ in range(3)]
    places = iter((port, unit) for port in ports for unit in range(1, UNITS_A_PORT + 1))

    def device(profile: str) -> dict[str, object]:
        port, unit = next(places)
        return {"device": {"profile": profile, "modbus": {"host": "127.0.0.1", "port": port, "unit": unit}}}

    bank = {"capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 20}
    site = {
        "version": 1,
        "grid": {"import_limit_kw": 200, "export_limit_kw": 20, "buy": {"price": 0.3}, **device("eastron-sdm630")},
        "generators": [{"name": "diesel", "rated_kw": 100, **device("dse-gencomm")}],
        "batteries": [{"name": f"bank {n}", **bank, **device("sunspec")} for n in range(BATTERIES)],
        "pv": [{"name": f"roof {n}", "rated_kw": 20, **device("sunspec")} for n in range(PV)],
        "dispatch": {"strategy": strategy},
        "service": {"state_dir": "state"},
    }
    if influxdb:
        site["influxdb"] = {"url": f"http://127.0.0.1:{free_port()}", "database": "ems"}
    (folder / "site.yaml").write_text(json.dumps(site))
    return folder / "site.yaml"


class Machine:
    """The load never rests, and the sun swings from too little to too much, so most cycles have commands to write."""

    def __init__(self, name: str, plant: dict[str, "Machine"]) -> None:
        self.name, self.plant, self.commands = name, plant, dict[str, float | None]()

    def command(self, control: str, value: float | None) -> None:
        self.commands[control] = value

    def power_kw(self) -> float:
        now_s = math.floor(time.monotonic())
        if self.name == "grid":
            return 100 + 20 * math.sin(now_s) - sum(m.power_kw() for m in self.plant.values() if m is not self)
        if self.name.startswith("roof"):
            limit_kw = self.commands.get("limit_kw")
            return min(9 + 6 * math.sin(now_s / 10), math.inf if limit_kw is None else limit_kw)
        return self.commands.get("power_kw") or 0.0

    def read(self) -> dict[str, float]:
        return {"power_kw": self.power_kw(), "soc": 0.5, "voltage_v": 230.0, "rpm": 0.0, "running": 0.0}


def processor_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def sleep_lateness_s(seconds: int) -> list[float]:
    began_s, late_s = time.monotonic(), []
    for count in range(1, seconds + 1):
        time.sleep(max(0.0, began_s + count - time.monotonic()))
        late_s.append(time.monotonic() - began_s - count)
    return late_s


def p99_ms(values_s: list[float]) -> float:
    return 1000 * sorted(values_s)[math.ceil(0.99 * len(values_s)) - 1]


async def measure(site: Site, seconds: int) -> None:
    plant: dict[str, Machine] = {}
    plant |= {name: Machine(name, plant) for name in ("grid", *(unit.name for unit in site.units))}
    async with Servers(site, plant) as servers:
        servers.set_fault("roof 0", Fault("silent"))
        words = ("-c", _CHILD, "run", str(site.document.path), "--port", "0")
        child = await asyncio.create_subprocess_exec(sys.executable, *words, stdout=asyncio.subprocess.PIPE)
        assert child.stdout is not None
        try:
            for _ in range(WARM_UP_S):
                await child.stdout.readline()
            baseline = asyncio.create_task(asyncio.to_thread(sleep_lateness_s, seconds))
            began_s, used_s = time.monotonic(), processor_s(child.pid)
            rows = [(await child.stdout.readline()).decode().split() for _ in range(seconds)]
            share = (processor_s(child.pid) - used_s) / (time.monotonic() - began_s)
            peak_mb = memory_mb(child.pid, "VmHWM")
        finally:
            child.send_signal(signal.SIGTERM)
            await child.communicate()
    late_ms, floor_ms = p99_ms([float(row[0]) for row in rows]), p99_ms(await baseline)
    print(f"{seconds} cycles, with {rows[-1][2]} of {len(plant)} devices answering")
    print(f"99% start within {late_ms:.1f} ms (target: 20); a bare sleep loop, within {floor_ms:.1f} ms")
    print(f"99% are decided within {p99_ms([float(row[1]) for row in rows]):.1f} ms")
    print(f"processor: {share:.2%} of a core (limit: 3%; aim: 1%)")
    print(f"peak memory: {peak_mb:.1f} MB (limit: 100; aim: 80)")
    print(f"of numba and pandas, it has imported {rows[-1][3]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=200)
    parser.add_argument("--strategy", default="hub")
    parser.add_argument("--influxdb", action="store_true", help="also spool points, for a server that is down")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(load_site(write_site(Path(scratch), args.strategy, args.influxdb)), args.seconds))
