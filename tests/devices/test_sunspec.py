"""SunSpec units built by hand from the offsets in the specification."""

import pytest

from tests.devices.rig import Bank, modbus, rig, site_of, sunspec

COMMON = (1, 66, {})
INVERTER = (103, 50, {10: 2301, 13: -1, 14: 4200, 15: -1, 38: 4})
DER = (701, 153, {4: 3, 10: -1500, 116: 0})
CAPACITY = (702, 50, {26: 800, 45: 1})  # 8 kW
CHARGE = (713, 7, {4: 555, 8: -1})
NO_SIGNED = {24: 0x8000, 25: 0, 26: 0x8000, 27: 0, 28: 0x8000, 29: 0x8000, 54: 0x8000, 55: 0x8000, 56: 0x8000}
TIMED_WATTS = (704, 65, NO_SIGNED | dict.fromkeys((22, 23, 24, 25, 26, 27, 30, 31, 32), 0) | {55: 1})


async def drive(folder, role, models, *cycles, hook=None, **keys):
    """The last state, and the writes as (model, offset, words)."""
    words, starts = sunspec(*models)
    async with Bank(words, hook) as bank, rig(site_of(folder, **{role: modbus("sunspec", bank.port, **keys)})) as bench:
        for command in cycles or [None]:
            state = (await bench.cycle(*([(role, *command)] if command else [])))[role]
    model_at = lambda address: max((start, model) for model, start in starts.items() if start <= address)  # noqa: E731
    return state, [(model_at(address)[1], address - model_at(address)[0], words) for address, words in bank.writes]


@pytest.mark.parametrize("model", [201, 202, 203, 204])
async def test_whole_number_meters(tmp_path, model):
    points = {3: -125, 6: -1, 18: -200, 22: 1, 38: 0, 39: 0, 46: 0x007D, 47: 0x1F40, 54: 0}
    state, _ = await drive(tmp_path, "grid", [COMMON, (model, 105, points)])
    assert [state.get(name) for name in ("power_kw", "current_l1_a", "import_kwh", "export_kwh")] == [
        -2,
        12.5,
        8200,
        None,
    ]


@pytest.mark.parametrize(
    ("role", "model", "length", "offset"),
    [("grid", 211, 124, 28), ("grid", 214, 124, 28), ("pv", 111, 60, 22), ("pv", 113, 60, 22)],
)
async def test_float_models(tmp_path, role, model, length, offset):
    state, _ = await drive(tmp_path, role, [COMMON, (model, length, {offset: 0x451C, offset + 1: 0x4000})])
    assert (state.get("power_kw"), state.get("frequency_hz")) == (2.5, None)


async def test_the_second_meter_behind_an_inverter(tmp_path):
    models = [COMMON, INVERTER, COMMON, (203, 105, {18: 1, 22: 0}), COMMON, (201, 105, {18: 2000, 22: 0})]
    state, _ = await drive(tmp_path, "grid", models, meter_number=2, invert=True)
    assert state.get("power_kw") == -2


@pytest.mark.parametrize("points", [{10: 0xFFFF, 14: 0x8000, 38: 2}, {13: 0x8000, 15: 0x8000, 38: 2}])
async def test_a_sleeping_inverter_has_no_power_rather_than_zero(tmp_path, points):
    state, _ = await drive(tmp_path, "pv", [COMMON, (103, 50, INVERTER[2] | points)])
    assert (state.get("power_kw"), state.get("voltage_v"), state.get("asleep")) == (None, None, 1)
    assert state.online
    assert not state.problems


async def test_a_scale_factor_that_moves_between_requests_never_meets_the_wrong_value(tmp_path):
    words, starts = sunspec(COMMON, DER, CHARGE, TIMED_WATTS)
    value, exponent = starts[701] + 10, starts[701] + 116

    def move(*_):
        bank.words[value], bank.words[exponent] = (4300, 0xFFFE) if bank.words[value] == 4200 else (4200, 0xFFFF)

    async with Bank(words, move) as bank, rig(site_of(tmp_path, battery=modbus("sunspec", bank.port))) as bench:
        seen = set()
        for _ in range(6):
            seen.add(round(1000 * (await bench.cycle())["battery"].get("power_kw")))
            if len(seen) == 1:
                move()
    assert seen <= {420, 43}
    assert all(count <= 125 for _, _, count in bank.reads)


@pytest.mark.parametrize("base", [40000, 0, 50000])
async def test_discovery_skips_the_unknown_splits_no_point_and_needs_no_end_marker(tmp_path, base):
    short_inverter = (103, 16, INVERTER[2])
    words, starts = sunspec(COMMON, (64999, 9, {}), short_inverter, (203, 105, {18: 700, 22: 0}), base=base, end=False)
    second_halves = {starts[203] + offset for offset in (*range(39, 54, 2), 106)}

    def whole_points(unit, function, address, count):
        return 2 if {address, address + count} & second_halves else None

    async with Bank(words, whole_points) as bank:
        device = modbus("sunspec", bank.port)
        async with rig(site_of(tmp_path, pv=device, grid=device)) as bench:
            seen = await bench.cycle()
    assert (seen["pv"].get("power_kw"), seen["grid"].get("power_kw")) == pytest.approx((0.42, 0.7))


@pytest.mark.parametrize("reconnects", [True, False])
async def test_moved_models_are_found_again(tmp_path, reconnects):
    words, _ = sunspec(COMMON, INVERTER)
    async with Bank(words) as bank, rig(site_of(tmp_path, pv=modbus("sunspec", bank.port))) as bench:
        await bench.cycle()
        bank.words = sunspec(COMMON, (64999, 50, {14: 9, 15: 0}), (103, 50, {14: 3000, 15: 0}))[0]
        if reconnects:
            await bank.hang_up()
        powers = [(await bench.cycle())["pv"].get("power_kw") for _ in range(3)]
    assert powers[-1] == 3
    assert 0.009 not in [round(power, 3) for power in powers]


async def test_an_inverter_found_asleep_is_curtailed_once_it_wakes(tmp_path):
    words, starts = sunspec(COMMON, (103, 50, {14: 0x8000, 15: 0x8000}), (123, 24, {23: 0x8000}))
    async with Bank(words) as bank, rig(site_of(tmp_path, pv=modbus("sunspec", bank.port))) as bench:
        assert not (await bench.cycle())["pv"].controls
        bank.words |= {starts[103] + 14: 900, starts[103] + 15: 0, starts[123] + 23: 0}
        state = (await bench.cycle(seconds=60))["pv"]
    assert (state.get("power_kw"), state.usable, state.timed) == (pytest.approx(0.9), {"limit_kw"}, set())


async def test_model_704_gets_fallback_and_timer_before_it_is_enabled(tmp_path):
    state, writes = await drive(
        tmp_path, "battery", [COMMON, DER, CHARGE, TIMED_WATTS], ("power_kw", -5, 1), ("power_kw", None)
    )
    assert (state.get("power_kw"), state.get("soc")) == pytest.approx((-1.5, 0.555))
    assert writes == [
        (704, 26, [0, 100]),
        (704, 30, [1, 0, 30]),
        (704, 23, [1, 0xFFFF, 0xFE0C]),
        (704, 22, [1]),
        (704, 22, [0]),
        (704, 30, [0]),
    ]


async def test_model_704_in_percent_of_the_devices_own_rating(tmp_path, caplog):
    percent = (704, 65, NO_SIGNED | {22: 0, 23: 1, 28: 0, 56: -1})
    state, writes = await drive(
        tmp_path, "battery", [COMMON, DER, CAPACITY, CHARGE, percent], ("power_kw", 2), invert_command=True
    )
    assert writes == [(704, 23, [0]), (704, 28, [0x10000 - 250]), (704, 22, [1])]
    assert not state.timed
    assert "battery offers no reversion timer" in caplog.text


async def test_curtailment_by_704_and_by_123(tmp_path):
    limits = (704, 65, NO_SIGNED | dict.fromkeys(range(14, 20), 0) | {54: -1})
    _, writes = await drive(tmp_path, "pv", [COMMON, DER, CAPACITY, limits], ("limit_kw", 3, 2))
    assert writes == [(704, 16, [250, 1, 0, 30]), (704, 15, [375]), (704, 14, [1])]
    older = [COMMON, INVERTER, (121, 30, {2: 8000, 22: 0}), (123, 24, {5: 100, 7: 0, 9: 0, 23: 0})]
    _, writes = await drive(tmp_path, "pv", older, ("limit_kw", 3, 2), ("limit_kw", 99, 2), ("limit_kw", None))
    assert writes == [(123, 7, [30]), (123, 5, [37]), (123, 9, [1]), (123, 5, [100]), (123, 9, [1]), (123, 9, [0])]


async def test_model_124_defines_both_rates_in_every_mode(tmp_path):
    storage = (124, 24, {2: 5000, 5: 0, 8: 400, 12: 10000, 13: 10000, 15: 0, 17: 0, 18: 0, 22: -1, 25: -2})
    state, writes = await drive(
        tmp_path, "battery", [COMMON, INVERTER, storage], ("power_kw", -3), ("power_kw", 0), ("power_kw", None)
    )
    assert state.get("soc") == pytest.approx(0.4)
    charge = [(15, [30]), (17, [1]), (12, [0x10000 - 6000, 6000]), (5, [3])]
    assert [write[1:] for write in writes] == [*charge, (12, [0, 0]), (5, [3]), (5, [0]), (12, [10000, 10000])]


BANK = (802, 62, {11: 80, 56: 0, 17: 0, 22: 3, 34: 4000, 59: -1, 45: 10, 46: 20, 62: 0, 47: -300, 63: 0})


async def test_live_limits_come_from_the_bank(tmp_path):
    state, _ = await drive(tmp_path, "battery", [COMMON, DER, BANK])
    assert [state.get(name) for name in ("soc", "charge_limit_kw", "discharge_limit_kw")] == pytest.approx([0.8, 4, 8])


async def test_a_hybrid_inverters_power_is_split(tmp_path):
    async with Bank(sunspec(COMMON, INVERTER, BANK)[0]) as bank:
        device = modbus("sunspec", bank.port)
        async with rig(site_of(tmp_path, pv=device, battery=device)) as bench:
            seen = await bench.cycle()
    assert (seen["pv"].get("power_kw"), seen["battery"].get("power_kw")) == pytest.approx((0.72, -0.3))


async def test_a_hybrid_inverters_ac_controls_are_not_taken_for_its_parts(tmp_path):
    limits = (704, 65, TIMED_WATTS[2] | dict.fromkeys(range(14, 20), 0) | {54: -1})
    words, starts = sunspec(COMMON, INVERTER, CAPACITY, limits, BANK)
    async with Bank(words) as bank:
        device, percent = modbus("sunspec", bank.port), []
        async with rig(site_of(tmp_path, pv=device, battery=device)) as bench:
            for limit_kw, bank_w in ((4.3, -300), (4.3, 1700), (1, -2000), (10, -2000)):
                bank.words[starts[802] + 47] = bank_w & 0xFFFF
                seen = await bench.cycle(("pv", "limit_kw", limit_kw), ("battery", "power_kw", -2))
                percent.append(bank.words[starts[704] + 15] / 10)
    assert percent == [50, 75, 0, 100]  # of 8 kW
    assert (seen["battery"].controls, bank.words[starts[704] + 22]) == (set(), 0)


async def test_a_unit_in_local_mode_is_never_written_to(tmp_path):
    models = [COMMON, DER, CHARGE, TIMED_WATTS, (715, 7, {2: 1})]
    state, writes = await drive(tmp_path, "battery", models, ("power_kw", 2), ("power_kw", None))
    assert (state.locked, state.usable, writes) == (True, set(), [])


async def test_the_controllers_heartbeat_counts_up(tmp_path):
    models = [COMMON, DER, CHARGE, TIMED_WATTS, (715, 7, {2: 0, 5: 0, 6: 0})]
    _, writes = await drive(tmp_path, "battery", models, *[("power_kw", 2)] * 3)
    assert [words for model, _, words in writes if model == 715] == [[0, 1], [0, 2], [0, 3]]
    assert writes.count((704, 22, [1])) == 1


async def test_a_unit_that_takes_only_function_6(tmp_path):
    def refuse_16(unit, function, address, words):
        return 1 if function == 16 else None

    state, writes = await drive(
        tmp_path, "battery", [COMMON, DER, CHARGE, TIMED_WATTS], *[("power_kw", 2)] * 5, hook=refuse_16
    )
    assert writes[-3:] == [(704, 24, [0]), (704, 25, [200]), (704, 22, [1])]
    assert not state.problems


async def test_the_wrong_kind_of_unit_is_named(tmp_path):
    state, _ = await drive(tmp_path, "grid", [COMMON, INVERTER])
    assert "no SunSpec model for its role, grid; its models are 1, 103" in state.problems["offline"]
