"""A cycle as the operator's page and the history are told of it. What is not measured stays unknown."""

from collections.abc import Iterable

from ems.control.controller import Controller
from ems.control.records import Verdict
from ems.devices.state import DeviceState
from ems.telemetry.status import DeviceStatus, PlanStatus, Status

_KINDS = {"switchable": "switchable_load", "dump": "dump_load"}


def status_of(
    controller: Controller, verdict: Verdict, plan: PlanStatus | None, busy_s: float, late_s: float
) -> Status:
    cycle, estimate, units, terms = controller.cycle, controller.estimate, controller.units, controller.tariff.terms
    powers_kw = estimate.measured_kw
    available_kw = units.renewables.available_kw()
    renewable_kw = _total(unit.power_kw for unit in units.renewables.units)
    could_kw = _total(available_kw.values())
    dumped_kw = -sum(powers_kw[load.name] or 0.0 for load in controller.site.dump_loads)

    load_kw = cycle.read("load", "power_kw")
    if load_kw is None and None not in powers_kw.values():
        load_kw = estimate.load_kw

    details = {genset.name: "failed" if genset.latched else str(genset.stage) for genset in units.gensets.units}
    details |= {unit.name: "curtailed" for unit in units.renewables.units if unit.held}
    details |= dict.fromkeys(units.shedding.shed_s, "shed")
    silent = {unit.name: "asleep" for unit in units.renewables.units if unit.asleep}
    silent |= dict.fromkeys(cycle.switched_off, "switched off")
    details |= {
        name: each.problems.get("offline", "no readings") for name, each in cycle.snapshot.items() if not each.online
    }
    details |= silent
    held_kw = {unit.name: available_kw[unit.name] for unit in units.renewables.units if unit.held}
    devices = tuple(
        _device(controller, device, details.get(name, ""), powers_kw.get(name), held_kw.get(name))
        for name, device in cycle.snapshot.items()
    )
    return Status(
        time_s=cycle.time_s,
        monotonic_s=cycle.monotonic_s,
        state=verdict.state,
        reason=verdict.reason,
        limit=verdict.limit,
        strategy=verdict.strategy,
        load_kw=load_kw,
        renewable_kw=renewable_kw,
        generator_kw=_total(genset.power_kw for genset in units.gensets.units),
        battery_kw=_total(powers_kw[unit.name] for unit in units.batteries.units),
        grid_kw=estimate.import_kw,
        spilled_kw=None if could_kw is None or renewable_kw is None else could_kw - renewable_kw + dumped_kw,
        unserved_kw=0.0 if cycle.observing else units.shedding.shed_kw,
        soc=units.batteries.soc,
        on_grid=estimate.bus.grid_present if estimate.bus.certain or not estimate.bus.grid_present else None,
        buy_per_kwh=terms.buy_per_kwh,
        sell_per_kwh=terms.sell_per_kwh,
        buy_spot_per_kwh=terms.buy_spot_per_kwh,
        sell_spot_per_kwh=terms.sell_spot_per_kwh,
        fuel_cost_per_h=units.gensets.fuel_cost_per_h,
        devices=devices,
        alarms=tuple(cycle.alarms.values()),
        plan=plan,
        override=controller.operator.override,
        observing=cycle.observing,
        clock_plausible=terms.dated,
        cycle_duration_s=busy_s,
        cycle_late_s=late_s,
    )


def _total(powers_kw: Iterable[float | None]) -> float | None:
    total_kw = 0.0
    for power_kw in powers_kw:
        if power_kw is None:
            return None
        total_kw += power_kw
    return total_kw


def _device(
    controller: Controller, device: DeviceState, detail: str, flow_kw: float | None, available_kw: float | None
) -> DeviceStatus:
    cycle, name = controller.cycle, device.name
    command = cycle.commands.get((name, "power_kw")) or cycle.commands.get((name, "limit_kw"))
    return DeviceStatus(
        name=name,
        kind=_KINDS.get(device.role, device.role),
        online=device.online,
        detail=detail,
        lockout="operator" if name in cycle.lockouts else "panel" if device.locked else None,
        commandable=bool(device.controls),
        power_kw=device.get("power_kw") if flow_kw is None or device.role == "dump" else flow_kw,
        setpoint_kw=None if command is None else command.value,
        available_kw=available_kw,
        soc=device.get("soc"),
        age_s=min((reading.age_seconds for reading in device.readings.values()), default=None),
        counters={"errors": device.errors, "stored_writes": device.stored_writes_today},
    )
