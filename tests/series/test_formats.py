"""Each format in another spelling than the real downloads have, and what is peculiar to each."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ems.errors import InputError
from ems.series.content import Content
from ems.series.reading import read_content, read_file
from ems.series.recording import Layout
from ems.series.selection import LOAD, PRICE, WIND_SPEED, Choice, select
from tests.series import samples
from tests.series.samples import SAMPLES, START, VALUES, hours, lines, read

NEM12 = (("B1", 9), ("E1", 1), ("E2", 0.25))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_format_is_known_by_its_content(name):
    kind, data, factor = SAMPLES[name]
    assert read_content(Content(data.encode() if isinstance(data, str) else data, "file"), Layout()).format == kind
    series = read(data)
    assert series.values == pytest.approx(np.array(VALUES) * factor)
    assert series.start_s.tolist() == [start.timestamp() for start, _, _ in hours()]
    assert series.step_s == 3600


@pytest.mark.parametrize("name", [name for name, sample in SAMPLES.items() if isinstance(sample[1], str)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_format_reads_as_windows_saves_it(name, encoding):
    text = SAMPLES[name][1]
    assert read(text.replace("\n", "\r\n").encode(encoding)).values.tolist() == read(text).values.tolist()


@pytest.mark.parametrize("name", ["epw", "nsrdb", "pvgis", "nasa", "aemo", "dsmr"])
def test_a_format_reads_after_a_german_spreadsheet_saved_it(name):
    text = SAMPLES[name][1]
    width = max(line.count(",") for line in text.splitlines())
    saved = "\n".join(
        line.replace(",", ";").replace(".", ",") + ";" * (width - line.count(",")) for line in text.splitlines()
    )
    assert read(saved).values.tolist() == read(text).values.tolist()


def test_entsoe_repeats_omitted_points_and_prefers_the_coupled_auction():
    second = "<classificationSequence_AttributeInstanceComponent.position>2</classificationSequence_AttributeInstanceComponent.position>"  # noqa: E501
    intraday = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    later = START + timedelta(hours=2)
    series = read(
        samples.entsoe(
            (START, 60, [(1, 999)], 2, second),
            (START, 60, [(1, 888)], 3, intraday),
            (START, 15, [(1, 777)], 8),
            (START, 60, [(1, 10)], 2),
            (later, 15, [(1, -20), (3, 30)], 4),
        )
    )
    assert series.values * 1000 == pytest.approx([10, 10, -20, -20, 30, 30])
    assert (series.end_s - series.start_s).tolist() == [3600, 3600, 900, 900, 900, 900]


def test_green_button_tells_delivered_from_received_by_its_links():
    text = samples.green_button(19, 1)
    assert read(text, LOAD).values == pytest.approx(VALUES)
    assert read(text, column="received").values == pytest.approx([value * 10 // 19 / 10 for value in VALUES])


def test_a_utility_csv_with_date_clock_and_unit_columns():
    head = "Name,A B\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES"
    series = read(lines(head, "Electric usage,{s:%Y-%m-%d,%H:%M},{s:%H}:59,{v},Wh,$0.02,"), LOAD)
    assert series.values * 1000 == pytest.approx(VALUES)
    assert series.start_s[0] == START.timestamp()


@pytest.mark.parametrize("first", [0, 1])
def test_a_row_for_each_day(first):
    clocks = [f"{half // 2 % 24:02}:{half % 2 * 30:02}" for half in range(first, 48 + first)]
    days = [
        f"12345,2024-06-0{day + 1}," + ",".join(str((day * 48 + n) * 7 % 11) for n in range(48)) for day in range(3)
    ]
    series = read("\n".join([f"Meter,Date,{','.join(clocks)}", *days]), LOAD, unit="kWh")
    assert series.start_s.tolist() == (START.timestamp() + 1800 * np.arange(144)).tolist()
    assert series.values.tolist() == [n * 7 % 11 * 2 for n in range(144)]


def test_nem12_sums_the_import_channels_in_market_time():
    channels = (f"200,4102,E1E2B1,,{name},N1,77,kWh,30,\n300,20240601,{f'{kwh},' * 48}A,,,\n" for name, kwh in NEM12)
    series = read("100,NEM12,202406020000,A,B\n" + "".join(channels) + "900\n", LOAD)
    assert series.values.tolist() == [2.5] * 48
    assert series.start_s[0] == START.timestamp() - 10 * 3600


@pytest.mark.parametrize("separator", ",;\t")
def test_nem12_null_data_are_missing_and_not_zero(separator):
    zeros = "0," * 48
    days = f"300,20240601,{zeros}N,,,\n300,20240602,{zeros}V,,,\n400,1,2,N,,\n400,3,48,A,,\n"
    series = read(f"100,NEM12,202406030000,A,B\n200,4102,E1,,E1,N1,77,kWh,30,\n{days}900\n".replace(",", separator))
    assert np.isnan(series.values).tolist() == [True] * 50 + [False] * 46


def test_nasa_time_is_never_guessed():
    text = SAMPLES["nasa-json"][1]
    assert read(text.replace("LST", "lst ")).start_s[0] == START.timestamp()
    with pytest.raises(InputError, match="missing or damaged"):
        read(text.replace("LST", ""))


def test_home_assistants_energy_download_below_a_title():
    assert read("Our house\n" + SAMPLES["home-assistant-energy"][1], LOAD).values == pytest.approx(VALUES)


def test_several_areas_in_one_file_need_where():
    text = lines("HourUTC;PriceArea;SpotPriceEUR", "{s:%F %R};DK1;{v},5\n{s:%F %R};DK2;1,5")
    with pytest.raises(InputError, match=r"line 3.*duplicate.*where.*PriceArea"):
        read(text)
    assert read(text, where=(("PriceArea", "dk2"),)).values == pytest.approx([0.0015] * 6)


def test_tibber_needs_one_home():
    text = samples.tibber(hours(), homes=("flat", "cabin"))
    with pytest.raises(InputError, match="flat, cabin"):
        read(text)
    assert len(read(text, where=(("home", "cabin"),))) == 6


def test_home_assistant_holds_a_power_until_it_changes_and_asks_for_its_unit():
    rows = [("00:00:00.1", 100), ("00:00:00.3", 400), ("00:15:07", "unavailable"), ("00:20:00", 800), ("07:00:00", 0)]
    text = "entity_id,state,last_changed\nsensor.t,on,2024-06-01T00:00:00Z\n"
    text += "".join(f"sensor.house,{state},2024-06-01T{at}Z\n" for at, state in rows)
    with pytest.raises(InputError, match="Set unit"):
        read(text, LOAD, column="sensor.house")
    series = read(text, LOAD, column="sensor.house", unit="W")
    assert series.values == pytest.approx([0.4, np.nan, 0.8, 0], nan_ok=True)
    assert (series.end_s - series.start_s)[:3].tolist() == [907, 293, 24_000]


@pytest.mark.parametrize(
    "reply",
    [
        {"unit": "EUR / MWh", "unix_seconds": [int(s.timestamp()) for s, *_ in hours()], "price": VALUES},
        {"prices": {s.isoformat(): v / 1000 for s, _, v in hours()}},
        [[s.timestamp() * 1000, v / 1000] for s, _, v in hours()],
        {
            "raw_today": [{"start": s.isoformat(), "value": v / 1000} for s, _, v in hours()[:2]],
            "raw_tomorrow": [{"start": s.isoformat(), "value": v / 1000} for s, _, v in hours()[2:]],
        },
    ],
)
def test_json_of_any_usual_shape(reply):
    series = read(json.dumps(reply), PRICE)
    assert series.values * 1000 == pytest.approx(VALUES)
    assert series.start_s[0] == START.timestamp()


def test_json_with_two_series_needs_a_path():
    rows = [{"at": s.isoformat(), "price": v} for s, _, v in hours()]
    text = json.dumps({"gas": rows[:2], "power": {"hours": rows}})
    with pytest.raises(InputError, match=r"path.*gas, power\.hours"):
        read(text)
    assert read(text, path="power.hours").values.tolist() == VALUES


def test_a_typical_year_has_no_gap_where_its_february_came_from_a_leap_year():
    head = "1,A,X,0,60,10,9\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)\n"
    starts = [datetime(2001, 1, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(8760)]
    rows = (f"{at:%m/%d}/{1990 + at.month * 3},{at.hour + 1:02}:00,{n % 900}" for n, at in enumerate(starts))
    series = read(head + "\n".join(rows))
    assert series.calendar == "typical"
    assert set(np.diff(series.start_s)) == {3600}
    assert series.values.tolist() == [n % 900 for n in range(8760)]


@pytest.mark.parametrize(
    ("name", "mean_m_s"),
    [
        ("open_meteo_forecast.json", 0.89622),
        ("tmy3_greensboro.csv", 3.05444),
        ("nsrdb_psm3_amarillo_2012.csv", 3.53178),
    ],
)
def test_wind_speed_of_real_weather(shared, name, mean_m_s):
    recording = read_file(shared / "data/formats" / name, Layout())
    speed = select(recording, Choice(), WIND_SPEED)
    assert speed.values.mean() == pytest.approx(mean_m_s, abs=1e-5)
