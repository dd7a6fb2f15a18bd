"""Real devices in the loop: their power is read, never commanded, and fed into the simulated bus."""

import logging
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import AsyncExitStack, asynccontextmanager

from ems.clock import SystemClock
from ems.devices.equipment import equipment_of
from ems.devices.fleet import Devices
from ems.mqtt import MqttConnection
from ems.site import Site
from ems.site.editing import with_values
from sim.plant.bus import Plant

log = logging.getLogger(__name__)

_SIGNS = {"pv": 1.0, "wind": 1.0, "battery": 1.0, "generator": 1.0, "dump": -1.0}


@asynccontextmanager
async def following(site: Site, plant: Plant, real: Collection[str]) -> AsyncIterator[Callable[[], None]]:
    """Yields a function to call once a cycle. A device that stops answering keeps its last power."""
    followed = {}
    for each in equipment_of(site):
        if each.name in real and each.role in _SIGNS:
            plant.units[each.name].measured_kw = 0.0
            if each.device.modbus and each.device.modbus.serial:
                log.warning(
                    "%s is on a serial line, which only the controller can use, so it counts as 0 kW.", each.name
                )
            else:
                followed[each.name] = each
    if not followed:
        yield lambda: None
        return
    others = [each for each in equipment_of(site) if each.name not in followed]
    only = {each.key: None for each in others if each.role not in ("switchable", "dump")}
    only |= {each.key.removesuffix(".device"): None for each in others if each.role in ("switchable", "dump")}
    async with AsyncExitStack() as stack:
        mqtt = None
        if site.mqtt and any(each.device.uses_mqtt for each in followed.values()):
            mqtt = await stack.enter_async_context(MqttConnection(site.mqtt))
        devices = await stack.enter_async_context(Devices(with_values(site, only), SystemClock(), mqtt, observe=True))

        def follow() -> None:
            for name, state in devices.snapshot().items():
                if (power_kw := 0.0 if state.get("asleep") else state.get("power_kw")) is not None:
                    plant.units[name].measured_kw = _SIGNS[state.role] * power_kw
            devices.request_poll()

        yield follow
