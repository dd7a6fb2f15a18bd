"""A cycle as the operator's page and the history are told of it. What is not measured stays unknown."""

from collections.abc import Iterable

from ems.control.controller import Controller, Verdict
from ems.devices.state import DeviceState
from ems.telemetry.status import DeviceStatus, PlanStatus, Status

_KINDS = {"switchable": "switchable_load", "dump": "dump_load"}


def status_of(
    controller: Controller, verdict: Verdict, plan: PlanStatus | None, busy_s: float, late_s: float
) -> Status:
    cycle, picture, terms = controller.cycle, controller.picture, controller.terms
    powers_kw = picture.measured_kw
    available_kw = picture.renewables.available_kw()
    renewable_kw = _total(unit.power_kw for unit in picture.renewables.units)
    could_kw = _total(available_kw.values())
    dumped_kw = -sum(powers_kw[load.name] or 0.0 for load in controller.site.dump_loads)

    load_kw = cycle.read("load", "power_kw")
    if load_kw is None and None not in powers_kw.values():
        load_kw = picture.load_kw

    details = {genset.name: "failed" if genset.latched else str(genset.stage) for genset in picture.generators.sets}
    details |= {unit.name: "curtailed" for unit in picture.renewables.units if unit.held}
    details |= dict.fromkeys(picture.shedding.shed_s, "shed")
    held_kw = {unit.name: available_kw[unit.name] for unit in picture.renewables.units if unit.held}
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
        generator_kw=_total(genset.power_kw for genset in picture.generators.sets),
        battery_kw=_total(powers_kw[unit.name] for unit in picture.batteries.units),
        grid_kw=picture.import_kw,
        spilled_kw=None if could_kw is None or renewable_kw is None else could_kw - renewable_kw + dumped_kw,
        unserved_kw=0.0 if cycle.observing else picture.shedding.shed_kw,
        soc=picture.batteries.soc,
        on_grid=picture.mains.present if picture.mains.certain or not picture.mains.present else None,
        buy_per_kwh=terms.buy_per_kwh,
        sell_per_kwh=terms.sell_per_kwh,
        buy_spot_per_kwh=terms.buy_spot_per_kwh,
        sell_spot_per_kwh=terms.sell_spot_per_kwh,
        fuel_cost_per_h=picture.generators.fuel_cost_per_h,
        devices=devices,
        alarms=tuple(cycle.alarms.values()),
        plan=plan,
        override=controller.operator.override,
        observing=cycle.observing,
        clock_plausible=controller.date_plausible,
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
        detail=detail if device.online else device.problems.get("offline", "no readings"),
        lockout="operator" if name in cycle.lockouts else "panel" if device.locked else None,
        commandable=bool(device.controls),
        power_kw=device.get("power_kw") if flow_kw is None or device.role == "dump" else flow_kw,
        setpoint_kw=None if command is None else command.value,
        available_kw=available_kw,
        soc=device.get("soc"),
        age_s=min((reading.age_seconds for reading in device.readings.values()), default=None),
        counters={"errors": device.errors, "stored_writes": device.stored_writes_today},
    )
