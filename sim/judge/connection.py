"""The grid connection: its limits each way, in total and on each phase, and its breaker."""

from ems.site.grid import Grid
from sim.judge.duties import Duties, grave, naming
from sim.judge.findings import Breach
from sim.judge.gauge import Gauge
from sim.judge.headroom import DOWN, UP, Room
from sim.judge.situation import Situation
from sim.plant.mains import OVERLOAD
from sim.scenarios.scenario import Expect

_LIMIT_TOLERANCE = 0.02
_WORDS = {UP: "import", DOWN: "export"}
_QUICKEST_CYCLES = 5


class Connection:
    def __init__(self, situation: Situation, duties: Duties, grid: Grid, expect: Expect) -> None:
        self._situation, self._plant = situation, situation.plant
        self._limits_kw = {UP: grid.import_limit_kw, DOWN: grid.export_limit_kw}
        ways = [way for way, judged in ((UP, expect.import_limit), (DOWN, expect.export_limit)) if judged]
        named = naming("import", "export", "phase", "settle_seconds")
        self._gauges = {
            (way, phase): Gauge(situation, duties, f"{_WORDS[way]}_limit", way, lambda a: grave(a) or named(a))
            for way in ways
            for phase in ((None,) if grid.phase_limit_a is None else (None, 1, 2, 3))
        }
        self._savable_s = 0.0
        """For how long the present overload of the breaker could have been ended at once."""
        self._detail = ""

    def watch(self, dt_s: float) -> None:
        plant = self._plant
        phases_kw = plant.grid_phases_kw() if plant.mains.phase_limit_kw else []
        saves = []
        for (way, phase), gauge in self._gauges.items():
            flow_kw = way * (phases_kw[phase - 1] if phase else plant.grid_kw)
            limit_kw = (plant.mains.phase_limit_kw or 0.0) if phase else self._limits_kw[way]
            if (excess_kw := flow_kw - limit_kw * (1 + _LIMIT_TOLERANCE)) <= 0:
                gauge.within(dt_s)
                continue
            where = f" on L{phase}" if phase else ""
            detail = f"{_WORDS[way]} of {flow_kw:,.1f} kW{where} against a limit of {limit_kw:,.1f}"
            gauge.beyond(excess_kw, self._relief_kw(way, phase, excess_kw), dt_s, detail)
            if (overload_kw := flow_kw - OVERLOAD * (limit_kw if phase else max(self._limits_kw.values()))) > 0:
                saves.append(self._relief_kw(way, phase, overload_kw, at_once=True) >= overload_kw)
                self._detail = detail
        self._watch_breaker(bool(saves) and all(saves), dt_s)

    def _relief_kw(self, way: int, phase: int | None, excess_kw: float, *, at_once: bool = False) -> float:
        def room(on_phase: int | None) -> Room:
            units = [unit for unit in self._plant.units.values() if phase is None or unit.traits.phase == on_phase]
            found = self._situation.room(way, units)
            return Room(found.prompt_kw) if at_once else found

        if phase is None:
            return room(None).relief_kw(excess_kw)
        # Relieving one phase moves the total, which has its own limit the other way.
        shift_kw = max(0.0, self._limits_kw[-way] + way * self._plant.grid_kw)
        own, shared = room(phase), room(None)
        own_kw = own.relief_kw(min(excess_kw, shift_kw))
        shared = shared._replace(coming_kw=shared.coming_kw + 3 * own.coming_kw)
        return own_kw + shared.relief_kw(min(3 * (excess_kw - own_kw), shift_kw - own_kw)) / 3

    def _watch_breaker(self, savable: bool, dt_s: float) -> None:
        situation, breaker = self._situation, self._plant.mains.breaker
        quickest_s = _QUICKEST_CYCLES * situation.site.service.cycle_seconds + situation.world.delay_s
        if breaker.open and self._savable_s > quickest_s:
            detail = f"the breaker tripped on {self._detail}, with the power at hand to save it"
            situation.findings.add(Breach("breaker", situation.world.elapsed_s, detail))
        self._savable_s = self._savable_s + savable * dt_s if breaker.stressed else 0.0
