"""How one machine shows in a unit's registers: its values encoded, and writes turned back into commands."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ems.devices.equipment import Equipment, reversed_reading
from ems.devices.registers import Control, Point, Register, Table, Write, span_of
from ems.site.devices import ControlName
from sim.servers.machine import Fault, Machine

Values = Mapping[str, float]


class Memory:
    """A unit's words. Those never set read as 0."""

    def __init__(self) -> None:
        self.words: dict[Table, dict[int, int]] = defaultdict(dict)

    def put(self, register: Register, raw: float | None) -> None:
        if raw is None:
            raw = math.nan if register.kind.startswith("float") else max(register.invalid, default=0)
        self.words[register.table].update(enumerate(register.encode(raw), register.address))

    def get(self, register: Register) -> float | None:
        words = self.words[register.table]
        return register.decode([words.get(address, 0) for address in range(register.address, register.end)])

    def unit_of(self, scale: float, exponent: Register | None) -> float:
        return scale if exponent is None else scale * 10.0 ** (self.get(exponent) or 0)

    def make_room(self, register: Register, exponent: Register, number: float) -> None:
        """Raises a scale factor until `number`, unscaled, fits."""
        power = self.get(exponent)
        power = -2 if power is None or exponent.address not in self.words[exponent.table] else power
        while abs(number) / 10.0**power >= span_of(register.kind)[1] and power < 10:
            power += 1
        self.put(exponent, power)


class Variant(NamedTuple):
    """One way to command a control: while these constants stand, `command` holds its value, or else it is `fixed`."""

    constants: tuple[Write, ...]
    command: Write | None
    fixed: float
    arm: tuple[Write, ...]

    @property
    def writes(self) -> tuple[Write, ...]:
        return self.constants if self.command is None else (*self.constants, self.command)


class Latch:
    """The state of one control, with its reversion timer."""

    def __init__(self, name: ControlName, controls: Iterable[Control]) -> None:
        self.name = name
        self.controls = tuple(controls)
        self.variants = [
            Variant(
                tuple(write for write in writes if not isinstance(write.value, str)),
                next((write for write in writes if write.value in ("command", "grid_target")), None),
                float(mode == "turn_on"),
                control.arm,
            )
            for control in self.controls
            for mode, writes in control.modes.items()
            if mode != "release"
        ]
        self.variants.sort(key=lambda variant: -len(variant.constants))
        self.release = self.controls[0].modes.get("release", ())
        self.active: Variant | None = None
        self.deadline_s = math.inf


def _touches(writes: Iterable[Write], table: Table, address: int, end: int) -> bool:
    return any(w.register.table == table and w.register.address < end and address < w.register.end for w in writes)


class Face:
    def __init__(
        self,
        equipment: Equipment,
        machine: Machine,
        memory: Memory,
        timer: Callable[[], float],
        points: Iterable[tuple[str, Point]],
        latches: Iterable[Latch],
        extend: Callable[[Values], Values] | None = None,
    ) -> None:
        self.equipment, self.points, self.latches = equipment, list(points), list(latches)
        self.fault: Fault | None = None
        self._machine, self._memory, self._timer, self._extend = machine, memory, timer, extend
        self._values: Values | None = None
        self._beats = 0
        self._shown: dict[int, float | None] = {}
        self._within: dict[tuple[Table, int, int], list[tuple[int, str, Point]]] = {}
        self._defaults = {"locked": 0.0, "fault": 0.0, "rated_kw": equipment.rated_kw}
        serial = equipment.device.serial or ""
        self._defaults |= {"capacity_kwh": equipment.capacity_kwh, "serial": int(serial) if serial.isdecimal() else 1}
        for name, point in self.points:
            if point.exponent is not None:
                # A meter begins with whole watts, and takes coarser steps when it must.
                expected = (30 if equipment.is_meter else equipment.rated_kw) if name.endswith(("_kw", "_kvar")) else 1
                memory.make_room(point.registers[0], point.exponent, expected / point.scale)
        for latch in self.latches:
            for write in (write for control in latch.controls for write in control.writes):
                if write.exponent is not None:
                    largest = 1 if write.share_of else equipment.max_kw
                    memory.make_room(
                        write.register,
                        write.exponent,
                        largest / write.scale if isinstance(write.value, str) else write.value,
                    )
                memory.put(write.register, 0)
            self._store(latch.release)

    def set_fault(self, fault: Fault | None) -> None:
        self._values = self._read()
        self.fault = fault

    def show(self, table: Table, address: int, end: int) -> None:
        """Brings the registers in this range up to date."""
        if (points := self._within.get((table, address, end))) is None:
            if len(self._within) > 100:
                self._within.clear()
            points = self._within[table, address, end] = [
                (index, name, point)
                for index, (name, point) in enumerate(self.points)
                if any(r.table == table and r.address < end and address < r.end for r in point.together)
            ]
        if not points:
            return
        values = self._values = self._read()
        changed = [
            (index, point, values.get(name))
            for index, name, point in points
            if self._shown.get(index, math.nan) != values.get(name)
        ]
        for _, point, value in changed:
            if point.exponent is not None and value is not None and self._outgrows(point, point.exponent, value):
                self._shown.clear()
                self.show(table, address, end)
                return
        for index, point, value in changed:
            self._shown[index] = value
            self._encode(point, value)

    def written(self, table: Table, address: int, end: int) -> None:
        for latch in self.latches:
            touched = [variant for variant in latch.variants if _touches(variant.writes, table, address, end)]
            standing = next((v for v in touched if all(self._number(w) == w.value for w in v.constants)), None)
            if standing is not None:
                latch.active = standing
                timeout = self._armed(standing, "timeout") or latch.controls[0].watchdog_seconds
                latch.deadline_s = self._timer() + (timeout or math.inf)
                self._obey(latch, standing)
            elif latch.active and _touches(latch.release, table, address, end):
                self._let_go(latch)
        # A switch may show its state in the register that commands it.
        self._shown = {
            i: v for i, v in self._shown.items() if not address <= self.points[i][1].registers[0].address < end
        }

    def tick(self) -> None:
        for latch in self.latches:
            if (variant := latch.active) is None:
                continue
            if self._timer() >= latch.deadline_s:
                self._revert(latch, variant)
            elif variant.command and variant.command.value == "grid_target" and "grid_kw" in self._machine.read():
                self._obey(latch, variant)

    def _revert(self, latch: Latch, variant: Variant) -> None:
        fallback = self._armed(variant, "fallback")
        if fallback is not None and self._armed(variant, "has_fallback") != 0:
            latch.deadline_s = math.inf
            if variant.command is not None:
                self._store([variant.command._replace(value=fallback)])
            self._command(latch, fallback)
        else:
            self._store(latch.release or next((v.constants for v in latch.variants if not v.fixed), ()))
            self._let_go(latch)

    def _let_go(self, latch: Latch) -> None:
        latch.active, latch.deadline_s = None, math.inf
        self._machine.command(latch.name, None)

    def _obey(self, latch: Latch, variant: Variant) -> None:
        value = variant.fixed if variant.command is None else self._number(variant.command)
        if value is not None and variant.command and variant.command.value == "grid_target":
            now = self._machine.read()
            value = now.get("grid_kw", 0) + now.get("power_kw", 0) - value
            # The device works this out itself, so it keeps to its own limits.
            value = min(max(value, -now.get("charge_limit_kw", math.inf)), now.get("discharge_limit_kw", math.inf))
        if value is not None:
            self._command(latch, value)

    def _command(self, latch: Latch, value: float) -> None:
        opposite = self.equipment.device.invert_command and latch.name == "power_kw"
        self._machine.command(latch.name, (-value if opposite else value) + 0.0)

    def _armed(self, variant: Variant, variable: str) -> float | None:
        return next((self._number(write) for write in variant.arm if write.value == variable), None)

    def _unit(self, write: Write) -> float:
        return self._memory.unit_of(write.scale, write.exponent) * (self.equipment.rated_kw if write.share_of else 1)

    def _number(self, write: Write) -> float | None:
        raw = self._memory.get(write.register)
        # Rounded, so that 0.1 kW arrives as 0.1 and not with the error of its encoding.
        digits = 7 if write.register.kind == "float32" else 12
        return None if raw is None else float(f"{raw * self._unit(write):.{digits}g}")

    def _store(self, writes: Iterable[Write]) -> None:
        for write in writes:
            number = float(write.value) / (self._unit(write) or 1)
            self._memory.put(write.register, number if write.register.kind.startswith("float") else round(number))

    def _read(self) -> Values:
        if self._values is not None and self.fault is not None and self.fault.kind == "frozen":
            return self._values
        self._beats = (self._beats + 1) % 0x7FFF
        values = {**self._defaults, **self._machine.read(), "heartbeat": self._beats}
        if self.equipment.device.invert:
            values = dict(reversed_reading(name, value) for name, value in values.items())
        return values if self._extend is None else self._extend(values)

    def _outgrows(self, point: Point, exponent: Register, value: float) -> bool:
        before = self._memory.get(exponent)
        self._memory.make_room(point.registers[0], exponent, (value - point.offset) / point.scale)
        return self._memory.get(exponent) != before

    def _encode(self, point: Point, value: float | None) -> None:
        first, memory = point.registers[0], self._memory
        if value is None or math.isnan(value):
            for register in point.registers if point.mask is None else ():
                memory.put(register, None)
        elif point.one_of or point.none_of:
            mask = -1 if point.mask is None else point.mask
            choices = (*(point.one_of or point.none_of or ()), 0, mask & -mask, *range(2, 1000))
            number = next(choice for choice in choices if point.value({first: choice}) == float(bool(value)))
            memory.put(first, int(memory.get(first) or 0) & ~mask | number)
        else:
            left = (value - point.offset) / memory.unit_of(point.scale, point.exponent)
            carrying, idle = point.registers, point.minus
            if left < 0 and point.minus:
                carrying, idle, left = idle, carrying, -left
            for register in idle:
                memory.put(register, 0)
            for index, register in enumerate(carrying):
                part = register.nearest(left / (len(carrying) - index))
                memory.put(register, part)
                left -= part
