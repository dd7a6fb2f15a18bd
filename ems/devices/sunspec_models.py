"""The official SunSpec model definitions, and the walk that finds which of them a unit offers."""

import json
import struct
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from ems.devices.link import Link, ModbusFailure, Refused
from ems.devices.registers import Kind, Point, Register

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
MAX_MODELS = 200

# Each type, and the number that means "not implemented"; for floats that is NaN.
_TYPES: dict[str, tuple[Kind, int | None]] = {
    **dict.fromkeys(("int16", "sunssf", "pad"), ("int16", -0x8000)),
    **dict.fromkeys(("uint16", "enum16", "bitfield16", "count"), ("uint16", 0xFFFF)),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("uint32", 0xFFFF_FFFF)),
    "int32": ("int32", -0x8000_0000),
    "int64": ("int64", -(2**63)),
    "uint64": ("uint64", 2**64 - 1),
    "acc16": ("uint16", 0),
    "acc32": ("uint32", 0),
    "acc64": ("uint64", 0),
    "float32": ("float32", None),
    "float64": ("float64", None),
}


class Field(NamedTuple):
    offset: int
    """Counted from the model's ID register."""
    size: int
    type: str
    scale_factor: str | None


class Definition(NamedTuple):
    label: str
    fields: Mapping[str, Field]
    length: int
    """As a device reports it, without ID and L, and without groups that repeat."""


@cache
def definition(model_id: int) -> Definition | None:
    source = files("sunspec2") / "models" / "json" / f"model_{model_id}.json"
    if not source.is_file():
        return None
    group = json.loads(source.read_text(encoding="utf-8"))["group"]
    points = [(point["name"], point) for point in group["points"]]
    for inner in group.get("groups", []):
        if "count" not in inner:
            points += [(f"{inner['name']}.{point['name']}", point) for point in inner["points"]]
    fields, offset = {}, 0
    for name, point in points:
        fields[name] = Field(offset, point["size"], point["type"], point.get("sf"))
        offset += point["size"]
    return Definition(group.get("label", group["name"]), fields, offset - 2)


class Model(NamedTuple):
    """One model in a unit's list."""

    id: int
    address: int
    length: int

    def field(self, name: str | None) -> Field | None:
        """None if the definition lacks it, or the unit's shorter copy of the model does."""
        known = definition(self.id)
        field = known.fields.get(name or "") if known else None
        return field if field and field.offset + field.size <= self.length + 2 else None

    def register(self, name: str | None) -> Register | None:
        field = self.field(name)
        if field is None or field.type not in _TYPES:
            return None
        kind, invalid = _TYPES[field.type]
        return Register(self.address + field.offset, kind, invalid=frozenset(() if invalid is None else (invalid,)))

    def registers(self) -> list[Register]:
        known = definition(self.id)
        return [register for name in (known.fields if known else ()) if (register := self.register(name))]

    def point(self, name: str, scale: float = 1.0) -> Point | None:
        field, register = self.field(name), self.register(name)
        if field is None or register is None:
            return None
        exponent = self.register(field.scale_factor)
        return None if field.scale_factor and exponent is None else Point((register,), scale, exponent=exponent)


class NotSunSpec(ModbusFailure):
    """The unit answers, but not as SunSpec."""


async def find_models(link: Link, unit: int, first_base: int = BASES[0]) -> list[Model]:
    """Unknown models are listed too. A list that breaks off is kept as far as it goes."""
    address = await _first_model(link, unit, first_base)
    models: list[Model] = []
    while len(models) < MAX_MODELS and address + 2 <= 0x10000:
        try:
            model_id, length = await link.read(unit, "holding", address, 2)
        except ModbusFailure as error:
            if not isinstance(error, Refused):
                # Some units say nothing where the end marker belongs. One that has gone fails here as well.
                await link.read(unit, "holding", (models[0].address if models else address) - 2, 2)
            break
        if model_id in (END, 0) or address + 2 + length > 0x10000:
            break
        models.append(Model(model_id, address, length))
        address += 2 + length
    return models


async def _first_model(link: Link, unit: int, first_base: int) -> int:
    for base in dict.fromkeys((first_base, *BASES)):
        try:
            if await link.read(unit, "holding", base, 2) == MARKER:
                return base + 2
        except Refused:
            continue
    raise NotSunSpec("has no SunSpec marker at register 40000, 0 or 50000")


async def identity(link: Link, unit: int, common: Model) -> tuple[dict[str, str], list[tuple[Register, int]]]:
    """Maker, product, version and serial number from a model 1, empty where it will not say; and the serial's words."""
    found = dict.fromkeys(("manufacturer", "model", "version", "serial_number"), "")
    serial: list[tuple[Register, int]] = []
    for key, name in zip(found, ("Mn", "Md", "Vr", "SN"), strict=True):
        if field := common.field(name):
            try:
                words = await link.read(unit, "holding", address := common.address + field.offset, field.size)
            except Refused:
                continue
            text = struct.pack(f">{field.size}H", *words).partition(b"\0")[0].decode(errors="ignore")
            found[key] = "".join(character for character in text if character.isprintable()).strip()
            if name == "SN":
                serial = [(Register(place), word) for place, word in enumerate(words, address)]
    return found, serial
