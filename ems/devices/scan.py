"""Which SunSpec devices answer at one endpoint, and what each could do. It only reads."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.devices.blocks import Reader
from ems.devices.equipment import Equipment
from ems.devices.link import Link, LinkDown, ModbusFailure
from ems.devices.state import Role
from ems.devices.sunspec import INVERTERS, METERS, map_models
from ems.devices.sunspec_models import BASES, Model, NotSunSpec, find_models, identity
from ems.site.devices import Device, ModbusLink


class Use(NamedTuple):
    """One part that a unit could play in a site."""

    role: Role
    meter_number: int
    power_kw: float | None
    controls: dict[str, bool]
    """Each with whether it has a reversion timer."""


class Found(NamedTuple):
    unit: int
    models: list[Model]
    """Empty for a unit that answers but does not speak SunSpec."""
    identity: dict[str, str]
    uses: list[Use]


async def examine(link: Link, address: ModbusLink, *, thorough: bool) -> Found | None:
    """None if the unit is silent. `thorough` asks at every base address even so. Raises `LinkDown`."""
    for base in BASES if thorough else BASES[:1]:
        try:
            models = await find_models(link, address.unit, base)
            common = next((model for model in models if model.id == 1), None)
            names = (await identity(link, address.unit, common))[0] if common else {}
            return Found(address.unit, models, names, await _uses(link, address, models))
        except NotSunSpec:
            return Found(address.unit, [], {}, [])
        except LinkDown:
            raise
        except ModbusFailure:
            continue
    return None


async def _uses(link: Link, address: ModbusLink, models: Sequence[Model]) -> list[Use]:
    offered = [model.id for model in models]
    parts: list[tuple[Role, int]] = []
    parts += [("battery", 1)] if {124, 713, 802} & set(offered) else []
    parts += [("pv", 1)] if set(INVERTERS) & set(offered) else []
    parts += [("grid", number + 1) for number in range(min(sum(model_id in METERS for model_id in offered), 20))]
    uses: list[Use] = []
    for role, number in parts:
        if role == "pv" and uses:
            continue
        equipment = Equipment(role, role, Device(profile="sunspec", modbus=address, meter_number=number), 0, "")
        try:
            found = await map_models(link, address.unit, models, equipment, hybrid=False)
            values, _ = await Reader(link, address.unit, found.points, (), found.max_registers, found.max_gap).read()
        except ModbusFailure:
            continue
        if role == "battery" and not values.get("soc") and 802 not in offered:
            continue  # an inverter without storage may list these models too, with a charge level fixed at 0
        controls = {str(name): control.timed for name, control in found.controls.items()}
        uses.append(Use(role, number, values.get("power_kw"), controls))
    return uses
