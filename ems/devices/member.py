"""One device as the controller knows it, whether it speaks Modbus, MQTT or some of each."""

from collections.abc import Mapping

from ems.clock import Clock
from ems.devices.budget import Budget
from ems.devices.endpoint import Endpoint
from ems.devices.equipment import Equipment
from ems.devices.identity import Identity
from ems.devices.modbus import ModbusDevice
from ems.devices.mqtt import MqttDevice
from ems.devices.readings import Readings
from ems.devices.state import DeviceState, Order, Outline
from ems.mqtt import MqttConnection
from ems.site.devices import ControlName
from ems.site.model import Site


class Member:
    """Every write passes `may_write`, both when it is asked for and just before it is sent."""

    def __init__(
        self,
        equipment: Equipment,
        site: Site,
        clock: Clock,
        endpoint: Endpoint | None,
        connection: MqttConnection | None,
        *,
        hybrid: bool,
        saved: object,
    ) -> None:
        self.equipment = equipment
        self.hands_off = False
        self.budget = Budget(equipment.device, clock, saved)
        self.identity = Identity(equipment, saved.get("identity") if isinstance(saved, Mapping) else None)
        self.modbus: ModbusDevice | None = None
        self.mqtt: MqttDevice | None = None
        self._clock, self._endpoint = clock, endpoint
        self._readings = Readings(equipment, site.service.stale_seconds)
        self._locked = False
        if endpoint is not None and (address := equipment.device.modbus):
            self.modbus = ModbusDevice(
                equipment,
                address,
                endpoint.link,
                self._readings,
                self.budget,
                self.identity,
                clock,
                site.service,
                hybrid=hybrid,
            )
            self.modbus.may_write = self.may_write
            endpoint.devices.append(self.modbus)
        if connection is not None and equipment.device.uses_mqtt:
            self.mqtt = MqttDevice(equipment, connection, self._readings, clock, site)

    def may_write(self) -> bool:
        """A device that can be locked at its panel must be known not to be."""
        can_lock = (self.modbus and self.modbus.reports_lock) or (self.mqtt and "locked" in self.mqtt.sources)
        return not self.hands_off and (not can_lock or self._readings.get("locked", self._clock.monotonic()) == 0)

    def command(self, control: ControlName, order: Order) -> None:
        if self.mqtt and control in self.mqtt.commands:
            self.mqtt.renew()
            if self.may_write():
                self.mqtt.send(control, order)
            else:
                self.mqtt.forget()
        elif self.modbus and self._endpoint and self.may_write():
            channel = self.modbus.channels.get(control)
            if channel and channel.offer(order, self._clock.monotonic()):
                self._endpoint.request_write(self.modbus)

    def forget(self) -> None:
        if self.mqtt:
            self.mqtt.forget()
        for channel in self.modbus.channels.values() if self.modbus else ():
            channel.forget()

    def saved(self) -> dict[str, object]:
        known = self.identity.known
        return {**(self.budget.saved() if self.budget.used else {}), **({"identity": known} if known else {})}

    def outline(self) -> Outline:
        found = self.modbus.map if self.modbus else None
        quantities = [*(self.modbus.quantities if self.modbus else ()), *(self.mqtt.sources if self.mqtt else ())]
        ways = [found.description or "Modbus"] if found else []
        controls = found.controls if found else {}
        falling_back = frozenset(name for name, control in controls.items() if control.uses("fallback"))
        doubts = tuple(doubt.cause for doubt in self.identity.doubts.values())
        return Outline(" and ".join(ways + ["MQTT"] * bool(self.mqtt)), tuple(quantities), falling_back, doubts)

    def state(self, patient: bool) -> DeviceState:
        name, now_s = self.equipment.name, self._clock.monotonic()
        modbus, mqtt = self.modbus, self.mqtt
        if mqtt:
            mqtt.renew()
        fresh = self._readings.fresh(now_s)
        problems = self._readings.problems(fresh)
        if "locked" in fresh:
            self._locked = bool(fresh["locked"].value)
        online = bool(fresh)
        timed: dict[ControlName, bool] = {}
        usable: list[ControlName] = []
        if modbus:
            reachable = modbus.reachable and "frozen" not in problems
            online |= reachable
            problems |= modbus.problems()
            for control, channel in modbus.channels.items():
                timed[control] = channel.timed
                if reachable and now_s >= channel.retry_s and not channel.out_of_budget and modbus.heeds(channel):
                    usable.append(control)
        if mqtt:
            online |= mqtt.reachable and not mqtt.sources and not modbus
            if "implausible" not in problems:
                problems = mqtt.problems(patient) | problems
            timed |= {control: target.watchdog_seconds is not None for control, target in mqtt.commands.items()}
            usable += mqtt.commands if mqtt.reachable and online else ()
        stored = self.budget.used
        if stored >= self.budget.per_day:
            problems["write-budget"] = f"{name} has used its {self.budget.per_day} stored writes for today."
        return DeviceState(
            name,
            self.equipment.role,
            online,
            fresh,
            self._locked,
            frozenset(timed),
            frozenset(usable if self.may_write() else ()),
            frozenset(control for control in timed if timed[control]),
            problems,
            self._readings.errors,
            stored,
            modbus is not None and any(channel.held_back for channel in modbus.channels.values()),
        )
