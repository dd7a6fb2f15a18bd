"""What real inverters insist on, against their recorded register images where there are any."""

import json
import random

import pytest
from pytest import approx

from tests.devices.rig import Bank, modbus, rig, site_of, sunspec, text
from tests.devices.test_sunspec import CAPACITY, COMMON, DER, INVERTER, NO_SIGNED, drive

SMA = (1, 66, text(2, "SMA Solar Technology AG"))
LIMITS = [("limit_kw", 4, 2), ("limit_kw", 2, 2), *[("limit_kw", 2, 2)] * 30, ("limit_kw", None, 2)]


def image(shared, name):
    words = json.loads((shared / f"data/devices/sunspec/{name}.json").read_text())
    return {int(address): word for address, word in words.items()}


def limits_123(enabled):
    return [INVERTER, (121, 30, {2: 8000, 22: 0}), (123, 24, {5: 100, 7: 0, 9: enabled, 23: 0})]


@pytest.mark.parametrize("name", ["sma-sunny-boy-3.6-day", "sma-sunny-boy-3.6-night", "sma-50kw"])
async def test_a_recorded_sma_inverter_is_written_nothing_but_its_percentage(tmp_path, shared, name):
    words = image(shared, name)
    model = next(address for address in words if (words[address], words.get(address + 1)) == (123, 24))
    async with Bank(words) as bank, rig(site_of(tmp_path, pv=modbus("sunspec", bank.port))) as bench:
        for command in LIMITS:
            await bench.cycle(("pv", *command))
        assert bank.words[model + 5] == 10_000
        bench.devices.leave("pv", "limit_kw", 0)
        await bench.devices.flush()
    assert {(address - model, len(words)) for address, words in bank.writes} == {(5, 1)}
    assert (bank.words[model + 5], bank.words[model + 9]) == (0, 1)


async def test_sma_is_spared_in_model_704_too_and_other_makers_get_their_enable(tmp_path):
    limits = [DER, CAPACITY, (704, 65, NO_SIGNED | dict.fromkeys(range(14, 20), 0) | {14: 1, 54: -1})]
    state, writes = await drive(tmp_path, "pv", [SMA, *limits], *LIMITS)
    assert ({offset for _, offset, _ in writes}, writes[-1][2], state.problems) == ({15}, [1000], {})
    _, writes = await drive(tmp_path, "pv", [(1, 66, text(2, "Smart Power")), *limits_123(1)], *LIMITS[:2])
    assert writes.count((123, 9, [1])) == 2


async def test_an_sma_limit_that_is_switched_off_is_reported_and_not_counted_on(tmp_path):
    words, starts = sunspec(SMA, *limits_123(0))
    async with Bank(words) as bank, rig(site_of(tmp_path, pv=modbus("sunspec", bank.port))) as bench:
        for _ in range(2):
            state = (await bench.cycle(("pv", "limit_kw", 4)))["pv"]
        assert "WMaxLim_Ena is 0" in state.problems["unsupported"] and not state.usable
        bank.words[starts[123] + 9] = 1
        state = (await bench.cycle())["pv"]
    assert (state.problems, state.usable) == ({}, {"limit_kw"})


@pytest.mark.parametrize("single", [False, True])
async def test_model_124s_limits_never_cross_even_within_a_request(tmp_path, single):
    storage = (124, 24, {2: 5000, 5: 0, 8: 400, 12: 10000, 13: 10000, 15: 0, 17: 0, 18: 0, 22: -1, 25: -2})
    words, starts = sunspec(COMMON, INVERTER, storage)
    mode, out, into = (starts[124] + offset for offset in (5, 12, 13))
    crossings, chance = [], random.Random(1)

    def signed(word):
        return word - 0x10000 * (word >= 0x8000)

    def as_a_gen24(unit, function, address, written):
        if function == 16 and single:
            return 1
        held = dict(bank.words)
        for place, word in enumerate(written if function != 3 else (), address):
            held[place] = word
            if held[mode] == 3 and -signed(held[into]) > signed(held[out]):
                crossings.append((address, written))
                return 3
        return None

    async with Bank(words, as_a_gen24) as bank, rig(site_of(tmp_path, battery=modbus("sunspec", bank.port))) as bench:
        for power_kw in (3, 2, *(chance.choice([None, 0, *range(-5, 6)]) for _ in range(60))):
            if chance.random() < 0.2:
                bench.devices.resend("battery")
            await bench.cycle(("battery", "power_kw", power_kw))
            assert not crossings
            if power_kw is not None:
                assert (signed(bank.words[out]), signed(bank.words[into])) == (2000 * power_kw, -2000 * power_kw)


async def test_an_sma_inverter_without_power_state_or_frequency_is_asleep_until_it_wakes(tmp_path, shared):
    night, day = (image(shared, f"sma-sunny-boy-3.6-{time}") for time in ("night", "day"))
    async with Bank(night) as bank, rig(site_of(tmp_path, pv=modbus("sunspec", bank.port))) as bench:
        seen = []
        for bank.words in (night, day, night):
            state = (await bench.cycle())["pv"]
            seen.append((state.get("asleep"), state.get("power_kw")))
    assert seen == [(1, None), (0, approx(3.68)), (1, None)]


@pytest.mark.parametrize(("role", "points"), [("pv", {14: 900}), ("pv", {16: 5000}), ("battery", {})])
async def test_a_unit_that_only_lacks_its_state_is_not_asleep(tmp_path, role, points):
    state, _ = await drive(
        tmp_path, role, [COMMON, (103, 50, {14: 0x8000, 15: 0, 17: -2} | points), (713, 7, {4: 5, 8: 0})]
    )
    assert state.get("asleep") is None
