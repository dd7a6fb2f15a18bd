"""Exports in the layouts that utilities, portals and markets publish, with invented values.

None has a reader of its own. Each holds three days around a change of the clocks, unless it comes a day to a file.
"""

import io
import json
import re
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pytest

from ems.errors import InputError
from ems.series.selection import LOAD, PRICE, PV
from tests.series.samples import read, workbook

AUTUMN = {"America": "2024-11-02", "Europe": "2024-10-26", "Australia": "2024-04-06"}
SPRING = {"America": "2024-03-09", "Europe": "2024-03-30", "Australia": "2024-10-05"}


class Step(NamedTuple):
    start: datetime
    end: datetime
    """On the clock of its start."""
    number: int
    """In its day, from 1."""
    kw: float
    kwh: float


def steps(zone, first_day, minutes, days=3):
    clock, step = ZoneInfo(zone), timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=clock)
    at, last, found = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC), []
    while at < last:
        start, kw = at.astimezone(clock), 1 + len(found) * 7 % 23
        number = found[-1].number + 1 if found and found[-1].start.day == start.day else 1
        found.append(Step(start, start.replace(tzinfo=None) + step, number, kw, kw * minutes / 60))
        at += step
    return found


def text(head, rows):
    return "\n".join([head, *rows]) + "\n"


def by_day(rows):
    return [list(day) for _, day in groupby(rows, key=lambda row: row.start.day)]


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def to_24(row):
    return f"{row.end:%H:%M}".replace("00:00", "24:00")


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name.replace("_csv", ".csv"), data)
    return file.getvalue()


def smart_meter_texas(rows):
    head = "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
    lines = [
        f"'10000000000000001,{r.start:%m/%d/%Y},12/{r.start:%d}/2024 07:4{r.number % 3}:29,{r.start:%R},{r.end:%R},"
        f"{r.kwh if kind == 'Consumption' else r.number % 2},A,{kind}"
        for day in by_day(rows)
        for kind in ("Consumption", "Surplus Generation")
        for r in day
    ]
    return text(head + "CONSUMPTION_SURPLUSGENERATION", lines)


def sdge(rows):
    head = (
        "Name,A CUSTOMER\nAccount Number,123\nTitle,CSV Export Electric Meter(s)\nResource,Electric\nMeter Number,1\n"
        f"Interval UOM,Minute(s)\nReading Start,{rows[0].start:%m/%d/%Y} 00:00\n"
        f"Reading End,{rows[-1].start:%m/%d/%Y %R}\n"
        "Total Duration,3 Days\nTotal Usage,817.415\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    )
    return text(head, (f'"05551234",{r.start:"%-m/%-d/%Y","%-I:%M %p"},"15","{r.kwh}","","{r.kwh}"' for r in rows))


def fingrid(rows):
    head = "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu"
    meter = "643000000000000000;8716867000030;PT15M;kWh;BN01"
    return text(head, (f"{meter};{r.start.astimezone(UTC):%FT%TZ};{comma(r.kwh)};OK" for r in rows))


def tauron(rows):
    lines = [
        f"{r.start:%F} {to_24(r).removeprefix('0')};T{1 + (r.start.hour < 6)};{comma(kwh)};{kind};"
        for kind in ("pobór", "oddanie")
        for r in rows
        for kwh in [r.kwh if kind == "pobór" else 0.5]
    ]
    return text("Data; Strefa; Wartość kWh;Rodzaj;", lines)


def e_redes(rows):
    head = [["CPE", "PT0000"], ["Funções", "Consumo registado"], ["", "Estado"], ["Intervalo:", "15 min"], []]
    ends = [(r.start.astimezone(UTC) + timedelta(minutes=15)).astimezone(r.start.tzinfo) for r in rows]
    lines = [[f"{end:%Y/%m/%d}", f"{end:%R}", f"{r.kw},0", "Real"] for end, r in zip(ends, rows, strict=True)]
    return workbook(Dados=[*head, ["Data", "Hora", "Consumo registado (kW)", "Estado"], *lines])


def stromnetz_graz(rows):
    tariffs = ("Einheitstarif", "Hochtarif", "Niedertarif")
    head = ";".join(["Ablesezeitpunkt", *(f"{kind} {t}" for kind in ("Zaehlerstand", "Verbrauch") for t in tariffs)])
    ends = [(r.start.astimezone(UTC) + timedelta(minutes=15)).astimezone(r.start.tzinfo) for r in rows]
    uses = [f";{r.kwh};" if 6 <= r.start.hour < 22 else f";;{r.kwh}" for r in rows]
    return text(head, (f"{end.isoformat()};;100;200;{use}" for end, use in zip(ends, uses, strict=True)))


def ausgrid(rows):
    clocks = ",".join(f"{half // 2 % 24}:{half % 2 * 30:02}" for half in range(1, 49))
    head = f"Solar home electricity data{',' * 53}\nCustomer,Generator Capacity,Postcode,Consumption Category,date,"
    lines = [
        f"{customer},{customer}.5,2076,{kind},{day[0].start:%-d/%m/%Y},"
        + ",".join(str(r.kwh if (customer, kind) == (2, "GC") else r.number * customer) for r in day)
        + ","
        for customer in (1, 2)
        for day in by_day(rows)
        for kind in ("GC", "GG")
    ]
    return text(f"{head}{clocks},Row Quality", lines)


def fronius(rows):
    head = "Datum und Uhrzeit,Direkt verbraucht,Energie aus Batterie bezogen,Energie ins Netz eingespeist,"
    head += "Energie vom Netz bezogen,PV Produktion,Verbrauch\n[dd.MM.yyyy HH:mm]" + ",[Wh]" * 6
    return text(head, (f"{r.start:%d.%m.%Y %R},1,2,3,4,5,{r.kwh * 1000}" for r in rows))


def tesla(rows):
    head = "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)"
    return text(head, (f"{r.start.isoformat()},{r.kw},2,-1,{r.kw - 1},50" for r in rows))


def solaredge(rows):
    meters = [
        {"type": kind, "values": [{"date": f"{r.start:%F %T}", "value": r.kw * watts} for r in rows]}
        for kind, watts in (("Consumption", 3), ("Production", 1000))
    ]
    return json.dumps({"powerDetails": {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "W", "meters": meters}})


def neso(rows):
    head = "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_SOLAR_GENERATION"
    return text(head, (f"{r.start:%d-%b-%Y},{r.number},9,8,{r.kw / 1000},0".upper() for r in rows))


def gme(rows):
    return text("Data;Ora;PUN;NORD", (f"{r.start:%Y%m%d};{r.number};{comma(r.kw * 1000)};1,5" for r in rows))


def ercot_day_ahead(rows):
    lines = [
        f"{r.start:%m/%d/%Y},{to_24(r)},{hub}, {r.kw * 1000 if hub == 'HB_NORTH' else 5},{'NY'[r.start.fold]}"
        for r in rows
        for hub in ("HB_HOUSTON", "HB_NORTH")
    ]
    return zipped(dam_csv=text("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", lines))


def caiso(rows):
    head = (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MARKET_RUN_ID,LMP_TYPE,POS,MW,GROUP"
    )
    lines = [
        f"{at:%FT%T}-00:00,{at + timedelta(hours=1):%FT%T}-00:00,{r.start:%F},{r.number},0,TH_NP15,DAM,{kind},1,"
        f"{r.kw * 1000 if kind == 'LMP' else -0.5},{group}"
        for group, kind in enumerate(("MCC", "LMP"), start=1)
        for r in rows[1::2] + rows[::2]
        for at in [r.start.astimezone(UTC)]
    ]
    return zipped(prc_csv=text(head, lines))


def nyiso(rows):
    head = '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"'
    zones = (("CAPITL", 61757, 1), ("N.Y.C.", 61761, 1000))
    days = {
        f"{day[0].start:%Y%m%d}damlbmp_csv": text(
            head,
            (f'"{r.start:%m/%d/%Y %R}","{name}",{code},{r.kw * times},0.5' for r in day for name, code, times in zones),
        )
        for day in by_day(rows)
    }
    return zipped(**days)


def miso(rows):
    head = (
        f"Day Ahead Market ExPost LMPs\n{rows[0].start:%m/%d/%Y}\n\n,,,All Hours-Ending are Eastern Standard Time (EST)"
    )
    lines = [
        f"{node},Hub,{kind},"
        + ",".join(str(r.kw * 1000 if (node, kind) == ("ILLINOIS.HUB", "LMP") else n) for r in rows)
        for n, (node, kind) in enumerate(
            (node, kind) for node in ("ILLINOIS.HUB", "MINN.HUB") for kind in ("LMP", "MCC")
        )
    ]
    return text(head + "\nNode,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25)), lines)


USD = {"unit": "USD/MWh"}
# The zone, the step in minutes, what is wanted, and the answers to what the file leaves open.
LAYOUTS = {
    smart_meter_texas: ("America/Chicago", 15, LOAD, {}),
    sdge: ("America/Los_Angeles", 15, LOAD, {}),
    fingrid: ("Europe/Helsinki", 15, LOAD, {}),
    tauron: ("Europe/Warsaw", 60, LOAD, {}),
    e_redes: ("Europe/Lisbon", 15, LOAD, {}),
    stromnetz_graz: ("Europe/Vienna", 15, LOAD, {"unit": "kWh"}),
    fronius: ("Europe/Vienna", 15, LOAD, {}),
    tesla: ("Australia/Sydney", 15, LOAD, {}),
    solaredge: ("Europe/Amsterdam", 15, PV, {"path": "powerDetails.meters.1.values"}),
    neso: ("Europe/London", 30, LOAD, {"unit": "MW"}),
    gme: ("Europe/Rome", 60, PRICE, {"unit": "EUR/MWh"}),
    ercot_day_ahead: ("America/Chicago", 60, PRICE, USD | {"where": (("SettlementPoint", "HB_NORTH"),)}),
    caiso: ("America/Los_Angeles", 60, PRICE, USD | {"where": (("LMP_TYPE", "LMP"),)}),
    nyiso: ("America/New_York", 60, PRICE, {"where": (("Name", "N.Y.C."),)}),
}


def assert_reads(data, rows, need, **keys):
    series = read(data, need, **keys)
    assert series.start_s.tolist() == [row.start.timestamp() for row in rows]
    assert series.values == pytest.approx([row.kw for row in rows])


def assert_asks_for(keys, data, need, **given):
    """Without any one of them, the reader names it, in a refusal or a warning."""
    for key in keys:
        try:
            said = " ".join(read(data, need, **given, **{k: v for k, v in keys.items() if k != key}).notes)
        except InputError as error:
            said = str(error)
        assert re.search(rf"[Ss]et (column or )?{key}", said)


@pytest.mark.parametrize("season", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("write", LAYOUTS)
def test_a_layout_through_a_change_of_the_clocks(write, season):
    zone, minutes, need, keys = LAYOUTS[write]
    rows = steps(zone, season[zone.partition("/")[0]], minutes)
    assert_reads(write(rows), rows, need, site_timezone=zone, **keys)
    if write is not neso:
        assert_asks_for(keys, write(rows), need, site_timezone=zone)


def test_ausgrids_customers_and_channels():
    rows = steps("Australia/Sydney", "2012-07-13", 30)
    with pytest.raises(InputError, match=r'\{(Customer: "1", Consumption Category: "GC"|Cons.*"GC", Customer: "1")\}'):
        read(ausgrid(rows), LOAD)
    where = (("Customer", "2"), ("Consumption Category", "GC"))
    assert_reads(ausgrid(rows), rows, LOAD, site_timezone="Australia/Sydney", unit="kWh", where=where)


def test_misos_title_gives_the_day_and_the_zone():
    rows = steps("Etc/GMT+5", "2024-07-14", 60, days=1)
    keys = USD | {"where": (("Node", "ILLINOIS.HUB"), ("Value", "LMP"))}
    assert_reads(miso(rows), rows, PRICE, site_timezone="America/Chicago", **keys)
    assert_asks_for(keys, miso(rows), PRICE)
