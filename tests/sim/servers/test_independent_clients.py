"""pysunspec2 and mbpoll read and command the simulated devices."""

import asyncio
import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from sim.servers.hub import Servers
from tests.devices.rig import HandClock, Machine, modbus, site_of
from tests.servers import free_port
from tests.support import program

METER = {"power_kw": -4.2, "voltage_v": 230.5, "frequency_hz": 50, "current_l2_a": 6.5, "import_kwh": 8200}
BATTERY = {"power_kw": -1.5, "soc": 0.4321, "charge_limit_kw": 8}


def scanned(port):
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
    device.scan()
    return device


async def mbpoll(options, target, *values):
    command = [program("mbpoll"), "-0", "-1", "-o", "10", *options.split(), target, "--", *map(str, values)]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True)
    return [float(number) for number in re.findall(r"(?m)^\[\d+\]:\s+(\S+)", done.stdout)]


@pytest.mark.parametrize(
    ("role", "models", "values", "expected"),
    [
        *(
            (
                "grid",
                [model],
                METER,
                {
                    (model, "W"): -4200,
                    (model, "PhV"): 230.5,
                    (model, "AphB"): 6.5,
                    (model, "TotWhImp"): 8.2e6,
                    (model, "TotWhExp"): None,
                },
            )
            for model in (201, 203, 213)
        ),
        ("grid", None, {"power_kw": 2500}, {(203, "W"): 2.5e6}),
        ("pv", None, {"power_kw": 7.25}, {(103, "W"): 7250, (103, "St"): 4, (701, "W"): 7250, (702, "WMax"): 10000}),
        ("pv", [113, 121, 123], {"asleep": 1}, {(113, "W"): None, (113, "St"): 2, (123, "WMaxLim_Ena"): 0}),
        (
            "battery",
            None,
            BATTERY,
            {(701, "W"): -1500, (713, "SoC"): 43.21, (802, "AChaMax"): 10, (802, "V"): 800, (715, "LocRemCtl"): 0},
        ),
        ("battery", [103, 124], BATTERY, {(124, "ChaState"): 43.21, (124, "WChaMax"): 10000, (124, "OutWRte"): 100}),
    ],
)
async def test_pysunspec2_finds_the_models_and_their_values(tmp_path, role, models, values, expected):
    port = free_port()
    async with Servers(site_of(tmp_path, **{role: modbus("sunspec", port, models=models)}), {role: Machine(**values)}):
        device = await asyncio.to_thread(scanned, port)
    assert device.models[1][0].Mn.value == "electrical-hub"
    assert {key: getattr(device.models[key[0]][0], key[1]).cvalue for key in expected} == pytest.approx(expected)


async def test_pysunspec2_commands_a_battery_which_then_reverts(tmp_path):
    port, machine, clock = free_port(), Machine(**BATTERY), HandClock()

    def command():
        controls = scanned(port).models[704][0]
        for name, value in (
            ("WSetRvrtTms", 20),
            ("WSetRvrt", 500),
            ("WSetEnaRvrt", 1),
            ("WSetMod", 1),
            ("WSet", -3000),
            ("WSetEna", 1),
        ):
            getattr(controls, name).cvalue = value
            controls.write()

    async with Servers(
        site_of(tmp_path, battery=modbus("sunspec", port)), {"battery": machine}, clock.monotonic
    ) as servers:
        await asyncio.to_thread(command)
        for clock.seconds in (19, 20, 99):
            servers.tick()
    assert machine.log == [("power_kw", -3), ("power_kw", 0.5)]


async def test_mbpoll_reads_and_commands_the_vendor_maps(tmp_path):
    port = free_port()
    site = site_of(
        tmp_path,
        grid=modbus("eastron-sdm630", port, 1),
        generator=modbus("dse-gencomm", port, 10),
        battery=modbus("victron-gx", port, 100),
    )
    generator, battery = (
        Machine(power_kw=12, running=1, rpm=1500, frequency_hz=49.9),
        Machine(power_kw=-0.5, soc=0.64, grid_kw=1.5),
    )
    async with Servers(site, {"grid": Machine(**METER), "generator": generator, "battery": battery}):

        async def ask(options, *values):
            return await mbpoll(f"-p {port} -B {options}", "127.0.0.1", *values)

        assert await ask("-a 1 -t 3:float -r 52") == [-4200]
        assert await ask("-a 1 -t 3:float -r 70 -c 2") == [50, 8200]
        assert await ask("-a 10 -r 772") + await ask("-a 10 -r 1408") == [1, 3]
        assert await ask("-a 10 -r 1027") + await ask("-a 10 -r 1030 -c 2") == [0xFFFF, 1500, 499]
        assert await ask("-a 10 -t 4:int -r 1536") == [12000]
        assert await ask("-a 100 -r 820 -c 3") + await ask("-a 100 -r 842 -c 2") == [500, 500, 500, 500, 64]
        for key in (35732, 35701, 35733):
            await ask("-a 10 -r 4104", key, 65535 - key)
        await ask("-a 10 -r 4104", 35732, 0)
        await ask("-a 100 -t 4:int -r 2716", -2000)
    assert generator.log == [("run", 1), ("run", 0)]
    assert battery.log == [("power_kw", 3)]


async def test_mbpoll_reads_over_a_serial_line(tmp_path):
    line = str(tmp_path / "tty")
    async with Servers(
        site_of(tmp_path, grid=modbus("eastron-sdm630", link={"host": None, "serial": line})),
        {"grid": Machine(**METER)},
    ):
        assert await mbpoll("-m rtu -b 9600 -P none -B -t 3:float -r 52", line) == [-4200]
