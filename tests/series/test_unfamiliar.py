"""Exports without a reader of their own: the right column, unit and time, or a question whose answer leads there."""

import gzip
import json
import re
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ems.errors import InputError
from ems.series import archives, json_text
from ems.series.content import Content
from ems.series.records import read_records
from ems.series.selection import LOAD, PRICE, PV, TEMPERATURE, WIND_SPEED
from ems.series.units import unit_in
from tests.series.samples import old_workbook, read, workbook
from tests.series.test_published_layouts import assert_reads, by_day, steps, zipped

ROWS = steps("UTC", "2024-06-14", 30, days=2)


def export(head, row, rows=ROWS):
    """In `row`, `s` and `e` are the start and the end, and `kw`, `w` and `kwh` the value."""
    cells = (row.format(s=r.start, e=r.end, n=r.number, kw=r.kw, w=r.kw * 1000, kwh=r.kwh) for r in rows)
    return "\n".join([head, *cells]) + "\n"


def notes(data, need=LOAD, **keys):
    return " ".join(read(data, need, **{"site_timezone": "UTC"} | keys).notes)


AT = "{s:%F %R}"
READ = {
    "beside identifiers": export("Account,Time,Meter,Value (kW)", f"10000000000,{AT},7,{{kw}}"),
    "beside a forecast": export("Time,Load forecast (kW),Load (kW),Max load (kW)", f"{AT},9,{{kw}},99"),
    "beside gas and a cost": export("Time,Gas usage (kWh),Usage cost,Usage (kWh)", f"{AT},9,9,{{kwh}}"),
    "beside other units": export("Time,Load (%),Demand (kVA),Power (kW)", f"{AT},9,9,{{kw}}"),
    "a total beside its parts": export("Time,Load A (kW),Total load (kW)", f"{AT},1,{{kw}}"),
    "a unit row below merged cells": export(",Import,,Export\nTime,P,Q,P\n,kW,kvar,kW", f"{AT},{{kw}},1,2"),
    "a row below the units": export("Time,Load,Max load\nTS,W,W\n,Avg,Max", f"{AT},{{w}},9"),
    "a unit beside its label": export("Total (kWh),44\nUOM,W\nTime,Value,Status", f"{AT},{{w}},ok"),
    "a unit in the title's words": export("Lastgang, Werte in W\nZeit;Wert", f"{AT};{{w}}"),
    "a unit in each cell": export("Time,Power", f"{AT},{{kw}} kW").replace(",1 kW", ",1000 W"),
    "a dash among the units": export("Time,Usage,Units", f"{AT},{{kwh}},kwh").replace("kwh", "-", 1),
    "a long title": "Setting,1\n" * 250 + export("Time,kW", f"{AT},{{kw}}"),
    "a date of revision": export("Revised,Time,kW", f"2024-07-01 10:{{n:02}},{AT},{{kw}}"),
    "a duration": export("Date,Duration,Start,kW", "{s:%F},00:30,{s:%R},{kw}"),
    "a range like an offset": export("Time,kW", f"{AT}-{{e:%R}},{{kw}}"),
    "an ISO range": export("Time,kW", "{s:%FT%R}Z/{e:%FT%R}Z,{kw}"),
    "a range with one PM": export("Date,Time,kW", "{s:%F},{s:%-I:%M}-{e:%-I:%M %p},{kw}"),
    "a range with points": export("Datum;Zeit;kW", "{s:%F};{s:%H.%M}-{e:%H.%M};{kw}"),
    "a clock with a point": export("Pvm;Klo;kW", "{s:%F};{s:%H.%M};{kw}"),
    "a clock without a colon": export("Date,Time,kW", "{s:%F},{s:%-H%M},{kw}"),
    "days that end at 23:59": export("Time,kW", "{s:%F} {e:%R},{kw}").replace(" 00:00", " 23:59"),
    "ends that the title names": export("Values for the period ending\nTime,kW", "{e:%F %R},{kw}"),
    "periods from 0": export("Date,Slot,kW", "{s:%F},{n},{kw}", [r._replace(number=r.number - 1) for r in ROWS]),
    "an identifier with decimals": export("MPRN,Time,Value,Unit", f"10000000000.0,{AT},{{kw}},kW"),
    "names in capitals": export(
        "DELIVERYDATE,DELIVERYHOUR,DELIVERYINTERVAL,KW",
        "{s:%F},{n},{kw}",
        [r._replace(number=f"{r.start.hour + 1},{2 - r.number % 2}") for r in ROWS],
    ),
    "hours and minutes to 24:00": export("Date,Hour,Minute,kW", "{s:%F},{e:%H,%M},{kw}").replace(",00,00,", ",24,00,"),
    "units in JSON": json.dumps(
        {"meta": {"units": {"p": "W"}}, "data": [{"id": 7, "at": r.start.isoformat(), "p": r.kw * 1000} for r in ROWS]}
    ),
}
PLAIN = export("Time,kW", f"{AT},{{kw}}")
CELLS = [["Date", "Time", "kW"], *([r.start.date(), r.start.time(), r.kw] for r in ROWS)]
XML_ROWS = "".join(
    f'<Row><Cell><Data>{r.start:%FT%T}.000</Data></Cell><Cell ss:Index="3"><Data>{r.kw}</Data></Cell></Row>'
    for r in ROWS
)
READ |= {
    "gzip": gzip.compress(PLAIN.encode()),
    "zip with a manual": zipped(**{"README.txt": "x" * 99_999, "__MACOSX/._a": "x", "data_csv": PLAIN}),
    "zip with small files about it": zipped(station_csv="id;height\n1;2", data_csv=PLAIN),
    "zip of a workbook": zipped(**{"a.xlsx": workbook(Data=CELLS)}),
    "xls": old_workbook(Notes=[["Site"]], Data=CELLS),
    "xml named xls": '<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" xmlns:ss="urn:x"><Worksheet>'
    f"<Row><Cell ss:MergeAcross='1'><Data>Time</Data></Cell><Cell><Data>kW</Data></Cell></Row>{XML_ROWS}"
    "</Worksheet></Workbook>",
    "a share of the day": workbook(Data=[CELLS[0], *([d, (t.hour + t.minute / 60) / 24, v] for d, t, v in CELLS[1:])]),
}


@pytest.mark.parametrize("how", READ)
def test_it_is_read_without_a_key(how):
    assert_reads(READ[how], ROWS, LOAD, site_timezone="UTC")


TWICE = f"{AT};1.8.0;{{kw}}\n{AT};2.8.0;0.5"
ASKED = {
    "two loads": (export("Time,Load A (kW),Load B (kW)", f"{AT},{{kw}},1"), "column", {"column": "Load A"}),
    "scenarios": (export("Time,Load low (kW),Load high (kW)", f"{AT},{{kw}},99"), "column", {"column": "Load low"}),
    "the grid": (export("Time,Grid (kW),Solar (kW)", f"{AT},{{kw}},0"), "column", {"column": "Grid + Solar"}),
    "one name twice": (
        export("Time,Load (kW),Load (kW)", f"{AT},1,{{kw}}"),
        r"'Load \(kW\) \(column 3\)'",
        {"column": "Load (kW) (column 3)"},
    ),
    "only a forecast": (
        export("Time,Load forecast (kW),Actual (kW)", f"{AT},1,{{kw}}"),
        "column",
        {"column": "Actual"},
    ),
    "tables side by side": (
        "Time,Value (kW),Time,Value (kW)\n"
        + "".join(
            f"{f'{r.start:%F},7' if r.number == 1 else ','},{r.start},{r.kw}\n"
            for r in sorted(ROWS, key=lambda r: r.number > 1)
        ),
        "column 2.*column 4",
        {"column": "Value (kW) (column 4)"},
    ),
    "gas": (export("Time,Usage (m³)", f"{AT},{{kw}}"), "m3.*unit", {"unit": "kW"}),
    "codes": (export("Zeit;Obis;kW", TWICE), r'where.*\{Obis: "1.8.0"\}', {"where": (("Obis", "1.8.0"),)}),
    "a tariff beside the medium": (
        export("Datum,Piek,Type,kW", f"{AT},false,Gas,7\n{AT},{{s:%p}},Elektriciteit,{{kw}}").replace("AM", "false"),
        r'where.*\{Type: "Elektriciteit"\}',
        {"where": (("Type", "Elektriciteit"),)},
    ),
    "registers by other names": (
        export("Time,Part,kW", f"{AT},a,{{kw}}.5\n{AT},b,-0.5"),
        "list them all",
        {"where": (("Part", "a"), ("Part", "b"))},
    ),
    "two meters in an archive": (
        zipped(a_csv=PLAIN, b_csv=PLAIN.replace(",1\n", ",2\n")),
        "sheet to one of: a.csv, b.csv",
        {"sheet": "a.csv"},
    ),
}


@pytest.mark.parametrize("how", ASKED)
def test_the_answer_to_a_question_gives_the_series(how):
    data, question, keys = ASKED[how]
    with pytest.raises(InputError, match=question):
        read(data, LOAD)
    assert_reads(data, ROWS, LOAD, **keys)


@pytest.mark.parametrize(
    ("data", "note"),
    [
        (export("Time,Import (kW),Export (kW)", f"{AT},{{kw}},1"), "less than the load"),
        (export("Time,Usage (kW),Surplus (kW)", f"{AT},{{kw}},1"), "probably import"),
        (export("Time,Export (kW)", f"{AT},{{kw}}"), "seems to hold grid export"),
        (export("Time,Load forecast (kW)", f"{AT},{{kw}}"), "modelled or partial"),
        (export("Time,Value", f"{AT},{{kw}}", ROWS[::2]), "states no unit and is read as kW"),
        (export("Contracted: 10 kW\nTime,Load", f"{AT},{{kw}}"), "states no unit"),
        (export("Time (CET),kW", f"{AT},{{kw}}"), "names the zone CET"),
        (PLAIN + export("", f"{AT},{{kw}}.0", ROWS[-9:]), "9 rows repeat"),
    ],
    ids=range(8),
)
def test_what_is_assumed_is_said(data, note):
    assert note in notes(data)


@pytest.mark.parametrize(
    ("data", "need", "message"),
    [
        (export("Time,Load", f"{AT},{{w}}000"), LOAD, "not plausible as a load"),
        (export("Time,Temperature", f"{AT},288"), TEMPERATURE, "not plausible as a temperature"),
        (export("Time,Meter ID", f"{AT},4711"), LOAD, "labels.*no values"),
        (export("Date,Period,kW", "{s:%F},{n},{kw}", ROWS[:30]), LOAD, "how long a period is"),
        (export("Date,Hour,kW", "2024-10-27,{n},{kw}", ROWS[:25]), LOAD, "beyond the end of that day.*timezone"),
        (export("Date,kW", "{s:%F},{kw}"), LOAD, "give each date its time"),
        ("A note\n" * 320 + PLAIN, LOAD, "first 300 rows"),
        ("Setting,1\n" * 320 + PLAIN, LOAD, "first 300 rows"),
        (zipped(a_csv=PLAIN)[:-30], LOAD, "archive is damaged"),
        (old_workbook(Data=CELLS)[:2000], LOAD, "workbook is damaged"),
    ],
    ids=range(10),
)
def test_refusals(data, need, message):
    with pytest.raises(InputError, match=message):
        read(data, need)


@pytest.mark.parametrize("packed", [gzip.compress(b" " * 2**21), zipped(a_csv=" " * 2**21)], ids=["gz", "zip"])
def test_an_archive_is_refused_by_its_unpacked_size(packed):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        archives.unpacked(packed, "file", None, 2**20)


@pytest.mark.parametrize(
    ("header", "label", "factor", "is_energy"),
    [
        ("Price (EUR/MWhe)", "EUR/kWh", 1e-3, False),
        ("LBMP ($/MWHr)", "currency/kWh", 1e-3, False),
        ("Prix (c€/kWh)", "EUR/kWh", 0.01, False),
        ("Preis in Euro pro MWh", "EUR/kWh", 1e-3, False),
        ("Cena [zł/MWh]", "PLN/kWh", 1e-3, False),
        ("Pris (öre/kWh)", "currency/kWh", 0.01, False),
        ("Verbrauch in Kilowattstunden", "kW", 1, True),
        ("Énergie (wattheures)", "kW", 1e-3, True),
        ("Потребление, кВт·ч", "kW", 1, True),
        ("energyWh", "kW", 1e-3, True),
        ("Load (MWh/h)", "kW", 1e3, False),
        ("Q (J/cm2)", "W/m2", 1e4 / 3600, True),
    ],
)
def test_spellings_of_units(header, label, factor, is_energy):
    assert unit_in(header)[:3] == (label, pytest.approx(factor), is_energy)


@pytest.mark.parametrize(
    ("header", "need", "values", "missing"),
    [
        ("wind speed", WIND_SPEED, [3, -999, 4, 999.9], [1, 3]),
        ("temp", TEMPERATURE, [-12, -99.9, 4, -9999], [1, 3]),
        ("load (W)", LOAD, [5000, 9999, 999, 7000], []),
        ("pv (W)", PV, [-999, -700, 3, 4], []),
        ("price (EUR/MWh)", PRICE, [-99, 9999, 3, -9999], [3]),
    ],
)
def test_a_code_is_a_missing_value_only_far_from_the_others(header, need, values, missing):
    rows = [row._replace(kw=value) for row, value in zip(ROWS, values, strict=False)]
    assert np.flatnonzero(np.isnan(read(export(f"t,{header}", f"{AT},{{kw}}", rows), need).values)).tolist() == missing


def test_registers_that_are_running_totals_and_take_turns():
    totals, lines = {"Day": 7000.0, "Night": 3000.0}, ["Time,Tariff,Reading (kWh)"]
    for row in ROWS:
        turn = "Day" if 7 <= row.start.hour < 22 else "Night"
        totals[turn] += row.kwh
        lines.append(f"{row.end},{turn},{totals[turn]}")
    found = read("\n".join(lines), LOAD, stamps="end").values
    # What a register counted up to its first reading is not known.
    assert found[14:] == pytest.approx([row.kw for row in ROWS[15:]])


def test_a_sum_with_a_partly_empty_column_is_missing_there():
    data = export("Time,Main (kW),Shed (kW)", f"{AT},{{kw}},", ROWS[:90]) + export("", f"{AT},{{kw}},1", ROWS[90:])
    assert np.isnan(read(data, LOAD, column="Main + Shed").values).sum() == 90


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_one_numbered_day_of_any_length(day, count):
    rows = steps("Europe/Madrid", day, 60, days=1)
    assert len(rows) == count
    assert_reads(export("Fecha;Hora;kW", "{s:%d/%m/%Y};{n};{kw}", rows), rows, LOAD, timezone="Europe/Madrid")


def test_a_market_that_goes_from_hours_to_quarters():
    rows = steps("Europe/Rome", "2025-09-28", 60) + steps("Europe/Rome", "2025-10-01", 15)
    assert_reads(export("Data;Periodo;kW", "{s:%Y%m%d};{n};{kw}", rows), rows, LOAD, timezone="Europe/Rome")


def test_zeros_in_the_hour_that_the_clocks_skip_are_no_values():
    rows = steps("Europe/Rome", "2024-03-30", 60)
    days = [{row.start.hour: row.kw for row in day} | {"day": day[0].start.date()} for day in by_day(rows)]
    lines = [["Giorno (kW)", *(time(hour).isoformat() for hour in range(24))]]
    lines += [[day["day"], *(day.get(hour, 0) for hour in range(24))] for day in days]
    assert_reads(workbook(Data=lines), rows, LOAD, timezone="Europe/Rome", unit="kW")


def test_hourly_stamps_from_one_oclock_are_ends_unless_utc_explains_them():
    def first_hour(zone, **keys):
        rows = steps(zone, "2024-01-15", 60)
        data = "Time,kW\n" + "".join(f"{(r.start + timedelta(hours=1)).isoformat()},1\n" for r in rows)
        return (read(data, LOAD, **keys).start_s[0] - rows[0].start.timestamp()) / 3600, notes(data, **keys)

    assert first_hour("Europe/Athens")[0] == 0
    assert first_hour("Europe/Athens", is_feed=True)[0] == 1
    late, note = first_hour("Europe/Paris")
    assert late == 1
    assert "set stamps to end" in note


@pytest.mark.parametrize("shown", ["Europe/Helsinki", "UTC"])
def test_a_markets_day_in_the_next_zone_is_not_taken_for_ends(shown):
    rows = steps("Europe/Oslo", "2024-06-14", 60)
    data = "Time,Price\n" + "".join(f"{r.start.astimezone(ZoneInfo(shown))},{r.kw}\n" for r in rows)
    assert_reads(data, rows, PRICE, site_timezone="Europe/Helsinki")


def test_a_logger_whose_first_rows_are_missing_keeps_its_names_and_units():
    head = ",Yield,Power,Hz\n,Analog,Analog,Analog\nDD.MM.YYYY hh:mm,[Wh],[W],[Hz]\n2024-06-13 23:30,9,NaN,NaN"
    assert read(export(head, f"{AT},9,{{w}},50"), PV, column="Power").values[1:] == pytest.approx([r.kw for r in ROWS])


def test_ends_in_utc_of_days_that_are_local():
    rows = steps("Europe/Vienna", "2024-06-14", 15)
    data = "Time,kW\n" + "".join(f"{r.start.astimezone(UTC) + timedelta(minutes=15)},{r.kw}\n" for r in rows)
    assert_reads(data, rows, LOAD, site_timezone="Europe/Vienna")


def test_months_and_days_without_a_year_are_in_standard_time():
    hours = [datetime(2018, 7, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(24 * 31)]
    data = "Month,Day,Hour,kW\n" + "".join(f"{at:%m,%d,%H},{at.hour}\n" for at in hours)
    series = read(data, LOAD, site_timezone="Europe/Oslo")
    assert (series.calendar, series.start_s[0]) == ("yearless", hours[0].timestamp() - 3600)


def as_plain(value):
    if isinstance(value, list | json_text.LongList):
        return [as_plain(each) for each in value]
    return {key: as_plain(each) for key, each in value.items()} if hasattr(value, "items") else value


@pytest.mark.parametrize("piece", [7, 40, 300])
@pytest.mark.parametrize("indent", [None, 2])
def test_json_in_pieces_is_the_same_json(monkeypatch, piece, indent):
    rows = [{"at": row.start.isoformat(), "kW": row.kw, 'a"],\\': [{}, [], None, "}"]} for row in ROWS]
    text = json.dumps({"none": [], "by": {row["at"]: 1.5e3 for row in rows}, "rows": rows, "é": True}, indent=indent)
    monkeypatch.setattr(json_text, "_PIECE", piece)
    assert as_plain(Content(text.encode(), "file").json) == json.loads(text, parse_float=str, parse_int=str)
    assert_reads(text, ROWS, LOAD, path="rows", column="kW")
    for damaged in (text[:-1], text + "1", text.replace('"kW"', "kW"), re.sub(r"null,", "null,,", text)):
        with pytest.raises(InputError, match="damaged"):
            read(damaged)
    with pytest.raises(InputError, match="nested deeper"):
        read("[" * 33 + "1," * 400 + "1" + "]" * 33)


def test_records_skip_a_row_of_units_but_not_another_unit(tmp_path):
    path = tmp_path / "lines.csv"
    path.write_text("from_node,length_km,failures_per_km_year\n,km,1/km/yr\nA,2,0.1\n")
    assert [row.number("length_km") for row in read_records(path, ["from_node", "length_km"])] == [2]
    path.write_text("from_node,length_km\n-,[m]\nA,2000\n")
    with pytest.raises(InputError, match=r"line 2: the column 'length_km' is in \[m\]"):
        read_records(path, ["from_node", "length_km"])
    path.write_text("node_a,node_b\nA,M\n")
    assert len(read_records(path, ["node_a", "node_b"])) == 1
