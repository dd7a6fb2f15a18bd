"""A register map: where a device keeps each value, and what to write for each command."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from ems.site.devices import ControlName

Table = Literal["holding", "input", "coil", "discrete"]
Kind = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Variable = Literal["command", "fallback", "has_fallback", "timeout", "counter", "grid_target"]
Mode = Literal["set", "charge", "discharge", "hold", "turn_on", "turn_off", "release"]

MAX_REGISTERS = 125
_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d"}
_SIZES = {kind: struct.calcsize(f">{code}") // 2 for kind, code in _CODES.items()}


def span_of(kind: Kind) -> tuple[float, float]:
    """The least and the greatest number that a type holds."""
    bits = 16 * _SIZES[kind]
    if kind.startswith("float"):
        return -3e38, 3e38
    return (0, 2**bits - 1) if kind.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


class Register(NamedTuple):
    """One number, in one or more 16-bit words. A coil counts as a word that is 1 or 0."""

    address: int
    kind: Kind = "uint16"
    table: Table = "holding"
    low_word_first: bool = False
    low_byte_first: bool = False
    invalid: frozenset[float] = frozenset()

    @property
    def end(self) -> int:
        return self.address + _SIZES[self.kind]

    @property
    def layout(self) -> tuple[struct.Struct, str]:
        """How to unpack it, from words that were packed in this byte order. Together they give all four orders."""
        number = struct.Struct(("<" if self.low_word_first else ">") + _CODES[self.kind])
        return number, "<" if self.low_word_first != self.low_byte_first else ">"

    def decode(self, words: Sequence[int]) -> float | None:
        number, order = self.layout
        raw: float = number.unpack(struct.pack(f"{order}{len(words)}H", *words))[0]
        return raw if math.isfinite(raw) and raw not in self.invalid else None

    def encode(self, raw: float) -> tuple[int, ...]:
        number, order = self.layout
        packed = number.pack(raw if self.kind.startswith("float") else int(raw))
        return struct.unpack(f"{order}{number.size // 2}H", packed)

    def nearest(self, raw: float, rounding: Callable[[float], float] = round) -> float:
        """What it can hold of a number: within its range, and never a value that means "not available"."""
        low, high = span_of(self.kind)
        raw = min(max(raw, low), high)
        if self.kind.startswith("float"):
            return raw
        raw = rounding(raw)
        while raw in self.invalid and raw != 0:
            raw -= 1 if raw > 0 else -1
        return raw


Raw = Mapping[Register, float | None]
"""Numbers as read: None where the device says that it has none, absent where it did not answer."""


def power_of_ten(exponent: Register | None, raw: Raw) -> float | None:
    if exponent is None:
        return 1.0
    power = raw.get(exponent)
    return 10.0**power if power is not None and -10 <= power <= 10 else None


class Point(NamedTuple):
    """A reading: `(sum(registers) - sum(minus)) * 10**exponent * scale + offset`, or 1 or 0 for a test of it."""

    registers: tuple[Register, ...]
    scale: float = 1.0
    offset: float = 0.0
    exponent: Register | None = None
    mask: int | None = None
    one_of: tuple[int, ...] | None = None
    none_of: tuple[int, ...] | None = None
    minus: tuple[Register, ...] = ()

    @property
    def together(self) -> tuple[Register, ...]:
        """What must come from one request, so that a value never meets another moment's scale factor."""
        return (*self.registers, *self.minus, *([self.exponent] if self.exponent else []))

    def value(self, raw: Raw) -> float | None:
        total: float = 0
        for register in self.registers:
            number = raw.get(register)
            if number is None:
                return None
            total += number
        for register in self.minus:
            number = raw.get(register)
            if number is None:
                return None
            total -= number
        if self.mask is not None:
            total = int(total) & self.mask
        if self.one_of is not None:
            return float(total in self.one_of)
        if self.none_of is not None:
            return float(total not in self.none_of)
        factor = power_of_ten(self.exponent, raw)
        return None if factor is None else total * factor * self.scale + self.offset


class Write(NamedTuple):
    """A number or a variable, written as `value / (scale * 10**exponent)`."""

    register: Register
    value: float | Variable
    scale: float = 1.0
    exponent: Register | None = None
    share_of: str | None = None
    """The variable is first divided by this value of the device, such as `rated_kw`."""
    stored: bool = False
    read_back: bool = True
    first_if_rising: bool = False
    """It and the write before it bound a range, which must never be empty. So the one that widens it goes first."""


class Control(NamedTuple):
    modes: Mapping[Mode, tuple[Write, ...]]
    arm: tuple[Write, ...] = ()
    watchdog_seconds: float | None = None
    includes: str | None = None
    """A limit that acts on a shared outlet also counts this other flow of the device."""
    needs: str | None = None
    """A point that only the installer may set. While it is 0, the device ignores this control."""

    @property
    def writes(self) -> tuple[Write, ...]:
        return (*self.arm, *(write for writes in self.modes.values() for write in writes))

    def uses(self, variable: Variable) -> bool:
        return any(write.value == variable for write in self.writes)

    @property
    def timed(self) -> bool:
        return self.watchdog_seconds is not None or self.uses("timeout")

    def mode_for(self, value: float | None) -> Mode:
        if value is None:
            return "release"
        choices: tuple[Mode, ...] = ("hold", "turn_off", "set")
        if value != 0:
            choices = ("discharge", "turn_on", "set") if value > 0 else ("charge", "set")
        return next((mode for mode in choices if mode in self.modes), "release")


class Derived(NamedTuple):
    """A reading computed from points; it is unavailable if any of them is, unless it `takes_none`."""

    function: Callable[..., float | None]
    sources: tuple[str, ...]
    takes_none: bool = False

    def value(self, values: Mapping[str, float | None]) -> float | None:
        """A point that was not answered is absent from `values`, and None if the device says that it has none."""
        parts = [values[source] for source in self.sources if source in values]
        return (
            self.function(*parts)
            if len(parts) == len(self.sources) and (self.takes_none or None not in parts)
            else None
        )


class RegisterMap(NamedTuple):
    points: Mapping[str, Point]
    controls: Mapping[ControlName, Control]
    derived: Mapping[str, Derived]
    constants: Mapping[str, float]
    max_registers: int = MAX_REGISTERS
    max_gap: int = 0
    write_function: Literal[6, 16] = 16
    description: str = ""
    landmarks: tuple[tuple[Register, int], ...] = ()
    """Numbers that must be found at every poll, or else the map has moved."""
    names: Mapping[str, str] = {}
    """Its maker, model and serial number, as far as it gives them."""
