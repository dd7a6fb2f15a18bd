"""Users' own profiles and topics, served and driven end to end."""

import pytest

from ems.errors import InputError
from sim.servers.hub import Servers
from sim.servers.machine import Fault
from tests.devices.rig import Machine, modbus, rig, site_of
from tests.devices.test_commands import MODES, POINTS
from tests.servers import free_port, mosquitto

RELAY = {
    "points": {"on": {"address": 3, "table": "coil"}, "locked": {"address": 9, "table": "discrete"}},
    "controls": {"on": {"set": [{"address": 3, "table": "coil", "value": "command"}]}},
}
SCALED = {
    "word_order": "low-first",
    "points": {
        "power_kw": {"address": 10, "type": "int16", "scale": 0.001, "scale_factor": 11},
        "running": {"address": 12, "mask": 8},
        "locked": {"address": 12, "mask": 3, "none_of": [2]},
        "rated_kw": {"address": 13},
    },
    "controls": {
        "run": {
            "turn_on": [{"address": 20, "value": 1, "read_back": False}],
            "turn_off": [{"address": 21, "value": 1, "read_back": False}],
            "watchdog_seconds": 15,
        },
        "power_kw": {
            "set": [{"address": 22, "type": "uint32", "value": "command", "share_of_rating": True, "scale": 0.001}],
            "release": [{"address": 22, "type": "uint32", "value": 0}],
        },
    },
}


async def test_a_battery_with_a_mode_for_each_direction(tmp_path):
    machine, profile = Machine(power_kw=-2, soc=0.3), {"points": POINTS, "controls": {"power_kw": MODES}}
    async with rig(site_of(tmp_path, profiles={"p.yaml": profile}, battery=modbus("p.yaml")), battery=machine) as bench:
        for power_kw in (-3, 0, 2.5, None, 1):
            state = (await bench.cycle(("battery", "power_kw", power_kw)))["battery"]
            assert machine.commands == {"power_kw": power_kw}
        await bench.cycle(seconds=30)
    assert (state.get("power_kw"), state.get("soc"), machine.commands) == (-2, 0.3, {"power_kw": None})


async def test_a_load_on_a_relay_is_switched_and_released_to_on(tmp_path):
    machine = Machine(on=1)
    async with rig(
        site_of(tmp_path, profiles={"p.yaml": RELAY}, switchable=modbus("p.yaml")), switchable=machine
    ) as bench:
        for order, after in ((0, 0), (1, 1), (0, 0), (None, 1)):
            await bench.cycle(("switchable", "on", order))
            machine.values |= machine.commands
            assert (await bench.cycle())["switchable"].get("on") == after


async def test_a_generator_with_bits_a_scale_factor_and_a_watchdog(tmp_path):
    machine = Machine(power_kw=7.5, running=1)
    async with rig(
        site_of(tmp_path, profiles={"p.yaml": SCALED}, generator=modbus("p.yaml")), generator=machine
    ) as bench:
        for run in (1, 0, *[1] * 30):
            state = (await bench.cycle(("generator", "run", run), ("generator", "power_kw", 6)))["generator"]
            assert machine.commands == {"run": run, "power_kw": 6}
        assert [state.get(name) for name in ("power_kw", "running", "locked")] == [7.5, 1, 0]
        machine.values = {"power_kw": 7.5, "running": 0, "locked": 1}
        state = (await bench.cycle(seconds=15))["generator"]
    assert (state.get("running"), state.locked, machine.commands["run"]) == (0, True, None)


async def test_one_unit_serves_a_hybrid_inverter_and_its_meter(tmp_path):
    device, powers = modbus("sunspec"), {"grid": -1.25, "pv": 6, "battery": -2}
    machines = {name: Machine(power_kw=power_kw, soc=0.5) for name, power_kw in powers.items()}
    async with rig(site_of(tmp_path, grid=device | {"invert": True}, pv=device, battery=device), **machines) as bench:
        seen = await bench.cycle(("pv", "limit_kw", 4), ("battery", "power_kw", -3))
        machines["battery"].values["power_kw"] = -3
        await bench.cycle(("pv", "limit_kw", 4))
    assert {name: state.get("power_kw") for name, state in seen.items()} == powers
    # The limit is on the AC output, so the PV follows the battery until the controller has seen it move.
    assert [kw for _, kw in machines["pv"].log][:3] == [4, 5, 4]
    assert machines["battery"].commands == {"power_kw": -3}


async def test_victron_holds_its_grid_target_when_the_load_changes(tmp_path):
    machine = Machine(power_kw=0, soc=0.5, grid_kw=4)
    async with rig(site_of(tmp_path, battery=modbus("victron-gx")), battery=machine) as bench:
        await bench.cycle(("battery", "power_kw", 3))
        machine.values |= {"power_kw": 3, "grid_kw": 3}
        await bench.cycle()
    assert machine.log == [("power_kw", 3), ("power_kw", 5)]


@pytest.mark.parametrize(("kind", "power_kw"), [("silent", None), ("garbled", None), ("frozen", 2)])
async def test_mqtt_faults(tmp_path, kind, power_kw):
    machine = Machine(power_kw=2)
    with mosquitto(tmp_path) as broker:
        site = site_of(
            tmp_path, mqtt={"port": broker.port}, wind={"mqtt": {"power_kw": {"topic": "w", "scale": 0.001}}}
        )
        async with rig(site, wind=machine) as bench:
            bench.servers.set_fault("wind", Fault(kind))
            machine.values = {"power_kw": 3}
            assert (await bench.cycle())["wind"].get("power_kw") == power_kw
            bench.servers.set_fault("wind", None)
            assert (await bench.cycle())["wind"].get("power_kw") == 3


async def test_a_port_in_use_is_named(tmp_path):
    site = site_of(tmp_path, pv=modbus("sunspec", free_port()))
    async with Servers(site, {"pv": Machine()}):
        with pytest.raises(InputError, match=r"pv\.pv\.device\.modbus: 127\.0\.0\.1:\d+ cannot be served"):
            await Servers(site, {"pv": Machine()}).__aenter__()
