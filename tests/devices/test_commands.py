"""Timers, read-back, lockout and the write budget."""

import pytest

from sim.servers.machine import Fault
from tests.devices.rig import Bank, Machine, modbus, rig, site_of

POINTS = {"power_kw": {"address": 0, "type": "int16"}, "soc": {"address": 1, "scale": 0.01}}
START, CANCEL = (4104, [35732, 29803]), (4104, [35733, 29802])


def watts(address, sign=1, **keys):
    return {"address": address, "type": "int16", "value": "command", "scale": sign * 0.001, **keys}


def constant(address, value, **keys):
    return {"address": address, "value": value, **keys}


# Register 2 is a timer, 3 a mode and 4 a magnitude.
MODES = {
    "arm": [constant(2, "timeout")],
    "charge": [watts(4, -1), constant(3, 0xAA)],
    "discharge": [watts(4), constant(3, 0xBB)],
    "hold": [constant(4, 0), constant(3, 0xCC)],
    "release": [constant(3, 0), constant(4, 0)],
}
STORED = {"arm": [constant(2, "timeout")], "set": [watts(4, stored=True)], "release": [constant(4, 0, stored=True)]}


def own(folder, bank, control, role="battery", name="power_kw", **keys):
    profile = {"points": POINTS, "controls": {name: control}}
    return site_of(folder, profiles={"p.yaml": profile}, **{role: modbus("p.yaml", bank.port, **keys)})


def blank(hook=None):
    return Bank(dict.fromkeys(range(5), 0), hook)


@pytest.mark.parametrize(
    ("role", "control", "keys", "after"),
    [
        ("battery", "power_kw", {"profile": "sunspec"}, 1),
        ("battery", "power_kw", {"profile": "sunspec", "models": [103, 124]}, None),
        ("battery", "power_kw", {"profile": "generic"}, 1),
        ("pv", "limit_kw", {"profile": "sunspec"}, 1),
        ("wind", "limit_kw", {"profile": "sunspec", "models": [113, 121, 123]}, None),
        ("generator", "power_kw", {"profile": "generic"}, 1),
    ],
)
async def test_a_command_stands_while_it_is_repeated_and_then_reverts(tmp_path, role, control, keys, after):
    machine = Machine(power_kw=0, soc=0.5)
    async with rig(site_of(tmp_path, **{role: modbus(**keys)}), **{role: machine}) as bench:
        for _ in range(25):
            state = (await bench.cycle((role, control, 5, 1), seconds=4))[role]
        assert {value for _, value in machine.log} == {5}
        assert (state.timed >= {control}, state.problems) == (True, {})
        for _ in range(8):  # polling goes on, but the control cycle hangs
            await bench.cycle(seconds=4)
        assert machine.commands == {control: after}
        assert not (await bench.cycle((role, control, 5, 1)))[role].problems
        assert machine.commands == {control: 5}


@pytest.mark.parametrize("keys", [{}, {"models": [103, 121, 123]}])
async def test_a_limit_that_is_left_outlasts_the_controller(tmp_path, keys):
    machine = Machine(power_kw=0)
    async with rig(site_of(tmp_path, pv=modbus("sunspec", **keys)), pv=machine) as bench:
        await bench.cycle(("pv", "limit_kw", 8))
        bench.devices.leave("pv", "limit_kw", 2)
        await bench.devices.flush()
        await bench.cycle(seconds=1e6)
    assert machine.commands == {"limit_kw": 2}


async def test_a_lifted_limit_still_falls_back(tmp_path):
    machine = Machine(power_kw=0)
    async with rig(site_of(tmp_path, pv=modbus("sunspec")), pv=machine) as bench:
        await bench.cycle(("pv", "limit_kw", None, 2))
        await bench.cycle(seconds=30)
    assert machine.log == [("limit_kw", 10), ("limit_kw", 2)]


async def test_one_missed_poll_does_not_lose_the_last_command(tmp_path):
    machine = Machine(power_kw=0, soc=0.5)
    async with rig(site_of(tmp_path, battery=modbus("generic")), battery=machine) as bench:
        await bench.cycle(("battery", "power_kw", -5))
        bench.servers.set_fault("battery", Fault("garbled"))
        assert (await bench.cycle())["battery"].errors == 1
        bench.servers.set_fault("battery", None)
        bench.devices.leave("battery", "power_kw", None)
        await bench.devices.flush()
    assert machine.commands == {"power_kw": None}


async def test_no_command_goes_to_a_device_that_drops_its_timer(tmp_path):
    def forgetful(*_):
        bank.words[2] = 0

    async with blank(forgetful) as bank, rig(own(tmp_path, bank, MODES)) as bench:
        for _ in range(10):
            state = (await bench.cycle(("battery", "power_kw", -5)))["battery"]
    assert bank.writes == [(2, [30])] * 3
    assert "reversion timer" in state.problems["refused"]


async def test_what_an_earlier_run_left_is_released_once_and_an_idle_device_is_left_alone(tmp_path):
    async with blank() as bank:
        bank.words |= {3: 0xAA, 4: 5000}
        for _ in range(2):
            async with rig(own(tmp_path, bank, MODES)) as bench:
                for _ in range(5):
                    await bench.cycle(("battery", "power_kw", None), seconds=9)
    assert bank.writes == [(3, [0, 0])]


async def test_each_mode_writes_all_its_registers(tmp_path):
    async with blank() as bank, rig(own(tmp_path, bank, MODES)) as bench:
        held = []
        for power_kw in (-3, 0, 2.0009, 40, None):
            await bench.cycle(("battery", "power_kw", power_kw))
            held.append((bank.words[3], bank.words[4]))
    assert held == [(0xAA, 3000), (0xCC, 0), (0xBB, 2000), (0xBB, 32767), (0, 0)]


async def test_a_rival_controller_is_fought_three_times_and_then_reported(tmp_path):
    async with blank() as bank, rig(own(tmp_path, bank, MODES)) as bench:
        for second in range(100):
            if second % 5 == 4:
                bank.words[3] = 0xBB
            state = (await bench.cycle(("battery", "power_kw", -3)))["battery"]
        assert "holds 187 in register 3, not 170" in state.problems["refused"]
        assert not state.usable
        assert bank.writes.count((3, [0xAA])) == 3
        assert bank.writes[-1] == (3, [0, 0])
        await bench.cycle(("battery", "power_kw", -3), seconds=300)
        state = (await bench.cycle(("battery", "power_kw", -3)))["battery"]
    assert (state.problems, state.usable, bank.words[3]) == ({}, {"power_kw"}, 0xAA)


async def test_a_set_point_that_is_ignored_is_noticed_though_it_changes_every_cycle(tmp_path):
    def stuck(*_):
        bank.words[4] = 3000

    async with blank(stuck) as bank, rig(own(tmp_path, bank, MODES)) as bench:
        for step in range(12):
            state = (await bench.cycle(("battery", "power_kw", 5 + step / 4)))["battery"]
    assert "holds 3000 in register 4" in state.problems["refused"]


async def test_a_device_that_rounds_and_shows_writes_late_is_not_accused(tmp_path):
    async with blank() as bank, rig(own(tmp_path, bank, MODES)) as bench:
        shown = 0
        for step in range(30):
            state = (await bench.cycle(("battery", "power_kw", 1.03 + step / 4)))["battery"]
            bank.words[4], shown = shown, round(bank.words[4], -2)
            assert not state.problems
    assert bank.writes.count((2, [30])) == 3  # only the keep-alives


async def test_refused_writes_are_bounded(tmp_path):
    attempts = []

    def read_only(unit, function, address, words):
        return function != 3 and (attempts.append(address) or 4)

    async with blank(read_only) as bank, rig(own(tmp_path, bank, MODES)) as bench:
        for _ in range(50):
            state = (await bench.cycle(("battery", "power_kw", 1)))["battery"]
    assert "refuses register 2 (device failure)" in state.problems["refused"]
    assert len(attempts) == 6  # three times, by each of two functions


def gencomm(mode):
    return Bank({772: mode, 1408: 0, 1536: 0, 1537: 0, 4104: 0, 4105: 0})


async def test_gencomm_is_started_and_stopped_by_key(tmp_path):
    async with gencomm(1) as bank, rig(site_of(tmp_path, generator=modbus("dse-gencomm", bank.port))) as bench:
        for run in (1, 1, 0, 0, 1, None):
            await bench.cycle(("generator", "run", run))
        await bench.cycle(("generator", "run", None), seconds=100)
    assert bank.writes == [START, CANCEL, START, CANCEL]


@pytest.mark.parametrize("mode", [0, 2, 3, 7, 0xFFFF])
async def test_a_set_that_is_not_known_to_be_in_auto_gets_nothing(tmp_path, mode):
    async with gencomm(mode) as bank, rig(site_of(tmp_path, generator=modbus("dse-gencomm", bank.port))) as bench:
        for run in (1, 0, None):
            state = (await bench.cycle(("generator", "run", run)))["generator"]
        bench.devices.leave("generator", "run", 1)
        await bench.devices.flush()
        assert (bank.writes, state.usable, state.locked) == ([], set(), mode != 0xFFFF)
        bank.words[772] = 1
        await bench.cycle()
    assert bank.writes == []  # and nothing was kept for later


async def test_a_key_turned_after_the_last_poll_still_stops_the_start(tmp_path):
    async with gencomm(1) as bank, rig(site_of(tmp_path, generator=modbus("dse-gencomm", bank.port))) as bench:
        await bench.cycle()
        bank.words[772] = 0
        bench.devices.command("generator", "run", 1)
        await bench.devices.flush()
    assert bank.writes == []


async def test_hands_off_and_observing_write_nothing(tmp_path):
    async with blank() as bank:
        async with rig(own(tmp_path, bank, MODES), observe=True) as bench:
            await bench.cycle(("battery", "power_kw", 1))
        async with rig(own(tmp_path, bank, MODES)) as bench:
            await bench.cycle()
            bench.devices.command("battery", "power_kw", 1)
            bench.devices.hands_off("battery")
            assert not (await bench.cycle(("battery", "power_kw", 1)))["battery"].usable
            assert bank.writes == []
            bench.devices.hands_off("battery", False)
            await bench.cycle(("battery", "power_kw", 1))
    assert bank.words[4] == 1000


def stored_writes(bank):
    return [words[0] for address, words in bank.writes if address == 4]


async def test_a_stored_register_gets_only_changes_that_matter_while_keep_alives_go_on(tmp_path):
    async with blank() as bank, rig(own(tmp_path, bank, STORED)) as bench:
        for second in range(200):
            await bench.cycle(("battery", "power_kw", 5 + second % 2 / 10))
        assert stored_writes(bank) == [5000]
        for second in range(130):
            state = (await bench.cycle(("battery", "power_kw", 1 + second / 20)))["battery"]
        assert stored_writes(bank) == [5000, 1000, 4000, 7000]
        assert bench.devices.due_s() == 381
        await bench.cycle(("battery", "power_kw", -2))
    assert state.stored_writes_today == 4
    assert stored_writes(bank)[-1] == 0
    assert bank.writes.count((2, [30])) >= 33


async def test_a_spent_budget_ends_in_the_fallback_survives_a_restart_and_returns_next_day(tmp_path):
    async with blank() as bank:
        site = own(tmp_path, bank, STORED, stored_writes_per_day=3, stored_interval_seconds=0)
        async with rig(site) as bench:
            for power_kw in range(1, 9):
                state = (await bench.cycle(("battery", "power_kw", power_kw)))["battery"]
            saved = bench.devices.saved()
        assert stored_writes(bank) == [1000, 2000, 3000, 0]
        assert (list(state.problems), state.usable) == (["write-budget"], set())
        async with rig(site, saved=saved) as bench:
            assert (await bench.cycle(("battery", "power_kw", 9)))["battery"].stored_writes_today == 4
            assert bank.words[4] == 0
            assert not (await bench.cycle(("battery", "power_kw", 9), seconds=43200))["battery"].problems
    assert bank.words[4] == 9000


async def test_a_stored_limit_can_always_be_tightened(tmp_path):
    control = STORED | {"release": [constant(4, 10000, stored=True)]}
    async with blank() as bank, rig(own(tmp_path, bank, control, "pv", "limit_kw", stored_writes_per_day=1)) as bench:
        for limit_kw in (6, 8, 4, None, 2):
            await bench.cycle(("pv", "limit_kw", limit_kw))
    assert stored_writes(bank) == [6000, 4000, 2000]


async def test_a_number_that_is_not_finite_is_never_sent(tmp_path):
    async with blank() as bank, rig(own(tmp_path, bank, MODES)) as bench:
        with pytest.raises(ValueError, match="not a finite number"):
            await bench.cycle(("battery", "power_kw", float("nan")))
