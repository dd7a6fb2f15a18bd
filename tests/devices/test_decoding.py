"""Register values worked out by hand, read through a server that shares no code with the product."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ems.devices.blocks import Block, Group, plan
from ems.devices.readings import Counter
from ems.devices.registers import Register
from tests.devices.rig import Bank, modbus, rig, site_of


async def read(folder, role, profile, words, **keys):
    async with Bank(words) as bank:
        profiles = {"own.yaml": profile} if isinstance(profile, dict) else {}
        site = site_of(
            folder, profiles=profiles, **{role: modbus("own.yaml" if profiles else profile, bank.port, **keys)}
        )
        async with rig(site) as bench:
            return (await bench.cycle())[role]


def values(state):
    return {name: reading.value for name, reading in state.readings.items()}


# 2500.0 is 0x451C4000 as a float32.
@pytest.mark.parametrize(
    ("orders", "words"),
    [
        ({}, [0x451C, 0x4000]),
        ({"word_order": "low-first"}, [0x4000, 0x451C]),
        ({"byte_order": "low-first"}, [0x1C45, 0x0040]),
        ({"word_order": "low-first", "byte_order": "low-first"}, [0x0040, 0x1C45]),
    ],
)
async def test_word_and_byte_order_hold_for_reads_and_writes(tmp_path, orders, words):
    watts = {"type": "float32", "scale": 0.001}
    profile = orders | {
        # One point overrides the device's order: 0x00001388 is 5000.
        "points": {
            "power_kw": {"address": 0, **watts},
            "soc": {
                "address": 2,
                "type": "uint32",
                "scale": 1e-4,
                "word_order": "high-first",
                "byte_order": "high-first",
            },
        },
        "controls": {
            "power_kw": {
                "set": [{"address": 4, "value": "command", **watts}],
                "release": [{"address": 4, "type": "float32", "value": 0}],
            }
        },
    }
    bank = Bank(enumerate([*words, 0, 0x1388, 0, 0]))
    async with bank, rig(site_of(tmp_path, profiles={"p.yaml": profile}, battery=modbus("p.yaml", bank.port))) as bench:
        state = (await bench.cycle(("battery", "power_kw", 2.5)))["battery"]
    assert values(state) == {"power_kw": 2.5, "soc": 0.5}
    assert bank.writes == [(4, words)]


async def test_eastron(tmp_path):
    words = dict.fromkeys(range(76), 0) | {0: 0x4366, 6: 0x4148, 52: 0xC57A, 70: 0x4248, 72: 0x4600, 73: 0x2000}
    found = values(await read(tmp_path, "grid", "eastron-sdm630", words))
    expected = {"voltage_v": 230, "current_l1_a": 12.5, "power_kw": -4, "frequency_hz": 50, "import_kwh": 8200}
    assert {name: found[name] for name in expected} == expected


async def test_a_reversed_meter_is_turned_round_only_when_declared(tmp_path):
    words = dict.fromkeys(range(76), 0) | {52: 0xC57A, 72: 0x4600, 73: 0x2000}
    state = await read(tmp_path, "grid", "eastron-sdm630", words, invert=True)
    assert (state.get("power_kw"), state.get("export_kwh"), state.get("import_kwh")) == (4, 8200, 0)


GENCOMM = {
    772: 1,
    1027: 75,
    1028: 0,
    1029: 0,
    1030: 1500,
    1031: 499,
    1408: 3,
    1536: 0,
    1537: 0x2EE0,
    1798: 1,
    1799: 0x1940,
}


async def test_gencomm(tmp_path):
    expected = {
        "locked": 0,
        "fuel_level": 0.75,
        "rpm": 1500,
        "frequency_hz": 49.9,
        "running": 1,
        "power_kw": 12,
        "run_hours": 20,
    }
    assert values(await read(tmp_path, "generator", "dse-gencomm", GENCOMM)) == pytest.approx(expected)


async def test_gencomm_with_sentinels_and_a_page_that_the_model_lacks(tmp_path):
    words = GENCOMM | {1027: 0xFFFB, 1408: 15, 1536: 0x7FFF, 1537: 0xFFF8}
    del words[1798], words[1029]
    state = await read(tmp_path, "generator", "dse-gencomm", words)
    assert values(state) == pytest.approx({"locked": 0, "rpm": 1500, "frequency_hz": 49.9, "running": 1})


async def test_victron_steers_the_battery_through_the_volatile_grid_target(tmp_path):
    # The grid gives 1000 + 700 - 200 W while the battery charges with 500 W, so the rest of the site takes 1000 W.
    words = {820: 1000, 821: 700, 822: 0xFF38, 842: 500, 843: 64, 2716: 0, 2717: 0}
    async with Bank(words) as bank:
        device = modbus("victron-gx", bank.port, 100)
        async with rig(site_of(tmp_path, grid=device, battery=device)) as bench:
            seen = await bench.cycle(("battery", "power_kw", 3))
            await bench.cycle(("battery", "power_kw", None))
    assert values(seen["grid"]) == {"power_kw": 1.5}
    assert values(seen["battery"]) == {"power_kw": -0.5, "soc": 0.64}
    assert bank.writes == [(2716, [0xFFFF, 0xF830]), (2716, [0, 0])]  # -2000 W, then released


async def test_victron_serves_a_lost_charge_level_as_zero(tmp_path):
    async with Bank(dict.fromkeys((820, 821, 822, 842, 843, 2716, 2717), 0)) as bank:
        site = site_of(tmp_path, battery=modbus("victron-gx", bank.port, 100))
        async with rig(site) as bench:
            assert values((await bench.cycle())["battery"]) == {"power_kw": 0}


async def test_a_vendor_sentinel_is_unavailable_and_not_an_error(tmp_path):
    points = {
        "power_kw": {"address": 0, "type": "int16", "invalid": [0x8000]},
        "voltage_v": {"address": 1, "scale": 0.1},
    }
    state = await read(tmp_path, "pv", {"invalid": {"uint16": [0xFFFF]}, "points": points}, {0: 0x8000, 1: 0xFFFF})
    assert (state.online, state.readings, state.problems, state.errors) == (True, {}, {}, 0)


@pytest.mark.parametrize(("kind", "word"), [("uint16", 0xFF38), ("int16", 0xF060)])  # 65336 W, and -4000 W of PV
async def test_an_implausible_power_is_flagged_and_never_flipped(tmp_path, kind, word):
    state = await read(
        tmp_path, "pv", {"points": {"power_kw": {"address": 0, "type": kind, "scale": 0.001}}}, {0: word}
    )
    assert state.get("power_kw") is None
    assert "sign" in state.problems["implausible"]


async def test_masks_and_offsets(tmp_path):
    points = {
        "power_kw": {"address": 0, "scale": 0.1, "offset": -100},
        "running": {"address": 1, "mask": 4},
        "locked": {"address": 1, "mask": 3, "none_of": [2]},
    }
    state = await read(tmp_path, "generator", {"points": points}, {0: 1050, 1: 0b1110})
    assert values(state) == {"power_kw": 5, "running": 1, "locked": 0}


@pytest.mark.parametrize(
    ("totals", "booked"),
    [
        ([8200.0, 0, 8200.1], 0.1),
        ([8200.0, 0, 0, 0, 0, 8200.1], 0.1),
        ([8200.0, 0, 0.1, 0.2, 0.3], 0.3),
        ([8200.0, 9000.0, 8200.1], 0.1),
        ([8200.0, 8199.9, 8200.0], 0),
    ],
)
async def test_a_counter_survives_glitches_and_resets(tmp_path, totals, booked):
    profile = {"points": {"power_kw": {"address": 0}, "import_kwh": {"address": 1, "type": "uint32", "scale": 0.1}}}
    bank = Bank({0: 0, 1: 0, 2: 0})
    async with bank, rig(site_of(tmp_path, profiles={"p.yaml": profile}, grid=modbus("p.yaml", bank.port))) as bench:
        for total in totals:
            bank.words[1], bank.words[2] = divmod(round(total * 10), 0x10000)
            state = (await bench.cycle(seconds=60))["grid"]
    assert state.get("import_kwh") == pytest.approx(8200 + booked)


@given(st.lists(st.floats(0, 5), max_size=40))
def test_a_counter_never_books_less_than_nothing_or_more_than_its_power_allows(readings):
    counter, total = Counter(max_kw=60, kwh=0, at_s=0), 0
    for minute, kwh in enumerate(readings, 1):
        assert total <= (total := counter.update(kwh, 60 * minute)) <= 1.102 * minute


@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]),
    st.booleans(),
    st.booleans(),
    st.integers(-(2**20), 2**20),
)
def test_what_is_encoded_decodes_alone_and_in_a_block(kind, words_swapped, bytes_swapped, number):
    register = Register(7, kind, "holding", words_swapped, bytes_swapped)
    held = register.nearest(number)
    words = register.encode(held)
    assert register.decode(words) == held
    assert Block([Group((Register(6), register))]).decode([1, *words])[register] == held


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30)), max_size=30), st.integers(0, 50))
def test_blocks_keep_within_the_size_and_keep_each_value_with_its_scale_factor(places, max_gap):
    groups = [Group((Register(address, "int32"), Register(address + distance))) for address, distance in places]
    blocks = plan(groups, 40, max_gap)
    assert all(block.count <= 40 for block in blocks)
    assert sorted(group for block in blocks for group in block.groups) == sorted(groups)
