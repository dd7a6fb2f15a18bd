"""From the SunSpec models that a unit offers, and the few points that it implements, to a register map."""

import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from ems.devices.blocks import Reader
from ems.devices.equipment import READINGS, Equipment
from ems.devices.link import Link, ModbusFailure, Refused
from ems.devices.registers import MAX_REGISTERS, Control, Derived, Point, Raw, Register, RegisterMap, Variable, Write
from ems.devices.sunspec_models import Model, identity
from ems.site.devices import ControlName

METERS = (203, 213, 204, 214, 202, 212, 201, 211)
INVERTERS = (701, 103, 113, 102, 112, 101, 111)
MODELS = (*METERS, *INVERTERS, 120, 121, 123, 124, 702, 704, 713, 715, 802)
MAX_GAP = 60

# Each reading's scale and its names, which differ between the families of models.
_MEASUREMENTS: dict[str, tuple[float, tuple[str, ...]]] = {
    "power_kw": (1e-3, ("W",)),
    "reactive_kvar": (1e-3, ("VAR", "VAr", "Var")),
    "voltage_v": (1.0, ("PhVphA", "PhV", "LNV", "VL1")),
    "frequency_hz": (1.0, ("Hz",)),
    "import_kwh": (1e-3, ("TotWhImp",)),
    "export_kwh": (1e-3, ("TotWhExp",)),
    "energy_kwh": (1e-3, ("WH", "TotWhInj")),
    **{f"current_l{number}_a": (1.0, (f"Aph{phase}",)) for number, phase in enumerate("ABC", 1)},
    **{f"power_l{number}_kw": (1e-3, (f"Wph{phase}",)) for number, phase in enumerate("ABC", 1)},
}
_RATINGS = {
    "rated_kw": ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")),
    "capacity_kwh": ((713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg")),
}
_STORES_ENABLE = re.compile(r"SMA\b", re.IGNORECASE)
"""Makers who keep a limit's enable in flash memory, which cyclic writes destroy."""


class Unsuitable(ModbusFailure):
    """The unit speaks SunSpec, but offers nothing for the role."""


async def map_models(
    link: Link, unit: int, offered: Sequence[Model], equipment: Equipment, *, hybrid: bool
) -> RegisterMap:
    """`hybrid`: the site has both PV and a battery at this unit, so the inverter's power is their sum."""
    models = [model for model in offered if model.id in (equipment.device.models or MODELS)]
    meters = [model for model in models if model.id in METERS][equipment.device.meter_number - 1 :][:1]
    models = meters + ([] if equipment.is_meter else [model for model in models if model.id not in METERS])
    raw: dict[Register, float | None] = {}
    for model in models:  # a first read of everything shows what is implemented
        with suppress(Refused):
            raw |= (await Reader(link, unit, {}, model.registers(), MAX_REGISTERS, MAX_GAP).read())[1]
    # Each device in a list stands behind its own model 1.
    first = next((model for model in models if model.id not in METERS), meters[0] if meters else None)
    commons = [model for model in offered if model.id == 1 and first and model.address < first.address]
    names, serial = await identity(link, unit, commons[-1]) if commons else ({}, [])
    found = _Mapper(models, raw, equipment, hybrid, names.get("manufacturer", "")).register_map()
    if not found.points:
        listed = ", ".join(str(model.id) for model in offered) or "none"
        raise Unsuitable(f"offers no SunSpec model for its role, {equipment.role}; its models are {listed}")
    # A gateway keeps its connection while a unit is swapped, so a serial number that must match is read at each poll.
    return found._replace(names=names, landmarks=(*found.landmarks, *(serial if equipment.device.serial else ())))


def _any(*flags: float) -> float:
    return max(flags)


def _asleep(resting: float | None, *signs_of_life: float | None) -> float | None:
    """At night, some inverters give no state either."""
    return 1.0 if resting is None and all(sign is None for sign in signs_of_life) else resting


def _disarmed(arm: Iterable[Write]) -> list[Write]:
    """So that a timer that is still running cannot bring the fallback into force after a release."""
    return [write._replace(value=0) for write in arm if write.value == "has_fallback"]


class _Mapper:
    def __init__(self, models: Sequence[Model], raw: Raw, equipment: Equipment, hybrid: bool, maker: str) -> None:
        self._models = {model.id: model for model in reversed(models)}
        self._raw, self._equipment, self._hybrid, self._maker = raw, equipment, hybrid, maker
        self._points: dict[str, Point] = {}
        self._derived: dict[str, Derived] = {}

    def register_map(self) -> RegisterMap:
        role = self._equipment.role
        self._measurements()
        self._flags()
        if role == "battery":
            self._battery_readings()
        if self._hybrid or (role == "battery" and "power_kw" not in self._points):
            self._split_power()
        if role == "pv" and "asleep" in self._points:
            signs = [name for name in ("power_kw", "inverter W", "frequency_hz") if name in self._points]
            self._derived["asleep"] = Derived(_asleep, ("asleep", *signs), takes_none=True)
        controls: dict[ControlName, Control] = {}
        if role in ("pv", "wind") and (limit := self._limit()):
            controls["limit_kw"] = limit._replace(includes="bank W" if self._hybrid else None)
        if role == "battery" and (power := self._battery_power()):
            controls["power_kw"] = self._with_heartbeat(power)
        ratings = {
            key: rating
            for key, names in _RATINGS.items()
            for point in reversed(self._live(names, 1e-3))
            if (rating := point.value(self._raw))
        }
        used = {point.registers[0].address for point in self._points.values()}
        used |= {write.register.address for control in controls.values() for write in control.writes}
        models = [m for m in self._models.values() if any(0 < address - m.address <= m.length + 1 for address in used)]
        return RegisterMap(
            self._points,
            controls,
            self._derived,
            ratings,
            max_gap=MAX_GAP,
            description="SunSpec " + ", ".join(str(model.id) for model in sorted(models)),
            landmarks=tuple((Register(model.address), model.id) for model in models),
        )

    def _defined(self, names: Iterable[tuple[int, str]], scale: float = 1.0) -> Iterator[Point]:
        for model_id, name in names:
            if model_id in self._models and (point := self._models[model_id].point(name, scale)):
                yield point

    def _live(self, names: Iterable[tuple[int, str]], scale: float = 1.0) -> list[Point]:
        return [point for point in self._defined(names, scale) if point.value(self._raw) is not None]

    def _choose(self, reading: str, names: Sequence[tuple[int, str]], scale: float) -> None:
        """The first that has a value now. Failing that the first there is: a sleeping inverter has none."""
        if choices := self._live(names, scale) or list(self._defined(names, scale)):
            self._points[reading] = choices[0]

    def _measurements(self) -> None:
        sources = [model_id for model_id in INVERTERS if model_id in self._models]
        if not sources and 802 not in self._models:
            sources = [model_id for model_id in METERS if model_id in self._models]
        source = next((model_id for model_id in sources if self._live([(model_id, "W")])), sources[0] if sources else 0)
        for reading, (scale, names) in _MEASUREMENTS.items():
            if reading in READINGS[self._equipment.role]:
                self._choose(reading, [(source, name) for name in names], scale)
        if source in INVERTERS:
            # Off, sleeping, starting or on standby; and in fault. Model 701 counts its states from 0.
            state, first = ("InvSt", 0) if source == 701 else ("St", 1)
            for point in self._defined([(source, state)]):
                self._points["asleep"] = point._replace(one_of=tuple(first + step for step in (0, 1, 2, 7)))
                self._points["inverter fault"] = point._replace(one_of=(first + 6,))

    def _flags(self) -> None:
        banks = [802] if self._equipment.role == "battery" else []
        for model_id in (715, *banks):
            for point in self._defined([(model_id, "LocRemCtl")]):
                if point.value(self._raw) is not None:
                    self._points[f"{model_id} locked"] = point._replace(none_of=(0,))
                elif point.registers[0] in self._raw:
                    # Not implemented, or only hidden while the unit sleeps: it counts if it ever says "local".
                    self._points[f"{model_id} locked"] = Point((Register(point.registers[0].address),), one_of=(1,))
        for point in self._live((model_id, "State") for model_id in banks):
            self._points["bank fault"] = point._replace(one_of=(99,))
        for flag in ("locked", "fault"):
            if sources := tuple(name for name in self._points if name.endswith(f" {flag}")):
                self._derived[flag] = Derived(_any, sources)
        for point in self._live([(715, "DERHb")]):
            self._points["heartbeat"] = point

    def _battery_readings(self) -> None:
        self._choose("soc", [(713, "SoC"), (802, "SoC"), (124, "ChaState")], 0.01)
        for reading, name in (("charge_limit_kw", "AChaMax"), ("discharge_limit_kw", "ADisChaMax")):
            for amps in self._live([(802, name)], 1e-3):
                for volts in self._live([(802, "V")]):
                    self._points |= {name: amps, "V": volts}
                    self._derived[reading] = Derived(operator.mul, (name, "V"))

    def _split_power(self) -> None:
        """The bank's own power is the battery's, and the rest of the inverter's is the PV's."""
        inverter = self._points.pop("power_kw", None)
        for bank in self._defined([(802, "W")], 1e-3):
            if self._equipment.role == "battery":
                self._points["power_kw"] = bank
            elif inverter is not None:
                self._points |= {"inverter W": inverter, "bank W": bank}
                self._derived["power_kw"] = Derived(operator.sub, ("inverter W", "bank W"))

    def _write(
        self,
        model_id: int,
        name: str,
        value: float | Variable,
        scale: float = 1.0,
        share_of: str | None = None,
        *,
        optional: bool = False,
    ) -> tuple[Write, ...]:
        """One write, or none if the unit lacks the point. A set point may read as missing until it is first written."""
        for point in self._defined([(model_id, name)]):
            scaled = point.exponent is None or self._raw.get(point.exponent) is not None
            if scaled and (not optional or self._raw.get(point.registers[0]) is not None):
                return (Write(point.registers[0], value, scale, point.exponent, share_of),)
        return ()

    def _reversion(self, name: str, family: str, scale: float, share_of: str | None) -> tuple[Write, ...]:
        """Model 704's fallback, then its timer."""
        fallback = self._write(704, f"{name}Rvrt", "fallback", scale, share_of, optional=True)
        enable = self._write(704, f"{family}EnaRvrt", "has_fallback" if fallback else 0, optional=True)
        timer = self._write(704, f"{family}RvrtTms", "timeout", optional=True)
        return (*fallback, *enable, *timer) if timer else ()

    def _best(self, options: Iterable[tuple[tuple[Write, ...], Control]]) -> Control | None:
        """Of controls, each with the write that carries its command: the first whose register reads as implemented."""
        possible = [(self._raw.get(command[0].register) is None, control) for command, control in options if command]
        return min(possible, key=lambda option: option[0])[1] if possible else None

    def _limit(self) -> Control | None:
        options = []
        for model_id, enable in ((704, "WMaxLimPctEna"), (123, "WMaxLim_Ena")):
            command = self._write(model_id, "WMaxLimPct", "command", 0.01, "rated_kw")
            if _STORES_ENABLE.match(self._maker):
                options.append((command, self._limit_alone(model_id, command, enable)))
                continue
            arm = self._write(123, "WMaxLimPct_RvrtTms", "timeout", optional=True)
            if model_id == 704:
                arm = self._reversion("WMaxLimPct", "WMaxLimPct", 0.01, "rated_kw")
            engage = self._write(model_id, enable, 1)
            release = (*self._write(model_id, enable, 0), *_disarmed(arm))
            options.append((command, Control({"set": (*command, *engage), "release": release}, arm)))
        return self._best(options)

    def _limit_alone(self, model_id: int, command: tuple[Write, ...], enable: str) -> Control:
        """The enable is only read. No timer is armed, since it would end by clearing the enable."""
        self._choose(needs := f"{model_id}.{enable}", [(model_id, enable)], 1.0)
        # Some models read 0 whatever was written.
        lifted = tuple(write._replace(read_back=False) for write in self._write(model_id, "WMaxLimPct", 100))
        return Control({"set": command, "release": lifted}, needs=needs)

    def _battery_power(self) -> Control | None:
        options = []
        # Model 704 sets the AC output, which on a hybrid inverter is the PV's power too.
        forms = () if self._hybrid else (("WSet", 1, 1e-3, None), ("WSetPct", 0, 0.01, "rated_kw"))
        for name, mode, scale, share_of in forms:
            command = self._write(704, name, "command", scale, share_of)
            writes = (*self._write(704, "WSetMod", mode, optional=True), *command, *self._write(704, "WSetEna", 1))
            arm = self._reversion(name, "WSet", scale, share_of)
            release = (*self._write(704, "WSetEna", 0), *_disarmed(arm))
            options.append((command, Control({"set": writes, "release": release}, arm)))
        options.append(self._rate_limits())
        best = self._best(options)
        if best is options[-1][1]:
            self._choose("WChaMax", [(124, "WChaMax")], 1e-3)
        return best

    def _rate_limits(self) -> tuple[tuple[Write, ...], Control]:
        """Model 124 only has limits. A discharge limit of p and a charge limit of -p leave one power: p."""
        out = self._write(124, "OutWRte", "command", 0.01, "WChaMax")
        into = self._write(124, "InWRte", "command", -0.01, "WChaMax")
        writes = (*out, *(write._replace(first_if_rising=True) for write in into), *self._write(124, "StorCtl_Mod", 3))
        from_grid = tuple(write._replace(stored=True) for write in self._write(124, "ChaGriSet", 1, optional=True))
        full = (*self._write(124, "OutWRte", 100), *self._write(124, "InWRte", 100))
        release = (*self._write(124, "StorCtl_Mod", 0), *full)
        arm = self._write(124, "InOutWRte_RvrtTms", "timeout", optional=True)
        return out, Control({"set": writes, "charge": (*from_grid, *writes), "release": release}, arm)

    def _with_heartbeat(self, control: Control) -> Control:
        beats = (
            *self._write(715, "ControllerHb", "counter", optional=True),
            *self._write(802, "CtrlHb", "counter", optional=True),
        )
        return control._replace(arm=(*control.arm, *(write._replace(read_back=False) for write in beats)))
