import asyncio
import json
import math
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ems.telemetry import history
from ems.telemetry.quantities import Ledger
from ems.telemetry.status import Alarm
from ems.telemetry.store import Event, Parcel, Store
from tests.servers import until
from tests.telemetry.support import T0, status_at, telemetry_in


async def publish(telemetry, seconds, **changes):
    for second in seconds:
        telemetry.publish(status_at(second, **changes))
    await telemetry.flush()


async def test_each_status_holds_until_the_next(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0], load_kw=10.0)
        await publish(telemetry, [45, 3600, 3630], load_kw=50.0)
        minutes, hours = await telemetry.steps(T0, 60, 62), await telemetry.steps(T0, 3600, 2)
    assert minutes.mean("load_kw")[:2].tolist() == [20.0, 50.0]
    assert minutes.known_s("load_kw")[59:].tolist() == [60, 30, 0]
    assert hours.total("load_kw") == pytest.approx((10 * 45 + 50 * 3585) / 3600)


async def test_a_status_that_is_booked_early_counts_once(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0])
        telemetry.hold_until(T0 + 3600, 3600)
        await telemetry.flush()
        assert (await telemetry.steps(T0, 3600, 1)).total("load_kw") == 30
        await publish(telemetry, [3600, 7200])
        assert (await telemetry.steps(T0, 3600, 2)).total("load_kw") == 60


async def test_roll_ups_agree_at_every_step(tmp_path):
    draw = random.Random(1)
    seconds = np.cumsum([0] + [draw.choice([0.5, 7, 61, 900, 3600]) for _ in range(150)]).tolist()
    loads = [draw.uniform(0, 100) for _ in seconds]
    async with telemetry_in(tmp_path) as telemetry:
        for second, load_kw in zip(seconds, loads, strict=True):
            telemetry.publish(status_at(second, load_kw=load_kw))
        for step_s in (60, 300, 900, 3600, 86_400):
            steps = await telemetry.steps(T0, step_s, 4 * 86_400 // step_s)
            assert steps.total("load_kw") == pytest.approx(np.dot(loads[:-1], np.diff(seconds)) / 3600)


async def test_the_unknown_is_not_zero(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0])
        await publish(telemetry, [30, 90], load_kw=None, pv_kw=None, buy_per_kwh=math.nan)
        await publish(telemetry, [120, 20_000, 20_001])
        past = await telemetry.past(T0, 60, 4)
        steps = await telemetry.steps(T0, 60, 2)
    np.testing.assert_equal(past.load_kw, [30, np.nan, np.nan, np.nan])
    np.testing.assert_equal(past.pv_kw, [10, np.nan, np.nan, np.nan])
    assert steps.total("grid_cost_per_h") == pytest.approx(15 * 0.3 * 30 / 3600)


async def test_a_clock_that_jumps_books_no_energy_for_the_jump(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0, 60], time_s=5.0, clock_plausible=False, alarms=(Alarm("meter", "Silent.", 5.0),))
        await publish(telemetry, [120], alarms=(Alarm("meter", "Silent.", 5.0),))
        assert [event.time_s for event in await telemetry.history.read(Store.open_alarms)] == [T0 + 120]
        await publish(telemetry, [180], time_s=T0 + 5400.0)
        await publish(telemetry, [240], time_s=T0 + 5460.0)
        assert (await telemetry.steps(T0, 86_400, 1)).total("load_kw") == pytest.approx(1.0)
        assert (await telemetry.steps(0, 86_400, 1)).total("load_kw") is None


@pytest.mark.parametrize(
    ("changes", "cost", "saving"),
    [
        ({}, 4.5, 1.5),
        ({"grid_kw": 40.0, "battery_kw": -30.0}, 12.0, -9.0),
        # Of 30 kW stored, only 20 could have been sold.
        ({"grid_kw": 0.0, "battery_kw": -30.0}, 0.0, -1.0),
        ({"grid_kw": 0.0, "battery_kw": -30.0, "sell_per_kwh": -0.1}, 0.0, 0.0),
        ({"grid_kw": -10.0, "battery_kw": 14.0}, -0.5, 1.7),
        ({"grid_kw": 0.0, "on_grid": False}, 0.0, None),
    ],
)
async def test_cost_and_saving_by_hand(tmp_path, changes, cost, saving):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0, 3600], **changes)
        steps = await telemetry.steps(T0, 3600, 1)
    assert (steps.total("grid_cost_per_h"), steps.total("saving_per_h")) == pytest.approx((cost, saving))


def test_minutes_never_hold_more_than_a_minute(tmp_path):
    site = telemetry_in(tmp_path).site

    @given(st.lists(st.integers(1, 7_000_000), min_size=1, max_size=20))
    def check(gaps_ms):
        ledger = Ledger(site)
        pieces = [piece for ms in np.cumsum([0, *gaps_ms]) for piece in ledger.add(status_at(ms / 1000))]
        pieces += [ledger.open] if ledger.open else []
        assert all(piece.sums[1, 0] < 60.001 for piece in pieces)
        assert sum(piece.minutes * piece.sums[1, 0] for piece in pieces) == pytest.approx(sum(gaps_ms) / 1000, abs=1e-4)

    check()


async def test_a_restart_with_another_plant_continues_the_history(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0, 20])
    async with telemetry_in(tmp_path, wind=[{"name": 'Roof"; --', "rated_kw": 5}]) as telemetry:
        await publish(telemetry, [30, 50, 70], load_kw=60.0)
        assert (await telemetry.past(T0, 60, 1)).load_kw[0] == pytest.approx((30 * 20 + 60 * 30) / 50)


async def test_alarms_have_a_cause_a_time_and_an_end_across_restarts(tmp_path):
    latched, passing = Alarm("start", "No start.", T0, "critical", True), Alarm("meter", "Silent.", T0 + 1)
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [1, 2], alarms=(latched, passing))
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [9], alarms=(latched,))
        assert await telemetry.history.read(lambda store: store.events(9)) == [
            Event(T0 + 1, "warning", "meter", "Silent.", T0 + 9),
            Event(T0, "critical", "start", "No start.", None),
        ]


def test_the_size_bound_discards_the_oldest_points_and_counts_them(tmp_path):
    draw = random.Random(2)
    with closing(Store(tmp_path / "history.sqlite", ["load_kw"], 1_000_000)) as store:
        for number in range(3000):
            store.write([Parcel.of([f"{number} {draw.randbytes(500).hex()}"])])
        _, lines = store.oldest_unsent(10_000)
        assert [int(line.split()[0]) for line in lines] == list(range(store.dropped, 3000))
        assert 500 < store.unsent == len(lines) < 2000
    assert (tmp_path / "history.sqlite").stat().st_size < 1_020_000


async def test_the_size_bound_keeps_roll_ups_longest(tmp_path):
    async with telemetry_in(tmp_path, history={"max_mb": 1}) as telemetry:
        await publish(telemetry, range(0, 10 * 86_400 + 1, 3600))
        assert (await telemetry.steps(T0, 3600, 240)).total("load_kw") == pytest.approx(30 * 240)
        minutes = (await telemetry.steps(T0, 60, 14_400)).known_s("load_kw")
    assert (minutes[0], minutes[-1]) == (0, 60)


@pytest.mark.parametrize("damage", ["header", "middle", "truncated"])
async def test_a_damaged_file_is_set_aside_and_recording_goes_on(tmp_path, damage):
    path = tmp_path / "state" / "history.sqlite"
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, range(0, 86_401, 3600))
    data = bytearray(path.read_bytes())
    start = {"header": 0, "middle": len(data) // 2048 * 1024, "truncated": len(data) - 8192}[damage]
    data[start : start + 8192] = b"" if damage == "truncated" else b"\xff" * 8192
    path.write_bytes(data)
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [90_000, 90_060])
        minutes = (await telemetry.steps(T0, 60, 1501)).known_s("load_kw")
        assert "damaged" in telemetry.problems()["history_damaged"]
    assert minutes[1500] == 60
    assert path.with_name("history.damaged.sqlite").exists()
    if damage != "header":
        assert np.count_nonzero(minutes) > 1300


async def test_a_full_disk_loses_nothing_once_there_is_room_again(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_RETRY_S", 0.01)
    async with telemetry_in(tmp_path) as telemetry:
        await telemetry.history.read(lambda store: store.db.execute("PRAGMA max_page_count = 1").fetchall())
        await publish(telemetry, range(0, 7201, 600))
        assert "disk is full" in telemetry.problems()["history"]
        await telemetry.history.read(lambda store: store.db.execute("PRAGMA max_page_count = 99999").fetchall())
        await until(lambda: not telemetry.problems())
        assert (await telemetry.steps(T0, 3600, 2)).total("load_kw") == pytest.approx(60)


async def test_an_unusable_folder_is_an_alarm_and_memory_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_WAITING", 10)
    (tmp_path / "state").write_text("a file in the folder's place")
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, range(0, 6001, 60))
        assert set(telemetry.problems()) == {"history", "history_lost"}
        assert np.isnan((await telemetry.past(T0, 60, 3)).load_kw).all()
        (tmp_path / "state").unlink()
        assert (await telemetry.steps(T0, 60, 100)).known_s("load_kw").tolist() == [0] * 90 + [60] * 10


async def test_a_newer_format_is_left_untouched(tmp_path):
    path = tmp_path / "state" / "history.sqlite"
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    async with telemetry_in(tmp_path) as telemetry:
        await publish(telemetry, [0, 60])
        assert "newer release" in telemetry.problems()["history"]
    assert path.read_bytes() == before


async def test_a_reader_that_gives_up_does_not_double_a_write(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        for turns in range(6):
            telemetry.publish(status_at(60 * turns))
            reading = asyncio.create_task(telemetry.steps(T0, 60, 1))
            for _ in range(turns):
                await asyncio.sleep(0)
            reading.cancel()
        assert (await telemetry.steps(T0, 60, 5)).known_s("load_kw").tolist() == [60] * 5


async def small_history(folder):
    async with telemetry_in(folder) as telemetry:
        await publish(telemetry, [0, 60], alarms=(Alarm("meter", "The meter is silent.", T0),))
        await publish(telemetry, [120, 180], alarms=(Alarm("start", "No start.", T0 + 120),))
        telemetry.history.add(Parcel.of(["site load_kw=1"]))
    return folder / "state" / "history.sqlite"


@pytest.mark.parametrize(
    ("sound", "damaged", "texts"),
    [
        (b"CREATE TABLE events", b"CREATE TABL\xff events", []),
        (b"meter is silent", b"meter is s\xfflent", ["No start.", "The meter is s\ufffdlent."]),
        (b"ended_s REAL", b"endxd_s REAL", ["No start.", "The meter is silent."]),
    ],
)
async def test_one_damaged_byte_is_mended_with_an_alarm(tmp_path, sound, damaged, texts):
    path = await small_history(tmp_path)
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    for alarms in ({"history_damaged"}, set()):
        async with telemetry_in(tmp_path) as telemetry:
            assert [event.text for event in await telemetry.history.read(lambda store: store.events(9))] == texts
            assert (await telemetry.steps(T0, 60, 3)).known_s("load_kw").tolist() == [60] * 3
            assert set(telemetry.problems()) == alarms


async def test_whichever_byte_is_damaged_recording_goes_on_or_an_alarm_says_why(tmp_path):
    path, draw = await small_history(tmp_path), random.Random(3)
    sound = path.read_bytes()
    for place in draw.sample([place for place, byte in enumerate(sound) if byte], 150):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ draw.choice([1, 2, 0x80, 0xFF])]) + sound[place + 1 :])
        async with telemetry_in(tmp_path) as telemetry:
            await publish(telemetry, [600, 660, 720])
            if "history" in telemetry.problems():
                assert place < 100, telemetry.problems()  # the header may say that the file is not ours to write
                continue
            await telemetry.history.oldest_unsent(10)
            json.dumps(await telemetry.history.read(lambda store: store.events(9)), allow_nan=False)
            assert (await telemetry.steps(T0, 60, 12)).known_s("load_kw")[-1] == 60
            assert set(telemetry.problems()) <= {"history_damaged", "influxdb_lost"}


async def test_an_error_that_a_new_file_does_not_cure_costs_one_copy(tmp_path):
    async with telemetry_in(tmp_path) as telemetry:
        stores = set()
        for _ in range(5):
            with pytest.raises(history.Unavailable):
                await telemetry.history.read(lambda store: stores.add(store) or 1 / 0)
        assert len(stores) == 2 and "history" in telemetry.problems()
