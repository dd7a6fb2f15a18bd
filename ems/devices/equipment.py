"""A site's devices, each with the part that it plays."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from ems.devices.state import Role
from ems.site.devices import PHASE_CURRENTS, PHASE_POWERS, ControlName, Device
from ems.site.model import Site

Value = TypeVar("Value", float, float | None)

CONTROLS: dict[Role, tuple[ControlName, ...]] = {
    "grid": (),
    "load": (),
    "pv": ("limit_kw",),
    "wind": ("limit_kw",),
    "battery": ("power_kw",),
    "generator": ("run", "power_kw"),
    "switchable": ("on",),
    "dump": ("power_kw", "on"),
}
_ANY = ("power_kw", "reactive_kvar", "voltage_v", "frequency_hz", "grid_present", "heartbeat")
_METER = (*_ANY, *PHASE_CURRENTS, *PHASE_POWERS, "import_kwh", "export_kwh")
_UNIT = (*_ANY, "locked", "fault", "energy_kwh")
READINGS: dict[Role, tuple[str, ...]] = {
    "grid": _METER,
    "load": _METER,
    "pv": (*_UNIT, "available_kw", "asleep"),
    "wind": (*_UNIT, "available_kw", "asleep"),
    "battery": (*_UNIT, "soc", "charge_limit_kw", "discharge_limit_kw", "asleep"),
    "generator": (*_UNIT, "running", "rpm", "fuel_level", "run_hours"),
    "switchable": (*_UNIT, "on"),
    "dump": (*_UNIT, "on"),
}
SWITCHES: tuple[ControlName, ...] = ("run", "on")


class Equipment(NamedTuple):
    name: str
    role: Role
    device: Device
    rated_kw: float
    """For a meter, all that the site's sources could give together."""
    key: str
    """The dotted key of its `device`, for `Site.place`."""
    capacity_kwh: float = 0.0

    @property
    def is_meter(self) -> bool:
        return self.role in ("grid", "load")

    @property
    def max_kw(self) -> float:
        return self.device.max_kw or (max(3 * self.rated_kw, 50) if self.is_meter else 2 * self.rated_kw + 1)

    def at_rest(self, control: ControlName) -> float:
        """The command that is nearest to none at all, for a device that cannot be released."""
        return self.rated_kw if control == "limit_kw" else float(self.role == "switchable")

    def shares_unit_with(self, other: "Equipment") -> bool:
        mine, theirs = self.device.modbus, other.device.modbus
        return mine is not None and theirs is not None and (mine.endpoint, mine.unit) == (theirs.endpoint, theirs.unit)


def equipment_of(site: Site) -> list[Equipment]:
    """Everything in the site that names a device, meters first."""
    rated: list[tuple[Role, str, str, Device | None, float]] = [
        *(("pv", "pv", unit.name, unit.device, unit.rated_kw) for unit in site.pv),
        *(("wind", "wind", unit.name, unit.device, unit.rated_kw) for unit in site.wind),
        *(("battery", "batteries", u.name, u.device, max(u.charge_kw, u.discharge_kw)) for u in site.batteries),
        *(("generator", "generators", unit.name, unit.device, unit.rated_kw) for unit in site.generators),
        *(("switchable", "switchable_loads", unit.name, unit.device, unit.rated_kw) for unit in site.switchable_loads),
        *(("dump", "dump_loads", unit.name, unit.device, unit.rated_kw) for unit in site.dump_loads),
    ]
    total_kw = sum(entry[-1] for entry in rated)
    found = []
    if site.grid is not None:
        total_kw += max(site.grid.import_limit_kw, site.grid.export_limit_kw)
        if site.grid.device is not None:
            found.append(Equipment("grid", "grid", site.grid.device, total_kw, "grid.device"))
    if site.load.device is not None:
        found.append(Equipment("load", "load", site.load.device, total_kw, "load.device"))
    capacities_kwh = {unit.name: unit.capacity_kwh for unit in site.batteries}
    return found + [
        Equipment(name, role, device, rated_kw, f"{section}.{name}.device", capacities_kwh.get(name, 0.0))
        for role, section, name, device, rated_kw in rated
        if device is not None
    ]


def is_hybrid(equipment: Equipment, everything: Iterable[Equipment]) -> bool:
    """Whether it is the PV or the battery of one inverter that has both."""
    roles = {other.role for other in everything if equipment.shares_unit_with(other)}
    return equipment.role in ("pv", "battery") and {"pv", "battery"} <= roles


def reversed_reading(quantity: str, value: Value) -> tuple[str, Value]:
    """What a meter that is fitted the other way round would show."""
    if value is not None and quantity in ("power_kw", "reactive_kvar", *PHASE_POWERS):
        return quantity, 0.0 - value
    return {"import_kwh": "export_kwh", "export_kwh": "import_kwh"}.get(quantity, quantity), value
