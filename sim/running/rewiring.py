"""A copy of a site file that reaches only the simulator."""

import socket
from collections.abc import Collection
from random import SystemRandom
from typing import Any

from ems.site import Site
from ems.site.devices import Device, ModbusLink
from ems.site.editing import with_values
from sim.running.broker import LOOPBACK
from sim.running.prices import feed_settings
from sim.scenarios.recording import Recording

# Above the range from which Linux picks for outgoing connections, which could take a port before we bind it.
_PORTS = range(61000, 65536)
_SHORTEST_TIMEOUT_S = 0.01
_LISTS = ("pv", "wind", "batteries", "generators", "switchable_loads", "dump_loads")


class _Ports:
    """Gives each name a free port of its own."""

    def __init__(self) -> None:
        self._given: dict[object, int] = {}

    def of(self, name: object) -> int:
        while name not in self._given:
            port = SystemRandom().choice(_PORTS)
            if port not in self._given.values() and is_free(port):
                self._given[name] = port
        return self._given[name]


def is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def rewired(
    site: Site,
    recording: Recording,
    host: str = LOOPBACK,
    *,
    real: Collection[str] = (),
    database: bool = False,
    time_scale: float = 1.0,
) -> Site:
    """Every device but the `real` ones, the broker and the price feeds move to free ports on `host`.

    A unit that names no device gets one. InfluxDB moves too with `database`, and is otherwise dropped, as PV
    forecasts and the real site's state folder are. `time_scale` shortens the links' timeouts and pauses.
    """
    ports, values = _Ports(), dict[str, Any]()
    for key, name, device in _devices(site):
        if device is None:
            link = _link(ModbusLink(host=host), host, ports.of(("unit", name)), time_scale)
            values[key] = {"profile": "generic", "modbus": link}
        elif device.modbus is not None and name not in real:
            values[f"{key}.modbus"] = _link(device.modbus, host, ports.of(device.modbus.endpoint), time_scale)
    if site.mqtt and not any(name in real and device and device.uses_mqtt for _, name, device in _devices(site)):
        kept = site.mqtt.model_dump(exclude={"username", "password", "tls"}, exclude_unset=True)
        values["mqtt"] = kept | {"host": host, "port": ports.of("broker")}
    if site.influxdb:
        target = {"bucket": "ems"} if site.influxdb.bucket else {"database": "ems"}
        values["influxdb"] = target | {"url": _url(host, ports.of("database"))} if database else None
    values |= feed_settings(site, recording, _url(host, ports.of("prices")))
    values |= {f"pv.{unit.name}.forecast": None for unit in site.pv if unit.forecast}
    if site.service.state_dir:
        values["service.state_dir"] = None
    return with_values(site, values)


def _devices(site: Site) -> list[tuple[str, str, Device | None]]:
    """The key, name and device of all that has a device or needs one."""
    found = [("grid.device", "grid", site.grid.device)] if site.grid else []
    found += [("load.device", "load", site.load.device)] if site.load.device else []
    return found + [
        (f"{section}.{unit.name}.device", unit.name, unit.device)
        for section in _LISTS
        for unit in getattr(site, section)
    ]


def _link(link: ModbusLink, host: str, port: int, time_scale: float) -> dict[str, Any]:
    settings = {"host": host, "port": port, "unit": link.unit} | ({"framing": "rtu"} if link.is_rtu else {})
    times = {
        "timeout_seconds": max(_SHORTEST_TIMEOUT_S, link.timeout_seconds * time_scale),
        "connect_pause_seconds": link.connect_pause_seconds * time_scale,
        "request_pause_seconds": link.request_pause_seconds * time_scale,
    }
    return settings | {key: value for key, value in times.items() if value != ModbusLink.model_fields[key].default}


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
