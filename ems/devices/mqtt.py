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
        self._terms = {quantity: source.terms for quantity, source in self.sources.items()}
        self._heard: dict[str, dict[int, tuple[float, float]]] = {quantity: {} for quantity in self.sources}
        """Each reading's terms by their numbers, with the monotonic time of each."""
        self._sent: dict[ControlName, tuple[str, float]] = {}
        self._ignored: dict[tuple[str, int], str] = {}

    def subscribe(self) -> list[Callable[[], None]]:
        """Returns how to undo each subscription."""
        undo = [self._connection.on_connect(self._reconnected)]
        if availability := self._equipment.device.availability:
            undo.append(self._connection.subscribe(availability.topic, partial(self._announced, availability.online)))
        for quantity, terms in self._terms.items():
            for topic in dict.fromkeys(term.topic for term in terms):
                undo.append(self._connection.subscribe(topic, partial(self._received, quantity)))
        return undo

    @property
    def reachable(self) -> bool:
        return self._connection.connected and self._available is not False

    def renew(self) -> None:
        """Values that are published only on change stay fresh while the device says that it is there."""
        if self._available and self._connection.connected:
            for quantity, source in self.sources.items():
                if source.on_change:
                    self._add_up(quantity)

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
            if not patient or now_s - self._began_s > self._limit_seconds(quantity):
                heard, terms = self._heard[quantity], self._terms[quantity]
                oldest = min(range(len(terms)), key=lambda number: heard[number][1] if number in heard else -math.inf)
                why = self._ignored.get((quantity, oldest), "")
                return {"offline": f"{name} has sent no fresh {quantity} on '{terms[oldest].topic}'{why}."}
        return {}

    def _reconnected(self) -> None:
        self._available = None
        for heard in self._heard.values():
            heard.clear()
        self.forget()

    def _announced(self, online: str, message: Message) -> None:
        self._available = message.payload.decode(errors="replace").strip().casefold() == online.casefold()
        if not self._available:
            self.forget()
            for quantity in self.sources:
                self._readings.drop(quantity)

    def _received(self, quantity: str, message: Message) -> None:
        """All the terms in one message are taken before they are added, so that no sum mixes two moments."""
        terms = enumerate(self._terms[quantity])
        taken = [self._take(quantity, number, term, message) for number, term in terms if term.topic == message.topic]
        if any(taken) and not (message.retained and self.sources[quantity].on_change):
            self._add_up(quantity)

    def _take(self, quantity: str, number: int, term: MqttReading, message: Message) -> bool:
        key, timed = (quantity, number), term.timestamp_key is not None and term.json_key is not None
        if message.retained and not timed and not term.on_change:
            self._ignored[key] = "; a retained message, of unknown age, does not count"
            return False
        try:
            value, stamp = parse_reading(quantity, term, message.payload, self._site.zone)
        except KeyError as error:
            self._ignored[key] = f"; its messages lack the key {error}"
            return False
        except Unusable as error:
            self._heard[quantity].pop(number, None)
            self._readings.reject(quantity, str(error))
            return False
        age_seconds = 0.0 if stamp is None or term.on_change else self._clock.now() - stamp
        if age_seconds > self._limit_seconds(quantity) or (message.retained and age_seconds < -MAX_AHEAD_SECONDS):
            self._ignored[key] = f"; the last was timed {age_seconds:.0f} s ago, so check both clocks"
            return False
        self._ignored.pop(key, None)
        self._heard[quantity][number] = value, self._clock.monotonic() - max(age_seconds, 0)
        return True

    def _add_up(self, quantity: str) -> None:
        """A sum is as old as its oldest term."""
        if len(self._heard[quantity]) == len(self._terms[quantity]):
            values, times_s = zip(*self._heard[quantity].values(), strict=True)
            at_s = self._clock.monotonic() if self.sources[quantity].on_change else min(times_s)
            self._readings.put(quantity, sum(values), at_s, self._limit_seconds(quantity))

    def _limit_seconds(self, quantity: str) -> float:
        return self.sources[quantity].max_age_seconds or self._site.service.stale_seconds
