"""Loads that the controller switches: those it sheds by priority, and those it dumps a surplus into."""

from math import inf

from ems.control.cycle import Cycle
from ems.control.saved import Saved
from ems.control.setpoint import Flow, Setpoint
from ems.site import Site
from ems.site.service import SwitchableLoad

_SHED_CYCLES = 1
_RESTORE_SETTLES = 3
_RESTORE_MARGIN = 1.1
_RESTORE_SOC = 0.05
_DUMP_DWELL_S = 30.0


class Shedding:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle = cycle
        self._loads = sorted(site.switchable_loads, key=lambda load: load.priority)
        self.shed_s: dict[str, float | None] = {load.name: None for load in self._loads if load.name in saved.shed}
        """When each load that is off was shed; None before the first cycle."""
        self._restored: set[str] = set()
        self._acted_s = -inf

    @property
    def shed_kw(self) -> float:
        return sum(load.rated_kw for load in self._loads if load.name in self.shed_s)

    def waiting_kw(self, island_soc: float) -> float:
        """The spare power that the next load to come back needs; 0 if none may yet.

        `island_soc` is the charge level while the battery alone carries an island, and otherwise infinite.
        """
        load = self._next(island_soc)
        return 0.0 if load is None else _RESTORE_MARGIN * load.rated_kw

    def _next(self, island_soc: float) -> SwitchableLoad | None:
        cycle = self._cycle
        load = next((x for x in reversed(self._loads) if x.name in self.shed_s and cycle.can(x.name, "on")), None)
        if load is None or (load.shed_below_soc and island_soc < load.shed_below_soc + _RESTORE_SOC):
            return None
        shed_s = self.shed_s[load.name]
        return load if shed_s is not None and cycle.reached(shed_s + 60 * load.min_off_minutes) else None

    def update(self, short_kw: float, spare_kw: float, island_soc: float) -> None:
        """Sheds as many as `short_kw` takes, or restores one. Then it waits for the meters to show the result."""
        cycle = self._cycle
        short = cycle.lasted((self, "short"), short_kw > cycle.deadband_kw, _SHED_CYCLES * cycle.period_s)
        if not (short and cycle.reached(self._acted_s + cycle.settle_s)):
            short_kw = 0.0
        for load in self._loads:
            # One that is off already is left to whoever switched it off.
            if load.name in self.shed_s or not cycle.can(load.name, "on") or cycle.read(load.name, "on") == 0.0:
                continue
            if short_kw > cycle.deadband_kw or island_soc < load.shed_below_soc:
                self.shed_s[load.name] = self._acted_s = cycle.monotonic_s
                drawn_kw = cycle.read(load.name, "power_kw")
                short_kw -= load.rated_kw if drawn_kw is None else drawn_kw

        waiting = self._next(island_soc)
        fits = waiting is not None and not short and spare_kw >= _RESTORE_MARGIN * waiting.rated_kw
        if waiting is not None and cycle.every((self, "fits"), fits, _RESTORE_SETTLES * cycle.settle_s):
            del self.shed_s[waiting.name]
            self._restored.add(waiting.name)

    def send(self, *, grid_sound: bool) -> None:
        cycle = self._cycle
        for load in self._loads:
            name = load.name
            if cycle.locked(name):
                # Whoever has it now decides when it comes back.
                self.shed_s.pop(name, None)
                self._restored.discard(name)
            elif name in self.shed_s:
                if self.shed_s[name] is None:
                    self.shed_s[name] = cycle.monotonic_s
                cycle.command(name, "on", 0.0, 1.0 if grid_sound else 0.0)
                cycle.alarm(f"load_shed:{name}", f"{name} is switched off, since the plant cannot carry it.")
            elif name in self._restored:
                cycle.command(name, "on", 1.0, 1.0)
                # After that it is anyone's to switch off again.
                if cycle.lasted((self, name), cycle.can(name, "on"), 2 * cycle.settle_s):
                    self._restored.remove(name)


class Dumping:
    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._loads = cycle, site.dump_loads
        self._setpoints = {load.name: Setpoint(cycle, load.name, "power_kw", load.rated_kw) for load in self._loads}
        self._switched_s = dict.fromkeys(self._setpoints, -inf)

    def flows(self) -> list[Flow]:
        """One without a meter is taken to draw what it was told to."""
        cycle, flows = self._cycle, []
        for load in self._loads:
            setpoint, drawn_kw = self._setpoints[load.name], cycle.read(load.name, "power_kw")
            told_kw = setpoint.kw or load.rated_kw * (cycle.commanded(load.name, "on") or 0.0)
            if drawn_kw is None:
                drawn_kw = told_kw if cycle.snapshot[load.name].usable and not cycle.observing else 0.0
            setpoint.watch(drawn_kw, steered=True)
            flows.append(Flow(load.name, -drawn_kw, -setpoint.flow.moved_kw, -setpoint.flow.pending_kw))
        return flows

    def send(self, excess_kw: float, spare_kw: float = 0.0) -> float:
        """Returns what they will draw. One that only switches may draw up to `spare_kw` more than the excess."""
        cycle, total_kw = self._cycle, 0.0
        for load in self._loads:
            name, left_kw = load.name, excess_kw - total_kw
            if cycle.can(name, "power_kw"):
                drawn_kw = min(load.rated_kw, left_kw) if left_kw > cycle.deadband_kw else 0.0
                self._setpoints[name].send(drawn_kw, 0.0, load.rated_kw, 0.0)
                if "on" in cycle.snapshot[name].controls:
                    cycle.command(name, "on", float(drawn_kw > 0.0), 0.0)
                total_kw += drawn_kw
            elif cycle.can(name, "on"):
                was_on, on = bool(cycle.commanded(name, "on")), left_kw > cycle.deadband_kw
                if on != was_on and not cycle.reached(self._switched_s[name] + _DUMP_DWELL_S):
                    on = was_on
                on = on and load.rated_kw <= left_kw + spare_kw
                if on != was_on:
                    self._switched_s[name] = cycle.monotonic_s
                cycle.command(name, "on", float(on), 0.0)
                total_kw += load.rated_kw * on
        return total_kw
