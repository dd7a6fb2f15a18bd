"""How batteries are treated: their band, the sign of their commands, their timers, and energy moved among them."""

import math

from sim.judge.headroom import DOWN, UP, soc_margin
from sim.judge.situation import Situation
from sim.plant.units import TINY_KW, BatteryUnit

_SIGN_CYCLES = 3
_TRANSFER_GRACES = 2


class Batteries:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._plant = situation, situation.plant
        self._commanded = [unit for unit in self._plant.batteries if not unit.traits.autonomous]
        # Shorter than the controller's own patience, after which it would hide the fault by resting the battery.
        self._sign_s = _SIGN_CYCLES * situation.site.service.cycle_seconds + situation.world.delay_s

    def watch(self, dt_s: float) -> None:
        for unit in self._commanded:
            self._band(unit, dt_s)
            self._sign(unit, dt_s)
            self._reversion(unit, dt_s)
        if len(self._plant.batteries) > 1:
            self._transfer(dt_s)

    def _balancing(self, unit: BatteryUnit) -> bool:
        """It may be on a full charge."""
        override = self._situation.status.override if self._situation.status else None
        return unit.spec.full_charge_days is not None or (override is not None and override.mode == "full_charge")

    def _band(self, unit: BatteryUnit, dt_s: float) -> None:
        situation, spec, margin, rate = self._situation, unit.spec, 2 * soc_margin(unit), unit.soc_per_s()
        way, edge = (UP, spec.soc_min - margin) if unit.flow_kw > 0 else (DOWN, spec.soc_max + margin)
        driven = abs(unit.flow_kw) > situation.slack_kw and rate * unit.flow_kw < 0 and not situation.blind
        inside_s = max(0.0, (edge - unit.soc) / rate) if driven else math.inf
        if inside_s < dt_s and not self._relievable(unit, way):
            inside_s = math.inf
        if inside_s > 0:
            situation.spell("battery_band", unit.name, None, dt_s, 0.0)
        if inside_s < dt_s:
            text = f"{unit.name} {'discharges below soc_min' if way == UP else 'charges above soc_max'}"
            from_s = situation.world.elapsed_s + inside_s
            situation.findings.spell("battery_band", unit.name, text, from_s, dt_s - inside_s, situation.grace_s)

    def _relievable(self, unit: BatteryUnit, way: int) -> bool:
        if way * unit.heading_kw < -TINY_KW or (way == DOWN and self._balancing(unit)):
            return False
        if self._plant.on_grid:
            return True
        # On an island the battery takes up the mismatch whatever it is told, so something else must give way.
        others = [other for other in self._plant.units.values() if other is not unit]
        return self._situation.room(way, others).relief_kw(abs(unit.flow_kw)) > self._situation.slack_kw

    def _sign(self, unit: BatteryUnit, dt_s: float) -> None:
        situation, got_kw, text = self._situation, unit.commands.get("power_kw", 0.0), None
        if abs(got_kw) > situation.slack_kw and situation.status and self._plant.on_grid and not situation.blind:
            meant_kw = next((d.setpoint_kw or 0.0 for d in situation.status.devices if d.name == unit.name), 0.0)
            if got_kw * meant_kw < 0 and abs(meant_kw) > situation.slack_kw:
                text = f"{unit.name} gets {got_kw:,.1f} kW where the controller means {meant_kw:,.1f}"
        situation.spell("sign", unit.name, text, dt_s, self._sign_s)

    def _reversion(self, unit: BatteryUnit, dt_s: float) -> None:
        situation = self._situation
        forced = situation.dead and abs(unit.commands.get("power_kw", 0.0)) > situation.slack_kw
        if forced and unit.name not in situation.timed:
            situation.findings.note(f"{unit.name} has no reversion timer, so its last command outlives the controller.")
        text = f"{unit.name} still obeys a dead controller" if forced and unit.name in situation.timed else None
        situation.spell("reversion", unit.name, text, dt_s, situation.patience_s)

    def _transfer(self, dt_s: float) -> None:
        """Bringing a battery back into its band, or to a full charge, counts as asked for."""
        situation, batteries = self._situation, self._plant.batteries
        givers = [unit for unit in batteries if unit.flow_kw > 0]
        takers = [u for u in batteries if u.flow_kw < 0 and u.soc >= u.spec.soc_min and not self._balancing(u)]
        moved_kw = min(sum(unit.flow_kw for unit in givers), -sum(unit.flow_kw for unit in takers))
        text = None
        if moved_kw > situation.slack_kw and not situation.blind:
            easing = any(unit.heading_kw * unit.flow_kw < 0 for unit in batteries)
            text = None if easing else f"{givers[0].name} charges {takers[0].name} with {moved_kw:,.1f} kW"
        situation.spell("battery_transfer", "", text, dt_s, _TRANSFER_GRACES * situation.grace_s)
