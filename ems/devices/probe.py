"""One look at every device of a site, and a check that their powers add up. It only reads."""

import asyncio
from contextlib import AsyncExitStack, suppress
from typing import NamedTuple

from ems.clock import SystemClock
from ems.devices.equipment import equipment_of
from ems.devices.fleet import Devices
from ems.devices.state import Outline, Snapshot
from ems.mqtt import MqttConnection
from ems.site.model import Site

# The readings are not simultaneous, and some are taken before a converter's losses.
TOLERANCE_SHARE = 0.08
TOLERANCE_KW = 0.2


class Balance(NamedTuple):
    ok: bool | None
    """None if it could not be checked."""
    supply_kw: float | None
    load_kw: float | None
    suspects: list[str]
    """Each of these would mend the sum if its sign were changed."""
    verdict: str


class _Instant(SystemClock):
    """So that no reading goes stale while a silent device is waited for."""

    def monotonic(self) -> float:
        return 0.0


async def look(site: Site, wait_seconds: float) -> tuple[Snapshot, dict[str, Outline]]:
    """Waits up to `wait_seconds` for a message on every MQTT topic, then polls."""
    topics = [(one.name, quantity) for one in equipment_of(site) for quantity in one.device.mqtt or ()]
    uses_mqtt = any(one.device.uses_mqtt for one in equipment_of(site))
    connection = MqttConnection(site.mqtt) if site.mqtt and uses_mqtt else None
    async with AsyncExitStack() as stack:
        devices = await stack.enter_async_context(Devices(site, _Instant(), connection, observe=True))
        if connection and await (await stack.enter_async_context(connection)).first_attempt():
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_seconds):
                    while any(devices.snapshot()[name].get(quantity) is None for name, quantity in topics):  # noqa: ASYNC110
                        await asyncio.sleep(0.05)
        await devices.poll()
        snapshot = devices.snapshot(patient=False)
        return snapshot, {name: devices.outline(name) for name in snapshot}


def check_balance(site: Site, snapshot: Snapshot) -> Balance:
    """Sources and grid must give what the load takes. Without a load meter, they must give no less than nothing."""
    flows: dict[str, float] = {}
    for name in ["grid"] * (site.grid is not None) + [unit.name for unit in site.units]:
        state = snapshot.get(name)
        power_kw = state.get("power_kw") if state else None
        if power_kw is None and not (state and state.get("asleep")):
            return Balance(None, None, None, [], f"The powers cannot be added up without a reading from {name}.")
        flows[name] = power_kw or 0.0
    dumped_kw = sum(state.get("power_kw") or 0 for state in snapshot.values() if state.role == "dump")
    supply_kw = sum(flows.values()) - dumped_kw
    load_kw = snapshot["load"].get("power_kw") if "load" in snapshot else None
    tolerance_kw = TOLERANCE_KW + TOLERANCE_SHARE * max(map(abs, flows.values()), default=0)

    def fits(total_kw: float) -> bool:
        return total_kw >= -tolerance_kw if load_kw is None else abs(total_kw - load_kw) <= tolerance_kw

    if fits(supply_kw):
        verdict = f"The powers add up to {supply_kw:z.2f} kW"
        if load_kw is None:
            verdict += ". No meter confirms that load, so a wrong sign may hide: compare it with what you expect."
        else:
            verdict += f", and the load meter agrees with {load_kw:z.2f} kW."
        return Balance(True, supply_kw, load_kw, [], verdict)
    suspects = [name for name, power_kw in flows.items() if fits(supply_kw - 2 * power_kw)]
    seen = "a load cannot be negative" if load_kw is None else f"the load meter shows {load_kw:z.2f} kW"
    mend = (
        f"The sign of {' or '.join(suspects)} may be wrong."
        if suspects
        else "Check scales, and for an unlisted source."
    )
    return Balance(
        False,
        supply_kw,
        load_kw,
        suspects,
        f"The powers do not add up: they give {supply_kw:z.2f} kW, but {seen}. {mend}",
    )
