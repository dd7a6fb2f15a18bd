"""An MQTT broker that needs no system package."""

import asyncio
import socket
from typing import Self

from ems.errors import InputError

LOOPBACK = "127.0.0.1"
_MAX_PAYLOAD_BYTES = 2**20


def is_listening(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=2).close()
    except OSError:
        return False
    return True


class Broker:
    """A child process, which also ends if this one is killed: it watches a pipe."""

    def __init__(self, host: str, port: int) -> None:
        from iotcore import Broker as Child

        self._address = f"{host}:{port}"
        try:
            self._child = Child(port=port, listen=host, max_payload_size=_MAX_PAYLOAD_BYTES)
        except (ValueError, OSError) as error:
            raise InputError(
                f"an MQTT broker cannot listen on {self._address} ({error}). Give an IP address."
            ) from None

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()

    async def start(self) -> None:
        try:
            await asyncio.to_thread(self._child.start, 60)
        except (OSError, RuntimeError) as error:
            raise InputError(f"no MQTT broker could be started on {self._address} ({error}). Free that port.") from None

    def stop(self) -> None:
        """It forgets its subscriptions and retained messages."""
        self._child.stop()
