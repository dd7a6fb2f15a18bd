"""A site's devices, each with the part that it plays."""

from typing import NamedTuple

from ems.devices.state import Role
from ems.site.devices import ControlName, Device
from ems.site.model import Site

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
SWITCHES: tuple[ControlName, ...] = ("run", "on")


class Equipment(NamedTuple):
    name: str
    role: Role
    device: Device
    rated_kw: float
    """For a meter, all that the site's sources could give together."""
    key: str
    """The dotted key of its `device`, for `Site.place`."""

    @property
    def is_meter(self) -> bool:
        return self.role in ("grid", "load")

    @property
    def max_kw(self) -> float:
        return self.device.max_kw or (max(3 * self.rated_kw, 50) if self.is_meter else 2 * self.rated_kw + 1)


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
    return found + [
        Equipment(name, role, device, rated_kw, f"{section}.{name}.device")
        for role, section, name, device, rated_kw in rated
        if device is not None
    ]
