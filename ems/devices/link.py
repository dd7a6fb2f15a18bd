"""One Modbus connection, which all the units at an endpoint take turns to use."""

import asyncio
import logging
import struct
from collections.abc import Awaitable, Callable, Sequence

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from ems.devices.registers import Table
from ems.site.devices import ModbusLink

# Its errors come back as exceptions; logged as well, each would fill a screen with frames.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_PASSING = {5: "is busy", 6: "is busy", 11: "gives its gateway no answer"}
_REFUSALS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    10: "no such unit",
}


class ModbusFailure(Exception):
    """A unit gave no usable answer. The text continues a sentence that begins with its name."""


class LinkDown(ModbusFailure):
    """The endpoint itself cannot be reached."""


class Refused(ModbusFailure):
    """The unit answered with an exception code."""

    def __init__(self, code: int, address: int) -> None:
        super().__init__(f"refuses register {address} ({_REFUSALS.get(code, f'exception {code}')})")
        self.code = code


class _Registers(ReadHoldingRegistersResponse):
    """The library's own unpacks word by word, and spells every answer out for a log that is off."""

    def x_decode(self, data: bytes) -> None:
        self.registers = struct.unpack_from(f">{data[0] // 2}H", data, 1)

    def __str__(self) -> str:
        return "registers"


class Link:
    """Its one owner makes one request at a time. It connects on demand; the owner decides when to try again."""

    def __init__(self, units: Sequence[ModbusLink]) -> None:
        self.connections = 0
        self._place = units[0]
        self._timeout_seconds = max(unit.timeout_seconds for unit in units)
        self._connect_pause_seconds = max(unit.connect_pause_seconds for unit in units)
        # A serial frame ends with 3.5 characters of silence.
        silence_seconds = max(38.5 / self._place.baud, 0.00175) if self._place.serial else 0.0
        self._pause_seconds = max(silence_seconds, *(unit.request_pause_seconds for unit in units))
        self._client: ModbusBaseClient | None = None
        self._owing: set[int] = set()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def connect(self) -> ModbusBaseClient:
        if self._client is not None and self._client.connected:
            return self._client
        self.close()
        place = self._place
        client: ModbusBaseClient
        if place.serial:
            client = AsyncModbusSerialClient(
                place.serial,
                baudrate=place.baud,
                parity=place.parity[0].upper(),
                stopbits=place.stop_bits,
                timeout=self._timeout_seconds,
                retries=0,
                reconnect_delay=0,
            )
        else:
            client = AsyncModbusTcpClient(
                place.host or "",
                port=place.port,
                framer=FramerType.RTU if place.is_rtu else FramerType.SOCKET,
                timeout=self._timeout_seconds,
                retries=0,
                reconnect_delay=0,
            )
        self._client = client
        client.register(_Registers)
        _skip_garbage(client)
        try:
            connected = await client.connect()
        except Exception:  # a serial driver that dislikes a setting raises its own kinds
            connected = False
        if not connected:
            self.close()
            raise LinkDown("cannot be opened, or is in use" if place.serial else "accepts no connection")
        self.connections += 1
        await asyncio.sleep(self._connect_pause_seconds)
        return client

    async def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if table == "holding":
                return client.read_holding_registers(address, count=count, device_id=unit)
            if table == "input":
                return client.read_input_registers(address, count=count, device_id=unit)
            read_bits = client.read_coils if table == "coil" else client.read_discrete_inputs
            return read_bits(address, count=count, device_id=unit)

        if unit in self._owing:
            # An RTU answer does not say which request it belongs to, and this unit may still owe one. So the first
            # that comes is thrown away, and any other is let pass before a request whose answer counts.
            await self._exchange(unit, request)
            await asyncio.sleep(2 * self._timeout_seconds)
            self._owing.discard(unit)
        answer = _accepted(await self._exchange(unit, request), address)
        if table in ("coil", "discrete"):
            if len(answer.bits) == -(-count // 8) * 8:
                return [int(bit) for bit in answer.bits[:count]]
        elif len(answer.registers) == count:
            return list(answer.registers)
        raise self._out_of_step(unit, "answers with the wrong length")

    async def write(self, unit: int, table: Table, address: int, words: Sequence[int], *, single: bool) -> None:
        """Function 16, or with `single` function 6 for each word. A coil takes function 5."""
        if len(words) > 1 and (single or table == "coil"):
            for index, word in enumerate(words):
                await self.write(unit, table, address + index, [word], single=True)
            return

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if table == "coil":
                return client.write_coil(address, bool(words[0]), device_id=unit)
            if single:
                return client.write_register(address, words[0], device_id=unit)
            return client.write_registers(address, list(words), device_id=unit)

        if _accepted(await self._exchange(unit, request), address).address != address:
            raise self._out_of_step(unit, "confirms another write than was sent")

    async def _exchange(self, unit: int, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]) -> ModbusPDU:
        """The client matches transaction, unit and function, and closes a connection on which nobody answers."""
        client = await self.connect()
        if self._pause_seconds:
            await asyncio.sleep(self._pause_seconds)
        try:
            return await request(client)
        except (ModbusException, OSError):
            raise self._out_of_step(unit, f"gives no valid answer within {self._timeout_seconds:g} s") from None

    def _out_of_step(self, unit: int, problem: str) -> ModbusFailure:
        if self._place.is_rtu:
            self._owing.add(unit)
        return ModbusFailure(problem)


def _skip_garbage(client: ModbusBaseClient) -> None:
    """Left alone, a frame that cannot be decoded closes the connection on every unit and logs a traceback."""
    decode = client.ctx.framer.handleFrame

    def tolerant(data: bytes, exp_devid: int, exp_tid: int) -> tuple[int, ModbusPDU | None]:
        try:
            return decode(data, exp_devid, exp_tid)
        except (ModbusException, struct.error, ValueError, IndexError):
            return len(data), None

    client.ctx.framer.handleFrame = tolerant  # type: ignore[method-assign]


def _accepted(answer: ModbusPDU, address: int) -> ModbusPDU:
    if not answer.isError():
        return answer
    if answer.exception_code in _PASSING:
        raise ModbusFailure(_PASSING[answer.exception_code])
    raise Refused(answer.exception_code, address)
