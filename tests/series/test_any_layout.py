"""A known load, written in a random mix of layouts, comes back as it is or brings a question. Never another series."""

import csv
import gzip
import io
import os
import random
from datetime import UTC, timedelta

import numpy as np
import pytest

from ems.errors import InputError
from ems.series.selection import LOAD
from tests.series.samples import old_workbook, read, workbook
from tests.series.test_published_layouts import by_day, steps, zipped

CASES = int(os.environ.get("LAYOUT_CASES", 400))
DAYS = {
    "Europe/Madrid": ("2024-03-30", "2024-10-26", "2024-01-14", "2024-07-30"),
    "Europe/London": ("2024-03-30", "2024-10-26", "2024-06-14"),
    "America/Chicago": ("2024-03-09", "2024-11-02", "2024-02-28"),
    "Australia/Adelaide": ("2024-04-06", "2024-10-05"),
    "Asia/Kolkata": ("2024-12-30", "2024-05-03"),
}
UNITS = {
    **dict.fromkeys(("kW", "KW", "kilowatts", "kWh/h"), (1, False)),
    **dict.fromkeys(("W", "Watt"), (1000, False)),
    **dict.fromkeys(("kWh", "KWH", "kW·h", "Kilowattstunden"), (1, True)),
    **{"Wh": (1000, True), "MW": (0.001, False), "MWhe": (0.001, True)},
}
LOADS = ("Consumption", "Energy Consumed", "Verbrauch", "Consumo", "Load", "siteDemand", "Value")
DECOYS = ("Load forecast", "Exported to Grid", "Energy Produced", "Max demand", "Self consumption", "Cost", "Voltage")
IDENTIFIERS = (("MPRN", "10000000000"), ("Meter", "30000000"), ("Zählpunkt", "AT0010000"), ("Station", "433"))
REGISTERS = (("Day", "Night"), ("HT", "NT"), ("T1", "T2"), ("Peak", "Off-peak"))
DIRECTIONS = (("Offtake", "Injection"), ("Import", "Export"), ("Bezug", "Einspeisung"), ("1.8.0", "2.8.0"), ("A", "B"))


class Export:
    """Each method makes its choices from one seeded source."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.zone, self.minutes = self.pick(list(DAYS)), self.pick([15, 30, 60])
        self.rows = steps(self.zone, self.pick(DAYS[self.zone]), self.minutes)
        self.unit, self.name, self.title = self.pick(list(UNITS)), self.pick(LOADS), []
        self.date = self.pick(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%Y%m%d"])
        self.decimal = self.pick(".,")
        self.lost = self.random.sample(range(5, 20), self.pick([0, 0, 2]))
        self.mark = self.pick(["", "-999", "-9999", "n/a"])
        self.expected_kw = np.array([np.nan if at in self.lost else row.kw for at, row in enumerate(self.rows)])

    def chance(self, share=0.5):
        return self.random.random() < share

    def cell(self, at):
        factor, is_energy = UNITS[self.unit]
        value = (self.rows[at].kwh if is_energy else self.rows[at].kw) * factor
        return self.mark if at in self.lost else f"{value:.6f}".replace(".", self.decimal)

    def times(self):
        """The headers of the time, and a function that gives a row's cells."""
        date, per_hour = self.date, 60 // self.minutes
        dash = self.pick(["-", " - ", "\u2013", " to "])

        def end(row):
            return (row.start.astimezone(UTC) + timedelta(minutes=self.minutes)).astimezone(row.start.tzinfo)

        def day(row):
            return row.start.strftime(date)

        ways = [
            (["Timestamp"], lambda r: [f"{day(r)} {r.start:%R}"]),
            (["Timestamp"], lambda r: [r.start.isoformat()]),
            (["Time (UTC)"], lambda r: [f"{r.start.astimezone(UTC):%F %R}"]),
            (["Interval end"], lambda r: [end(r).strftime(f"{date} %R")]),
            (["Period ending"], lambda r: [r.end.strftime(f"{date} %R")]),
            (["Period"], lambda r: [f"{day(r)} {r.start:%R}{dash}{r.end:%R}"]),
            (["Period"], lambda r: [f"{day(r)} {r.start:%R} - {r.end.strftime(date)} {r.end:%R}"]),
            (["Date", "Time"], lambda r: [day(r), f"{r.start:%R}{dash}{r.end:%R}"]),
            (["Date", "Time"], lambda r: [day(r), f"{r.start:%-I:%M %p}{dash}{r.end:%-I:%M %p}"]),
            (["Datum", "Cas od", "Cas do"], lambda r: [day(r), f"{r.start:%R}", f"{r.end:%R}"]),
            (["Date", "Time"], lambda r: [day(r), f"{r.end:%R}".replace("00:00", "24:00")]),
            (["Date", "Time"], lambda r: [day(r), f"{r.end:%R}"]),
            (["Fecha", self.pick(["Periodo", "Settlement Period", "Nro"])], lambda r: [day(r), str(r.number)]),
            (["Year", "Month", "Day", "Hour", "Minute"], lambda r: f"{r.start:%Y %m %d %H %M}".split()),
        ]
        if per_hour > 1:
            hours = ["DeliveryDate", "DeliveryHour", "DeliveryInterval"]
            ways.append((hours, lambda r: [day(r), str(r.start.hour + 1), str(r.start.minute // self.minutes + 1)]))
            ways.append((["Timestamp"], lambda r: [end(r).isoformat()]))
        else:
            ways.append((["Date", "Hora"], lambda r: [day(r), str(r.number)]))
            ways.append((["Date", "HE"], lambda r: [day(r), str(r.start.hour + 1)]))
        if self.chance(0.1):
            self.title.append(["Timestamps mark the end of each interval"])
            return ["Timestamp"], lambda r: [end(r).isoformat()]
        return self.pick(ways)

    def state_unit_in_title(self):
        unit = self.unit
        self.title += self.pick([[["Unit", unit]], [[f"Einheit: {unit}"]], [["Site", "Unité", "Pas"], ["7", unit, ""]]])

    def long(self):
        names, time = self.times()
        where = self.pick(["header", "row", "column", "title", "nowhere"])
        shape = self.pick(["plain", "plain", "registers in columns", "registers in rows", "directions in rows"])
        registers, directions, idle = self.pick(REGISTERS), self.pick(DIRECTIONS), self.pick(["", "0"])
        decoys = self.random.sample(DECOYS, self.pick([0, 0, 1, 3])) if "rows" not in shape else []
        values = [f"{self.name} {each}" for each in registers] if "columns" in shape else [self.name]
        fixed = dict(self.random.sample(IDENTIFIERS, self.pick([0, 1, 2])))
        fixed |= {"Unit": self.unit} if where == "column" else {}
        if where == "title":
            self.state_unit_in_title()
        measures = self.random.sample([*values, *decoys], len(values) + len(decoys))
        labels = ["Register"] if "rows" in shape else []
        body = []
        for at, row in enumerate(self.rows):
            turn, own = int(not 7 <= row.start.hour < 22), self.cell(at)
            cells = dict.fromkeys(decoys, str(at % 5 + 40))
            if "columns" in shape:
                lines = [([], cells | {values[turn]: own, values[1 - turn]: idle})]
            elif shape == "registers in rows":
                lines = [([f"Offtake {registers[turn]}"], {self.name: own})]
                lines += [([f"Injection {registers[turn]}"], {self.name: "3"})]
                lines += [([f"Offtake {registers[1 - turn]}"], {self.name: idle})] if idle else []
            elif labels:
                lines = [([directions[0]], {self.name: own}), ([directions[1]], {self.name: str(at % 3)})]
            else:
                lines = [([], cells | {self.name: own})]
            body += [[*fixed.values(), *time(row), *label, *map(cells.get, measures)] for label, cells in lines]
        if self.chance(0.25):
            cut = self.random.randrange(len(body) // 2, len(body))
            body = body[:cut] + body[cut - self.random.randrange(1, len(body) // 3) :]
        if self.chance(0.25):
            body.reverse()
        front = [*fixed, *names, *labels]
        header = [[*front, *(f"{each} ({self.unit})" if where == "header" else each for each in measures)]]
        if where == "row":
            header += [[""] * len(front) + ["Analog"] * len(measures)] * (len(measures) > 1 and self.chance())
            header += [[""] * len(front) + [f"[{self.unit}]"] * len(measures)]
        return header + body

    def wide(self):
        self.state_unit_in_title()
        whole = max(by_day(self.rows), key=len)
        index = {id(row): at for at, row in enumerate(self.rows)}
        if len(whole) * self.minutes > 1440 or self.chance():
            prefix = self.pick(["", "H"])
            names = [f"{prefix}{row.number}" for row in whole]
            days = [dict(zip(names, day, strict=False)) for day in by_day(self.rows)]
        else:
            spelling = self.pick(["{0:%R}", "{1:%R}", "{0:%R}-{1:%R}", "{0:%Hh%M} à {1:%Hh%M}"])
            names = [spelling.format(row.start, row.end) for row in whole]
            days = [{spelling.format(row.start, row.end): row for row in day} for day in by_day(self.rows)]
        table = [["Date", *names]]
        for day in days:
            cells = [self.cell(index[id(day[name])]) if name in day else "" for name in names]
            table.append([next(iter(day.values())).start.strftime(self.date), *cells])
        return [list(row) for row in zip(*table, strict=True)] if self.chance(0.3) else table

    def saved(self):
        table = self.wide() if self.chance(0.2) else self.long()
        table = [["Meter report"]] * self.chance() + self.title + table
        how = self.pick(["csv"] * 6 + ["zip", "gz", "xlsx", "xls", "page"])
        if how in ("xlsx", "xls"):
            return (workbook if how == "xlsx" else old_workbook)(Data=table)
        if how == "page":
            return "<html><table>" + "".join("<tr><td>" + "<td>".join(row) for row in table) + "</table></html>"
        csv.writer(file := io.StringIO(), delimiter=self.pick(",;\t")).writerows(table)
        data = file.getvalue().encode(self.pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return zipped(data_csv=data) if how == "zip" else gzip.compress(data) if how == "gz" else data


def outcome(seed):
    export = Export(seed)
    try:
        series = read(export.saved(), LOAD, site_timezone=export.zone)
    except InputError as error:
        assert " set " in str(error).lower(), f"seed {seed}: no key is named"
        return "asked"
    known = ~np.isnan(export.expected_kw)
    starts_s = np.array([row.start.timestamp() for row in export.rows])
    assert series.known().start_s.tolist() == starts_s[known].tolist(), f"seed {seed}"
    assert series.step_s == export.minutes * 60, f"seed {seed}"
    if series.unit_is_assumed:
        # The file states no unit, which the reader must say. The course is still the known one.
        assert "states no unit" in " ".join(series.notes), f"seed {seed}"
        assert np.ptp(series.known().values / export.expected_kw[known]) < 1e-6, f"seed {seed}"
        return "asked"
    assert series.known().values == pytest.approx(export.expected_kw[known]), f"seed {seed}"
    return "read"


def test_the_series_or_a_question():
    outcomes = [outcome(seed) for seed in range(CASES)]
    assert outcomes.count("read") > 0.7 * CASES
