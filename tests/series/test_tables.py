"""A table reads the same however it was saved, or the message names the cause and the key."""

from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.errors import InputError
from ems.series.records import read_records
from ems.series.selection import LOAD, PRICE
from ems.series.units import unit_in
from tests.series.samples import read, workbook

FIRST = datetime(2024, 3, 12, 22, tzinfo=UTC)
KW = [1234.5, 0.25, 17.0, 980.125, 3.0, 0.0, 2500.75, 8.5]
STAMPS = [FIRST + timedelta(minutes=30 * n) for n in range(len(KW))]


def table(header="time,load_kw", stamp="%Y-%m-%d %H:%M", values=KW, stamps=STAMPS, separator=","):
    rows = (f"{at.strftime(stamp)}{separator}{value}" for at, value in zip(stamps, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def assert_clean(series):
    assert series.values == pytest.approx(KW)
    assert series.start_s.tolist() == [at.timestamp() for at in STAMPS]
    assert series.step_s == 1800


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines()
SAVED = {
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": table("time load_kw", "%Y-%m-%dT%H:%M", separator="   "),
    "quoted decimal commas": table(values=[f'"{value}"'.replace(".", ",") for value in KW]),
    "english thousands": table(values=[f'"{value:,}"' for value in KW]),
    "german thousands": table("t;kW", values=[f"{v:_}".replace(".", ",").replace("_", ".") for v in KW], separator=";"),
    "swiss thousands": table(values=[f"{value:_}".replace("_", "'") for value in KW]),
    "titles": f"Meter 12,\nExported,2024-04-01 10:00\n2024-03-12,2024-03-13\n\n{CLEAN}",
    "unit row": "\n".join(["time,load", ",kW", *ROWS]),
    "blank rows and comments": "\n".join(["", HEADER, ",", *ROWS[:3], "", "# checked", *ROWS[3:], ",", ""]),
    "two files joined": "\n".join([HEADER, *ROWS[:4], HEADER, *ROWS[4:]]),
    "total row": CLEAN + "Total,4744.125\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "shuffled": "\n".join([HEADER, *ROWS[1::2], *ROWS[::2]]),
    "upper case": CLEAN.upper(),
    "time last": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "row numbers": "\n".join(f"{n or ''},{line}" for n, line in enumerate(CLEAN.splitlines())),
    "watts": table("time,Load [W]", values=[value * 1000 for value in KW]),
    "kWh": table("time,Verbrauch (kWh)", values=[value / 2 for value in KW]),
    "ends": table("Interval end,kW", stamps=[at + timedelta(minutes=30) for at in STAMPS]),
    "jitter": table(stamp="%F %T", stamps=[at + timedelta(seconds=n * 5 % 7 - 2) for n, at in enumerate(STAMPS)]),
    "date and clock": table("Datum;Uhrzeit;kW", "%d.%m.%Y;%H:%M", separator=";"),
    "parts": table("Year,Month,Day,Hour,Minute,kW", "%Y,%m,%d,%H,%M"),
    "unix": "\n".join(["ts,kW", *(f"{at.timestamp():.0f},{v}" for at, v in zip(STAMPS, KW, strict=True))]),
    "serial days": "\n".join(["Date,kW", *(f"{45363 + (44 + n) / 48:.8f},{v}" for n, v in enumerate(KW))]),
    "a zone in the header": table("Time (UTC+2),kW", stamps=[at + timedelta(hours=2) for at in STAMPS]),
    "workbook": workbook(
        Notes=[["Exported", FIRST.date()]],
        Data=[["Site"], [], ["Day", "Time", "kW"], *([a.date(), a.time(), v] for a, v in zip(STAMPS, KW, strict=True))],
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved(how):
    assert_clean(read(SAVED[how], LOAD))


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M:%S +0000", "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ", "%d.%m.%y %H.%M"),
        *(
            "%d/%m/%Y %H:%M",
            "%-m/%-d/%y %-I:%M:%S %p",
            "%d-%b-%Y %Hh%M",
            '"%a, %d %B %Y %H:%M GMT"',
            "%b %d %Y %I:%M%p",
        ),
        "%d. März %Y %H:%M Uhr",
    ],
)
def test_however_dates_are_spelt(stamp):
    assert_clean(read(table(stamp=stamp), LOAD))


def on_day(day, count=4, minutes=60):
    return [datetime(2024, 3, day, tzinfo=UTC) + timedelta(minutes=minutes * n) for n in range(count)]


@pytest.mark.parametrize(
    ("text", "message", "key", "mean_kw"),
    [
        (
            table(stamp="%d/%m/%Y %H:%M", stamps=on_day(2), values=[1] * 4),
            "line 2.*date_order",
            {"date_order": "dmy"},
            1,
        ),
        (table("t;kW", values=["1.250"] * 8, separator=";"), "line 2.*decimal", {"decimal": "comma"}, 1250),
        (table(values=['"1,250"'] * 8), "line 2.*decimal", {"decimal": "point"}, 1250),
        (table("time,consumption", values=[1] * 8), "Set unit", {"unit": "kWh"}, 2),
        (table("time,kWh", values=range(8)), "Set counter", {"counter": True}, 2),
        (table("time,a,b", values=["1,2"] * 8), "Set column.*'a', 'b'", {"column": "A + b", "unit": "kW"}, 3),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(text, message, key, mean_kw):
    with pytest.raises(InputError, match=message):
        read(text, LOAD)
    assert read(text, LOAD, **key).values.mean() == pytest.approx(mean_kw)


@pytest.mark.parametrize(
    ("text", "need", "note"),
    [
        (table(stamp="%m/%d/%Y %H:%M", stamps=on_day(2, 48), values=[1] * 48), LOAD, "month first"),
        (table("time,load"), LOAD, "read as kW"),
        (table("time,price"), PRICE, "per kWh"),
        (table(stamps=on_day(2, 97, 15)[1:], values=[1] * 96), LOAD, "ends of intervals"),
        (SAVED["total row"], LOAD, "footer"),
        (CLEAN, LOAD, "read as UTC"),
        (
            table(stamp="%F %T", stamps=[FIRST + timedelta(seconds=n**3 * 37 + n) for n in range(8)]),
            LOAD,
            "steps range from",
        ),
    ],
)
def test_no_guess_is_silent(text, need, note):
    assert note in " ".join(read(text, need).notes)


def with_row(index, row):
    return "\n".join([HEADER, *ROWS[:index], row, *ROWS[index + 1 :]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_row(2, ROWS[1] + "1"), "line 4.*duplicate.*line 3.*values differ"),
        (with_row(2, "2024-03-12 23:00,#DIV/0!"), "line 4, column 'load_kw': '#DIV/0!' is not a number"),
        (with_row(2, "2024-03-12 23:00,inf"), "line 4.*not a number"),
        (with_row(2, "2024-03-12 23:00,1_0"), "line 4.*not a number"),
        (with_row(2, "2024-03-12 23:00,1,5"), "line 4.*3 cells.*semicolons"),
        (with_row(2, "2024-02-30 23:00,1"), "line 4.*not a date"),
        (with_row(2, "2024-03-12 25:00,1"), "line 4.*not a time of day"),
        (with_row(2, ",1"), "line 4.*not a date"),
        (with_row(0, "soon,1"), "line 2.*'soon' is not a date"),
        (with_row(7, "2024-03-"), "line 9.*not a date"),
        (with_row(2, '2024-03-12 23:00,"1'), "line 4.*quotation"),
        (CLEAN + "2024-03-12 23:07,1", "line 10.*7 minutes after"),
        (table("time,EUR/MWh"), "not a load"),
        ("\n".join(map(str, KW)), "no column holds timestamps"),
        (HEADER, "no dates or numbers"),
        ("\n".join([HEADER, ROWS[0]]), "one row"),
        ("", "empty"),
        ("<html><body>Log in", "web page"),
    ],
)
def test_a_fault_is_named_by_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text, LOAD)


@pytest.mark.parametrize(
    ("header", "label", "factor"),
    [
        ("pv_kw_per_kwp", "kW/kW", 1),
        ("Energy (Wh)", "kW", 1e-3),
        ("Usage in kilowatt-hours", "kW", 1),
        ("P_MW", "kW", 1e3),
        ("price_eur_mwh", "EUR/kWh", 1e-3),
        ("price_per_kwh", "currency/kWh", 1),
        ("Preis [ct/kWh]", "currency/kWh", 0.01),
        ("Unit rate (p/kWh)", "GBP/kWh", 0.01),
        ("LMP ($/MWh)", "currency/kWh", 1e-3),
        ("ghi_w_m2", "W/m2", 1),
        ("G [kW/m²]", "W/m2", 1e3),
        ("wind (km/h)", "m/s", 1 / 3.6),
        ("temperature_f", "C", 5 / 9),
    ],
)
def test_units_in_headers(header, label, factor):
    assert unit_in(header)[:2] == (label, pytest.approx(factor))


def test_a_scale_that_repeats_the_headers_unit_is_applied_once():
    assert_clean(read(SAVED["watts"], LOAD, scale=0.001))
    assert read(SAVED["watts"], LOAD, scale=0.001, unit="W").values * 1000 == pytest.approx(KW)


@settings(max_examples=50)
@given(
    zone=st.sampled_from(
        ["Europe/Oslo", "America/Santiago", "Australia/Lord_Howe", "America/New_York", "Africa/Cairo"]
    ),
    minutes=st.sampled_from([5, 15, 30]),
    spring=st.booleans(),
    newest_first=st.booleans(),
    stamps=st.sampled_from(["start", "end", "end on the start's clock"]),
)
def test_local_time_runs_evenly_through_a_change_of_the_clocks(zone, minutes, spring, newest_first, stamps):
    clock, step = ZoneInfo(zone), timedelta(minutes=minutes)
    noons = [datetime(2024, 1, 1, 12, tzinfo=UTC) + timedelta(days=n) for n in range(365)]
    changes = [a for a, b in pairwise(noons) if a.astimezone(clock).dst() != b.astimezone(clock).dst()]
    starts = [changes[spring] + step * n for n in range(26 * 60 // minutes)]
    shown = {
        "start": [at.astimezone(clock) for at in starts],
        "end": [(at + step).astimezone(clock) for at in starts],
        "end on the start's clock": [at.astimezone(clock) + step for at in starts],
    }[stamps]
    order = slice(None, None, -1 if newest_first else 1)
    text = table(stamps=shown[order], values=range(len(starts))[order])
    series = read(text, LOAD, timezone=zone, stamps=stamps.split()[0])
    assert series.start_s.tolist() == [at.timestamp() for at in starts]
    assert series.values.tolist() == list(range(len(starts)))


def test_a_time_that_the_clocks_skip_names_the_zone_to_set():
    text = table(stamps=on_day(31), values=[1] * 4)
    with pytest.raises(InputError, match=r"line 4.*does not exist in Europe/Oslo.*UTC\+01:00"):
        read(text, LOAD, timezone="Europe/Oslo")
    assert read(text, LOAD, timezone="UTC+01:00").start_s[0] == on_day(31)[0].timestamp() - 3600


def test_a_day_may_end_at_24_00_or_count_its_hours_from_one():
    clocks = [[FIRST.date(), time(hour) if hour < 24 else timedelta(days=1), 1] for hour in range(1, 25)]
    numbered = "Date,Hour,kW\n" + "".join(f"2024-03-12,{hour},1\n" for hour in range(1, 25))
    compact = "MESS_DATUM,kW\n" + "".join(f"20240312{hour:02},1\n" for hour in range(1, 25))
    for data in (compact, workbook(Data=[["Date", "Time", "kW"], *clocks]), numbered):
        assert read(data, LOAD).start_s.tolist() == [at.timestamp() for at in on_day(12, 24)]


def test_the_resolution_may_change_within_a_table():
    stamps = on_day(2, 24) + on_day(3, 96, 15)
    series = read(table(stamps=stamps, values=[1] * 120), LOAD)
    assert (series.end_s - series.start_s).tolist() == [3600] * 24 + [900] * 96


@pytest.mark.parametrize(
    ("readings", "kw"),
    [
        ([500, 501, 503, 506], [1, 2, 3]),
        ([500, 501, "", 505], [1, 2, 2]),
        ([500, 501, 0, 505, 506], [1, 2, 2, 1]),
        ([7, 9, 1, 4], [2, 1, 3]),
        ([500, 501, 200, 202], [1, np.nan, 2]),
    ],
    ids=["plain", "a missing reading", "a dropout", "a reset", "a new meter"],
)
def test_a_counter_gives_the_energy_between_readings(readings, kw):
    series = read(table("time,Reading kWh", stamps=on_day(2, len(readings)), values=readings), LOAD, counter=True)
    assert series.evenly().values == pytest.approx(kw, nan_ok=True)


@pytest.mark.parametrize("header", ["", "Load\n"])
@pytest.mark.parametrize(("rows", "step_s"), [(8760, 3600), (8784, 3600), (35_040, 900)])
def test_a_bare_column_is_a_year(header, rows, step_s):
    series = read(header + "1,5\n0,25\n" * (rows // 2), LOAD)
    assert (series.calendar, series.step_s, series.values[:2].tolist()) == ("none", step_s, [1.5, 0.25])


def test_records_read_as_a_spreadsheet_saves_them(tmp_path, caplog):
    path = tmp_path / "lines.csv"
    path.write_bytes(
        "Feeder 4;;\r\n\r\n NAME ;Length km;custmers\r\nBrücke;0,75;3\r\n;;\r\n#2;x;1\r\nTotal;1;4".encode("cp1252")
    )
    first, second = read_records(path, ["name", "length_km"], ["customers"])
    assert (first.text("name"), first.number("length_km"), first.number("customers", 1)) == ("Brücke", 0.75, 1)
    assert "'custmers' is not used" in caplog.text
    with pytest.raises(InputError, match="line 6, column 'Length km': 'x' is not a number"):
        second.number("length_km")
    with pytest.raises(InputError, match="line 3: there is no column 'length_m'"):
        read_records(path, ["name", "length_m"])
