"""Serves a site's devices, each by its own register map or topics, from simulated machines."""

import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path
from typing import Self

from ems.devices.equipment import Equipment
from ems.devices.review import checked_equipment
from ems.errors import InputError
from ems.mqtt import MqttConnection
from ems.site.devices import ModbusLink
from ems.site.model import Site
from sim.servers.face import Face
from sim.servers.machine import Fault, Machine
from sim.servers.topics import Topics
from sim.servers.unit import Unit
from sim.servers.wire import attach
from sim.servers.wire import listen as listen_on


class Servers:
    """Use as `async with`. It serves the devices named in `machines`, on loopback unless told where to `listen`.

    Reversion timers run on `timer`, in seconds; `now` stamps MQTT messages. The broker is the caller's to run.
    """

    def __init__(
        self,
        site: Site,
        machines: Mapping[str, Machine],
        timer: Callable[[], float] = time.monotonic,
        now: Callable[[], float] = time.time,
        listen: str | None = None,
    ) -> None:
        self._site, self._now, self._host = site, now, listen or "127.0.0.1"
        served = [equipment for equipment in checked_equipment(site) if equipment.name in machines]
        self._first: dict[str, tuple[Equipment, ModbusLink]] = {}
        sharing: dict[str, dict[int, list[tuple[Equipment, Machine]]]] = {}
        for equipment in served:
            if link := equipment.device.modbus:
                self._first.setdefault(link.endpoint, (equipment, link))
                sharing.setdefault(link.endpoint, {}).setdefault(link.unit, []).append(
                    (equipment, machines[equipment.name])
                )
        self.units = {
            place: {number: Unit(pairs, timer) for number, pairs in units.items()} for place, units in sharing.items()
        }
        over_mqtt = [equipment for equipment in served if equipment.device.uses_mqtt]
        self.mqtt = MqttConnection(site.mqtt) if over_mqtt and site.mqtt else None
        self._topics = [Topics(one, machines[one.name], self.mqtt, timer) for one in over_mqtt] if self.mqtt else []
        faces = [face for units in self.units.values() for unit in units.values() for face in unit.faces]
        self._sides: list[Face | Topics] = [*faces, *self._topics]
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            ports = stack.enter_context(ExitStack())
            for place, (equipment, link) in self._first.items():
                try:
                    if link.serial:
                        attach(ports, Path(link.serial), link, self.units[place])
                    else:
                        await listen_on(ports, self._host, link, self.units[place])
                except OSError as error:
                    where = link.serial or f"{self._host}:{link.port}"
                    problem = f"{where} cannot be served ({error.strerror or error})"
                    raise InputError(
                        f"{self._site.place(f'{equipment.key}.modbus')}: {problem}. Give it a free port of its own."
                    ) from None
            if self.mqtt:
                await stack.enter_async_context(self.mqtt)
                await self.mqtt.first_attempt()
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def tick(self) -> None:
        """Reverts each device whose timer has run out. Call it at every step of the plant."""
        for side in self._sides:
            side.tick()

    async def publish(self) -> None:
        """Sends every MQTT reading, and waits until the broker has them."""
        for topics in self._topics:
            topics.publish(self._now())
        await self.settle()

    async def settle(self) -> None:
        """Waits for the MQTT commands that the broker has accepted."""
        if self.mqtt:
            await self.mqtt.round_trip()

    def set_fault(self, name: str, fault: Fault | None) -> None:
        for side in self._sides:
            if side.equipment.name == name:
                side.set_fault(fault)
