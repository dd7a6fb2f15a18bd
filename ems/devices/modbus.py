"""One Modbus device: finding its map, polling it and writing its commands."""

import logging
import math
from collections.abc import Callable, Sequence

from ems.clock import Clock
from ems.devices.blocks import Reader
from ems.devices.budget import Budget
from ems.devices.channel import Channel, Plan, Step
from ems.devices.equipment import CONTROLS, READINGS, SWITCHES, Equipment, reversed_reading
from ems.devices.identity import Identity
from ems.devices.link import ILLEGAL_FUNCTION, Link, ModbusFailure, Refused
from ems.devices.profile import load_profile
from ems.devices.readings import Readings
from ems.devices.registers import Raw, RegisterMap
from ems.devices.state import Problem
from ems.devices.sunspec import map_models
from ems.devices.sunspec_models import BASES, find_models
from ems.site.devices import ControlName, ModbusLink
from ems.site.service import Service

log = logging.getLogger(__name__)

MAX_RETRY_SECONDS = 15.0
REDISCOVER_SECONDS = 60.0


class ModbusDevice:
    def __init__(
        self,
        equipment: Equipment,
        address: ModbusLink,
        link: Link,
        readings: Readings,
        budget: Budget,
        identity: Identity,
        clock: Clock,
        service: Service,
        *,
        hybrid: bool,
    ) -> None:
        self.equipment = equipment
        self.channels: dict[ControlName, Channel] = {}
        self.map: RegisterMap | None = None
        self.quantities: list[str] = []
        self.failures = 0
        self.retry_s = -math.inf
        self.may_write: Callable[[], bool] = lambda: False
        self._address, self._link, self._readings, self._budget = address, link, readings, budget
        self._identity, self._clock, self._service, self._hybrid = identity, clock, service, hybrid
        self._discovers = equipment.device.profile == "sunspec"
        self._found_on, self._found_s = -1, -math.inf
        self._base = BASES[0]
        self._answered_s = -math.inf
        self._failure = ""
        self._values: dict[str, float | None] = {}
        self._raw: Raw = {}
        if equipment.device.profile is not None and not self._discovers:
            self._adopt(load_profile(equipment.device.profile).map_for(equipment))

    @property
    def reachable(self) -> bool:
        return self._clock.monotonic() - self._answered_s <= self._service.stale_seconds

    @property
    def reports_lock(self) -> bool:
        return self.map is not None and ("locked" in self.map.points or "locked" in self.map.derived)

    @property
    def has_orders(self) -> bool:
        return any(channel.pending for channel in self.channels.values())

    def heeds(self, channel: Channel) -> bool:
        """False while its installer has that control switched off."""
        return channel.control.needs is None or self._values.get(channel.control.needs) != 0

    async def poll(self) -> None:
        """Raises `ModbusFailure`, which the caller passes to `failed`."""
        await self._link.connect()
        if self._discovers and self._should_discover():
            await self._discover()
        assert self.map is not None
        at_s = self._clock.monotonic()
        values, self._raw = await self._reader.read()
        if any(self._raw.get(register, number) != number for register, number in self.map.landmarks):
            self._found_on = -1
            raise ModbusFailure("has moved its registers")
        if not self._discovers:
            serial = values.get("serial")
            self._identity.see({} if serial is None else {"serial_number": f"{serial:.0f}"}, values)
            self._found_on = self._link.connections
        for name, derived in self.map.derived.items():
            values[name] = derived.value(values)
        self._values = {**self.map.constants, **values}
        self._record(values, at_s)
        self.failures, self._answered_s = 0, at_s
        for channel in self.channels.values():
            if self.may_write():
                channel.verify(self._raw, at_s)
            else:
                channel.forget()

    def failed(self, error: ModbusFailure) -> None:
        """One miss is tried again at once; after that the pause doubles."""
        self.failures += 1
        self._readings.errors += 1
        self._failure = str(error)
        pause = self._service.cycle_seconds * (2 ** min(self.failures - 1, 20) - 1)
        self.retry_s = self._clock.monotonic() + min(pause, MAX_RETRY_SECONDS)
        for channel in self.channels.values():
            channel.forget()

    async def write(self) -> None:
        """Carries out the pending orders. Raises `ModbusFailure` if the device has gone."""
        for channel in list(self.channels.values()):
            order, was = channel.pending, channel.applied
            if order is None:
                continue
            channel.pending = None
            if self.failures and not (order.lasting and self.reachable):
                continue
            await self._link.connect()
            # Look first if it was failing, if it may have been swapped or moved, or if its key may have been turned.
            switches = channel.name in SWITCHES and (was is None or was.value != order.value)
            moved = (self._discovers or self.equipment.device.serial) and self._link.connections != self._found_on
            if self.failures or moved or (switches and self.reports_lock):
                await self.poll()
            if not self.may_write() or channel is not self.channels.get(channel.name):
                continue
            if plan := channel.plan(order, self._values, self._raw, self._clock.monotonic()):
                try:
                    await self._carry_out(channel, plan)
                except Refused as refusal:
                    channel.strike(str(refusal), self._clock.monotonic())

    def problems(self) -> dict[Problem, str]:
        name = self.equipment.name
        if self.failures and not self.reachable:
            return {"offline": f"{name} (unit {self._address.unit} at {self._address.endpoint}) {self._failure}."}
        problems: dict[Problem, str] = {}
        needs_power = self._discovers and self.equipment.role != "battery"
        if needs_power and self.map and not self.map.points.keys() & {"power_kw", "inverter W"}:
            problems["unsupported"] = f"{name} offers no SunSpec point for its own power. Write a profile for it."
        elif self.reports_lock and self._values and self._values.get("locked") is None:
            problems["unsupported"] = f"{name} does not say whether it is in remote mode, so it is not commanded."
        for channel in self.channels.values():
            if not self.heeds(channel):
                problems["unsupported"] = (
                    f"{name} has its {channel.name} switched off ({channel.control.needs} is 0). It keeps that setting "
                    "in flash memory, so the controller never writes it. Switch it on in the device's own settings."
                )
            if channel.complaint:
                problems["refused"] = f"{name} {channel.complaint}. Another controller may be writing to it."
        return problems

    def _should_discover(self) -> bool:
        if self.map is None or self._link.connections != self._found_on or self.failures >= 2:
            return True
        # A unit that was found asleep may have hidden some of what it can do.
        lacking = self._values.get("power_kw") is None or (CONTROLS[self.equipment.role] and not self.channels)
        return bool(lacking) and self._clock.monotonic() - self._found_s >= REDISCOVER_SECONDS

    async def _discover(self) -> None:
        # A unit may be silent at a wrong base address, so until it is found each attempt begins at another.
        first = BASES[self.failures % len(BASES)] if self.map is None else self._base
        self._found_on = -1
        models = await find_models(self._link, self._address.unit, first)
        found = await map_models(self._link, self._address.unit, models, self.equipment, hybrid=self._hybrid)
        self._base = models[0].address - 2
        self._identity.see(found.names, found.constants)
        self._found_on, self._found_s = self._link.connections, self._clock.monotonic()
        if found != self.map:
            self._adopt(found)
            if not all(control.timed for control in found.controls.values()):
                log.warning(
                    "%s offers no reversion timer: if the controller dies, its last command stays.", self.equipment.name
                )

    def _adopt(self, found: RegisterMap) -> None:
        device = self.equipment.device
        self.map = found
        # What the device turns out to insist on: a request for each value, and function 6 for values of some sizes.
        self._apart = found.write_function == 6
        self._by_function_6 = {1} if self._apart else set()
        self.channels = {
            name: Channel(name, control, self.equipment, self._budget, self._service.command_timeout_seconds)
            for name, control in found.controls.items()
            if name not in (device.commands or {})
        }
        writes = [write for channel in self.channels.values() for write in channel.control.writes]
        also = {write.register for write in writes if write.read_back} | {w.exponent for w in writes if w.exponent}
        also |= {register for register, _ in found.landmarks}
        self._reader = Reader(self._link, self._address.unit, found.points, also, found.max_registers, found.max_gap)
        self.quantities = [
            name
            for name in READINGS[self.equipment.role]
            if (name in found.points or name in found.derived) and name not in (device.mqtt or {})
        ]

    def _record(self, values: dict[str, float | None], at_s: float) -> None:
        if self.equipment.device.invert:
            values = dict(reversed_reading(name, value) for name, value in values.items())
        for quantity in self.quantities:
            value = values.get(quantity)
            if value is not None:
                self._readings.put(quantity, value, at_s)
            elif quantity in values:
                self._readings.drop(quantity)

    async def _carry_out(self, channel: Channel, plan: Plan) -> None:
        now_s = self._clock.monotonic()
        steps = plan.arm + plan.command
        if any(step.write.stored for step in steps):
            self._budget.spend()
        timers = [step for step in plan.arm if step.write.value == "timeout" and step.write.read_back and step.number]
        if plan.first and timers:
            await self._send(channel, plan.arm)
            for register in (step.write.register for step in timers):
                words = await self._link.read(
                    self._address.unit, "holding", register.address, register.end - register.address
                )
                if not register.decode(words):
                    channel.strike(f"does not keep its reversion timer in register {register.address}", now_s)
                    return
            steps = plan.command
        await self._send(channel, steps)
        channel.done(plan, now_s)

    async def _send(self, channel: Channel, steps: Sequence[Step]) -> None:
        """In the order given, with neighbours in one request."""
        runs: list[list[Step]] = []
        for step in steps:
            last, register = runs[-1][-1].write.register if runs else None, step.write.register
            if last and not self._apart and (last.table, last.end) == (register.table, register.address):
                runs[-1].append(step)
            else:
                runs.append([step])
        for run in runs:
            await self._send_run(run)
            for step in run:
                channel.wrote(step, self._clock.monotonic())

    async def _send_run(self, run: Sequence[Step]) -> None:
        unit, first = self._address.unit, run[0].write.register
        words = [word for step in run for word in step.write.register.encode(step.number)]
        single = len(words) in self._by_function_6
        try:
            await self._link.write(unit, first.table, first.address, words, single=single)
        except Refused as refusal:
            if len(run) > 1:
                for step in run:
                    await self._send_run([step])
                self._apart = True
            elif not single and (len(words) == 1 or refusal.code == ILLEGAL_FUNCTION):
                await self._link.write(unit, first.table, first.address, words, single=True)
                self._by_function_6.add(len(words))
            else:
                raise
