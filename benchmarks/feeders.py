"""The feeder that the benchmarks of reliability and siting run on."""

import argparse
import csv
from pathlib import Path

from ems.models.example import write_example
from ems.network.feeder import Feeder
from ems.network.reading import read_feeder
from ems.site import load_site
from ems.site.editing import with_values

EXAMPLE = Path(__file__).resolve().parents[1] / "configs" / "feeder.yaml"

# The best compromise, prices and search of A. A. Yahaya's MSc thesis (KFUPM, 2016), on generated weather.
_BATTERY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "soc_min": 0.35, "cost": {"capital_per_kwh": 700}}
_DIESEL = {"min_load": 0, "fuel_curve": [0, 1], "fuel_price_per_l": 0.45, "cost": {"capital_per_kw": 400}}
_SIZES = ("wind.wind.rated_kw", "pv.pv.rated_kw", "batteries.bank.capacity_kwh", "generators.diesel.rated_kw")
_THESIS = {
    "wind": [
        {"name": "wind", "rated_kw": 5628, "series": {"column": "wind_kw_per_kw"}, "cost": {"capital_per_kw": 1835}}
    ],
    "pv": [{"name": "pv", "rated_kw": 1619, "series": {"column": "pv_kw_per_kw"}, "cost": {"capital_per_kw": 2955}}],
    "batteries": [{"name": "bank", "capacity_kwh": 8451, "charge_kw": 4225.5, "discharge_kw": 4225.5, **_BATTERY}],
    "generators": [{"name": "diesel", "rated_kw": 7365, **_DIESEL}],
    "economics": {"years": 20, "discount_rate": 0.08},
    "network.hub.search": {"vary": {size: {"min": 50, "max": 15_000} for size in _SIZES}},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", nargs="?", type=Path, default=EXAMPLE, help="without a plant, it gets the thesis's")
    parser.add_argument("--node", help="where the hub stands, if the site does not say")
    parser.add_argument("--rates", type=Path, help="failure data by id, to use instead and without any switching")


def feeder_of(args: argparse.Namespace, folder: Path) -> Feeder:
    site = load_site(args.site)
    if not site.units:
        write_example(folder / "data.csv")
        site = with_values(site, {"data_file": str(folder / "data.csv"), **_THESIS})
    if args.rates and site.network:
        with site.network.components.open() as ours, args.rates.open() as theirs:
            rates = {row["id"]: row for row in csv.DictReader(theirs)}
            rows = [
                {key: row[key] for key in ("kind", "from_node", "to_node")} | rates[row["id"]]
                for row in csv.DictReader(ours)
            ]
        with (folder / "components.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        changes = {"components": str(folder / "components.csv"), "protection": None, "open_ties": None}
        site = with_values(site, {f"network.{key}": value for key, value in changes.items()})
    return read_feeder(with_values(site, {"network.hub.node": args.node}) if args.node else site)
