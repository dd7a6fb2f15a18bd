"""Modbus framing on the device's side, for TCP and RTU. It is written out so that it can misbehave on demand."""

import asyncio
import os
import struct
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import cast

from pymodbus.framer import FramerRTU

from ems.site.devices import ModbusLink
from sim.servers.unit import Unit, refusal

NO_SUCH_UNIT = 11
RTU_GAP_SECONDS = 0.2


class Conversation:
    """The requests of one connection or serial line."""

    def __init__(self, units: Mapping[int, Unit], rtu: bool, send: Callable[[bytes], object]) -> None:
        self._units, self._rtu, self._send = units, rtu, send
        self._loop = asyncio.get_running_loop()
        self._buffer = b""
        self._heard_s = 0.0
        self._garbled = 0

    def receive(self, data: bytes) -> None:
        if self._rtu:
            if self._loop.time() - self._heard_s > RTU_GAP_SECONDS:
                self._buffer = b""
            self._heard_s = self._loop.time()
        self._buffer += data
        while len(self._buffer) >= 8 and len(self._buffer) >= (size := self._size()):
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            if self._rtu and frame == _with_crc(frame[:-2]):
                self._serve(b"", frame[0], frame[1:-2])
            elif not self._rtu and size >= 8 and frame[2:4] == b"\0\0":
                self._serve(frame[:4], frame[6], frame[7:])
            else:
                self._buffer = b""

    def _size(self) -> int:
        if self._rtu:
            return 9 + self._buffer[6] if self._buffer[1] in (15, 16) else 8
        return 6 + min(int.from_bytes(self._buffer[4:6]), 254)

    def _serve(self, transaction: bytes, number: int, request: bytes) -> None:
        def framed(answer: bytes) -> bytes:
            body = bytes((number,)) + answer
            return _with_crc(body) if self._rtu else transaction + struct.pack(">H", len(body)) + body

        unit = self._units.get(number)
        if unit is None:
            if not self._rtu:
                self._send(framed(refusal(request[0], NO_SUCH_UNIT)))
        elif (fault := unit.fault) is None:
            self._send(framed(unit.answer(request)))
        elif fault.kind == "slow":
            self._loop.call_later(fault.delay_seconds, self._send, framed(unit.answer(request)))
        elif fault.kind == "garbled":
            # In turn: no data, fewer bytes than it announces, another function's answer, and noise.
            wrong = (bytes((request[0], 0)), bytes((request[0], 200, 0, 55)), bytes((request[0] ^ 7, 2, 0, 55)))
            self._send([*map(framed, wrong), b"\xa5\x5a" * 9][self._garbled % 4])
            self._garbled += 1


def _with_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


class _Connection(asyncio.Protocol):
    def __init__(self, units: Mapping[int, Unit], rtu: bool, everyone: set[asyncio.Transport]) -> None:
        self._conversation = Conversation(units, rtu, self._send)
        self._everyone = everyone

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._everyone.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._everyone.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._conversation.receive(data)

    def pause_writing(self) -> None:
        self._transport.abort()  # a client that asks and never listens

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)


async def listen(stack: ExitStack, host: str, link: ModbusLink, units: Mapping[int, Unit]) -> None:
    """Serves on the link's TCP port until `stack` closes."""
    everyone: set[asyncio.Transport] = set()
    server = await asyncio.get_running_loop().create_server(
        lambda: _Connection(units, link.is_rtu, everyone), host, link.port
    )

    @stack.callback
    def close() -> None:
        server.close()
        for transport in list(everyone):
            transport.abort()


def attach(stack: ExitStack, path: Path, link: ModbusLink, units: Mapping[int, Unit]) -> None:
    """Serves on a serial port until `stack` closes. Where there is none, it links a pseudo-terminal to that path."""
    if path.exists():
        import serial

        port = serial.Serial(
            str(path), link.baud, parity=link.parity[0].upper(), stopbits=link.stop_bits, exclusive=True
        )
        descriptor = stack.enter_context(port).fileno()
    else:
        import tty

        descriptor, far_end = os.openpty()
        stack.callback(os.close, descriptor)
        stack.callback(os.close, far_end)
        tty.setraw(far_end)
        path.unlink(missing_ok=True)  # a dangling link from an earlier run
        path.symlink_to(os.ttyname(far_end))
        stack.callback(path.unlink, missing_ok=True)
    os.set_blocking(descriptor, False)
    loop = asyncio.get_running_loop()
    closed = asyncio.Event()

    def send(data: bytes) -> None:
        if not closed.is_set():
            with suppress(OSError):
                os.write(descriptor, data)

    def readable() -> None:
        try:
            data = os.read(descriptor, 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            conversation.receive(data)
        else:
            loop.remove_reader(descriptor)  # unplugged

    conversation = Conversation(units, True, send)
    loop.add_reader(descriptor, readable)
    stack.callback(closed.set)
    stack.callback(loop.remove_reader, descriptor)
