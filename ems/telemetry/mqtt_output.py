"""Publish the status over MQTT and, if allowed, take overrides from it."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress

from ems.mqtt import Message, MqttConnection
from ems.site.model import Site
from ems.site.outputs import Mqtt
from ems.telemetry.commands import Commands
from ems.telemetry.controls import Refused
from ems.telemetry.discovery import announcements, topic_root
from ems.telemetry.rate import Rate
from ems.telemetry.status import FLOWS, Status, plain

_KEYS = (
    "time_s",
    "state",
    "reason",
    "limit",
    *FLOWS,
    "soc",
    "on_grid",
    "buy_per_kwh",
    "sell_per_kwh",
    "override",
    "alarms",
)
_RETAINED = "A retained command is never obeyed. Clear it, and send the command without the retain flag."


def status_payload(status: Status, energy_kwh: Mapping[str, float]) -> str:
    energies = {f"{flow}_kwh": round(kwh, 3) for flow, kwh in energy_kwh.items()}
    return json.dumps({key: plain(getattr(status, key)) for key in _KEYS} | energies, separators=(",", ":"))


class MqttOutput:
    def __init__(self, site: Site, settings: Mqtt, commands: Commands) -> None:
        self._root = topic_root(site, settings)
        self._commands = commands
        self._announcements = announcements(site, settings) if settings.home_assistant else {}
        self._inbox: asyncio.Queue[Message] = asyncio.Queue(10)
        # A simulator's clock would otherwise log thousands of statuses a second.
        self._rate = Rate(per_s=10, burst=20)
        self.connection = MqttConnection(settings, will=Message(f"{self._root}/availability", b"offline", True))
        self.connection.on_connect(self._announce)
        if settings.commands:
            self.connection.subscribe(f"{self._root}/command", self._receive)

    def publish(self, status: Status, energy_kwh: Mapping[str, float]) -> None:
        if self.connection.connected and self._rate.allows():
            self.connection.publish(f"{self._root}/status", status_payload(status, energy_kwh))

    async def run(self) -> None:
        while True:
            command = (await self._inbox.get()).payload
            try:
                if await self._is_retained(command):
                    raise Refused(_RETAINED)
                obey = self._commands.resume if command.strip() == b"resume" else self._commands.override
                reply = {"done": obey(command, "MQTT")}
            except Refused as refusal:
                reply = {"error": str(refusal)}
            self.connection.publish(f"{self._root}/reply", json.dumps(reply), qos=1)

    def _announce(self) -> None:
        for topic, payload in self._announcements.items():
            self.connection.publish(topic, payload, retain=True, qos=1)
        self.connection.publish(f"{self._root}/availability", "online", retain=True, qos=1)

    def _receive(self, message: Message) -> None:
        if message.payload and not message.retained:
            with suppress(asyncio.QueueFull):
                self._inbox.put_nowait(message)

    async def _is_retained(self, command: bytes) -> bool:
        """A broker clears the flag for those already subscribed, but shows its copy to a new subscription."""
        shown: list[bool] = []
        stop = self.connection.subscribe(
            f"{self._root}/command", lambda message: shown.append(message.retained and message.payload == command)
        )
        try:
            await self.connection.round_trip()
        finally:
            stop()
        if not self.connection.connected:
            raise Refused("The connection was lost.")
        return any(shown)
