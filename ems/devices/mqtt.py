"""One MQTT device: readings from its topics, and commands to them."""

import math
from collections.abc import Callable
from functools import partial

from ems.clock import Clock
from ems.devices.equipment import Equipment
from ems.devices.payloads import Unusable, command_payload, parse_reading
from ems.devices.readings import Readings
from ems.devices.state import Order, Problem
from ems.mqtt import Message, MqttConnection
from ems.site.devices import ControlName, MqttReading
from ems.site.model import Site

MAX_AHEAD_SECONDS = 5.0


class MqttDevice:
    def __init__(
        self, equipment: Equipment, connection: MqttConnection, readings: Readings, clock: Clock, site: Site
    ) -> None:
        self.sources = equipment.device.mqtt or {}
        self.commands = equipment.device.commands or {}
        self._equipment, self._connection, self._readings = equipment, connection, readings
        self._clock, self._site = clock, site
        self._began_s = clock.monotonic()
        self._available: bool | None = None
        self._standing: dict[str, float] = {}
        self._sent: dict[ControlName, tuple[str, float]] = {}
        self._ignored: dict[str, str] = {}

    def subscribe(self) -> list[Callable[[], None]]:
        """Returns how to undo each subscription."""
        undo = [self._connection.on_connect(self._reconnected)]
        if availability := self._equipment.device.availability:
            undo.append(self._connection.subscribe(availability.topic, partial(self._announced, availability.online)))
        for quantity, source in self.sources.items():
            undo.append(self._connection.subscribe(source.topic, partial(self._received, quantity, source)))
        return undo

    @property
    def reachable(self) -> bool:
        return self._connection.connected and self._available is not False

    def renew(self) -> None:
        """Values that are published only on change stay fresh while the device says that it is there."""
        if self._available and self._connection.connected:
            for quantity, value in self._standing.items():
                self._readings.put(quantity, value, self._clock.monotonic(), self.sources[quantity].max_age_seconds)

    def send(self, control: ControlName, order: Order) -> None:
        target, now_s = self.commands[control], self._clock.monotonic()
        payload = target.payload_release if order.value is None else None
        if payload is None:
            value = self._equipment.at_rest(control) if order.value is None else order.value
            payload = command_payload(control, target, value)
        # A message can be lost, and a device can restart, so a command is repeated whether or not it has a watchdog.
        repeat_seconds = min(self._site.service.command_timeout_seconds, target.watchdog_seconds or math.inf) / 3
        last, sent_s = self._sent.get(control, (None, -math.inf))
        due = payload != last or (order.value is not None and now_s - sent_s >= repeat_seconds)
        if due and self._connection.publish(target.topic, payload, qos=1):
            self._sent[control] = payload, now_s

    def forget(self) -> None:
        self._sent.clear()

    def problems(self, patient: bool = True) -> dict[Problem, str]:
        """`patient`: a topic that has been silent since the start is no problem until its reading would be stale."""
        name, now_s = self._equipment.name, self._clock.monotonic()
        silent = [quantity for quantity in self.sources if self._readings.get(quantity, now_s) is None]
        if self._available is False:
            return {"offline": f"{name} has announced that it is offline."}
        if self._connection.problem and (silent or self.commands):
            return {"offline": f"{name} is cut off: {self._connection.problem}."}
        for quantity in silent:
            source = self.sources[quantity]
            if not patient or now_s - self._began_s > (source.max_age_seconds or self._site.service.stale_seconds):
                why = self._ignored.get(quantity, "")
                return {"offline": f"{name} has sent no fresh {quantity} on '{source.topic}'{why}."}
        return {}

    def _reconnected(self) -> None:
        self._available = None
        self._standing.clear()
        self.forget()

    def _announced(self, online: str, message: Message) -> None:
        self._available = message.payload.decode(errors="replace").strip().casefold() == online.casefold()
        if not self._available:
            self.forget()
            for quantity in self.sources:
                self._readings.drop(quantity)

    def _received(self, quantity: str, source: MqttReading, message: Message) -> None:
        if message.retained and source.timestamp_key is None and not source.on_change:
            self._ignored[quantity] = "; a retained message, of unknown age, does not count"
            return
        try:
            value, stamp = parse_reading(quantity, source, message.payload, self._site.zone)
        except KeyError as error:
            self._ignored[quantity] = f"; its messages lack the key {error}"
            return
        except Unusable as error:
            self._standing.pop(quantity, None)
            self._readings.reject(quantity, str(error))
            return
        age_seconds = 0.0 if stamp is None or source.on_change else self._clock.now() - stamp
        limit_seconds = source.max_age_seconds or self._site.service.stale_seconds
        if age_seconds > limit_seconds or (message.retained and age_seconds < -MAX_AHEAD_SECONDS):
            self._ignored[quantity] = f"; the last was timed {age_seconds:.0f} s ago, so check both clocks"
            return
        self._ignored.pop(quantity, None)
        if source.on_change:
            self._standing[quantity] = value
        if not message.retained or not source.on_change:
            self._readings.put(quantity, value, self._clock.monotonic() - max(age_seconds, 0), limit_seconds)
