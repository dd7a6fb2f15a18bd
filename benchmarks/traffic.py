"""What a site stores and sends in a day, and whether a week's backlog delays its cycle. Needs influxd, on Linux."""

import argparse
import asyncio
import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.recorded import NO_CONTROLS, site_in, statuses
from ems.api import Result, simulate, with_values
from ems.telemetry.mqtt_output import status_payload
from ems.telemetry.points import Points
from ems.telemetry.quantities import Ledger, quantities_of
from ems.telemetry.sink import Telemetry
from ems.telemetry.store import Parcel, Store
from tests.servers import free_port, influxd

_TICK_S = 0.01


def written_bytes() -> int:
    return int(Path("/proc/self/io").read_text().partition("wchar: ")[2].split()[0])


def one_day(result: Result, folder: Path) -> None:
    site, log_s = result.site, round(result.site.service.log_seconds)
    day = list(statuses(result, log_s, 1))
    points, ledger = Points(site.name), Ledger(site)
    logs = [points.logged(status) + points.changed(status) for status in day]
    minutes, messages = [], []
    for status in day:
        minutes.append(ledger.add(status))
        messages.append(status_payload(status, ledger.energy_kwh()))
    bodies = ["\n".join(lines).encode() for lines in logs]
    print(f"a day of {len(day[0].devices)} devices, logged every {log_s} s")
    print(f"  InfluxDB: {sum(map(len, logs)):,} points, {sum(map(len, bodies)) / 1e6:.2f} MB of line protocol")
    print(f"    {sum(line.partition(' ')[2].count('=') for lines in logs for line in map(_unescaped, lines)):,} values")
    for every in (1, max(1, 60 // log_s), max(1, 300 // log_s)):
        sizes = [len(gzip.compress(b"\n".join(bodies[at : at + every]))) for at in range(0, len(bodies), every)]
        print(f"    sent every {every * log_s} s: {len(sizes):,} requests, {sum(sizes) / 1e6:.2f} MB of gzip")
    print(f"  MQTT: {len(messages):,} messages, {sum(map(len, messages)) / 1e6:.2f} MB")
    for case in ("without InfluxDB", "with InfluxDB", "with InfluxDB away"):
        path, before, commits = folder / f"{case}.sqlite", written_bytes(), 0
        store = Store(path, quantities_of(site), 10**9)
        for lines, pieces in zip(logs, minutes, strict=True):
            if records := [*pieces, *([] if case == "without InfluxDB" else [Parcel.of(lines)])]:
                store.write(records)
                commits += 1
            if case == "with InfluxDB":
                store.acknowledge(store.oldest_unsent(1000)[0])
        store.close()
        written_mb, size_mb = (written_bytes() - before) / 1e6, path.stat().st_size / 1e6
        print(f"  store, {case}: {commits:,} commits, {written_mb:.1f} MB written, {size_mb:.2f} MB kept")


def _unescaped(line: str) -> str:
    return line.replace("\\ ", "")


async def lateness_ms(until: "asyncio.Future[None]") -> str:
    late_s = []
    while not until.done():
        due_s = time.perf_counter() + _TICK_S
        await asyncio.sleep(_TICK_S)
        late_s.append(time.perf_counter() - due_s)
    return "99% within {:.1f} ms, at worst {:.1f} ms".format(*1000 * np.percentile(late_s, [99, 100]))


async def backlog(result: Result, folder: Path) -> None:
    port = free_port()
    settings = {"influxdb": {"url": f"http://127.0.0.1:{port}", "database": "ems"}, "mqtt": None}
    site = with_values(result.site, settings)
    async with Telemetry(site, folder, NO_CONTROLS) as telemetry:
        for count, status in enumerate(statuses(result, round(site.service.log_seconds), 7)):
            telemetry.publish(status)
            if count % 500 == 0:
                await telemetry.history.flush()
    with influxd(folder, port=port):
        idle = await lateness_ms(asyncio.create_task(asyncio.sleep(5)))
        async with Telemetry(site, folder, NO_CONTROLS) as telemetry:
            began_s = time.perf_counter()
            draining = await lateness_ms(asyncio.create_task(telemetry.flush()))
            print(f"a week's backlog: {telemetry.points()} in {time.perf_counter() - began_s:.0f} s")
    print(f"  a timer on the control loop, idle: {idle}")
    print(f"  the same while draining: {draining} (target: 99% within 20 ms)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, nargs="?")
    with tempfile.TemporaryDirectory() as temporary:
        replayed = simulate(site_in(Path(temporary), parser.parse_args().site))
        one_day(replayed, Path(temporary))
        asyncio.run(backlog(replayed, Path(temporary)))
