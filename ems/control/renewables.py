"""Curtailing PV and wind, and finding out what a curtailed unit could give."""

from math import exp, floor, inf

from ems.control.cycle import Cycle
from ems.control.setpoint import Flow, Setpoint, fill_level
from ems.site import Site
from ems.site.series import Pv, Wind

_AT_LIMIT_SHARE = 0.01
_FIRST_STEP_SHARE = 0.02
_ANSWER_CYCLES = 2.5
_RELEASE_S = 30.0
_MEMORY_S = 1800.0
_DOUBT_S = 180.0
_SAFE_STEPS = 20


class Unit:
    def __init__(self, cycle: Cycle, unit: Pv | Wind) -> None:
        self._cycle, self.name, self.rated_kw, self.is_pv = cycle, unit.name, unit.rated_kw, isinstance(unit, Pv)
        self.setpoint = Setpoint(cycle, unit.name, "limit_kw", unit.rated_kw)
        self.power_kw: float | None = None
        self.obeys = False
        self.held = False
        """Its limit, not the weather, may be what holds it."""
        self.at_limit = False
        self.reported_kw: float | None = None
        """What it says that it could give."""
        self.planned_kw = 0.0
        """What dispatch is told that it could give."""
        self._answer_by_s = self._doubted_until_s = -inf
        self._new = True
        self._free_kw, self._free_s = 0.0, -inf

    def watch(self) -> None:
        cycle, name = self._cycle, self.name
        self.power_kw = power_kw = cycle.power_kw(name)
        if "implausible" in cycle.snapshot[name].problems and power_kw is None:
            # Its safe limit may make the reading look right again, which proves nothing.
            self._doubted_until_s = cycle.monotonic_s + _DOUBT_S
        reachable = cycle.can(name, "limit_kw") and power_kw is not None and cycle.reached(self._doubted_until_s)
        self.setpoint.watch(power_kw, steered=reachable)
        self.obeys = reachable and self.setpoint.miss_kw == 0.0
        self.reported_kw = cycle.read(name, "available_kw")
        if self.setpoint.given_up:
            cycle.alarm(f"not_following:{name}", f"{name} gives more than its limit.", "critical")

        # A limit from before this controller started may still stand.
        limit_kw = power_kw if self._new else self.setpoint.kw
        near_kw = max(cycle.deadband_kw, _AT_LIMIT_SHARE * self.rated_kw)
        limited = self.obeys and limit_kw is not None and limit_kw < self.rated_kw and not cycle.observing
        self.at_limit = limited and (power_kw or 0.0) >= (limit_kw or 0.0) - near_kw
        if self.at_limit:
            self._answer_by_s = cycle.monotonic_s + min(cycle.settle_s, _ANSWER_CYCLES * cycle.period_s)
        self.held = self.at_limit or (limited and not cycle.reached(self._answer_by_s))
        if power_kw is not None and not self.held:
            self._free_kw, self._free_s = power_kw, cycle.monotonic_s

    @property
    def unknown(self) -> bool:
        return self.held and self.reported_kw is None

    def send(self, limit_kw: float | None, safe_kw: float | None) -> None:
        self._new = False
        self.setpoint.send(None if limit_kw is None or limit_kw >= self.rated_kw else limit_kw, safe_kw=safe_kw)

    @property
    def flow(self) -> Flow:
        flow = self.setpoint.flow
        hoped = self.held and not self.at_limit
        return flow._replace(pending_kw=max(0.0, (self.setpoint.kw or 0.0) - (flow.kw or 0.0))) if hoped else flow

    def available_kw(self, peers_share: float | None) -> float | None:
        """To show and record, never to control by: what it says, what its free peers give, or what it last gave."""
        if self.power_kw is None or not self.held:
            return self.power_kw
        if self.reported_kw is not None:
            return max(self.power_kw, self.reported_kw)
        fading_kw = self._free_kw * exp((self._free_s - self._cycle.monotonic_s) / _MEMORY_S)
        return max(self.power_kw, fading_kw if peers_share is None else peers_share * self.rated_kw)


class Renewables:
    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle = cycle
        self.units = [Unit(cycle, unit) for unit in site.renewables if unit.device and unit.rated_kw > 0]
        self._rated_kw = sum(unit.rated_kw for unit in site.renewables)
        self._curtailing = True

    def watch(self) -> None:
        for unit in self.units:
            unit.watch()

    @property
    def power_kw(self) -> float:
        return sum(unit.power_kw or 0.0 for unit in self.units)

    @property
    def unknown(self) -> bool:
        return any(unit.unknown for unit in self.units)

    @property
    def held_back(self) -> bool:
        return any(unit.planned_kw > (unit.power_kw or 0.0) + self._cycle.deadband_kw for unit in self.units)

    @property
    def hoped_kw(self) -> float:
        """The part of the plan that nothing has shown to be there."""
        return sum(unit.planned_kw - (unit.power_kw or 0.0) for unit in self.units if unit.unknown)

    @property
    def curtailable_kw(self) -> float:
        return sum(max(0.0, unit.planned_kw) for unit in self.units if unit.obeys)

    def plan_kw(self, load_kw: float, spare_import_kw: float) -> float:
        """What dispatch may count on. A unit at its limit is hoped to have more: enough for the load, and a step.

        The step at most doubles its output, and is no more than the grid could make up for. If the unit does not
        follow its limit up within a few cycles, the hope is dropped.
        """
        unknown_kw = sum(unit.rated_kw for unit in self.units if unit.unknown)
        lacking_kw = max(0.0, load_kw - self.power_kw)
        for unit in self.units:
            power_kw = unit.power_kw or 0.0
            if not unit.held:
                unit.planned_kw = power_kw
            elif unit.reported_kw is not None:
                unit.planned_kw = max(power_kw, unit.reported_kw)
            elif unit.at_limit:
                share = unit.rated_kw / unknown_kw
                step_kw = _FIRST_STEP_SHARE * unit.rated_kw + max(0.0, min(power_kw, share * spare_import_kw))
                unit.planned_kw = max(power_kw, min(unit.rated_kw, power_kw + share * lacking_kw + step_kw))
        return sum(unit.planned_kw for unit in self.units)

    def send(self, spilled_kw: float, export_room_kw: float, other_room_kw: float, safe_total_kw: float) -> None:
        """The rooms are how much more the grid, and the battery and generators, could take than is planned."""
        cycle, units = self._cycle, [unit for unit in self.units if unit.obeys]
        needless = spilled_kw <= 0.0 and not any(unit.held for unit in units)
        if spilled_kw > 0.0:
            self._curtailing = True
        elif self._curtailing and cycle.lasted((self, "release"), needless, _RELEASE_S):
            self._curtailing = False
        ratings_kw = [unit.rated_kw for unit in units]
        level = fill_level(self.curtailable_kw - spilled_kw, ratings_kw, [max(0.0, u.planned_kw) for u in units])
        # A unit that is held takes at once what it is allowed, so it gets only room that needs no other command.
        room_kw = export_room_kw + (0.0 if self.unknown else other_room_kw)
        safe_kw = self._safe_limits_kw(safe_total_kw)
        for unit in self.units:
            if not unit.obeys:
                unit.send(unit.setpoint.kw if unit.setpoint.miss_kw else safe_kw[unit.name], safe_kw[unit.name])
            elif spilled_kw > 0.0:
                unit.send(level * unit.rated_kw, safe_kw[unit.name])
            else:
                limit_kw = max(0.0, unit.planned_kw + room_kw * unit.rated_kw / sum(ratings_kw))
                unit.send(limit_kw if self._curtailing else None, safe_kw[unit.name])

    def make_safe(self, safe_total_kw: float) -> None:
        self._curtailing = True
        safe_kw = self._safe_limits_kw(safe_total_kw)
        for unit in self.units:
            unit.send(safe_kw[unit.name], safe_kw[unit.name])

    def _safe_limits_kw(self, total_kw: float) -> dict[str, float | None]:
        """Limits that keep all PV and wind within `total_kw` in any weather; None where no limit is needed."""
        cycle = self._cycle
        limitable_kw = sum(unit.rated_kw for unit in self.units if "limit_kw" in cycle.snapshot[unit.name].controls)
        share = max(0.0, total_kw - (self._rated_kw - limitable_kw)) / limitable_kw if limitable_kw else 0.0
        # In steps, so that a moving load does not cause a write in every cycle.
        share = floor(min(share, 1.0) * _SAFE_STEPS + 1e-9) / _SAFE_STEPS
        return {unit.name: None if share >= 1.0 else share * unit.rated_kw for unit in self.units}

    def available_kw(self) -> dict[str, float | None]:
        def peers_share(is_pv: bool) -> float | None:
            free = [u for u in self.units if u.is_pv == is_pv and not u.held and u.power_kw is not None]
            return sum(u.power_kw or 0.0 for u in free) / sum(u.rated_kw for u in free) if free else None

        shares = {is_pv: peers_share(is_pv) for is_pv in (True, False)}
        return {unit.name: unit.available_kw(shares[unit.is_pv]) for unit in self.units}
