"""All of a site's devices behind one object. Only `poll` and `flush` ever wait."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Self

from ems.clock import Clock
from ems.devices.endpoint import Endpoint
from ems.devices.equipment import is_hybrid
from ems.devices.identity import Doubt
from ems.devices.link import Link
from ems.devices.member import Member
from ems.devices.review import checked_equipment
from ems.devices.state import Order, Outline, Snapshot
from ems.mqtt import MqttConnection
from ems.site.devices import ControlName, ModbusLink
from ems.site.model import Site


class Devices:
    """Use as `async with`, which runs one task for each Modbus endpoint. Leaving it writes nothing.

    With `observe`, nothing is ever written. `saved` is what `saved()` gave in an earlier run.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        mqtt: MqttConnection | None = None,
        *,
        observe: bool = False,
        saved: Mapping[str, object] | None = None,
    ) -> None:
        everything = checked_equipment(site)
        units: dict[str, list[ModbusLink]] = {}
        for equipment in everything:
            if address := equipment.device.modbus:
                units.setdefault(address.endpoint, []).append(address)
        self._clock, self._observe = clock, observe
        self._mqtt = mqtt if any(equipment.device.uses_mqtt for equipment in everything) else None
        self._endpoints = {place: Endpoint(Link(addresses), clock) for place, addresses in units.items()}
        self._members = {
            equipment.name: Member(
                equipment,
                site,
                clock,
                self._endpoints[equipment.device.modbus.endpoint] if equipment.device.modbus else None,
                mqtt,
                hybrid=is_hybrid(equipment, everything),
                saved=(saved or {}).get(equipment.name),
            )
            for equipment in everything
        }
        self._tasks: list[asyncio.Task[None]] = []
        self._undo: list[Callable[[], None]] = []

    async def __aenter__(self) -> Self:
        self._undo = [undo for member in self._members.values() if member.mqtt for undo in member.mqtt.subscribe()]
        self._tasks = [asyncio.create_task(endpoint.run(), name=place) for place, endpoint in self._endpoints.items()]
        return self

    async def __aexit__(self, *_: object) -> None:
        for undo in self._undo:
            undo()
        # The client's wait can swallow a cancellation that coincides with an answer.
        while running := [task for task in self._tasks if task.cancel()]:
            await asyncio.wait(running, timeout=0.1)

    def request_poll(self) -> None:
        """Has every endpoint read its devices once, in the background."""
        for endpoint in self._endpoints.values():
            endpoint.request_poll()

    async def poll(self) -> None:
        """Reads every device once. On a stepped clock it also waits for MQTT messages that are on their way."""
        polls = [endpoint.polled() for endpoint in self._endpoints.values()]
        if self._mqtt and self._clock.stepped:
            await self._mqtt.round_trip()
        for poll in polls:
            await poll

    def snapshot(self, *, patient: bool = True) -> Snapshot:
        """Unless `patient`, an MQTT topic that has been silent since the start is a problem already."""
        return {name: member.state(patient) for name, member in self._members.items()}

    def command(
        self, name: str, control: ControlName, value: float | None, fallback: float | None = None, urgent: bool = False
    ) -> None:
        """Asks for `value`, and for `fallback` should the controller fall silent; None hands control back.

        Repeat it every cycle: timers are refreshed only from here, so a cycle that hangs lets them run out.
        An order that cannot be written now is dropped, never queued. `urgent` skips the pause between stored writes.
        """
        self._order(name, control, Order(value, fallback, urgent))

    def leave(self, name: str, control: ControlName, value: float | None) -> None:
        """A last command, which is to outlast this process. Follow it with `flush`."""
        self._order(name, control, Order(value, value, urgent=True, lasting=True))

    async def flush(self) -> None:
        """Waits until the orders given so far have been written, or have failed."""
        for endpoint in self._endpoints.values():
            await endpoint.written()
        if self._mqtt:
            await self._mqtt.flush()

    def hands_off(self, name: str, locked: bool = True) -> None:
        """While set, nothing at all is written to this device, not even a release."""
        member = self._members[name]
        if member.hands_off != locked:
            member.hands_off = locked
            member.forget()

    def resend(self, name: str) -> None:
        """Has the next command written in full, though it has not changed."""
        self._members[name].forget()

    def due_s(self) -> float:
        """When a failing device is next tried or a held write may go, by the monotonic clock; else infinity."""
        now_s, times = self._clock.monotonic(), [math.inf]
        for member in self._members.values():
            if member.modbus:
                times += [member.modbus.retry_s] if member.modbus.failures else []
                for channel in member.modbus.channels.values():
                    times += [channel.retry_s] if channel.retry_s > now_s else []
                    times += [member.budget.next_s] if channel.held_back else []
        return min(times)

    def outline(self, name: str) -> Outline:
        return self._members[name].outline()

    def saved(self) -> dict[str, object]:
        """What should survive a restart, as JSON data: each device's identity, and its stored writes today."""
        return {name: saved for name, member in self._members.items() if (saved := member.saved())}

    def identities(self) -> list[Mapping[str, str]]:
        """The part of `saved` that seldom changes, and should be saved at once when it does."""
        return [member.identity.known for member in self._members.values()]

    def doubts(self) -> dict[str, Doubt]:
        """By alarm key: units that have been replaced, or that state other ratings than the site file."""
        return {key: doubt for member in self._members.values() for key, doubt in member.identity.doubts.items()}

    def accept(self, key: str) -> bool:
        """Ends a doubt for good. False if there is no such doubt."""
        for member in self._members.values():
            if key in member.identity.doubts:
                member.identity.accept(key)
                return True
        return False

    def _order(self, name: str, control: ControlName, order: Order) -> None:
        if not all(math.isfinite(number) for number in (order.value or 0, order.fallback or 0)):
            raise ValueError(f"the {control} for {name} is not a finite number")
        if not self._observe:
            self._members[name].command(control, order)
