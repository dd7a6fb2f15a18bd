"""One MQTT connection that devices, price feeds and the site's own output share. It reconnects by itself."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, Self

from ems.errors import InputError
from ems.site.devices import Broker, Tls

if TYPE_CHECKING:
    import aiomqtt

log = logging.getLogger(__name__)

DEADLINE_SECONDS = 5.0
KEEPALIVE_SECONDS = 10
RETRY_SECONDS = (0.1, 5.0)
MAX_QUEUED = 2000
MAX_PAYLOAD_BYTES = 2**20


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


Handler = Callable[[Message], None]


class MqttConnection:
    """Use as `async with`. Nothing waits for the broker: while it is away, messages are dropped and not replayed.

    `will` is published by the broker if this process dies, and by this connection when it closes.
    """

    def __init__(self, broker: Broker, *, will: Message | None = None) -> None:
        self.connected = False
        self.problem: str | None = None
        """Why the broker cannot be used, once an attempt has failed."""
        self.will = will
        self._broker = broker
        self._username = broker.username and broker.username.reveal()
        self._password = broker.password and broker.password.reveal()
        self._tls = None if broker.tls is None else _tls_context(broker.tls)
        self._identifier = f"ems-{secrets.token_hex(8)}"
        self._handlers: dict[str, list[Handler]] = {}
        self._on_connect: list[Callable[[], None]] = []
        # A topic to subscribe to, or a message to publish with its QoS.
        self._outbox: asyncio.Queue[str | tuple[Message, int]] = asyncio.Queue()
        self._attempted = asyncio.Event()
        self._echoes: dict[bytes, asyncio.Event] = {}

    async def __aenter__(self) -> Self:
        self._attempted.clear()
        self._task = asyncio.create_task(self._keep_connected(), name="mqtt")
        return self

    async def __aexit__(self, *_: object) -> None:
        if self.will is not None:
            self.publish(self.will.topic, self.will.payload, retain=self.will.retained, qos=1)
        await self.flush()
        # The library's waits can swallow a cancellation that coincides with their result.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)

    def subscribe(self, topic: str, handler: Handler) -> Callable[[], None]:
        """Calls `handler`, which must not block, for each message, across reconnections. Returns how to stop that."""
        self._handlers.setdefault(topic, []).append(handler)
        if self.connected:
            self._outbox.put_nowait(topic)
        return lambda: self._handlers[topic].remove(handler)

    def on_connect(self, callback: Callable[[], None]) -> Callable[[], None]:
        """Calls back after each connection, before any of its messages. Returns how to stop that."""
        self._on_connect.append(callback)
        return lambda: self._on_connect.remove(callback)

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 0) -> bool:
        """Queues a message. False if it was dropped, because the broker is away or far behind."""
        if not self.connected or self._outbox.qsize() >= MAX_QUEUED:
            return False
        self._outbox.put_nowait(
            (Message(topic, payload.encode() if isinstance(payload, str) else payload, retain), qos)
        )
        return True

    async def flush(self) -> None:
        """Waits, within a deadline, until what is queued has been sent."""
        with suppress(TimeoutError):
            async with asyncio.timeout(DEADLINE_SECONDS):
                await self._outbox.join()

    async def first_attempt(self) -> bool:
        """Waits until the first attempt to connect and subscribe has ended. Returns whether it is connected now."""
        await self._attempted.wait()
        await self.flush()
        return self.connected

    async def round_trip(self) -> None:
        """Sends a message to itself, so that what the broker had accepted before has arrived. For simulated time."""
        topic, token = f"ems/echo/{self._identifier}", secrets.token_hex(4).encode()
        if topic not in self._handlers:
            self.subscribe(topic, lambda echo: self._echoes.get(echo.payload, asyncio.Event()).set())
        self._echoes[token] = asyncio.Event()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(DEADLINE_SECONDS):
                    if self.publish(topic, token):
                        await self._echoes[token].wait()
        finally:
            del self._echoes[token]

    async def _keep_connected(self) -> None:
        pause, longest = RETRY_SECONDS
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            try:
                async with self._client() as client:
                    await self._converse(client)
            except Exception as error:  # the library passes on whatever its socket or its codecs raise
                problem = f"the MQTT broker at {self._broker.host}:{self._broker.port} cannot be used: {error}"
                if self.problem is None:
                    log.warning("%s", problem)
                self.problem = problem
            self._attempted.set()
            pause = RETRY_SECONDS[0] if loop.time() - began > 2 * DEADLINE_SECONDS else min(2 * pause, longest)
            await asyncio.sleep(pause)

    def _client(self) -> "aiomqtt.Client":
        import aiomqtt

        quiet = logging.getLogger(f"{__name__}.client")
        quiet.setLevel(logging.CRITICAL)  # its failures are reported once, above
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._username or None,
            password=self._password or None,
            identifier=self._identifier,
            logger=quiet,
            will=self.will and aiomqtt.Will(self.will.topic, self.will.payload, 1, self.will.retained),
            tls_context=self._tls,
            timeout=DEADLINE_SECONDS,
            keepalive=KEEPALIVE_SECONDS,
            max_queued_incoming_messages=MAX_QUEUED,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _converse(self, client: "aiomqtt.Client") -> None:
        """Sends and receives until either fails."""
        for topic, handlers in self._handlers.items():
            if handlers:
                self._outbox.put_nowait(topic)
        self.connected, self.problem = True, None
        self._attempted.set()
        tasks = [asyncio.create_task(self._send(client)), asyncio.create_task(self._receive(client))]
        try:
            for callback in self._on_connect:
                callback()
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.connected = False
            for task in tasks:
                task.cancel()
            while not self._outbox.empty():
                self._outbox.get_nowait()
                self._outbox.task_done()
            for echo in self._echoes.values():
                echo.set()
            await asyncio.gather(*tasks, return_exceptions=True)
        raise ConnectionError("the connection was lost")

    async def _send(self, client: "aiomqtt.Client") -> None:
        while self.connected:
            item = await self._outbox.get()
            try:
                if not isinstance(item, str):
                    message, qos = item
                    await client.publish(message.topic, message.payload, qos, message.retained)
                elif any(getattr(code, "is_failure", False) for code in await client.subscribe(item)):
                    log.warning("the MQTT broker refuses a subscription to '%s'. Check its access rules.", item)
            except ValueError as error:
                log.warning("an MQTT topic cannot be used: %s", error)
            finally:
                self._outbox.task_done()

    async def _receive(self, client: "aiomqtt.Client") -> None:
        async for received in client.messages:
            if len(received.payload) > MAX_PAYLOAD_BYTES:
                continue
            message = Message(received.topic.value, received.payload, bool(received.retain))
            for pattern, handlers in list(self._handlers.items()):
                if pattern == message.topic or (("+" in pattern or "#" in pattern) and received.topic.matches(pattern)):
                    for handler in list(handlers):
                        try:
                            handler(message)
                        except Exception:  # one subscriber's fault must not silence the others
                            log.exception("a message on '%s' could not be handled", pattern)


def _tls_context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file is not None:
            # Without a password, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        files = ", ".join(str(path) for path in (tls.ca_file, tls.cert_file, tls.key_file) if path)
        raise InputError(
            f"mqtt.tls: {files} cannot be used ({error}). Give PEM files and an unencrypted key."
        ) from None
    context.check_hostname = tls.check_hostname
    return context
