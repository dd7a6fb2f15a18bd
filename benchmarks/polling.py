"""The processor time of reading 30 Modbus devices, beside the same requests made with bare pymodbus.

The devices are served from another thread, whose time is not counted.
"""

import asyncio
import json
import socket
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from types import SimpleNamespace

from pymodbus.client import AsyncModbusTcpClient

from ems.clock import SystemClock
from ems.devices.fleet import Devices
from ems.site.loading import load_site
from sim.servers.hub import Servers

DEVICES = 30
ROUNDS = 100
TARGET_MS = 30  # 3% of a core at a 1 s cycle, for the whole gateway


def write_site(folder: Path, profile: str, port: int) -> Path:
    def unit(number: int, **size: float) -> dict[str, object]:
        link = {"host": "127.0.0.1", "port": port, "unit": number, "timeout_seconds": 10}
        return {"name": f"unit {number}", "device": {"profile": profile, "modbus": link}, **size}

    site = {
        "version": 1,
        "pv": [unit(number, rated_kw=10) for number in range(1, 21)],
        "batteries": [
            unit(number, capacity_kwh=20, charge_kw=10, discharge_kw=10) for number in range(21, DEVICES + 1)
        ],
    }
    (folder / "site.yaml").write_text(json.dumps(site))
    return folder / "site.yaml"


async def milliseconds(action: Callable[[], Awaitable[None]]) -> float:
    await action()
    began = time.thread_time()
    for _ in range(ROUNDS):
        await action()
    return 1000 * (time.thread_time() - began) / ROUNDS


async def measure(profile: str, folder: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    site = load_site(write_site(folder, profile, port))
    machine = SimpleNamespace(read=lambda: {"power_kw": 3.0, "soc": 0.5}, command=lambda control, value: None)
    servers = Servers(site, {unit.name: machine for unit in site.units})
    requests: list[tuple[int, bytes]] = []
    for number, unit in servers.units[f"127.0.0.1:{port}"].items():
        unit.answer = lambda pdu, number=number, answer=unit.answer: (requests.append((number, pdu)), answer(pdu))[1]
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(servers.__aenter__(), loop))

    async with Devices(site, SystemClock()) as devices:

        async def ours() -> None:
            requests.clear()
            await devices.poll()
            assert all(state.online for state in devices.snapshot().values())

        ours_ms = await milliseconds(ours)
    reads = [(number, int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])) for number, pdu in requests]
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:

        async def bare() -> None:
            for number, address, count in reads:
                await client.read_holding_registers(address, count=count, device_id=number)

        bare_ms = await milliseconds(bare)
    await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(servers.__aexit__(), loop))
    print(
        f"{profile:8} {len(reads)} requests: {ours_ms:.1f} ms a poll, {ours_ms / bare_ms:.2f} times "
        f"bare pymodbus ({bare_ms:.1f} ms). The whole gateway's target is {TARGET_MS} ms."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("sunspec", "generic"):
            asyncio.run(measure(name, Path(scratch)))
