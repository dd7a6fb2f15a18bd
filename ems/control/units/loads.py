"""Loads that the controller switches: those it sheds by priority, and those it dumps a surplus into."""

from collections.abc import Mapping
from math import inf

from ems.control.cycle import Cycle
from ems.control.records import Allocation, Bus, Estimate, Flow, Intent
from ems.control.saved import Saved
from ems.control.units.kind import Share
from ems.control.units.response import Response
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

    def watch(self, bus: Bus) -> list[Flow]:
        """What they draw is part of the load."""
        return []

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        return []

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        if self._loads:
            self._update(allocation.short_kw, allocation.spare_kw, estimate.island_soc)
            self.make_safe(estimate)

    def _update(self, short_kw: float, spare_kw: float, island_soc: float) -> None:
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

    def make_safe(self, estimate: Estimate) -> None:
        """Each stays as it is."""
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
                cycle.command(name, "on", 0.0, 1.0 if estimate.bus.sound else 0.0)
                cycle.alarm(f"load_shed:{name}", f"{name} is switched off, since the plant cannot carry it.")
            elif name in self._restored:
                cycle.command(name, "on", 1.0, 1.0)
                # After that it is anyone's to switch off again.
                if cycle.lasted((self, name), cycle.can(name, "on"), 2 * cycle.settle_s):
                    self._restored.remove(name)


class Dumping:
    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._loads = cycle, site.dump_loads
        self._responses = {load.name: Response(cycle, load.name, "power_kw", load.rated_kw) for load in self._loads}
        self._switched_s = dict.fromkeys(self._responses, -inf)

    def watch(self, bus: Bus) -> list[Flow]:
        """One without a meter is taken to draw what it was told to."""
        cycle, flows = self._cycle, []
        for load in self._loads:
            response, drawn_kw = self._responses[load.name], cycle.read(load.name, "power_kw")
            told_kw = response.told_kw or load.rated_kw * (cycle.commanded(load.name, "on") or 0.0)
            if drawn_kw is None:
                drawn_kw = told_kw if cycle.snapshot[load.name].usable and not cycle.observing else 0.0
            response.watch(drawn_kw, steered=True)
            flow = response.flow
            flows.append(
                Flow(load.name, -drawn_kw, -flow.moved_kw, (-flow.ahead_kw[1], -flow.ahead_kw[0]), stir_kw=flow.stir_kw)
            )
        return flows

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        cycle, shares = self._cycle, []
        for load in self._loads:
            name = load.name
            if cycle.can(name, "power_kw"):
                low_kw, high_kw = self._responses[name].reach_kw
                shares.append(Share(name, 0.0, -load.rated_kw, 0.0, (-high_kw, -low_kw), (-high_kw, -low_kw)))
            elif cycle.can(name, "on"):
                # One that has just switched stays as it is, unless the plant cannot carry it.
                dwells = not cycle.reached(self._switched_s[name] + _DUMP_DWELL_S)
                kw = -load.rated_kw * (dwells and bool(cycle.commanded(name, "on")))
                shares.append(Share(name, kw, kw if dwells else -load.rated_kw, 0.0, whole=True))
        return shares

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        self._draw(allocation.asked_kw)

    def make_safe(self, estimate: Estimate) -> None:
        self._draw({})

    def _draw(self, asked_kw: Mapping[str, float]) -> None:
        cycle = self._cycle
        for load in self._loads:
            name, drawn_kw = load.name, -asked_kw.get(load.name, 0.0)
            on = drawn_kw > cycle.deadband_kw
            if cycle.can(name, "power_kw"):
                response = self._responses[name]
                response.send(response.nudged_kw(drawn_kw) if on else 0.0, (0.0, load.rated_kw), 0.0)
            if cycle.can(name, "on"):
                if on != bool(cycle.commanded(name, "on")):
                    self._switched_s[name] = cycle.monotonic_s
                cycle.command(name, "on", float(on), 0.0)
