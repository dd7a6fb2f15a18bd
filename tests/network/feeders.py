"""Feeders on disk for tests."""

import csv

from ems.network.reading import read_feeder
from ems.site import load_site
from tests.support import write_site


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return str(path)


def line(first, second, rate=1.0, repair_h=10.0, **columns):
    return {"from_node": first, "to_node": second, "failures_per_year": rate, "repair_h": repair_h, **columns}


def load(name, kw=100.0, **columns):
    return {"load_point": name, "average_kw": kw, **columns}


def write_feeder(folder, components, loads, ties=(), columns=None, network=None, **sections):
    """The site's path. Its source is `S`."""
    tables = {"components": components, "load_points": loads, "open_ties": ties}
    paths = {name: write_csv(folder / f"{name}.csv", rows) for name, rows in tables.items() if rows}
    return write_site(folder, columns, load={}, network={"source": "S", **paths, **(network or {})}, **sections)


def feeder_of(*args, **keywords):
    return read_feeder(load_site(write_feeder(*args, **keywords)))


def thesis_feeder(folder, shared, network=None, **sections):
    """RBTS Bus 2 with Yahaya's failure rates, and without protection or ties."""
    rbts = shared / "data" / "rbts"
    rates = {row["id"]: row for row in read_csv(rbts / "yahaya_components.csv")}
    components = [
        {key: row[key] for key in ("kind", "from_node", "to_node")} | rates[row["id"]]
        for row in read_csv(rbts / "bus2_components.csv")
    ]
    loads = read_csv(rbts / "bus2_load_points.csv")
    return feeder_of(folder, components, loads, network={"source": "SUPPLY", **(network or {})}, **sections)


def village(folder, shared, network=None, **sections):
    """Martinez-Cid's six buses, from the tables as they are."""
    data = shared / "data" / "feeder"
    tables = {"components": str(data / "village6_lines.csv"), "load_points": str(data / "village6_buses.csv")}
    return feeder_of(folder, [], [], network={"source": 1, **tables, **(network or {})}, **sections)
