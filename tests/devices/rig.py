"""A site's devices on both sides of real sockets, with machines and a clock that a test sets by hand."""

import asyncio
import json
import struct
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

from ems.devices.equipment import equipment_of
from ems.devices.fleet import Devices
from ems.mqtt import MqttConnection
from ems.site.loading import load_site
from sim.servers.hub import Servers
from tests.servers import free_port
from tests.support import write_site

NOON = 1_800_014_400.0  # 2027-01-15 12:00 UTC


class HandClock:
    stepped = True
    seconds = 0.0

    def now(self):
        return NOON + self.seconds

    def monotonic(self):
        return self.seconds


class Machine:
    """Shows the values that it is given, and notes its commands."""

    def __init__(self, **values):
        self.values, self.commands, self.log = values, {}, []

    def read(self):
        return self.values

    def command(self, control, value):
        self.commands[control] = value
        self.log.append((control, value))


def modbus(profile, port=None, unit=1, link=None, **keys):
    """The long default timeout is for a busy machine; a test of silence shortens it."""
    address = {"host": "127.0.0.1", "port": port or free_port(), "unit": unit, "timeout_seconds": 20} | (link or {})
    return {"profile": profile, "modbus": address, **keys}


def site_of(folder, *, profiles=None, service=None, mqtt=None, **devices):
    """Devices by role. Every unit is named after its role and rated 10 kW."""
    for name, profile in (profiles or {}).items():
        (folder / name).write_text(profile if isinstance(profile, str) else json.dumps({"version": 1} | profile))
    sections = {"service": service or {}} | ({"mqtt": mqtt} if mqtt else {})
    lists = {"battery": "batteries", "generator": "generators", "switchable": "switchable_loads", "dump": "dump_loads"}
    for role, device in devices.items():
        if role in ("grid", "load"):
            sections[role] = {"device": device} | ({"import_limit_kw": 10} if role == "grid" else {})
        else:
            size = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10} if role == "battery" else {"rated_kw": 10}
            sections[lists.get(role, role)] = [{"name": role, "device": device, **size}]
    return load_site(write_site(folder, **sections))


@asynccontextmanager
async def rig(site, *, observe=False, saved=None, **machines):
    """The controller's side of `site`, and the simulator's for the `machines` given."""
    clock = HandClock()
    async with AsyncExitStack() as stack:
        servers = await stack.enter_async_context(Servers(site, machines, clock.monotonic, clock.now))
        connection = None
        if any(equipment.device.uses_mqtt for equipment in equipment_of(site)):
            connection = await stack.enter_async_context(MqttConnection(site.mqtt))
            await connection.first_attempt()
        devices = await stack.enter_async_context(Devices(site, clock, connection, observe=observe, saved=saved))

        async def cycle(*commands, seconds=1.0):
            """Time passes, everything is read, the commands are written. Returns what was read."""
            clock.seconds += seconds
            servers.tick()
            await servers.publish()
            await devices.poll()
            snapshot = devices.snapshot()
            for command in commands:
                devices.command(*command)
            await devices.flush()
            await servers.settle()
            return snapshot

        if connection:
            await connection.flush()
        yield SimpleNamespace(clock=clock, servers=servers, devices=devices, connection=connection, cycle=cycle)


class Bank:
    """A Modbus TCP server of hand-set words that shares no code with the product. Unset words are refused.

    `hook(unit, function, address, count_or_words)` may return an exception code, or change the words.
    """

    def __init__(self, words, hook=None):
        self.words, self.hook, self.port = dict(words), hook, free_port()
        self.reads, self.writes, self.connections, self.open = [], [], 0, set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self.hang_up()

    async def hang_up(self):
        for writer in list(self.open):
            writer.close()
        while self.open:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def _serve(self, reader, writer):
        self.connections += 1
        self.open.add(writer)
        try:
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                answer = self.answer(unit, await reader.readexactly(length - 1))
                writer.write(struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit) + answer)
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()
        finally:
            self.open.discard(writer)

    def answer(self, unit, request):
        function, address, number = struct.unpack_from(">BHH", request)
        words = {6: [number], 16: list(struct.unpack(f">{max(len(request) - 6, 0) // 2}H", request[6:]))}.get(function)
        places = range(address, address + (number if words is None else len(words)))
        code = self.hook and self.hook(unit, function, address, words or number)
        if code or any(place not in self.words for place in places):
            return bytes((function | 0x80, code or 2))
        if words is None:
            self.reads.append((unit, address, number))
            return struct.pack(f">BB{number}H", function, 2 * number, *(self.words[place] for place in places))
        self.writes.append((address, words))
        self.words.update(zip(places, words, strict=True))
        return request[:5]


def sunspec(*models, base=40000, end=True):
    """Words for `(id, length, {offset from the ID: word})`; the rest is 0xFFFF. Returns them and each ID's address."""
    words, starts = [0x5375, 0x6E53], {}
    for model_id, length, points in models:
        starts[model_id] = base + len(words)
        words += [model_id, length, *(points.get(offset, 0xFFFF) & 0xFFFF for offset in range(2, length + 2))]
    return dict(enumerate([*words, 0xFFFF, 0] if end else words, base)), starts


def text(offset, words):
    """The points of a string in a SunSpec model, ended by a zero."""
    data = words.encode().ljust(len(words) // 2 * 2 + 2, b"\0")
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), offset))
