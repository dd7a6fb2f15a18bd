"""Connections that are shared, slow, garbled or dead."""

import asyncio
import random
import struct
import time

import pytest
from pymodbus.framer import FramerRTU

from ems.devices.link import Link, ModbusFailure
from ems.site.devices import ModbusLink
from sim.servers.machine import Fault
from tests.devices.rig import Bank, Machine, modbus, rig, site_of
from tests.servers import free_port, until

HASTY = {"timeout_seconds": 0.2}
SIMPLE = {"p.yaml": {"points": {"power_kw": {"address": 0}}}}


async def cycle_until(bench, condition):
    """On a busy machine a short timeout can fail a healthy unit, which then is simply asked again."""
    for _ in range(200):
        if condition(seen := await bench.cycle()):
            return seen
    raise AssertionError(seen)


@pytest.mark.parametrize("way", ["tcp", "rtu", "serial"])
async def test_each_transport_reads_and_commands(tmp_path, way):
    link = {"serial": str(tmp_path / "tty"), "host": None} if way == "serial" else {"framing": way}
    port, meter, battery = free_port(), Machine(power_kw=-3.25), Machine(power_kw=1, soc=0.5)
    site = site_of(tmp_path, grid=modbus("eastron-sdm630", port, 1, link), battery=modbus("sunspec", port, 2, link))
    async with rig(site, grid=meter, battery=battery) as bench:
        seen = await bench.cycle(("battery", "power_kw", -4))
    assert (seen["grid"].get("power_kw"), seen["battery"].get("soc")) == (-3.25, 0.5)
    assert battery.commands == {"power_kw": -4}


async def test_units_share_one_connection_and_keep_its_pauses(tmp_path):
    times = []
    async with Bank({0: 3}, lambda *_: times.append(time.monotonic())) as bank:
        pauses = {"connect_pause_seconds": 0.1, "request_pause_seconds": 0.03}
        site = site_of(
            tmp_path, profiles=SIMPLE, grid=modbus("p.yaml", bank.port, 1), pv=modbus("p.yaml", bank.port, 2, pauses)
        )
        async with rig(site) as bench:
            began = time.monotonic()
            await asyncio.gather(bench.devices.poll(), bench.devices.poll())
            assert bank.connections == 1
            await bank.hang_up()
            await cycle_until(
                bench, lambda seen: bank.connections == 2 and seen["pv"].readings["power_kw"].age_seconds == 0
            )
    assert [unit for unit, _, _ in bank.reads[:2]] == [1, 2]
    assert times[0] - began >= 0.125
    assert times[1] - times[0] >= 0.025


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_late_answer_is_never_taken_for_the_next(framing):
    """Register 0 holds 55 and is answered only when the next request has come. Register 1 holds 80."""

    async def serve(reader, writer):
        owed = None
        while request := await reader.read(100):
            address = request[3 if framing == "rtu" else 9]
            body = struct.pack(">BBBH", 1, 3, 2, 80 if address else 55)
            answer = (
                body + FramerRTU.compute_CRC(body).to_bytes(2) if framing == "rtu" else request[:4] + b"\0\5" + body
            )
            if not address:
                owed = answer
                continue
            if owed:
                writer.write(owed)
                await asyncio.sleep(0.02)
            owed = None
            writer.write(answer)
        writer.close()

    port = free_port()
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        link = Link([ModbusLink(host="127.0.0.1", port=port, framing=framing, timeout_seconds=1.5)])
        with pytest.raises(ModbusFailure, match="no valid answer"):
            await link.read(1, "holding", 0, 1)
        assert await link.read(1, "holding", 1, 1) == [80]
        link.close()


async def test_random_answers_give_failures_and_no_crash(caplog):
    rng = random.Random(1)

    async def serve(reader, writer):
        while request := await reader.read(100):
            body = (
                b"\1"
                + bytes([rng.choice([3, 3, 0x83, rng.randrange(256)])])
                + rng.randbytes(rng.choice([0, 1, 2, 3, 9]))
            )
            writer.write(request[:4] + len(body).to_bytes(2) + body)
        writer.close()

    port = free_port()
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        link = Link([ModbusLink(host="127.0.0.1", port=port, timeout_seconds=0.01)])
        for _ in range(100):
            with pytest.raises(ModbusFailure):
                await link.read(1, "holding", 0, 10)
        link.close()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("fault", [Fault("silent"), Fault("garbled"), Fault("slow", 600)])
async def test_a_dead_unit_is_tried_last_and_ever_more_seldom_and_recovers(tmp_path, framing, fault):
    port, link = free_port(), HASTY | {"framing": framing}
    site = site_of(tmp_path, grid=modbus("generic", port, 3, link), pv=modbus("generic", port, 4, link))
    async with rig(site, grid=Machine(power_kw=1), pv=Machine(power_kw=2)) as bench:
        bench.servers.set_fault("grid", fault)
        for _ in range(12):
            seen = await bench.cycle()
        assert seen["pv"].get("power_kw") == 2
        assert not seen["grid"].online
        assert f"grid (unit 3 at 127.0.0.1:{port})" in seen["grid"].problems["offline"]
        assert seen["grid"].errors <= 5
        assert bench.devices.due_s() <= bench.clock.seconds + 15
        bench.servers.set_fault("grid", None)
        seen = await cycle_until(bench, lambda seen: seen["grid"].online)
    assert (seen["grid"].get("power_kw"), seen["grid"].problems) == (1, {})


async def test_a_hanging_endpoint_holds_up_neither_the_caller_nor_other_endpoints(tmp_path):
    battery = Machine(power_kw=2, soc=0.5)
    site = site_of(tmp_path, grid=modbus("generic"), battery=modbus("generic"))
    async with rig(site, grid=Machine(power_kw=1), battery=battery) as bench:
        bench.servers.set_fault("grid", Fault("silent"))
        bench.devices.request_poll()
        await until(lambda: bench.devices.snapshot()["battery"].usable)
        bench.devices.command("battery", "power_kw", 3)
        await bench.devices.flush()
        assert battery.commands == {"power_kw": 3}
        assert bench.devices.snapshot()["grid"].errors == 0  # its first request is still out


async def test_an_endpoint_that_is_down_at_the_start_is_found_later(tmp_path):
    bank = Bank({0: 3})
    async with rig(site_of(tmp_path, profiles=SIMPLE, pv=modbus("p.yaml", bank.port))) as bench:
        assert "accepts no connection" in (await bench.cycle())["pv"].problems["offline"]
        async with bank:
            assert (await bench.cycle())["pv"].get("power_kw") == 3
        assert (await bench.cycle(seconds=5))["pv"].readings["power_kw"] == (3, 5)
        assert (await bench.cycle(seconds=6))["pv"].get("power_kw") is None


async def test_a_missing_serial_port_is_a_problem_and_no_crash(tmp_path):
    site = site_of(tmp_path, pv=modbus("sunspec", link={"host": None, "serial": str(tmp_path / "none")}))
    async with rig(site) as bench:
        assert "cannot be opened" in (await bench.cycle())["pv"].problems["offline"]


async def test_a_stopped_heartbeat_voids_the_readings(tmp_path):
    async with rig(site_of(tmp_path, grid=modbus("generic")), grid=Machine(power_kw=1)) as bench:
        await bench.cycle()
        await bench.cycle()
        bench.servers.set_fault("grid", Fault("frozen"))
        for _ in range(13):
            state = (await bench.cycle())["grid"]
        assert (state.online, state.readings, list(state.problems)) == (False, {}, ["frozen"])
        bench.servers.set_fault("grid", None)
        assert (await bench.cycle())["grid"].get("power_kw") == 1
