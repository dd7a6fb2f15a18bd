"""Targets that decode Modbus and MQTT. Nothing here opens a socket."""

import asyncio
import math
import struct
from contextlib import suppress
from datetime import UTC
from functools import cache
from types import SimpleNamespace

from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.framer import FramerRTU

from ems.devices.budget import Budget
from ems.devices.equipment import Equipment
from ems.devices.identity import Identity
from ems.devices.link import ILLEGAL_ADDRESS, Link, ModbusFailure, Refused, _Registers, _skip_garbage
from ems.devices.modbus import ModbusDevice
from ems.devices.payloads import Unusable, parse_reading
from ems.devices.readings import Readings
from ems.devices.state import Order
from ems.devices.sunspec_models import BASES, END, MARKER, definition
from ems.site import Site
from ems.site.devices import Device, ModbusLink, MqttReading
from ems.telemetry import controls
from ems.telemetry.commands import Commands
from tests.devices.rig import HandClock
from tests.telemetry.support import PLANT, Listener, status_at

SUNSPEC = Device(profile="sunspec", modbus={"host": "127.0.0.1"})
SITE = Site.model_validate({"version": 1, **PLANT})
SOURCES = [
    MqttReading(topic="a"),
    MqttReading(topic="a", json_key="a.b.0", one_of=["run"]),
    MqttReading(topic="a", json_key="value", timestamp_key="at"),
]


@cache
def _loop():
    return asyncio.new_event_loop()


def frames(data, folder):
    """The input answers a read of registers, a read of coils and a write, over TCP and with a valid RTU checksum."""
    _loop().run_until_complete(_answer(data, FramerType.SOCKET))
    _loop().run_until_complete(_answer(data[6:] + FramerRTU.compute_CRC(data[6:]).to_bytes(2), FramerType.RTU))


async def _answer(frame, framer):
    link = Link([ModbusLink(host="127.0.0.1")])
    link._client = client = AsyncModbusTcpClient("127.0.0.1", framer=framer, timeout=1e-6, retries=0)
    client.register(_Registers)
    _skip_garbage(client)
    client.ctx.transport = SimpleNamespace(write=lambda _: client.ctx.data_received(frame), close=lambda: None)
    with suppress(ModbusFailure):
        assert len(struct.pack(">2H", *await link.read(1, "holding", 0, 2))) == 4
    with suppress(ModbusFailure):
        assert len(await link.read(1, "coil", 0, 3)) == 3
    with suppress(ModbusFailure):
        await link.write(1, "holding", 4, [1, 2], single=False)


class _Image:
    """A link to a unit whose registers are the input."""

    connections = 1

    def __init__(self, data):
        self.words = [*MARKER, *struct.unpack_from(f">{len(data) // 2}H", data)]

    async def connect(self):
        pass

    async def read(self, unit, table, address, count):
        assert 0 < count <= 125
        if not BASES[0] <= address <= BASES[0] + len(self.words) - count:
            raise Refused(ILLEGAL_ADDRESS, address)
        return self.words[address - BASES[0] :][:count]

    async def write(self, unit, table, address, words, single):
        await self.read(unit, table, address, len(words))
        self.words[address - BASES[0] : address - BASES[0] + len(words)] = words


def sunspec(data, folder):
    """The unit is discovered, read, commanded and released, in each role."""
    for role, hybrid in (("grid", False), ("pv", True), ("battery", False)):
        with suppress(ModbusFailure):
            _loop().run_until_complete(_operate(_Image(data), Equipment(role, role, SUNSPEC, 10, ""), hybrid))


async def _operate(link, equipment, hybrid):
    clock, readings = HandClock(), Readings(equipment, 10)
    kept = Budget(SUNSPEC, clock, None), Identity(equipment, None)
    device = ModbusDevice(equipment, SUNSPEC.modbus, link, readings, *kept, clock, SITE.service, hybrid=hybrid)
    device.may_write = lambda: True
    for order in (Order(-4.0 if equipment.role == "battery" else 4.0, 0.0), Order(None)):
        await device.poll()
        assert all(math.isfinite(reading.value) for reading in readings.fresh(0).values())
        for channel in device.channels.values():
            channel.offer(order, 0)
        await device.write()
    device.problems()


def mqtt(data, folder):
    """The input is a device's reading, and an operator's command."""
    for source in SOURCES:
        for quantity in ("power_kw", "running"):
            try:
                value, stamp = parse_reading(quantity, source, data, UTC)
                assert math.isfinite(value + (stamp or 0))
            except (Unusable, KeyError) as error:
                str(error).encode()
    commands = Commands(SITE, Listener(), lambda: status_at(0), lambda source, text: text.encode())
    for obey in (commands.override, commands.lock_out, commands.clear_alarm):
        try:
            obey(data, "MQTT")
        except controls.Refused as refusal:
            str(refusal).encode()


def _frames():
    answers = (b"\3\4\0\1\0\2", b"\1\1\5", b"\x10\0\4\0\2", b"\x83\2", b"\x2b\x0e\1\1\0\0\1\0\1x", b"\x08\0\0\0\0")
    return [struct.pack(">HHHB", 0, 0, len(answer) + 1, 1) + answer for answer in answers]


def _images():
    def image(models):
        lengths = [(model, definition(model).length) for model in models]
        words = [word for model, length in lengths for word in (model, length, *[1] * length)]
        return struct.pack(f">{len(words) + 2}H", *words, END, 0)

    return [image(models) for models in ((203,), (213,), (103, 121, 123, 124, 802), (701, 702, 704, 713, 715))]


def _payloads():
    readings = [b"12.5", b"ON", b'{"a": {"b": ["run", 2]}}', b'{"value": 3, "at": "2027-01-15T12:00:00Z"}']
    commands = [b'{"mode": "charge", "minutes": 5, "power_kw": 2}', b'{"device": "roof", "locked": true}']
    return [*readings, b'{"value": "1", "at": 1800014400000}', *commands, b'{"key": "offline"}']


TARGETS = {"frames": (frames, _frames), "sunspec": (sunspec, _images), "mqtt": (mqtt, _payloads)}
