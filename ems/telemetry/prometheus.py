"""The status in Prometheus's text format. What is unknown has no sample."""

import math
from collections.abc import Iterable, Iterator, Mapping

from ems.telemetry.sink import Telemetry
from ems.telemetry.status import FLOWS, Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})

Samples = Iterable[tuple[Mapping[str, str], float | None]]
Family = tuple[str, str, Samples]


def exposition(telemetry: Telemetry) -> str:
    families = list(_gateway(telemetry))
    # A stalled controller's last readings would pass for fresh ones.
    if telemetry.status is not None and telemetry.healthy:
        families += [*_site(telemetry.status), *_devices(telemetry.status)]
    lines = []
    for name, meaning, samples in families:
        lines += [
            f"# HELP ems_{name} {meaning}",
            f"# TYPE ems_{name} {'counter' if name.endswith('_total') else 'gauge'}",
        ]
        for labels, value in samples:
            if value is not None and math.isfinite(value):
                pairs = {"site": telemetry.site.name, **labels}.items()
                text = ",".join(f'{key}="{label.translate(_ESCAPES)}"' for key, label in pairs)
                lines.append(f"ems_{name}{{{text}}} {float(value)!r}")
    return "\n".join(lines) + "\n"


def _one(value: float | None) -> Samples:
    return [({}, value)]


def _gateway(telemetry: Telemetry) -> Iterator[Family]:
    yield "up", "1 while the control cycle runs.", _one(telemetry.healthy)
    yield "cycles_total", "Control cycles.", _one(telemetry.cycles)
    energy = [({"flow": flow}, kwh) for flow, kwh in telemetry.energy_kwh().items()]
    yield "energy_kwh_total", "Energy by flow.", energy
    if (points := telemetry.points()) is not None:
        yield "influxdb_unsent_points", "Points in the outbox.", _one(points.pop("unsent"))
        yield "influxdb_points_total", "Points by fate.", [({"fate": fate}, count) for fate, count in points.items()]


def _site(status: Status) -> Iterator[Family]:
    flows = [({"flow": name.removesuffix("_kw")}, getattr(status, name)) for name in FLOWS]
    yield "power_kw", "Power by flow; grid import and battery discharge are positive.", flows
    yield "soc", "Charge level, from 0 to 1.", _one(status.soc)
    prices = [({"side": "buy"}, status.buy_per_kwh), ({"side": "sell"}, status.sell_per_kwh)]
    yield "price_per_kwh", "The whole price.", prices
    yield "on_grid", "1 while the grid is there.", _one(status.on_grid)
    decision = {"state": status.state, "limit": status.limit, "strategy": status.strategy}
    yield "decision_info", "The present decision.", [(decision, 1)]
    yield "override", "1 while an operator overrides the strategy.", _one(status.override is not None)
    yield "alarms", "Alarms in force.", _one(len(status.alarms))
    yield (
        "alarm",
        "1 for each alarm in force.",
        [({"key": each.key, "severity": each.severity}, 1) for each in status.alarms],
    )
    yield "cycle_duration_seconds", "How long the last cycle took.", _one(status.cycle_duration_s)
    yield "cycle_late_seconds", "How late the last cycle started.", _one(status.cycle_late_s)


def _devices(status: Status) -> Iterator[Family]:
    devices = [({"device": device.name, "kind": device.kind}, device) for device in status.devices]
    yield "device_online", "1 while it answers.", [(labels, each.online) for labels, each in devices]
    yield "device_locked_out", "1 while it is locked out.", [(labels, bool(each.lockout)) for labels, each in devices]
    yield "device_power_kw", "Its power.", [(labels, each.power_kw) for labels, each in devices]
    yield "device_soc", "Its charge level.", [(labels, each.soc) for labels, each in devices]
    counts = [(labels | {"event": name}, count) for labels, each in devices for name, count in each.counters.items()]
    yield "device_events_total", "Its errors and writes.", counts
