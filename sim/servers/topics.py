"""The device side of MQTT: a machine's values published, and its commands received."""

import asyncio
import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ems.devices.equipment import SWITCHES, Equipment
from ems.devices.payloads import command_payload, member
from ems.mqtt import Message, MqttConnection
from ems.site.devices import FLAGS, ControlName, MqttCommand, MqttReading
from sim.servers.machine import Fault, Machine


class Topics:
    def __init__(
        self, equipment: Equipment, machine: Machine, connection: MqttConnection, timer: Callable[[], float]
    ) -> None:
        self.equipment = equipment
        self.fault: Fault | None = None
        self._machine, self._connection, self._timer = machine, connection, timer
        self._frozen: Mapping[str, float] = {}
        self._deadlines: dict[ControlName, float] = {}
        self._announced: str | None = None
        self._beats = 0
        self._terms = {quantity: source.terms for quantity, source in (equipment.device.mqtt or {}).items()}
        connection.on_connect(lambda: setattr(self, "_announced", None))
        for control, target in (equipment.device.commands or {}).items():
            connection.subscribe(target.topic, partial(self._received, control, target))

    def set_fault(self, fault: Fault | None) -> None:
        self._frozen, self.fault = self._values(), fault

    def tick(self) -> None:
        for control in [control for control, deadline_s in self._deadlines.items() if self._timer() >= deadline_s]:
            del self._deadlines[control]
            self._machine.command(control, None)

    def publish(self, now: float) -> None:
        device, kind = self.equipment.device, self.fault and self.fault.kind
        if device.availability is not None:
            word = "offline" if kind == "silent" else device.availability.online
            if word != self._announced and self._connection.publish(device.availability.topic, word, retain=True):
                self._announced = word
        if kind == "silent":
            return
        kept = {term.topic for terms in self._terms.values() for term in terms if term.on_change}
        for topic, payload in self._payloads(self._frozen if kind == "frozen" else self._values(), now).items():
            send = partial(
                self._connection.publish, topic, "nan" if kind == "garbled" else payload, retain=topic in kept
            )
            if self.fault and kind == "slow":
                asyncio.get_running_loop().call_later(self.fault.delay_seconds, send)
            else:
                send()

    def _values(self) -> Mapping[str, float]:
        self._beats += 1
        return {"locked": 0, "fault": 0, **self._machine.read(), "heartbeat": self._beats}

    def _payloads(self, values: Mapping[str, float], now: float) -> dict[str, str]:
        bare: dict[str, str] = {}
        documents: dict[str, dict[str, Any]] = {}
        for quantity, source, part in self._parts(values):
            shown: float | str = part / source.scale + 0.0
            if quantity in FLAGS:
                no = next(
                    word
                    for word in ("OFF", "ON", "other")
                    if word.casefold() not in map(str.casefold, source.one_of or ())
                )
                shown = (source.one_of or ["ON"])[0] if values[quantity] else no
            if source.json_key is None:
                bare[source.topic] = str(shown)
                continue
            _insert(documents.setdefault(source.topic, {}), source.json_key, shown)
            if source.timestamp_key is not None:
                _insert(documents[source.topic], source.timestamp_key, now)
        return bare | {topic: json.dumps(document) for topic, document in documents.items()}

    def _parts(self, values: Mapping[str, float]) -> Iterator[tuple[str, MqttReading, float]]:
        """A sum is shared among the terms of its own sign, as by a meter that counts each direction apart."""
        for quantity, terms in self._terms.items():
            if quantity in values:
                carrying = [term for term in terms if term.scale * values[quantity] > 0] or terms
                for term in terms:
                    yield quantity, term, values[quantity] / len(carrying) if term in carrying else 0.0

    def _received(self, control: ControlName, target: MqttCommand, message: Message) -> None:
        if self.fault is not None and self.fault.kind in ("silent", "garbled"):
            return
        text = message.payload.decode(errors="replace")
        try:
            value = None if text == target.payload_release else _command_value(control, target, text)
        except (KeyError, ValueError, TypeError):
            return
        self._deadlines[control] = self._timer() + (target.watchdog_seconds or math.inf)
        self._machine.command(control, value)


def _command_value(control: ControlName, target: MqttCommand, text: str) -> float:
    def content(payload: str) -> Any:
        return payload if target.json_key is None else member(json.loads(payload), target.json_key)

    if control in SWITCHES:
        return float([content(command_payload(control, target, state)) for state in (0, 1)].index(content(text)))
    return float(content(text)) * target.scale


def _insert(document: dict[str, Any], key: str, value: float | str) -> None:
    *parents, last = key.split(".")
    for name in parents:
        document = document.setdefault(name, {})
    document[last] = value
