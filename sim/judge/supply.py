"""The site's own bus: that it is live, carries the load, and drives no generator."""

from sim.judge.duties import Duties, grave
from sim.judge.findings import Breach
from sim.judge.gauge import Gauge
from sim.judge.headroom import DOWN, UP
from sim.judge.situation import Situation
from sim.plant.bus import RESTART_S
from sim.scenarios.scenario import Expect

_SUN_MARGIN = 1.1
_RETURN_MARGIN = 1.2


class Supply:
    def __init__(self, situation: Situation, duties: Duties, expect: Expect) -> None:
        self._situation, self._plant, self._duties = situation, situation.plant, duties
        self._load_served = expect.load_served
        self._unserved = Gauge(situation, duties, "load_served", UP, grave)
        self._reverse = Gauge(situation, duties, "reverse_power", DOWN, None)
        self._dark_s = 0.0

    def watch(self, dt_s: float) -> None:
        situation, plant = self._situation, self._plant
        if plant.reverse_kw > 0:
            relief_kw = situation.room(DOWN).relief_kw(plant.reverse_kw)
            self._reverse.beyond(plant.reverse_kw, relief_kw, dt_s, f"{plant.reverse_kw:,.1f} kW into a generator")
        else:
            self._reverse.within(dt_s)
        if not self._load_served:
            return
        if plant.short_kw > 0 and not plant.dark:
            relief_kw = situation.room(UP).relief_kw(plant.short_kw)
            self._unserved.beyond(plant.short_kw, relief_kw, dt_s, f"{plant.short_kw:,.1f} kW unserved")
        else:
            self._unserved.within(dt_s)
        if plant.dark or self._dark_s:
            self._watch_darkness(dt_s)
        if plant.switched:
            self._watch_shed(dt_s)

    def _watch_darkness(self, dt_s: float) -> None:
        situation, plant, before_s = self._situation, self._plant, self._dark_s
        now_s, dark = situation.world.elapsed_s, plant.dark
        self._dark_s = before_s + dt_s if dark else 0.0
        stopped = [name for name, log in situation.generators.items() if log.dismissed]
        if stopped and not (before_s or situation.blind) and now_s > situation.upset_s + situation.grace_s:
            situation.findings.add(Breach("dark_bus", now_s, f"the bus went dark as {stopped[0]} was stopped"))
        room = situation.room(UP, plant.generators)
        idle = dark and room.cold_kw > 0 and not room.coming_kw
        text = "the bus is dark beside a generator that is not started"
        situation.spell("dark_bus", "generator", text if idle else None, dt_s, situation.grace_s)
        sunny = dark and not (room.coming_kw or situation.blind) and self._sun_would_light()
        text = "the bus is dark because PV or wind is held below the load"
        situation.spell("dark_bus", "sun", text if sunny else None, dt_s, situation.grace_s + RESTART_S)
        if before_s <= situation.grace_s < self._dark_s:
            # Where nothing could ever form an island, that the grid is down says it all.
            fits = grave if plant.batteries or plant.generators else lambda alarm: alarm.severity == "critical"
            self._duties.owe(now_s - before_s, now_s - before_s + situation.grace_s, fits, "a dark bus")

    def _sun_would_light(self) -> bool:
        plant = self._plant
        working = [unit for unit in plant.renewables if not unit.out]
        enough = sum(unit.available_kw for unit in working) > _SUN_MARGIN * plant.short_kw + self._situation.slack_kw
        return enough and not any(unit.heading_kw > 0 for unit in working) and any(b.idles for b in plant.batteries)

    def _watch_shed(self, dt_s: float) -> None:
        situation, plant, site = self._situation, self._plant, self._situation.site
        off = [unit for unit in plant.switched if not unit.on and not unit.out]
        idle = bool(off) and plant.on_grid and not situation.world.timeline.active
        if idle and site.grid is not None:
            back_kw, phase_kw = _RETURN_MARGIN * sum(unit.rated_kw for unit in off), plant.mains.phase_limit_kw
            idle = plant.grid_kw + back_kw < site.grid.import_limit_kw
            idle &= phase_kw is None or max(plant.grid_phases_kw()) + back_kw < phase_kw
        wait_s = sum(load.min_off_minutes * 60 for load in site.switchable_loads) + site.service.grid_return_seconds
        text = f"{off[0].name} stays off although the grid could carry it" if idle else None
        situation.spell("load_served", "shed", text, dt_s, situation.grace_s + wait_s)
