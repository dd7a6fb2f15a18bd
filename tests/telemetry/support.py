"""A site, its statuses and a controller that only listens, for the tests of what a site reports."""

import json
from dataclasses import replace
from urllib.parse import urlencode

from ems.site.loading import load_site
from ems.telemetry.sink import Telemetry
from ems.telemetry.status import DeviceStatus, Status
from tests.support import write_site

AWKWARD = '<b>a,b=c "d"</b>'
TOKEN = "0123456789abcdef-token"
T0 = 1_718_409_600  # 2024-06-15 00:00 UTC
PLANT = {
    "pv": [{"name": "roof", "rated_kw": 50}],
    "batteries": [{"name": "bank", "capacity_kwh": 200, "charge_kw": 60, "discharge_kw": 60}],
    "generators": [{"name": "diesel", "rated_kw": 40}],
    "grid": {"import_limit_kw": 80, "export_limit_kw": 20, "buy": {"price": 0.3}, "sell": {"price": 0.05}},
}


class Listener:
    def __init__(self):
        self.calls, self.note = [], None

    def __getattr__(self, name):
        return lambda *arguments: self.calls.append((name, *arguments)) or self.note


def telemetry_in(folder, controls=None, **sections):
    site = load_site(write_site(folder, **(PLANT | {"service": {"state_dir": "state"}} | sections)))
    return Telemetry(site, folder / "state", controls or Listener())


def status_at(second, pv_kw=10.0, **changes):
    """A load of 30 kW, of which PV gives 10, the battery 5 and the grid 15."""
    devices = (
        DeviceStatus("roof", "pv", pv_kw is not None, commandable=True, power_kw=pv_kw, counters={"errors": 0}),
        DeviceStatus("grid", "grid", True, power_kw=15.0),
    )
    flows = {"load_kw": 30.0, "renewable_kw": pv_kw, "generator_kw": 0.0, "battery_kw": 5.0, "grid_kw": 15.0}
    known = {"soc": 0.5, "on_grid": True, "buy_per_kwh": 0.3, "sell_per_kwh": 0.05, "devices": devices}
    return replace(Status(T0 + second, second, "discharge", "The battery helps.", **flows, **known), **changes)


def rows(server, query):
    """The answer to an InfluxQL query of the database `ems`, as dictionaries."""
    result = json.loads(server.get("/query?" + urlencode({"db": "ems", "q": query, "epoch": "ms"})))["results"][0]
    return [dict(zip(each["columns"], row, strict=True)) for each in result.get("series", []) for row in each["values"]]
