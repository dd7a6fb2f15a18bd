"""One Modbus unit: it answers a request's function code and data."""

import struct
from collections.abc import Callable, Sequence

from ems.devices.equipment import Equipment
from ems.devices.link import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE
from ems.devices.profile import load_profile
from ems.devices.registers import MAX_REGISTERS, Table
from sim.servers.face import Face, Latch, Memory
from sim.servers.machine import Fault, Machine
from sim.servers.sunspec import lay_out

_TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}


class Unit:
    """Several machines may share it, as the meter and the battery of one hybrid inverter do.

    Between the first and the last register of its maps it reads as 0; only the registers of commands can be written.
    """

    def __init__(self, machines: Sequence[tuple[Equipment, Machine]], timer: Callable[[], float]) -> None:
        self.memory = Memory()
        self._max_registers = MAX_REGISTERS
        sunspec = [pair for pair in machines if pair[0].device.profile == "sunspec"]
        self.faces = lay_out(sunspec, self.memory, timer) if sunspec else []
        for equipment, machine in machines:
            if equipment.device.profile not in (None, "sunspec"):
                found = load_profile(equipment.device.profile).map_for(equipment)
                latches = [Latch(name, [control]) for name, control in found.controls.items()]
                self.faces.append(Face(equipment, machine, self.memory, timer, found.points.items(), latches))
                self._max_registers = min(self._max_registers, found.max_registers)
        for face in self.faces:
            for _, point in face.points:
                for register in (*point.registers, *point.minus):
                    if register.address not in self.memory.words[register.table]:
                        self.memory.put(register, 0)
        self._extent = {table: (min(words), max(words) + 1) for table, words in self.memory.words.items() if words}
        self._writable = {
            (write.register.table, address)
            for face in self.faces
            for latch in face.latches
            for control in latch.controls
            for write in control.writes
            for address in range(write.register.address, write.register.end)
        }

    @property
    def fault(self) -> Fault | None:
        """A fault of the link, which strikes all that share the unit."""
        return next((face.fault for face in self.faces if face.fault and face.fault.kind != "frozen"), None)

    def answer(self, request: bytes) -> bytes:
        function = request[0]
        if function not in _TABLES:
            return refusal(function, ILLEGAL_FUNCTION)
        if len(request) < 5:
            return refusal(function, ILLEGAL_VALUE)
        address, number = struct.unpack_from(">HH", request, 1)
        if function <= 4:
            return self._read(function, address, number)
        if function == 16 and not (1 <= number <= 123 and len(request) == 6 + 2 * number):
            return refusal(function, ILLEGAL_VALUE)
        words = (
            struct.unpack_from(f">{number}H", request, 6)
            if function == 16
            else [int(number > 0) if function == 5 else number]
        )
        table, end = _TABLES[function], address + len(words)
        if any((table, place) not in self._writable for place in range(address, end)):
            return refusal(function, ILLEGAL_ADDRESS)
        self.memory.words[table].update(enumerate(words, address))
        for face in self.faces:
            face.written(table, address, end)
        return request[:5]

    def _read(self, function: int, address: int, count: int) -> bytes:
        table, end = _TABLES[function], address + count
        first, last = self._extent.get(table, (0, 0))
        if not 1 <= count <= self._max_registers:
            return refusal(function, ILLEGAL_VALUE)
        if address < first or end > last:
            return refusal(function, ILLEGAL_ADDRESS)
        for face in self.faces:
            face.show(table, address, end)
        held = self.memory.words[table].get
        words = [held(place, 0) for place in range(address, end)]
        if function >= 3:
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        bits = sum(word << index for index, word in enumerate(words)).to_bytes((count + 7) // 8, "little")
        return bytes((function, len(bits))) + bits


def refusal(function: int, code: int) -> bytes:
    return bytes((function | 0x80, code))
