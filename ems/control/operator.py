"""What an operator has asked for: an override that expires, lockouts, and the clearing of latched alarms."""

from ems.control.cycle import Cycle
from ems.control.peak import Peak
from ems.control.records import Estimate
from ems.control.saved import Saved
from ems.control.units.plant import Units
from ems.telemetry.controls import Refused
from ems.telemetry.status import Override, OverrideMode

_LONGEST_RESUMED_S = 24 * 3600.0
_AT_END_SOC = 0.005


class Operator:
    def __init__(self, cycle: Cycle, saved: Saved, units: Units, peak: Peak) -> None:
        self._cycle, self._units, self._peak = cycle, units, peak
        cycle.lockouts.update(saved.lockouts)
        cycle.switched_off.update(saved.switched_off)
        self.override = saved.override
        self._until_s: float | None = None
        self._estimate: Estimate | None = None
        self._ask_full_charge()

    def watch(self, estimate: Estimate, *, date_plausible: bool) -> None:
        cycle, self._estimate = self._cycle, estimate
        if self.override is not None and self._until_s is None:
            # From before a restart. If its age cannot be told, it is over.
            left_s = self.override.until_s - cycle.time_s
            self._until_s = cycle.monotonic_s + (left_s if date_plausible and left_s <= _LONGEST_RESUMED_S else 0.0)
        done = self._wants_full_charge and not any(unit.full_charge.asked for unit in self._units.batteries.units)
        if done or (self._until_s is not None and cycle.reached(self._until_s)):
            self.clear_override()
        for name in sorted(cycle.lockouts - cycle.snapshot.keys()):
            cause = (
                f"'{name}' was locked out, and the site file no longer names such a device. "
                "If it was renamed, lock it out again. Then clear this."
            )
            if not cycle.latched(f"lockout_unmatched:{name}", cause):
                self.set_lockout(name, False)

    @property
    def _wants_full_charge(self) -> bool:
        return self.override is not None and self.override.mode == "full_charge"

    def _ask_full_charge(self) -> None:
        for unit in self._units.batteries.units:
            unit.full_charge.asked = self._wants_full_charge

    def set_override(self, mode: OverrideMode, power_kw: float | None, duration_s: float) -> str | None:
        """Returns a note if something keeps it from taking full effect."""
        cycle, estimate = self._cycle, self._estimate
        if estimate is None or estimate.starting or estimate.load_kw is None:
            raise Refused("The load is not known, so no limit could be held. Try again when the meters are back.")
        if mode != "generator" and estimate.storage.battery.capacity_kwh == 0:
            raise Refused("No battery can be commanded now.")
        if mode == "generator" and not estimate.generation.order:
            raise Refused("No generator can be started now: there is none, or it is locked out, failed or resting.")
        self.override = Override(mode, cycle.time_s + duration_s, power_kw)
        self._until_s = cycle.monotonic_s + duration_s
        self._ask_full_charge()
        return None if mode == "generator" else self._hindrance(mode, power_kw, estimate)

    def _hindrance(self, mode: OverrideMode, power_kw: float | None, estimate: Estimate) -> str | None:
        storage, battery = estimate.storage, self._units.batteries.rated
        soc, charging = storage.stored_kwh / battery.capacity_kwh, mode in ("charge", "full_charge")
        if mode == "charge" and soc >= battery.soc_max - _AT_END_SOC:
            return "It has no effect now: the battery is full, at soc_max. To go beyond that, ask for 'full_charge'."
        if mode == "charge" and storage.stalled:
            return "It has no effect now: the battery takes no more charge."
        if mode == "discharge" and soc <= max(battery.soc_min, battery.outage_soc * estimate.bus.on_grid) + _AT_END_SOC:
            return "It has no effect now: the battery is empty, or down to its outage reserve."
        if not estimate.bus.on_grid:
            return "On an island the battery must give or take whatever the load leaves, so it may have no effect."
        billing, _ = self._peak.billing()
        wished_kw = (battery.charge_kw if power_kw is None else power_kw) * charging
        net_kw = (estimate.load_kw or 0.0) - estimate.weather.available_kw
        if mode != "discharge" and billing.interval_h and net_kw + wished_kw > billing.accepted_kw:
            return (
                f"The month's peak limits it: under the demand charge, the import is held to {billing.accepted_kw:.1f} "
                "kW. To allow more, raise grid.demand_charge.accepted_kw."
            )
        return None

    def clear_override(self) -> None:
        self.override = self._until_s = None
        self._ask_full_charge()

    def set_lockout(self, device: str, locked: bool, switched_off: bool = False) -> None:
        """One that is declared `switched_off` counts as giving no power while it is silent."""
        cycle = self._cycle
        if locked and (device in ("grid", "load") or device not in cycle.snapshot):
            raise Refused(f"There is no device '{device}' that takes commands.")
        (cycle.lockouts.add if locked else cycle.lockouts.discard)(device)
        (cycle.switched_off.add if locked and switched_off else cycle.switched_off.discard)(device)

    def clear_alarm(self, key: str) -> None:
        alarm = self._cycle.alarms.get(key)
        if alarm is None or not alarm.latched:
            raise Refused("No such alarm is latched. Others end by themselves when their cause does.")
        self._cycle.cleared.add(key)
