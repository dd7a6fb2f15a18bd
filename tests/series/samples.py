"""A small file in each format, written from the formats' layouts with invented values.

Each holds `VALUES`, in its own unit, for the hours from 2024-06-01 00:00 UTC.
"""

import io
import json
from datetime import UTC, datetime, timedelta

import openpyxl
import xlwt

from ems.series.content import Content
from ems.series.reading import read_content
from ems.series.recording import Layout
from ems.series.selection import Choice, select

START = datetime(2024, 6, 1, tzinfo=UTC)
VALUES = [30, 10, 40, 20, 60, 50]


def read(data, need=None, **keys):
    """The main series of a file's text or bytes, with any of a series' keys."""
    layout = Layout(**{key: value for key, value in keys.items() if key in Layout._fields})
    choice = Choice(**{key: value for key, value in keys.items() if key in Choice._fields})
    content = Content(data.encode() if isinstance(data, str) else data, "file", layout.sheet)
    return select(read_content(content, layout), choice, need)


def hours(shift=0):
    """Each hour's start and end on a clock so far ahead of UTC, with its value."""
    return [
        (START + timedelta(hours=shift + n), START + timedelta(hours=shift + n + 1), v) for n, v in enumerate(VALUES)
    ]


def lines(head, row, shift=0, foot=""):
    return head + "\n" + "".join(row.format(s=s, e=e, v=v) + "\n" for s, e, v in hours(shift)) + foot


def iso(instant):
    return f"{instant:%Y-%m-%dT%H:%M:%SZ}"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def old_workbook(**sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for title, rows in sheets.items():
        page = book.add_sheet(title)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                page.write(line, column, value, *[dated] * hasattr(value, "isoformat"))
    book.save(file := io.BytesIO())
    return file.getvalue()


def entsoe(*curves):
    """Each curve is a start, its minutes, prices by position, its length in steps, and optionally more elements."""
    body = ""
    for start, minutes, prices, steps, *more in curves:
        end = start + timedelta(minutes=minutes * steps)
        points = "".join(f"<Point><position>{n}</position><price.amount>{v}</price.amount></Point>" for n, v in prices)
        body += (
            f"<TimeSeries>{''.join(more)}<currency_Unit.name>EUR</currency_Unit.name>"
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period><timeInterval>"
            f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
            f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
        )
    return f'<Publication_MarketDocument xmlns="urn:x">{body}</Publication_MarketDocument>'


def nord_pool(rows):
    entries = [{"deliveryStart": iso(s), "deliveryEnd": iso(e), "entryPerArea": {"NO3": v}} for s, e, v in rows]
    return json.dumps({"currency": "EUR", "multiAreaEntries": entries})


def awattar(rows):
    data = [
        {"start_timestamp": int(s.timestamp()) * 1000, "end_timestamp": int(e.timestamp()) * 1000}
        | {"marketprice": v, "unit": "Eur/MWh"}
        for s, e, v in rows
    ]
    return json.dumps({"object": "list", "data": data})


def tibber(rows, homes=("flat",)):
    today = [{"total": v / 1000, "tax": 0.001, "currency": "EUR", "startsAt": s.isoformat()} for s, _, v in rows]
    listed = [{"id": home, "currentSubscription": {"priceInfo": {"today": today, "tomorrow": []}}} for home in homes]
    return json.dumps({"data": {"viewer": {"homes": listed}}})


def octopus(rows):
    rates = [
        {"value_exc_vat": 0, "value_inc_vat": v / 10, "valid_from": iso(s), "valid_to": iso(e)} for s, e, v in rows
    ]
    return json.dumps({"count": len(rates), "next": None, "results": rates[::-1]})


def open_meteo(rows, name="shortwave_radiation"):
    units = {"time": "unixtime", name: "W/m²", "temperature_2m": "°C", "wind_speed_10m": "km/h"}
    hourly = {"time": [int(e.timestamp()) for _, e, _ in rows], name: [v for *_, v in rows]}
    hourly |= {"temperature_2m": [10.0] * len(rows), "wind_speed_10m": [3.6] * len(rows)}
    return json.dumps(
        {"latitude": 60, "longitude": 10, "utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}
    )


def green_button(*flows):
    """For each flow direction, a reading type and its block, in tenths of a kWh."""
    entries = ""
    for flow in flows:
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{s.timestamp():.0f}</start></timePeriod>"
            f"<value>{v * 10 // flow}</value></IntervalReading>"
            for s, _, v in hours()
        )
        entries = (
            f'<entry><link rel="self" href="T/{flow}"/><content><ReadingType><flowDirection>{flow}</flowDirection>'
            "<powerOfTenMultiplier>2</powerOfTenMultiplier><uom>72</uom></ReadingType></content></entry>"
            f'{entries}<entry><link rel="related" href="M/{flow}/B"/><link rel="related" href="T/{flow}"/>'
            f'<content><MeterReading/></content></entry><entry><link rel="up" href="M/{flow}/B"/>'
            f"<content><IntervalBlock>{readings}</IntervalBlock></content></entry>"
        )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'


def _totals(row, shift=0):
    readings = [(START + timedelta(hours=shift + n), 90_000 + sum(VALUES[:n])) for n in range(len(VALUES) + 1)]
    return "".join(row.format(s=s, v=v) + "\n" for s, v in readings)


_EPW_HEAD = "LOCATION,Town,-,-,-,1,60,10,2.0,50\n" + "\n".join(f"COMMENTS {n}" for n in range(6)) + "\nDATA PERIODS,1,1"
_PVGIS_HEAD = "Latitude (decimal degrees):\t60\nLongitude (decimal degrees):\t10\nElevation (m):\t9\nDatabase:\tX\n\n"
_NASA_HEAD = (
    "-BEGIN HEADER-\nDates: 06/01/2024 through 06/01/2024 in LST\nLocation: Latitude 60 Longitude 31\n-END HEADER-"
)
_NASA = {
    "geometry": {"coordinates": [-44, 60, 9]},
    "properties": {"parameter": {"ALLSKY_SFC_SW_DWN": {f"{s:%Y%m%d%H}": v for s, _, v in hours(-3)}}},
    "header": {"time_standard": "LST"},
    "parameters": {"ALLSKY_SFC_SW_DWN": {"units": "Wh/m^2"}},
}
_ENERGI = [{"TimeUTC": f"{s:%Y-%m-%dT%H:%M:%S}", "PriceArea": "DK1", "DayAheadPriceEUR": v} for s, _, v in hours()]

# By name: the format, the file, and what one of its `VALUES` is in the unit of the result.
SAMPLES = {
    "csv": ("table", lines("timestamp,load_kw", "{s:%Y-%m-%dT%H:%M:%SZ},{v}"), 1),
    "xlsx": ("table", workbook(Data=[["Time (UTC)", "kW"], *([s.replace(tzinfo=None), v] for s, _, v in hours())]), 1),
    "json": ("table", json.dumps({"day": [{"at": iso(s), "price": {"net": v}} for s, _, v in hours()]}), 1),
    "epw": ("EPW", lines(_EPW_HEAD, "{s:%Y,%m,%d},{e.hour},0,?,9,0,0,0,0,0,0,{v}" + ",0" * 21, 2), 1),
    "tmy3": (
        "TMY3",
        lines('1,"A, B",X,1.0,60,10,9\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)', "{e:%m/%d/%Y,%H:%M},{v}", 1),
        1,
    ),
    "nsrdb": (
        "NSRDB",
        lines(
            "Source,Latitude,Longitude,Time Zone,Elevation\nNSRDB,20,80,6,9.5\nYear,Month,Day,Hour,Minute,GHI",
            "{s:%Y,%m,%d,%H},30,{v}",
            6,
        ),
        1,
    ),
    "pvgis": (
        "PVGIS",
        lines(_PVGIS_HEAD + "time,Gb(i),Gd(i),Gr(i),T2m,Int", "{s:%Y%m%d:%H}11,0,{v},0,9,0.0", foot="\nT2m: air\n"),
        1,
    ),
    "nasa": ("NASA POWER", lines(_NASA_HEAD + "\nYEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN", "{s:%Y,%m,%d,%H},{v}", 2), 1),
    "nasa-json": ("NASA POWER", json.dumps(_NASA), 1),
    "ninja": ("Renewables.ninja", lines("# Renewables.ninja Wind\ntime,electricity", "{s:%Y-%m-%d %H:%M},{v}"), 1),
    "open-meteo": ("Open-Meteo", open_meteo(hours()), 1),
    "open-meteo-csv": (
        "Open-Meteo",
        lines(
            "latitude,longitude,utc_offset_seconds\n60,10,7200\n\ntime,shortwave_radiation (W/m²)",
            "{e:%Y-%m-%dT%H:%M},{v}",
            2,
        ),
        1,
    ),
    "entsoe": ("ENTSO-E XML", entsoe((START, 60, list(enumerate(VALUES, 1)), 6)), 1e-3),
    "entsoe-web": (
        "ENTSO-E web export",
        lines(
            "MTU (EET/EEST),Sequence,Day-ahead Price (EUR/MWh)",
            "{s:%d/%m/%Y %H:%M:%S} - {e:%d/%m/%Y %H:%M:%S},Sequence 2,7\n"
            "{s:%d/%m/%Y %H:%M:%S} - {e:%d/%m/%Y %H:%M:%S},Sequence 1,{v}",
            3,
        ),
        1e-3,
    ),
    "smard": (
        "SMARD",
        lines(
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            "{s:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{v}.00",
            2,
        ),
        1e-3,
    ),
    "nord-pool": ("Nord Pool", nord_pool(hours()), 1e-3),
    "awattar": ("aWATTar", awattar(hours()), 1e-3),
    "tibber": ("Tibber", tibber(hours()), 1e-3),
    "octopus": ("Octopus Energy", octopus(hours()), 1e-3),
    "energi": ("Energi Data Service", json.dumps({"total": 6, "records": _ENERGI[::-1]}), 1e-3),
    "aemo": ("AEMO", lines("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "VIC1,{e:%Y/%m/%d %H:%M:%S},9,{v}", 10), 1e-3),
    "green-button": ("Green Button XML", green_button(19, 1), 1),
    "green-button-csv": (
        "Green Button CSV",
        lines(
            "Meter Reading Information\nEnergy consumption time period,Usage(Real energy in kilowatt-hours)",
            "{s:%Y-%m-%d %H:%M} to {e:%Y-%m-%d %H:%M},{v}",
        ),
        1,
    ),
    "home-assistant": (
        "Home Assistant history",
        "entity_id,state,last_changed\n" + _totals("sensor.grid_import_energy,{v},{s:%Y-%m-%dT%H:%M:%S}.120Z"),
        1,
    ),
    "home-assistant-energy": (
        "Home Assistant energy",
        f"entity_id,type,unit,{','.join(iso(s) for s, *_ in hours())}\nsensor.gas,gas_consumption,m³,1,1,1,1,1,1\n"
        f"sensor.a,grid_return,kWh,1,2,1\nsensor.b,grid_consumption,kWh,{','.join(map(str, VALUES))}\n",
        1,
    ),
    "dsmr": (
        "DSMR-reader",
        lines("Hour Start,Electricity 1,Electricity 2,Gas", "{s:%Y-%m-%dT%H:%M}+02:00,0,{v},9", 2),
        1,
    ),
    "homewizard": ("HomeWizard", "time,Import T1 kWh,Import T2 kWh,Export T1 kWh\n" + _totals("{s:%F %R},{v},7,1"), 1),
    "netz-noe": ("Netz NÖ", lines("Messzeitpunkt;Verbrauch (kWh);", "{e:%d.%m.%Y %H:%M};{v},000;", 2), 1),
}
