"""Feeders on disk for tests."""

import csv
import itertools

import numpy as np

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


NODES = ["S", "1", "2", "3.1", "4", "5", "6", "7"]
LINES = [line(a, b, 2, r_ohm=2.5, x_ohm=1, length_km=1) for a, b in itertools.pairwise(NODES)]
LOADS = [{"bus": name, "peak_kw": kw} for name, kw in zip(NODES[1:], (60, 40, 50, 90, 120, 30, 10), strict=True)]
SIZE = "generators.diesel.rated_kw"
HUB = {"objectives": ["ens_mwh", "capital"], "vary": {SIZE: {"min": 50, "max": 250, "step": 50}}, "years": 20}
UNITS = {"inverter_kw": {"max": 300, "step": 50}, "battery_kwh": {"max": 3000, "step": 1500}}
UNITS |= {"renewable_kw": {"max": 1500, "step": 750}, "population": 30, "generations": 20}


def weak_feeder(folder, hub=None, units=None, flow=None, **network):
    """One long line, with a search for the hub, the units or both."""
    network |= {"flow": {"nominal_kv": 6.6, "voltage_min_pu": 0.8, **(flow or {})}}
    network["hub"] = (
        {} if hub is None else {"search": HUB | {"nodes": NODES[1:], "particles": 15, "generations": 15} | hub}
    )
    prices = {"capital_per_unit": 1e4, "inverter_per_kw": 100, "battery_per_kwh": 100, "renewable_per_kw": 500}
    network["units"] = (
        {} if units is None else {"cost": prices, "source_emissions_kg_per_kwh": 0.5, "search": UNITS | units}
    )
    return write_feeder(
        folder,
        LINES,
        LOADS,
        columns={"sun": np.maximum(0, np.sin(np.arange(24 * 14) * np.pi / 12))},
        network=network,
        pv=[{"name": "pv", "rated_kw": 0, "series": {"column": "sun"}}],
        generators=[{"name": "diesel", "rated_kw": 100, "cost": {"capital_per_kw": 400}}],
    )
