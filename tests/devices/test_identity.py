"""Another unit at the same address."""

import asyncio
import json

import pytest

from ems.devices.review import review
from ems.errors import InputError
from tests.devices.rig import Bank, Machine, modbus, rig, site_of, sunspec, text
from tests.devices.test_sunspec import DER, INVERTER, TIMED_WATTS

COMMAND = ("battery", "power_kw", 2)


def battery(serial, capacity_kwh=20, maker="Acme", version="1"):
    common = text(2, maker) | text(18, "Cell") | text(42, version) | text(50, serial)
    return sunspec((1, 66, common), DER, (713, 7, {2: capacity_kwh, 4: 555, 7: 3, 8: -1}), TIMED_WATTS)[0]


async def restarted(folder, words, saved, accept=None, **keys):
    """What is doubted, and what is saved."""
    async with (
        Bank(words) as bank,
        rig(site_of(folder, battery=modbus("sunspec", bank.port, **keys)), saved=saved) as bench,
    ):
        await bench.cycle()
        doubts = bench.devices.doubts()
        assert accept is None or bench.devices.accept(accept)
        return doubts, json.loads(json.dumps(bench.devices.saved()))


async def test_a_replaced_unit_is_doubted_across_restarts_until_it_is_accepted(tmp_path):
    doubts, saved = await restarted(tmp_path, battery("A1"), {"battery": {"count": 3, "day": 20833}})
    assert not doubts and saved["battery"]["count"] == 3
    for same in (battery("A1", version="2"), battery("")):
        assert await restarted(tmp_path, same, saved) == ({}, saved)
    assert (await restarted(tmp_path, battery("A1", maker="Other"), saved))[0]
    assert not (await restarted(tmp_path, battery("B2"), saved, serial="B2"))[0]
    for accept in (None, "device_changed:battery"):
        doubts, saved = await restarted(tmp_path, battery("B2"), saved, accept)
        assert "is now Acme Cell B2, but was Acme Cell A1" in doubts["device_changed:battery"].cause
    assert not (await restarted(tmp_path, battery("B2"), saved))[0]


async def test_a_rating_far_from_the_files_is_doubted_until_it_is_accepted(tmp_path):
    assert not (await restarted(tmp_path, battery("A1", 23), None))[0]
    doubts, saved = await restarted(tmp_path, battery("A1", 5), None, "device_rating:battery")
    assert "states 5 kWh where the site file has 20" in doubts["device_rating:battery"].cause
    assert not (await restarted(tmp_path, battery("A1", 5), saved))[0]
    assert (await restarted(tmp_path, battery("A1", 80), saved))[0]


async def test_probe_warns_of_a_rating_without_failing(tmp_path, ems):
    async with Bank(battery("A1", 5)) as bank:
        site = site_of(tmp_path, battery=modbus("sunspec", bank.port), load=None)
        outcome = await asyncio.to_thread(ems, "probe", site.document.path)
    assert "Warning: battery states 5 kWh" in outcome.out and "Problem" not in outcome.out


@pytest.mark.parametrize("swap", ["before the start", "reconnecting", "behind a gateway"])
async def test_nothing_is_written_to_another_serial_number(tmp_path, swap):
    async with (
        Bank(battery("a1")) as bank,
        rig(site_of(tmp_path, battery=modbus("sunspec", bank.port, serial="A1"))) as bench,
    ):
        if swap != "before the start":
            await bench.cycle(COMMAND)
            assert bank.writes
        bank.words, bank.writes = battery("B2"), []
        if swap == "reconnecting":
            await bank.hang_up()
        for _ in range(15):
            state = (await bench.cycle(COMMAND))["battery"]
            bench.devices.leave("battery", "power_kw", None)
            await bench.devices.flush()
        assert not bank.writes and not state.readings
        assert "serial number B2, but the site file names A1" in state.problems["offline"]
        bank.words = battery("A1")
        assert not (await bench.cycle(COMMAND, seconds=20))["battery"].problems and bank.writes


async def test_a_meter_behind_an_inverter_has_its_own_serial_number(tmp_path):
    words, _ = sunspec((1, 66, text(50, "INV")), INVERTER, (1, 66, text(50, "007")), (203, 105, {18: 700, 22: 0}))
    async with Bank(words) as bank:
        devices = {"pv": modbus("sunspec", bank.port, serial="INV"), "grid": modbus("sunspec", bank.port, serial=7)}
        async with rig(site_of(tmp_path, **devices)) as bench:
            assert all(state.online for state in (await bench.cycle()).values())


NUMBERED = {
    "points": {"power_kw": {"address": 0}, "serial": {"address": 1, "type": "uint32"}},
    "controls": {"limit_kw": {"set": [{"address": 3, "value": "command"}], "release": [{"address": 3, "value": 99}]}},
}


@pytest.mark.parametrize(("serial", "writes"), [(65538, [(3, [4])]), (65539, [])])
async def test_a_profile_gives_a_serial_number_as_a_point(tmp_path, serial, writes):
    async with Bank({0: 5, 1: 1, 2: 2, 3: 99}) as bank:
        site = site_of(tmp_path, profiles={"p.yaml": NUMBERED}, pv=modbus("p.yaml", bank.port, serial=serial))
        async with rig(site) as bench:
            bench.devices.leave("pv", "limit_kw", 4)
            await bench.devices.flush()
    assert bank.writes == writes


async def test_the_simulator_serves_the_serial_number_of_the_site_file(tmp_path):
    devices = {"pv": modbus("p.yaml", serial=123456), "grid": modbus("sunspec", serial="M-1")}
    site = site_of(tmp_path, profiles={"p.yaml": NUMBERED}, **devices)
    async with rig(site, pv=Machine(power_kw=3), grid=Machine(power_kw=1)) as bench:
        assert [state.get("power_kw") for state in (await bench.cycle()).values()] == [1, 3]


def test_a_serial_number_that_cannot_be_checked_is_refused(tmp_path):
    with pytest.raises(InputError, match="no point `serial`"):
        review(site_of(tmp_path, grid=modbus("eastron-sdm630", serial="1")))
    with pytest.raises(InputError, match="only a Modbus device"):
        site_of(tmp_path, grid={"mqtt": {"power_kw": {"topic": "m"}}, "serial": "1"})
    with pytest.raises(InputError, match="in quotes"):
        site_of(tmp_path, grid=modbus("sunspec", serial=7e123))


def test_both_halves_of_a_hybrid_inverter_must_name_it(tmp_path):
    device = modbus("sunspec")
    with pytest.raises(InputError, match="give both the same serial"):
        review(site_of(tmp_path, pv=device | {"serial": "A1"}, battery=device))
