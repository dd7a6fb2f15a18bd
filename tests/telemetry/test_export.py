import asyncio
import csv
import io
import json

import pytest

from tests.telemetry.support import PLANT, status_at, telemetry_in

SPOT = {"grid": PLANT["grid"] | {"buy": {"series": {"column": "spot", "file": "absent.csv"}, "add_per_kwh": 0.1}}}


def record(folder, statuses, **sections):
    async def run():
        async with telemetry_in(folder, **sections) as telemetry:
            for status in statuses:
                telemetry.publish(status)

    asyncio.run(run())
    return folder / "site.yaml"


def hourly(hours, **changes):
    return [status_at(3600 * hour, **({"load_kw": 20.0 + hour % 24} | changes)) for hour in hours]


def table(outcome):
    assert outcome.code == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


def test_a_site_is_replayed_and_sized_on_its_own_history(tmp_path, ems):
    cost = {"capital_per_kw": 900, "life_years": 25}
    site = record(
        tmp_path,
        hourly(range(49), buy_spot_per_kwh=0.2),
        **SPOT,
        load={"profile": {"peak_kw": 5}},
        pv=[{"name": "roof", "rated_kw": 50, "cost": cost}],
        batteries=[],
        generators=[],
        sizing={"objectives": ["lec"], "vary": {"pv.roof.rated_kw": {"min": 0, "max": 100, "step": 10}}},
    )
    (tmp_path / "own").mkdir()
    copy = tmp_path / "own" / "site.yaml"
    report = json.loads(ems("export", site, "--out", tmp_path / "own.csv", "--site-out", copy, "--json").out)
    assert (report["steps"], report["step_minutes"], report["filled_steps"]) == (192, 15, 0)
    summary = json.loads(ems("simulate", copy, "--json").out)
    assert (summary["load_kwh"], summary["renewable_kwh"]) == pytest.approx((48 * 31.5, 48 * 10))
    assert summary["operating_cost"] == pytest.approx(48 * 21.5 * 0.3)
    sized = ems("size", copy, "--out", tmp_path / "sized", "--evaluations", 20, "--workers", 1)
    assert sized.code == 0, sized.err


def test_the_hour_that_a_clock_change_repeats_stays_distinct(tmp_path, ems):
    first_hour = 133 * 24  # 2024-10-26 00:00 UTC
    site = record(tmp_path, hourly(range(first_hour, first_hour + 72)), timezone="Europe/Berlin")
    rows = table(ems("export", site, "--from", "2024-10-27", "--to", "2024-10-27", "--step-minutes", 60))
    assert len(rows) == 25
    assert [row["timestamp"][11:] for row in rows[2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]


def test_gaps_are_estimated_and_marked_or_left_empty(tmp_path, ems):
    statuses = hourly(range(5)) + hourly([5], load_kw=None) + hourly(range(6, 31)) + hourly(range(40, 73))
    site = record(tmp_path, statuses)
    outcome = ems("export", site, "--step-minutes", 60)
    rows = table(outcome)
    assert [float(row["load_kw"]) for row in rows] == [20 + hour % 24 for hour in range(72)]
    assert [hour for hour, row in enumerate(rows) if row["filled"] == "1"] == [5, *range(30, 40)]
    assert "11 of 72 steps" in outcome.err
    assert table(ems("export", site, "--step-minutes", 60, "--keep-gaps"))[5]["load_kw"] == ""


def test_an_inverter_that_sleeps_at_night_is_no_gap(tmp_path, ems):
    day = [None] * 7 + [0.1, 10.0, 30.0, 10.0, 0.2] + [None] * 12
    site = record(tmp_path, [status_at(3600 * hour, pv_kw=day[hour % 24]) for hour in range(49)])
    rows = table(ems("export", site, "--step-minutes", 60))
    assert [float(row["pv_kw_per_kw"]) for row in rows] == pytest.approx([(kw or 0) / 50 for kw in day * 2])
    assert {row["filled"] for row in rows} == {"0"}


def test_standby_draw_is_no_output_and_a_series_own_file_is_kept(tmp_path, ems):
    (tmp_path / "meter.csv").write_text("mine")
    site = record(tmp_path, hourly(range(4), pv_kw=-0.1), load={"series": {"file": "meter.csv"}})
    assert {row["pv_kw_per_kw"] for row in table(ems("export", site))} == {"0"}
    assert ems("export", site, "--out", tmp_path / "meter.csv").code == 2
    assert (tmp_path / "meter.csv").read_text() == "mine"


def test_a_first_few_minutes_come_by_the_minute(tmp_path, ems):
    rows = table(ems("export", record(tmp_path, [status_at(second) for second in range(30, 200)])))
    assert [row["timestamp"][11:16] for row in rows] == ["00:00", "00:01", "00:02", "00:03"]
    assert (rows[0]["load_kw"], rows[0]["battery_kw"], rows[0]["generator_kw"]) == ("30", "5", "0")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--state-dir", "elsewhere"], "there is no history"),
        (["--state-dir", "."], "cannot be read"),
        (["--from", "2030-01-01"], "fewer than two steps"),
        (["--from", "yesterday"], "give a date"),
        (["--out", "site.yaml"], "would be overwritten"),
        (["--out", "state/history.sqlite"], "in use"),
        (["--site-out", "copy.yaml"], "Add --out"),
        ([], "most often of load_kw"),
    ],
)
def test_refusals(tmp_path, ems, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "history.sqlite").write_text("not a database" * 100)
    outcome = ems("export", record(tmp_path, hourly([0, 1, 2, 50, 51])), *words)
    assert outcome.code == 2
    assert message in outcome.err
