"""From a site's files to one period."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ems.errors import InputError
from ems.models import data_files
from ems.models.loading import load_columns, load_period
from ems.site import load_site
from ems.site.sources import SeriesSource
from tests.support import write_site

NEW_YEAR = datetime(2024, 1, 1, tzinfo=UTC)
ROOF = {"name": "roof", "rated_kw": 10}


def period_of(folder, columns=None, **keys):
    return load_period(load_site(write_site(folder, columns, **keys)))


def write(path, header, values, minutes=60, start=NEW_YEAR):
    rows = (f"{(start + timedelta(minutes=minutes * n)).isoformat()},{value}" for n, value in enumerate(values))
    path.write_text("\n".join([f"time,{header}", *rows]))
    return {"file": path.name}


def buying(series):
    return {"import_limit_kw": 100, "buy": {"series": series}}


@pytest.mark.parametrize("minutes", [1, 5, 7, 15, 45, 60])
def test_any_step_and_the_same_energy(tmp_path, minutes):
    period = period_of(tmp_path, {"load_kw": [6] * (1260 // minutes)}, step_minutes=minutes)
    assert period.step_h == minutes / 60
    assert period.load_kw.sum() * period.step_h == pytest.approx(6 * 21)


def test_hourly_pv_with_quarter_hourly_load_has_no_zeros_between_samples(tmp_path):
    pv = ROOF | {"series": write(tmp_path / "pv.csv", "pv", [0.2, 0.6])}
    period = period_of(tmp_path, {"load_kw": [1] * 8}, step_minutes=15, pv=[pv])
    assert period.output_per_kw["roof"].tolist() == [0.2] * 4 + [0.6] * 4


def test_prices_that_change_resolution_are_weighted_by_duration(tmp_path):
    rows = [(0, 60, 0.1), (60, 75, 0.2), (75, 90, -0.4), (90, 120, 0.5)]
    listed = [{"start": 1704067200 + a * 60, "end": 1704067200 + b * 60, "price": price} for a, b, price in rows]
    (tmp_path / "prices.json").write_text(json.dumps(listed))
    keys = {"grid": buying({"file": "prices.json"})}
    assert period_of(tmp_path, {"load_kw": [1, 1]}, **keys).buy_per_kwh.tolist() == [0.1] * 4 + [0.2, -0.4, 0.5, 0.5]
    hourly = period_of(tmp_path, {"load_kw": [1, 1]}, period={"step_minutes": 60}, **keys)
    assert hourly.buy_per_kwh == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize(("day", "quarters"), [("2027-03-28", 92), ("2027-10-31", 100)])
def test_days_on_which_the_clocks_change(tmp_path, day, quarters):
    first = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(days=1)
    stamps = [(first + timedelta(minutes=15 * n)).astimezone(ZoneInfo("Europe/Berlin")) for n in range(300)]
    (tmp_path / "local.csv").write_text("t,kW\n" + "".join(f"{at:%F %R},{n}\n" for n, at in enumerate(stamps)))
    (tmp_path / "mixed.csv").write_text("t,price\n" + "".join(f"{at},{n / 1000}\n" for n, at in enumerate(stamps)))
    sections = {"load": {"series": {"file": "local.csv"}}, "grid": buying({"file": "mixed.csv"})}
    period = period_of(tmp_path, timezone="Europe/Berlin", period={"start": day, "end": day}, **sections)
    assert period.steps == quarters
    assert set(np.diff(period.load_kw)) == {1}
    assert period.buy_per_kwh * 1000 == pytest.approx(period.load_kw)


def test_a_leap_year_keeps_its_weekends(tmp_path):
    weekend = {"from": "00:00", "to": "24:00", "days": ["sat", "sun"], "price": 0.1}
    grid = {"import_limit_kw": 9, "buy": {"price": 0.3, "windows": [weekend]}}
    period = period_of(tmp_path, {"load_kw": [1] * 8784}, grid=grid)
    friday_1_march = 60 * 24
    assert period.hours == 8784
    assert period.buy_per_kwh[friday_1_march + 23 : friday_1_march + 25].tolist() == [0.3, 0.1]
    assert period.buy_per_kwh.sum() == pytest.approx(24 * (104 * 0.1 + 262 * 0.3))


def test_the_hosts_zone_does_not_leak_in_and_nothing_heavy_is_imported(tmp_path):
    window = {"from": "01:00", "to": "03:00", "price": 0.1}
    grid = {"import_limit_kw": 9, "buy": {"price": 0.3, "windows": [window]}}
    site = write_site(tmp_path, {"load_kw": [1] * 4}, start="2024-07-01T00:00", timezone="Europe/Oslo", grid=grid)
    code = (
        "import os, sys, time\nfrom ems.models.loading import load_period\nfrom ems.site import load_site\n"
        "for zone in ('UTC', 'Pacific/Auckland', 'America/Denver'):\n"
        "    os.environ['TZ'] = zone; time.tzset(); p = load_period(load_site(sys.argv[1]))\n"
        "    print(p.start_s[0], p.buy_per_kwh.tolist(), {'pandas', 'pvlib', 'scipy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, os.fspath(site)], text=True)
    assert printed.splitlines() == ["1719784800 [0.3, 0.1, 0.1, 0.3] set()"] * 3


def test_a_file_is_parsed_once_for_all_its_columns(tmp_path, monkeypatch):
    read, opened = data_files.read_file, []
    monkeypatch.setattr(data_files, "read_file", lambda *key: opened.append(key) or read(*key))
    columns = {"load_kw": [1, 2], "pv": [0, 0.5], "price": [0.1, 0.2]}
    period_of(tmp_path, columns, pv=[ROOF | {"series": {"column": "pv"}}], grid=buying({"column": "price"}))
    assert len(opened) == 1


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda rows: rows[:3] + rows[4:], ["data.csv, line 4", "gap", "2024-01-01 02:00", "fill_gaps_minutes to 60"]),
        (lambda rows: [*rows[:3], rows[3][:-3], *rows[4:]], ["data.csv, line 4", "no value", "fill_gaps_minutes"]),
        (lambda rows: [*rows[:-1], rows[-1][:-3]], ["data.csv, line 7", "no value"]),
        (lambda rows: [*rows[:4], rows[3] + "1", *rows[4:]], ["data.csv, line 5", "duplicate", "line 4", "Remove"]),
        (lambda rows: ["timestamp,laod_kw", *rows[1:]], ["no column 'load_kw'", "Did you mean 'laod_kw'"]),
        (lambda rows: rows[:1] + rows[1::2], ["2 hours", "1 to 60 minutes"]),
        (lambda rows: [*rows[:2], rows[2].replace(",", ",-"), *rows[3:]], ["line 3", "negative"]),
        (lambda rows: None, ["data.csv", "no such file"]),
    ],
)
def test_a_fault_in_the_data_gives_exit_2_and_one_message(tmp_path, ems, edit, words):
    site, data = write_site(tmp_path, {"load_kw": [1, 2, 3, 4, 5, 6]}), tmp_path / "data.csv"
    rows = edit(data.read_text().splitlines())
    data.unlink()
    if rows:
        data.write_text("\n".join(rows))
    code, out, err = ems("simulate", site)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert [word for word in ["site.yaml", "load.series", *words] if word not in err] == []


def test_gaps_are_filled_and_reported_on_request(tmp_path, caplog):
    series = write(tmp_path / "load.csv", "kW", [1, "", "n/a", 4]) | {"fill_gaps_minutes": 120}
    assert period_of(tmp_path, load={"series": series}).load_kw.tolist() == [1, 2, 3, 4]
    assert "filled 1 gap in 'kW', 2 hours in all" in caplog.text


def test_a_providers_short_gaps_are_filled_by_default(tmp_path, caplog):
    def meter(*values):
        rows = "".join(f"2024-01-01T{n:02}:00Z,{value},0\n" for n, value in enumerate(values) if value is not None)
        (tmp_path / "meter.csv").write_text("Hour Start,Electricity 1,Electricity 2\n" + rows)
        return period_of(tmp_path, load={"series": {"file": "meter.csv"}})

    assert meter("", 1, 1, 1, None, 3, 3, "").load_kw.tolist() == [1, 1, 1, 2, 3, 3]
    assert "filled 1 gap" in caplog.text
    with pytest.raises(InputError, match="fill_gaps_minutes to 180"):
        meter(1, 1, 1, None, None, None, 3, 3)


def test_a_counters_missing_readings_are_a_gap_whose_energy_is_kept(tmp_path):
    series = write(tmp_path / "load.csv", "Reading kWh", [500, 501, "", 507, 508])
    with pytest.raises(InputError, match="fill_gaps_minutes to 60"):
        period_of(tmp_path, load={"series": series})
    assert period_of(tmp_path, load={"series": series | {"fill_gaps_minutes": 60}}).load_kw.tolist() == [1, 3, 3, 1]


def test_negative_output_counts_as_zero_before_it_is_averaged(tmp_path, caplog):
    columns, pv = {"load_kw": [1] * 4, "pv": [-0.2, 0.6, 0.1, 0.3]}, [ROOF | {"series": {"column": "pv"}}]
    period = period_of(tmp_path, columns, step_minutes=30, pv=pv, period={"step_minutes": 60})
    assert period.output_per_kw["roof"] == pytest.approx([0.3, 0.2])
    assert "'pv' has 1 negative value" in caplog.text


def test_another_years_prices_need_any_year_but_its_pv_only_a_warning(tmp_path, caplog):
    earlier = NEW_YEAR.replace(year=2019)
    prices = write(tmp_path / "prices.csv", "price", [0.1, 0.2, 0.3], start=earlier)
    pv = [ROOF | {"series": write(tmp_path / "pv.csv", "pv", [0.4, 0.5, 0.6], start=earlier)}]
    with pytest.raises(InputError, match=r"grid\.buy\.series.*covers 2019-01-01.*any_year"):
        period_of(tmp_path, {"load_kw": [1, 1]}, grid=buying(prices))
    period = period_of(tmp_path, {"load_kw": [1, 1]}, grid=buying(prices | {"any_year": True}), pv=pv)
    assert (period.buy_per_kwh.tolist(), period.output_per_kw["roof"].tolist()) == ([0.1, 0.2], [0.4, 0.5])
    assert "pv.csv: it runs from 2019" in caplog.text


def test_files_that_miss_each_other_by_an_hour_are_cut_and_by_more_refused(tmp_path, caplog):
    prices = write(tmp_path / "prices.csv", "price", [0.1] * 240, start=NEW_YEAR - timedelta(hours=1))
    assert period_of(tmp_path, {"load_kw": [1] * 240}, grid=buying(prices)).steps == 239
    assert "cut by 1 hour" in caplog.text
    with pytest.raises(InputError, match="period's start and end"):
        period_of(tmp_path, {"load_kw": [1] * 480}, grid=buying(prices))


def test_a_bare_column_takes_its_dates_from_the_prices(tmp_path):
    (tmp_path / "load.txt").write_text("\n".join(map(str, range(8760))))
    prices = write(tmp_path / "prices.csv", "price", [0.1] * 3, start=datetime(2025, 2, 1, tzinfo=UTC))
    sections = {"timezone": "Europe/Oslo", "load": {"series": {"file": "load.txt"}}}
    assert period_of(tmp_path, grid=buying(prices), **sections).load_kw.tolist() == [745, 746, 747]
    assert period_of(tmp_path, **sections).load_kw.tolist() == list(range(8760))


def test_a_feed_alone_cannot_be_replayed(tmp_path):
    grid = {"import_limit_kw": 9, "buy": {"feed": {"provider": "awattar", "area": "AT"}}}
    site = load_site(write_site(tmp_path, {"load_kw": [1, 1]}, grid=grid))
    with pytest.raises(InputError, match="Add a series"):
        load_period(site)
    assert np.isnan(load_period(site, need_prices=False).buy_per_kwh).all()


def test_shapes_load_without_a_load(tmp_path):
    write(tmp_path / "data.csv", "homes", [0.5, 1], minutes=30)
    site = load_site(write_site(tmp_path, data_file="data.csv"))
    _, step_h, _, shapes = load_columns(site, {"network.shape": SeriesSource(column="homes")})
    assert (step_h, shapes["network.shape"].tolist()) == (0.5, [0.5, 1])


def test_three_unedited_downloads_make_a_site(tmp_path, shared, ems):
    folder = shared / "data/formats"
    site = write_site(
        tmp_path,
        timezone="Europe/Amsterdam",
        load={"series": {"file": str(folder / "meter_dsmr_reader_2024.csv"), "fill_gaps_minutes": 1800}},
        pv=[ROOF | {"series": {"file": str(folder / "pvgis_hourly_lyon_2018_2020.csv")}}],
        grid=buying({"file": str(folder / "smard_2024_hourly.csv"), "column": "Niederlande"}),
    )
    code, out, err = ems("simulate", site, "--json")
    assert code == 0, err
    result = json.loads(out)
    assert result["steps"] == 8784
    assert result["load_kwh"] == pytest.approx(0.4275909 * 8784, rel=0.005)
    assert result["renewable_kwh"] == pytest.approx(10 * 0.1508258 * 8784, rel=0.05)
