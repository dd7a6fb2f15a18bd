"""The last stage: sends the commands, and holds the measured values against what must always be true."""

from collections import deque

from ems.control.cycle import Cycle
from ems.control.hunting import Hunting
from ems.control.records import Allocation, Estimate, Intent, Verdict
from ems.control.units.plant import Units
from ems.site import Site

_BREACH_SETTLES, _BREACH_DEADBANDS = 4, 4
_WINDOW_S = 180.0
_TIME_SHARE = 0.2


class Breach:
    """An excess that lasts, or that keeps returning."""

    def __init__(self, cycle: Cycle, key: str, what: str) -> None:
        self._cycle, self._key, self._what = cycle, key, what
        self._beyond_s: deque[float] = deque()
        """The recent cycles that were beyond the limit."""
        self._starts_s: deque[float] = deque(maxlen=3)
        self._beyond = self._returning = False

    def watch(self, excess_kw: float) -> None:
        cycle, now_s, beyond_s = self._cycle, self._cycle.monotonic_s, self._beyond_s
        beyond = excess_kw > _BREACH_DEADBANDS * cycle.deadband_kw
        cycle.urgent |= beyond
        if beyond:
            beyond_s.append(now_s)
            if not self._beyond:
                self._starts_s.append(now_s)
        self._beyond = beyond
        while beyond_s and beyond_s[0] < now_s - _WINDOW_S:
            beyond_s.popleft()
        if cycle.lasted((self, "steady"), beyond, _BREACH_SETTLES * cycle.settle_s):
            cycle.alarm(self._key, f"The meter shows more {self._what} than the connection allows.", "critical")
        elif beyond_s and (self._returning or (len(self._starts_s) == 3 and self._starts_s[0] > now_s - _WINDOW_S)):
            share = len(beyond_s) * cycle.period_s / _WINDOW_S
            self._returning = share > (_TIME_SHARE / 2 if self._returning else _TIME_SHARE)
        else:
            self._returning = False
        if self._returning and self._key not in cycle.alarms:
            cause = f"The {self._what} keeps passing its limit. If the load is steady, raise service.settle_seconds."
            cycle.alarm(self._key, cause, "critical")
            cycle.wake_at(beyond_s[0] + _WINDOW_S + cycle.period_s)


class Supervisor:
    def __init__(self, cycle: Cycle, site: Site, units: Units) -> None:
        self._cycle, self._grid, self._units = cycle, site.grid, units
        self._import, self._export = Breach(cycle, "import_limit", "import"), Breach(cycle, "export_limit", "export")
        self._phase = Breach(cycle, "phase_limit", "current on one phase")
        self._hunting = Hunting(cycle)

    def watch_devices(self) -> None:
        cycle = self._cycle
        excused = cycle.switched_off | {unit.name for unit in self._units.renewables.units if unit.asleep}
        for name, device in cycle.snapshot.items():
            for problem, cause in device.problems.items():
                if problem != "offline" or name not in excused:
                    cycle.alarm(f"device_{problem.replace('-', '_')}:{name}", cause)
            if cycle.locked(name):
                by = "by the operator" if name in cycle.lockouts else "at its own panel"
                cycle.alarm(f"locked_out:{name}", f"{name} is locked out {by}, and is left alone.")

    def carry_out(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        cycle, generation = self._cycle, estimate.generation
        for kind in self._units.kinds:
            kind.send(estimate, intent, allocation)
        self._watch_bus(estimate)
        self._watch_limits(estimate)
        patience_s = cycle.settle_s + generation.on_their_way * generation.lead_s
        if cycle.lasted((self, "risk"), allocation.short_kw > cycle.deadband_kw, patience_s):
            cycle.alarm("load_at_risk", "The plant cannot carry the whole load within its limits.", "critical")
        if cycle.observing:
            return
        excess_kw = 0.0 if estimate.bus.grid_present else allocation.surplus_kw - intent.decision.generator_kw
        if cycle.lasted((self, "surplus"), excess_kw > cycle.deadband_kw, 2 * cycle.settle_s):
            cycle.alarm("surplus", "The island makes more power than it can use, store, curtail or dump.", "critical")
        forming_kw = estimate.storage.power_kw + generation.power_kw
        meter_kw = estimate.import_kw if estimate.bus.grid_present else forming_kw
        if meter_kw is not None:
            free_kw = sum(unit.power_kw or 0.0 for unit in self._units.renewables.units if not unit.held)
            net_kw, commanded_kw = estimate.last_load_kw - free_kw, sum(allocation.asked_kw.values())
            self._hunting.watch(meter_kw, commanded_kw, net_kw, in_step=estimate.in_step)

    def fail_safe(self, estimate: Estimate) -> Verdict:
        """The load is unknown, so each device gets what is safe at any load."""
        for kind in self._units.kinds:
            kind.make_safe(estimate)
        self._watch_bus(estimate)
        if estimate.bus.grid_present:
            why = "The grid meter gives no usable reading, so the battery rests"
        else:
            why = "The island's load is unknown, so the battery is on its own control, any generator runs"
        sentence = f"{why} and renewables are held to a safe limit."
        self._cycle.alarm("fail_safe", sentence, "critical")
        return Verdict("fail_safe", sentence)

    def _watch_bus(self, estimate: Estimate) -> None:
        gensets = self._units.gensets
        idle = estimate.load_kw is not None and abs(estimate.load_kw) <= 2 * self._cycle.deadband_kw
        unformed = idle and not (estimate.formed or gensets.turning)
        if estimate.bus.dark or self._cycle.lasted((self, "unformed"), unformed, 2 * self._cycle.period_s):
            battery = "no battery gives power" if self._units.batteries.units else "there is no battery"
            states = [f"{genset.name} {genset.condition}" for genset in gensets.units] or ["there is no generator"]
            self._cycle.alarm("bus_dark", f"Nothing forms the bus: {battery}, and {', '.join(states)}.", "critical")

    def _watch_limits(self, estimate: Estimate) -> None:
        grid, grid_kw = self._grid, estimate.grid_kw
        if grid is None or grid_kw is None or not estimate.bus.grid_present:
            return
        self._import.watch(grid_kw - grid.import_limit_kw)
        self._export.watch(-grid_kw - grid.export_limit_kw)
        self._phase.watch(estimate.phases.excess_kw)
