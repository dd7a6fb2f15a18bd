"""What can be said of a site's devices without touching the network: what is wrong, and what cannot fail safe."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from ems.devices.equipment import CONTROLS, READINGS, Equipment, equipment_of, is_hybrid
from ems.devices.profile import load_profile
from ems.devices.registers import Control, RegisterMap, span_of
from ems.devices.sunspec import MODELS
from ems.errors import InputError, suggest
from ems.site.devices import ControlName, ModbusLink
from ems.site.model import Site

_LEFT_AS = {
    "power_kw": "keeps its last set point",
    "limit_kw": "keeps its last limit, or none",
    "run": "keeps running, or stays stopped",
    "on": "stays switched as it was",
}


def checked_equipment(site: Site) -> list[Equipment]:
    """The site's devices. Raises `InputError` for a profile, link or topic that cannot work."""
    everything = equipment_of(site)
    for index, equipment in enumerate(everything):
        _check_mqtt(site, equipment)
        if address := equipment.device.modbus:
            _check_profile(site, equipment)
            for earlier in everything[:index]:
                _check_sharing(site, equipment, address, earlier)
    return everything


def review(site: Site) -> list[str]:
    """Warnings for `ems check`, each beginning with its place. Raises `InputError` as `checked_equipment` does."""
    everything = checked_equipment(site)
    warnings = [
        f"{site.place(equipment.key)}: {warning}"
        for equipment in everything
        for warning in _warnings(site, equipment, is_hybrid(equipment, everything))
    ]
    unseen = [e.name for e in everything if e.device.profile == "sunspec" and e.role in ("pv", "wind", "battery")]
    if unseen:
        names = ", ".join(unseen)
        warnings.append(f"{site.place('')}: only `ems probe` can tell whether a reversion timer is offered by {names}.")
    named = {equipment.name for equipment in everything}
    bare = [unit.name for unit in site.units if unit.name not in named]
    bare += ["grid"] if site.grid is not None and "grid" not in named else []
    if everything and bare:
        warnings.append(f"{site.place('')}: no device is given for {', '.join(bare)}, which `ems run` cannot see.")
    return warnings


def _check_mqtt(site: Site, equipment: Equipment) -> None:
    device, role = equipment.device, equipment.role
    if device.uses_mqtt and site.mqtt is None:
        raise InputError(
            f"{site.place(equipment.key)}: it uses MQTT. Add the broker, such as mqtt: {{host: 127.0.0.1}}."
        )
    for key, given, known in (("mqtt", device.mqtt, READINGS[role]), ("commands", device.commands, CONTROLS[role])):
        for name in given or ():
            if name not in known:
                place = site.place(f"{equipment.key}.{key}.{name}")
                raise InputError(f"{place}: '{name}' does not apply to this kind of device. {suggest(name, known)}")


def _check_profile(site: Site, equipment: Equipment) -> None:
    profile, place = equipment.device.profile, site.place(f"{equipment.key}.profile")
    if profile is None or profile == "sunspec":
        if unknown := sorted(set(equipment.device.models or ()) - set(MODELS)):
            known = ", ".join(map(str, sorted(MODELS)))
            raise InputError(
                f"{site.place(f'{equipment.key}.models')}: model {unknown[0]} is not used. Choose from: {known}."
            )
        return
    if isinstance(profile, Path) and not profile.is_file():
        raise InputError(f"{place}: there is no file {profile}. Give its path relative to the site file.")
    found = load_profile(profile).map_for(equipment)
    if equipment.role == "battery" and "power_kw" in found.controls:
        for mode, writes in found.controls["power_kw"].modes.items():
            sign = {"charge": -1, "discharge": 1}.get(mode, 0)
            for write in (w for w in writes if w.value == "command" and w.register.kind.startswith("u")):
                if sign * write.scale <= 0:
                    problem = f"under {mode}, register {write.register.address} is unsigned but gets negative numbers"
                    raise InputError(f"{place}: {problem}. Make it int16, or give charge a negative scale.")
    _check_range(place, equipment, found)
    if equipment.device.serial is not None and "serial" not in found.points:
        place = site.place(f"{equipment.key}.serial")
        raise InputError(f"{place}: its profile has no point `serial` to check this against. Add one, or remove this.")
    if not found.controls and not found.points.keys() & {"power_kw", "soc", "running", "rpm", "on"}:
        raise InputError(
            f"{place}: this profile has no power reading or control for the role {equipment.role}. Choose another."
        )


def _check_range(place: str, equipment: Equipment, found: RegisterMap) -> None:
    """A reading that overflows its registers may wrap round, and then looks like a flow the other way."""
    point = found.points.get("power_kw")
    if point is None or point.exponent or equipment.is_meter or "power_kw" in (equipment.device.mqtt or {}):
        return
    most_kw = sum(span_of(register.kind)[1] for register in point.registers) * abs(point.scale) + abs(point.offset)
    if most_kw < equipment.rated_kw:
        raise InputError(
            f"{place}: its power reading ends at {most_kw:g} kW, below the rating of {equipment.rated_kw:g} kW. "
            "Check its type and scale, or read the power from wider registers or over MQTT."
        )


def _check_sharing(site: Site, equipment: Equipment, address: ModbusLink, earlier: Equipment) -> None:
    other = earlier.device.modbus
    if other is None or other.endpoint != address.endpoint:
        return
    place = site.place(f"{equipment.key}.modbus")
    for key in ("baud", "parity", "stop_bits") if address.serial else ("framing",):
        if getattr(address, key) != getattr(other, key):
            raise InputError(f"{place}: it shares {address.endpoint} with {earlier.name}, so give both the same {key}.")
    own_names = any(each.is_meter and each.device.profile == "sunspec" for each in (equipment, earlier))
    if address.unit == other.unit and equipment.device.serial != earlier.device.serial and not own_names:
        raise InputError(f"{place}: it is the same unit as {earlier.name}, so give both the same serial.")
    if address.unit == other.unit and _source(equipment) == _source(earlier) is not None:
        raise InputError(f"{place}: unit {address.unit} there is already {earlier.name}. Give each its own unit.")


def _source(equipment: Equipment) -> object:
    """What its power is read from within its unit: two devices with the same would count one flow twice."""
    device = equipment.device
    if device.profile is None or device.profile == "sunspec":
        return device.meter_number if equipment.is_meter else "bank" if equipment.role == "battery" else "inverter"
    return load_profile(device.profile).map_for(equipment).points.get("power_kw")


def _warnings(site: Site, equipment: Equipment, hybrid: bool) -> Iterator[str]:
    device, role = equipment.device, equipment.role
    controls: Mapping[ControlName, Control] = {}
    readings = set(device.mqtt or ())
    if device.profile == "sunspec":
        yield from _sunspec_warnings(site, equipment, hybrid)
        readings |= {"power_kw", "soc"}
    elif device.profile is not None:
        found = load_profile(device.profile).map_for(equipment)
        controls, readings = found.controls, readings | set(found.points)
    timed = {name: control.timed for name, control in controls.items()}
    timed |= {name: target.watchdog_seconds is not None for name, target in (device.commands or {}).items()}
    for name in (name for name in timed if not timed[name]):
        yield f"it cannot fail safe by itself: `{name}` has no reversion timer. Left alone, it {_LEFT_AS[name]}."
    falls_back = "limit_kw" in controls and controls["limit_kw"].uses("fallback")
    if timed.get("limit_kw") and not falls_back and _may_overfeed(site):
        yield "it cannot fail safe by itself: its timer lifts the limit. Set a fixed limit in the device."
    if any(write.stored for control in controls.values() for write in control.writes):
        yield f"it stores commands in flash, so it gets at most {device.stored_writes_per_day} changes a day."
    needs = {"battery": ["power_kw", "soc"], "switchable": [], "dump": []}.get(role, ["power_kw"])
    needs += ["running"] if role == "generator" and "rpm" not in readings else []
    missing = [quantity for quantity in needs if quantity not in readings]
    if role == "battery" and missing == ["power_kw"]:
        yield "it gives no power_kw, so it is taken to follow its commands and cannot be steered on an island."
    elif missing:
        cost = " While it runs, an island stays in fail_safe." if role == "generator" and "power_kw" in missing else ""
        yield f"it gives no {' and no '.join(missing)}, which the controller needs. Add that reading.{cost}"
    if CONTROLS[role] and not timed and (device.profile != "sunspec" or role not in ("pv", "wind", "battery")):
        yield "it takes no commands, so it is only watched" + (
            " and cannot be curtailed." if role in ("pv", "wind") else "."
        )
    if role == "generator" and "run" in timed:
        if "locked" not in readings:
            yield "it gives no `locked` reading, so a set in stop or manual mode would still be told to start."
        if "power_kw" not in timed and not next(g for g in site.generators if g.name == equipment.name).follows_load:
            yield "it takes no power set point. Set start_stop_only: true, so that replay predicts what it will do."


def _sunspec_warnings(site: Site, equipment: Equipment, hybrid: bool) -> Iterator[str]:
    models = equipment.device.models
    if hybrid and equipment.role == "battery":
        yield "PV and battery share an inverter, so it must offer model 802 with W, and 124 to command the battery."
    if equipment.role not in ("pv", "wind", "battery"):
        return
    commanding = ({124} if hybrid else {124, 704}) if equipment.role == "battery" else {123, 704}
    if models and not set(models) & commanding:
        yield "none of its models takes commands, so it is only watched."
    elif models and 704 not in models and equipment.role != "battery" and _may_overfeed(site):
        yield "it cannot fail safe by itself: model 123 lifts the limit when its timer ends. Set a fixed limit in it."


def _may_overfeed(site: Site) -> bool:
    return sum(unit.rated_kw for unit in site.renewables) > (site.grid.export_limit_kw if site.grid else 0)
