"""A SunSpec unit's register map, laid out from the official model definitions."""

import struct
from collections.abc import Callable, Sequence
from functools import partial

from ems.devices.equipment import Equipment
from ems.devices.registers import Control, Point, Variable, Write
from ems.devices.sunspec import INVERTERS, METERS
from ems.devices.sunspec_models import BASES, END, MARKER, Model, definition
from sim.servers.face import Face, Latch, Memory, Values
from sim.servers.machine import Machine

BANK_VOLTS = 800.0
_DEFAULT_MODELS = {
    "pv": (103, 701, 702, 704, 715),
    "wind": (103, 701, 702, 704, 715),
    "battery": (103, 701, 702, 704, 713, 715, 802),
}
_HYBRID_BATTERY = (124, 713, 715, 802)

# By point name: the value that it shows, and how much of that one unscaled count is.
_SHOWS = {
    "W": ("power_kw", 1e-3),
    **dict.fromkeys(("VAR", "VAr", "Var"), ("reactive_kvar", 1e-3)),
    **dict.fromkeys(("PhV", "PhVphA", "LNV"), ("voltage_v", 1.0)),
    "Hz": ("frequency_hz", 1.0),
    **{f"Aph{phase}": (f"current_l{number}_a", 1.0) for number, phase in enumerate("ABC", 1)},
    **{f"Wph{phase}": (f"power_l{number}_kw", 1e-3) for number, phase in enumerate("ABC", 1)},
    "TotWhImp": ("import_kwh", 1e-3),
    "TotWhExp": ("export_kwh", 1e-3),
    **dict.fromkeys(("WH", "TotWhInj"), ("energy_kwh", 1e-3)),
    **dict.fromkeys(("WMax", "WMaxRtg", "WRtg", "WChaMax"), ("rated_kw", 1e-3)),
    **dict.fromkeys(("SoC", "ChaState"), ("soc", 0.01)),
    "LocRemCtl": ("locked", 1.0),
    "DERHb": ("heartbeat", 1.0),
    **{name: (name, 1.0) for name in ("St", "InvSt", "V", "AChaMax", "ADisChaMax")},
}


class _SharedOutlet(Face):
    """The PV of a hybrid inverter. Its limit is on the AC output, so the PV may also give what the battery takes."""

    batteries: Sequence[Machine] = ()
    _counted_kw = 0.0

    def tick(self) -> None:
        super().tick()
        for latch in self.latches:
            if latch.active and self._battery_kw() != self._counted_kw:
                self._obey(latch, latch.active)

    def _battery_kw(self) -> float:
        return sum(machine.read().get("power_kw", 0) for machine in self.batteries)

    def _command(self, latch: Latch, value: float) -> None:
        self._counted_kw, rated_kw = self._battery_kw(), self.equipment.rated_kw
        super()._command(latch, rated_kw if value >= rated_kw else min(max(value - self._counted_kw, 0), rated_kw))


def lay_out(machines: Sequence[tuple[Equipment, Machine]], memory: Memory, timer: Callable[[], float]) -> list[Face]:
    """One list of models for all that share a unit: inverters first, then each meter behind its own model 1."""
    words = memory.words["holding"]
    words.update(enumerate(MARKER, BASES[0]))

    def append(model_id: int) -> Model:
        known = definition(model_id)
        assert known is not None
        model = Model(model_id, BASES[0] + len(words), known.length)
        words.update(dict.fromkeys(range(model.address, model.address + 2 + model.length), 0))
        for register in model.registers():
            memory.put(register, None)
        words.update({model.address: model_id, model.address + 1: model.length})
        return model

    faces, meters = [], 0
    shared: dict[int, Model] = {}
    batteries = [machine for equipment, machine in machines if equipment.role == "battery"]
    arrays = [machine for equipment, machine in machines if equipment.role == "pv"]
    for equipment, machine in sorted(machines, key=lambda pair: (pair[0].is_meter, pair[0].device.meter_number)):
        beside = {"pv": batteries, "battery": arrays}.get(equipment.role, [])
        usual = _HYBRID_BATTERY if beside and equipment.role == "battery" else _DEFAULT_MODELS.get(equipment.role)
        wanted = equipment.device.models or usual or (203,)
        if equipment.is_meter or not shared:
            _identify(append(1), memory, equipment)
        while equipment.is_meter and (meters := meters + 1) < equipment.device.meter_number:
            append(203)
        if equipment.is_meter:
            models = [append(model_id) for model_id in wanted if model_id in METERS][:1]
        else:
            shared |= {model_id: append(model_id) for model_id in wanted if model_id not in shared}
            models = [shared[model_id] for model_id in wanted]
        points = [shown for model in models for shown in _points(model, equipment, bool(beside))]
        kind = _SharedOutlet if beside and equipment.role == "pv" else Face
        latches = _latches(models, equipment, bool(beside))
        faces.append(face := kind(equipment, machine, memory, timer, points, latches, partial(_extend, beside)))
        if isinstance(face, _SharedOutlet):
            face.batteries = batteries
    words.update(enumerate((END, 0), BASES[0] + len(words)))
    return faces


def _identify(common: Model, memory: Memory, equipment: Equipment) -> None:
    for name, text in (
        ("Mn", "electrical-hub"),
        ("Md", f"Simulated {equipment.role}"),
        ("Vr", "1"),
        ("SN", equipment.device.serial or equipment.name),
    ):
        if field := common.field(name):
            padded = text.encode("ascii", "replace").ljust(2 * field.size, b"\0")[: 2 * field.size]
            memory.words["holding"].update(
                enumerate(struct.unpack(f">{field.size}H", padded), common.address + field.offset)
            )


def _points(model: Model, equipment: Equipment, hybrid: bool) -> list[tuple[str, Point]]:
    if hybrid and equipment.role == "battery" and model.id not in (124, 713, 802):
        return []  # the PV's face shows the inverter
    shows = dict(_SHOWS)
    if model.id in INVERTERS:
        shows["W"] = ("inverter_kw", 1e-3)
    if model.id == 701:
        shows["St"] = ("awake", 1.0)
    return [(value, point) for name, (value, scale) in shows.items() if (point := model.point(name, scale))]


def _extend(beside: Sequence[Machine], values: Values) -> Values:
    # Fault, sleeping or running; model 701 counts the same states from 0.
    state = 7 if values["fault"] else 2 if values.get("asleep") else 4
    extra = {"St": state, "InvSt": state - 1, "awake": float(state == 4), "V": BANK_VOLTS}
    if "power_kw" in values:
        extra["inverter_kw"] = values["power_kw"] + sum(machine.read().get("power_kw", 0) for machine in beside)
    for name, limit in (("AChaMax", "charge_limit_kw"), ("ADisChaMax", "discharge_limit_kw")):
        if limit in values:
            extra[name] = values[limit] * 1000 / BANK_VOLTS
    return {**values, **extra}


def _latches(models: Sequence[Model], equipment: Equipment, hybrid: bool) -> list[Latch]:
    latches = []
    for model in models:
        write = partial(_write, model)
        if model.id == 123 and equipment.role != "battery":
            engage = (write("WMaxLimPct", "command", percent=True), write("WMaxLim_Ena", 1))
            arm = (write("WMaxLimPct_RvrtTms", "timeout"),)
            latches.append(Latch("limit_kw", [Control({"set": engage, "release": (write("WMaxLim_Ena", 0),)}, arm)]))
        elif model.id == 124 and equipment.role == "battery":
            engage = (write("OutWRte", "command", percent=True), write("StorCtl_Mod", 3))
            others = (write("InOutWRte_RvrtTms", "timeout"), write("ChaGriSet", 1))
            release = (write("StorCtl_Mod", 0), write("OutWRte", 100), write("InWRte", 100))
            latches.append(Latch("power_kw", [Control({"set": engage, "release": release}, others)]))
        elif model.id == 704 and equipment.role == "battery" and not hybrid:
            in_watts = _reverting(model, "WSet", "WSet", write("WSetMod", 1))
            latches.append(Latch("power_kw", [in_watts, _reverting(model, "WSet", "WSetPct", write("WSetMod", 0))]))
        elif model.id == 704 and equipment.role != "battery":
            latches.append(Latch("limit_kw", [_reverting(model, "WMaxLimPct", "WMaxLimPct")]))
    return latches


def _reverting(model: Model, family: str, name: str, *mode: Write) -> Control:
    write, percent = partial(_write, model), name.endswith("Pct")
    arm = (
        write(f"{name}Rvrt", "fallback", percent),
        write(f"{family}EnaRvrt", "has_fallback"),
        write(f"{family}RvrtTms", "timeout"),
    )
    engage = (*mode, write(name, "command", percent), write(f"{family}Ena", 1))
    return Control({"set": engage, "release": (write(f"{family}Ena", 0),)}, arm)


def _write(model: Model, name: str, value: float | Variable, percent: bool = False) -> Write:
    point = model.point(name)
    assert point is not None
    scale = 1.0 if value not in ("command", "fallback") else 0.01 if percent else 1e-3
    return Write(point.registers[0], value, scale, point.exponent, "rated_kw" if percent else None)
