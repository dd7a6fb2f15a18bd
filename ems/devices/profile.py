"""The profile file: a device's registers in YAML, and the register map that it gives for one role."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from ems.devices.equipment import CONTROLS, READINGS, SWITCHES, Equipment
from ems.devices.registers import (
    MAX_REGISTERS,
    Control,
    Kind,
    Mode,
    Point,
    Register,
    RegisterMap,
    Table,
    Variable,
    Write,
    span_of,
)
from ems.errors import suggest
from ems.site.base import KeyProblem, Positive, Section, Signed
from ems.site.devices import FLAGS, QUANTITIES, ControlName, Scale
from ems.site.document import MAX_BYTES, parse_document
from ems.site.loading import validate
from ems.text import decode, read_bytes

# A device that measures several flows names each; the one for the role that it plays becomes `power_kw`.
FLOWS = ("grid_kw", "load_kw", "pv_kw", "wind_kw", "battery_kw", "generator_kw")
NAMEPLATE = ("rated_kw", "capacity_kwh", "serial")

Address = Annotated[int, Field(ge=0, le=65535)]
Order = Literal["high-first", "low-first"]


class Place(Section):
    type: Kind = "uint16"
    word_order: Order | None = None
    byte_order: Order | None = None
    scale: Scale = 1.0
    scale_factor: Address | None = None


class PointEntry(Place):
    address: Address | None = None
    sum_of: list[Address] | None = Field(None, min_length=1, max_length=20)
    minus: list[Address] = Field(default_factory=list, max_length=20)
    table: Table | None = None
    offset: Signed = 0.0
    invalid: list[int | float] = Field(default_factory=list, max_length=100)
    mask: Annotated[int, Field(ge=1)] | None = None
    one_of: list[int] | None = Field(None, min_length=1)
    none_of: list[int] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.address is None) == (self.sum_of is None):
            raise ValueError("give either an address, or sum_of with several.")
        if twice := set(self.minus) & {self.address, *(self.sum_of or ())}:
            raise KeyProblem("minus", f"register {min(twice)} would be taken from itself. Mend its address.")
        if self.one_of and self.none_of:
            raise KeyProblem("none_of", "give one_of or none_of, not both.")
        return self


class WriteEntry(Place):
    address: Address
    table: Literal["holding", "coil"] = "holding"
    value: int | float | str
    share_of_rating: bool = False
    stored: bool = False
    read_back: bool = True

    @model_validator(mode="after")
    def _fits(self) -> Self:
        low, high = (0, 1) if self.table == "coil" else span_of(self.type)
        if isinstance(self.value, str):
            if self.value not in get_args(Variable):
                raise KeyProblem("value", f"give a number or a variable. {suggest(self.value, get_args(Variable))}")
        elif not low <= self.value <= high or (self.value % 1 and not self.type.startswith("float")):
            raise KeyProblem("value", f"{self.value} does not fit here. Mend it, or the type, which is {self.type}.")
        elif self.scale != 1 or self.scale_factor is not None or self.share_of_rating:
            raise KeyProblem("value", "a number is written as it stands. Remove its scaling.")
        if self.stored and self.value == "counter":
            raise KeyProblem("stored", "a counter changes every cycle, which would wear out a stored register.")
        return self


Writes = Annotated[list[WriteEntry], Field(max_length=30)]


class ControlEntry(Section):
    arm: Writes = Field(default_factory=list)
    set: Writes = Field(default_factory=list)
    charge: Writes = Field(default_factory=list)
    discharge: Writes = Field(default_factory=list)
    hold: Writes = Field(default_factory=list)
    turn_on: Writes = Field(default_factory=list)
    turn_off: Writes = Field(default_factory=list)
    release: Writes = Field(default_factory=list)
    watchdog_seconds: Positive | None = None

    @property
    def modes(self) -> dict[Mode, list[WriteEntry]]:
        return {mode: getattr(self, mode) for mode in get_args(Mode) if getattr(self, mode)}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        engaged = {mode: writes for mode, writes in self.modes.items() if mode != "release"}
        every = {(write.table, write.address) for writes in engaged.values() for write in writes if write.read_back}
        for mode, writes in self.modes.items():
            # Each of two coils or keys may serve one direction of a switch; a power mode has to set everything.
            left = every - {(write.table, write.address) for write in writes}
            if left and mode in ("set", "charge", "discharge", "hold"):
                raise KeyProblem(mode, f"it leaves register {min(left)[1]} as another mode set it. Write it here too.")
            for index, write in enumerate(writes):
                if write.value in ("timeout", "fallback", "has_fallback"):
                    raise KeyProblem(f"{mode}.{index}.value", "move this under arm, which is written first.")
                if mode == "release" and isinstance(write.value, str):
                    raise KeyProblem(f"{mode}.{index}.value", "there is no command at release. Give a number.")
        return self


class Profile(Section):
    version: Literal[1]
    description: str = ""
    table: Table = "holding"
    word_order: Order = "high-first"
    byte_order: Order = "high-first"
    invalid: dict[Kind, Annotated[list[int | float], Field(max_length=100)]] = Field(default_factory=dict)
    max_registers: int = Field(MAX_REGISTERS, ge=1, le=MAX_REGISTERS)
    max_gap: int = Field(0, ge=0, le=MAX_REGISTERS)
    write_function: Literal[6, 16] = 16
    points: dict[str, PointEntry] = Field(default_factory=dict)
    controls: dict[ControlName, ControlEntry] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _points_can_be_read(self) -> Self:
        known = (*QUANTITIES, *FLOWS, *NAMEPLATE)
        for name, entry in self.points.items():
            if name not in known:
                raise KeyProblem(f"points.{name}", f"there is no reading '{name}'. {suggest(name, known)}")
            if (entry.one_of or entry.none_of) and name not in FLAGS:
                raise KeyProblem(f"points.{name}", f"one_of and none_of are for {', '.join(FLAGS)}. Remove it.")
            together = self._point(name, entry).together
            first, end = min(register.address for register in together), max(register.end for register in together)
            if end > 65536:
                raise KeyProblem(f"points.{name}", "it runs past the last register, 65535. Mend its address.")
            if end - first > self.max_registers:
                problem = (
                    f"registers {first} to {end - 1} must be read at once, but max_registers is {self.max_registers}."
                )
                raise KeyProblem(f"points.{name}", f"{problem} Check the addresses.")
        return self

    @model_validator(mode="after")
    def _controls_can_be_written(self) -> Self:
        for name, entry in self.controls.items():
            given = set(entry.modes) - {"release"}
            forms = [{"set"}, {"set", "hold"}, {"charge", "discharge", "hold"}] if name == "power_kw" else [{"set"}]
            forms += [{"turn_on", "turn_off"}] if name in SWITCHES else []
            if given not in forms:
                raise KeyProblem(f"controls.{name}", f"give {'; or '.join(', '.join(sorted(form)) for form in forms)}.")
            if not entry.release and name not in SWITCHES:
                raise KeyProblem(f"controls.{name}", "add release: the writes that hand control back to the device.")
            for mode in sorted(given & {"set", "charge", "discharge"}):
                if not any(write.value in ("command", "grid_target") for write in entry.modes[mode]):
                    raise KeyProblem(
                        f"controls.{name}.{mode}", "nothing here carries the command. Add `value: command`."
                    )
            control = self._control(entry)
            if any(write.register.end > 65536 for write in control.writes):
                raise KeyProblem(f"controls.{name}", "a write runs past the last register, 65535. Mend its address.")
            if control.uses("grid_target") and not {"grid_kw", "battery_kw"} <= set(self.points):
                raise KeyProblem(f"controls.{name}", "grid_target needs the points grid_kw and battery_kw. Add them.")
        return self

    def map_for(self, equipment: Equipment) -> RegisterMap:
        role = equipment.role
        controls = {name: self._control(self.controls[name]) for name in CONTROLS[role] if name in self.controls}
        wanted = {*READINGS[role], *NAMEPLATE}
        if any(control.uses("grid_target") for control in controls.values()):
            wanted.add("grid_kw")
        points = {name: self._point(name, entry) for name, entry in self.points.items() if name in wanted}
        if (own := f"{role}_kw") in self.points:
            points["power_kw"] = self._point(own, self.points[own])
        limits = (self.max_registers, self.max_gap, self.write_function)
        return RegisterMap(points, controls, {}, {}, *limits, self.description)

    def _register(self, address: int, entry: Place, table: Table, invalid: list[float]) -> Register:
        if table in ("coil", "discrete"):
            return Register(address, table=table)
        low, high = span_of(entry.type)
        # Manuals give a signed sentinel as its bit pattern, such as 0x8000.
        numbers = [*invalid, *self.invalid.get(entry.type, [])]
        return Register(
            address,
            entry.type,
            table,
            (entry.word_order or self.word_order) == "low-first",
            (entry.byte_order or self.byte_order) == "low-first",
            frozenset(number + 2 * low if number > high else number for number in numbers),
        )

    def _exponent(self, entry: Place, table: Table) -> Register | None:
        if entry.scale_factor is None:
            return None
        return self._register(entry.scale_factor, Place(type="int16", byte_order=entry.byte_order), table, [0x8000])

    def _point(self, name: str, entry: PointEntry) -> Point:
        table = entry.table or self.table
        addresses = entry.sum_of or [entry.address or 0]
        none_of = entry.none_of or ([0] if name in FLAGS and not entry.one_of else None)
        return Point(
            tuple(self._register(address, entry, table, entry.invalid) for address in addresses),
            entry.scale,
            entry.offset,
            self._exponent(entry, table),
            entry.mask,
            tuple(entry.one_of) if entry.one_of else None,
            tuple(none_of) if none_of else None,
            tuple(self._register(address, entry, table, entry.invalid) for address in entry.minus),
        )

    def _control(self, entry: ControlEntry) -> Control:
        def writes(entries: list[WriteEntry]) -> tuple[Write, ...]:
            return tuple(
                Write(
                    self._register(write.address, write, write.table, []),
                    write.value,  # type: ignore[arg-type]  # its validator has checked the word
                    write.scale,
                    self._exponent(write, "holding"),
                    "rated_kw" if write.share_of_rating else None,
                    write.stored,
                    write.read_back and write.value != "counter",
                )
                for write in entries
            )

        modes = {mode: writes(entries) for mode, entries in entry.modes.items()}
        return Control(modes, writes(entry.arm), entry.watchdog_seconds)


def load_profile(profile: str | Path) -> Profile:
    """A built-in profile by name, or a user's by path. Raises `InputError` naming the line and the mend."""
    path = profile if isinstance(profile, Path) else Path(__file__).with_name("profiles") / f"{profile}.yaml"
    return _parsed(decode(read_bytes(path, MAX_BYTES), str(path)), path)


@lru_cache(maxsize=64)
def _parsed(text: str, path: Path) -> Profile:
    return validate(Profile, parse_document(text, path))
