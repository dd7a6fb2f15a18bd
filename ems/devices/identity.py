"""Whether the unit at an address is the one that was there before, and the one that the site file describes."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from ems.devices.equipment import Equipment
from ems.devices.link import ModbusFailure

_NAMES = ("manufacturer", "model", "serial_number")
# How many times larger or smaller than the file's a stated rating may be. An array often outgrows its inverter.
_RATINGS = {"rated_kw": ("kW", 2.0), "capacity_kwh": ("kWh", 1.5)}


class Doubt(NamedTuple):
    """Stands until an operator accepts the unit as it is."""

    cause: str
    severity: Literal["warning", "critical"]
    facts: Mapping[str, str]
    """What is remembered then."""


class Identity:
    """`saved` is what `known` held in an earlier run."""

    def __init__(self, equipment: Equipment, saved: object) -> None:
        self._equipment = equipment
        items = saved.items() if isinstance(saved, Mapping) else ()
        self.known: dict[str, str] = {key: value for key, value in items if isinstance(value, str)}
        """The names that it gave first, and the names and ratings that an operator has accepted since."""
        self.doubts: dict[str, Doubt] = {}
        """By alarm key."""

    def see(self, names: Mapping[str, str], values: Mapping[str, float | None]) -> None:
        """Raises `ModbusFailure` for another unit than the site file names, so that it is neither read nor written."""
        name, wanted, serial = self._equipment.name, self._equipment.device.serial, names.get("serial_number")
        if wanted is not None and _plain(wanted) != _plain(serial or ""):
            has = f"the serial number {serial}" if serial else "no serial number"
            raise ModbusFailure(f"has {has}, but the site file names {wanted}, so it is left alone")
        # A unit that is starting up may leave a name blank. One that the site file names needs no other approval.
        given = {key: names[key] for key in _NAMES if names.get(key)}
        self.known = given | self.known if wanted is None else self.known | given
        self.doubts = {}
        if not given.items() <= self.known.items():
            cause = f"{name} is now {_label(given)}, but was {_label(self.known)}. Check its address and its ratings."
            self.doubts[f"device_changed:{name}"] = Doubt(cause, "critical", given)
        if (far := self._far_ratings(values)) and far != self.known.get("ratings"):
            cause = f"{name} states {far}. Check the site file."
            self.doubts[f"device_rating:{name}"] = Doubt(cause, "warning", {"ratings": far})

    def accept(self, key: str) -> None:
        self.known = {**self.known, **self.doubts.pop(key).facts}

    def _far_ratings(self, values: Mapping[str, float | None]) -> str:
        far = []
        for key, (unit, factor) in _RATINGS.items():
            stated, filed = values.get(key), getattr(self._equipment, key)
            if stated and filed and not self._equipment.is_meter and not 1 / factor <= stated / filed <= factor:
                far.append(f"{stated:g} {unit} where the site file has {filed:g}")
        return ", and ".join(far)


def _plain(serial: str) -> str:
    """Labels and registers differ in case and in leading zeros."""
    return serial.strip().casefold().lstrip("0")


def _label(names: Mapping[str, str]) -> str:
    return " ".join(names[key] for key in _NAMES if key in names)
