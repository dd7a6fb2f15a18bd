"""Reading many registers in few requests."""

import struct
from collections.abc import Iterable, Mapping
from math import isfinite
from typing import NamedTuple

from ems.devices.link import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Link, Refused
from ems.devices.registers import Point, Raw, Register


class Group(NamedTuple):
    """Registers that must come from the same request, and the point that they make, if any."""

    registers: tuple[Register, ...]
    name: str = ""
    point: Point | None = None


class Block:
    """One request. It begins and ends with a whole value."""

    def __init__(self, groups: list[Group]) -> None:
        registers = {register for group in groups for register in group.registers}
        self.groups = groups
        self.table = groups[0].registers[0].table
        self.address = min(register.address for register in registers)
        self.count = max(register.end for register in registers) - self.address
        self._fields = [(register, *register.layout, 2 * (register.address - self.address)) for register in registers]
        self._orders = {order for _, _, order, _ in self._fields}

    def decode(self, words: list[int]) -> Raw:
        packed = {order: struct.pack(f"{order}{self.count}H", *words) for order in self._orders}
        numbers = {}
        for register, number, order, offset in self._fields:
            raw = number.unpack_from(packed[order], offset)[0]
            numbers[register] = raw if isfinite(raw) and raw not in register.invalid else None
        return numbers


def plan(groups: Iterable[Group], max_registers: int, max_gap: int) -> list[Block]:
    runs: list[list[Group]] = []
    table, first, end = "", 0, 0
    for block in sorted((Block([group]) for group in groups), key=lambda one: (one.table, one.address, one.count)):
        stop = block.address + block.count
        if block.table == table and block.address <= end + max_gap and stop - first <= max_registers:
            runs[-1] += block.groups
            end = max(end, stop)
        else:
            runs.append(block.groups)
            table, first, end = block.table, block.address, stop
    return [Block(run) for run in runs]


class Reader:
    """Reads a fixed set of points. It halves a block that the device refuses, so a missing register costs no other."""

    def __init__(
        self,
        link: Link,
        unit: int,
        points: Mapping[str, Point],
        also: Iterable[Register],
        max_registers: int,
        max_gap: int,
    ) -> None:
        self._link, self._unit = link, unit
        groups = [Group(point.together, name, point) for name, point in points.items()]
        self._planned = plan([*groups, *(Group((register,)) for register in also)], max_registers, max_gap)
        self._blocks = list(self._planned)

    async def read(self) -> tuple[dict[str, float | None], Raw]:
        """The points' values and every number. What was refused is absent; if all was, that is raised."""
        values: dict[str, float | None] = {}
        numbers: dict[Register, float | None] = {}
        refusal, index = None, 0
        while index < len(self._blocks):
            block = self._blocks[index]
            try:
                raw = block.decode(await self._link.read(self._unit, block.table, block.address, block.count))
            except Refused as error:
                refusal = refusal or error
                if error.code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE) and (half := len(block.groups) // 2):
                    self._blocks[index : index + 1] = Block(block.groups[:half]), Block(block.groups[half:])
                    continue
            else:
                numbers.update(raw)
                # From this block alone: another may hold the same scale factor as it was a moment later.
                for _, name, point in block.groups:
                    if point is not None:
                        values[name] = point.value(raw)
            index += 1
        if refusal and not numbers:
            self._blocks = list(self._planned)
            raise refusal
        return values, numbers
