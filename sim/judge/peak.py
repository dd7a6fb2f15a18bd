"""The billed peak: it may rise only by what the batteries could not have held."""

import math
from datetime import datetime

from ems.models.tariff import demand_zone
from ems.site.grid import DemandCharge
from sim.judge.findings import Breach
from sim.judge.headroom import UP, spare_kwh
from sim.judge.situation import Situation

# Energy counts as spare only if it would have lasted this long, since nobody knows when a peak will end.
_HORIZON_H = 1.0


class Peak:
    def __init__(self, situation: Situation, charge: DemandCharge) -> None:
        self._situation, self._plant, self._charge = situation, situation.plant, charge
        self._length_s = 60 * charge.interval_minutes
        self.highest_kw = 0.0
        """The highest billed mean of the run."""
        self._month, self._fair_kw, self._billed = "", 0.0, False
        self._end_s = self._import_kws = self._avoidable_kws = 0.0
        self._begin(0.0)

    def _begin(self, now_s: float) -> None:
        site, charge, time_s = self._situation.site, self._charge, self._situation.world.recording.time_s(now_s)
        local = datetime.fromtimestamp(round(time_s), site.zone)
        into_s = (60 * local.minute + local.second) % self._length_s
        if (month := f"{local:%Y-%m}") != self._month:
            self._month, self._fair_kw = month, charge.accepted_kw
        start = datetime.fromtimestamp(round(time_s) - into_s, demand_zone(site))
        self._billed = not charge.windows or any(window.contains(start) for window in charge.windows)
        self._end_s, self._import_kws, self._avoidable_kws = now_s - into_s + self._length_s, 0.0, 0.0

    def watch(self, dt_s: float) -> None:
        situation, grid_kw, now_s = self._situation, self._plant.grid_kw, self._situation.world.elapsed_s
        room_kw, (new_kw, new_s) = 0.0, (0.0, 0.0)
        # A planner may choose to accept a higher peak.
        if grid_kw > self._fair_kw and situation.status is not None and situation.status.plan is None:
            room_kw, (new_kw, new_s) = situation.room(UP, self._plant.batteries).prompt_kw, situation.surprise(UP)
        at_s = now_s
        while at_s < now_s + dt_s:
            surprised = at_s < now_s + new_s
            to_s = min(now_s + dt_s, self._end_s, now_s + new_s if surprised else math.inf)
            self._import_kws += max(grid_kw, 0.0) * (to_s - at_s)
            over_kw = grid_kw - self._fair_kw - (new_kw if surprised else 0.0)
            self._avoidable_kws += min(room_kw, max(over_kw, 0.0)) * (to_s - at_s)
            if (at_s := to_s) >= self._end_s - 1e-6:
                self._bill(at_s - now_s)
                self._begin(self._end_s)

    def _bill(self, ahead_s: float) -> None:
        if not self._billed:
            return
        situation, mean_kw = self._situation, self._import_kws / self._length_s
        reserve = situation.site.dispatch.outage_reserve_soc
        spare_kw = sum(
            max(0.0, spare_kwh(unit, UP, reserve) - max(unit.flow_kw, 0.0) * (_HORIZON_H + ahead_s / 3600)) / _HORIZON_H
            for unit in self._plant.batteries
        )
        self._fair_kw = max(self._fair_kw, mean_kw - min(self._avoidable_kws / self._length_s, spare_kw))
        if mean_kw > self._fair_kw + situation.slack_kw:
            detail = f"a mean import of {mean_kw:,.1f} kW is billed where {self._fair_kw:,.1f} could have been held"
            situation.findings.add(Breach("billed_peak", max(0.0, self._end_s - self._length_s), detail))
        self.highest_kw = max(self.highest_kw, mean_kw)
