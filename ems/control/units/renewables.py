"""Curtailing PV and wind, and finding out what a curtailed unit could give."""

from math import exp, floor, inf

from ems.control.cycle import Cycle
from ems.control.records import ANY, Allocation, Bus, Estimate, Flow, Intent, Weather
from ems.control.saved import Saved
from ems.control.tariff import Tariff
from ems.control.units.kind import Share, fill_level
from ems.control.units.response import Response
from ems.control.units.sleep import Sleep
from ems.site import Site
from ems.site.series import Pv, Wind

_FIRST_STEP_SHARE = 0.02
_IDLE_SLACK_SHARE = 0.1
_NIGHT_S = 600.0
_FRESH_S, _MEMORY_S = 30.0, 1800.0
_DOUBT_S = 180.0
_SAFE_STEPS = 20
_HIGHEST_LIMIT_SHARE = 0.99
"""At 100% an inverter runs free, so its output jumps by its error of gain."""


class RenewableUnit:
    def __init__(self, cycle: Cycle, site: Site, unit: Pv | Wind, saved: Saved) -> None:
        self._cycle, self.name, self.rated_kw, self.is_pv = cycle, unit.name, unit.rated_kw, isinstance(unit, Pv)
        self.grid_forming = unit.grid_forming
        self.response = Response(cycle, unit.name, "limit_kw", unit.rated_kw, unit.ramp_seconds)
        self._sleep = Sleep(cycle, unit, site.zone, asleep=unit.name in saved.asleep) if isinstance(unit, Pv) else None
        self.power_kw: float | None = None
        self.obeys = False
        self.held = False
        """Its limit, not the weather, may be what holds it."""
        self.reported_kw: float | None = None
        """What it says that it could give."""
        self.planned_kw = 0.0
        """What dispatch is told that it could give."""
        self._doubted_until_s = -inf
        self._new, self._night = True, False
        self._free_kw, self._free_s = 0.0, -inf

    @property
    def asleep(self) -> bool:
        return self._sleep is not None and self._sleep.asleep

    def watch(self, bus: Bus, peers_share: float, *, dated: bool) -> None:
        cycle, name, response = self._cycle, self.name, self.response
        power_kw = cycle.power_kw(name)
        if self._sleep is not None:
            self._sleep.watch(power_kw, response.expected_kw, peers_share, dated=dated)
        self.power_kw = power_kw = 0.0 if self.asleep else power_kw
        if "implausible" in cycle.snapshot[name].problems and power_kw is None:
            # Its safe limit may make the reading look right again, which proves nothing.
            self._doubted_until_s = cycle.monotonic_s + _DOUBT_S
        self.obeys = cycle.can(name, "limit_kw") and power_kw is not None and cycle.reached(self._doubted_until_s)
        self.reported_kw = reported_kw = cycle.read(name, "available_kw")
        has_more = reported_kw is None or reported_kw > (power_kw or 0.0) + response.bands.noise_kw
        learns = (has_more or (power_kw or 0.0) > (response.expected_kw or inf)) and not bus.dark
        response.watch(power_kw, steered=self.obeys, learns=learns)
        if response.given_up and response.miss_kw > 0.0:
            cycle.alarm(f"not_following:{name}", f"{name} gives more than its limit.", "critical")

        # A limit from before this controller started may still stand.
        limited = (power_kw or 0.0) < self.rated_kw if self._new else response.at_limit
        if reported_kw is not None and has_more and power_kw is not None and response.told_kw is not None:
            limited |= abs(power_kw - response.told_kw) <= response.bands.ordinary_kw(response.told_kw)
        self.held = self.obeys and limited and not (cycle.observing or bus.dark)
        if power_kw is not None and not self.held:
            self._free_kw, self._free_s = power_kw, cycle.monotonic_s
        dark = power_kw is not None and power_kw < response.bands.notice_kw and not self.held and not bus.dark
        self._night = dark and (self._night or cycle.lasted((self, "night"), True, _NIGHT_S))

    @property
    def unknown(self) -> bool:
        return self.held and self.reported_kw is None

    def send(self, limit_kw: float | None, safe_kw: float | None) -> None:
        if self._new and self.power_kw is not None:
            self.response.suppose(self.power_kw)
        self._new = False
        if limit_kw is None or limit_kw >= self.rated_kw:
            self.response.send(None, safe_kw=safe_kw)
            return
        # A limit that does not bind need not follow each move of the load.
        slack_kw = _IDLE_SLACK_SHARE * max(0.0, limit_kw - self.planned_kw)
        self.response.send(limit_kw, (0.0, _HIGHEST_LIMIT_SHARE * self.rated_kw), safe_kw, slack_kw=slack_kw)

    def leave_free(self, limit_kw: float, safe_kw: float | None) -> None:
        """At night no limit stands, which spares writes."""
        self.send(None if self._night else max(limit_kw, 0.0), safe_kw)

    def hope_kw(self, more_kw: float) -> float:
        """If it ran free a moment ago, it is hoped to have no more than it gave then, until it has shown that."""
        power_kw, step_kw = self.power_kw or 0.0, _FIRST_STEP_SHARE * self.rated_kw
        recent = self._cycle.monotonic_s - self._free_s < _FRESH_S and power_kw < self._free_kw + step_kw / 2
        return max(power_kw, min(self._free_kw + step_kw if recent else self.rated_kw, power_kw + more_kw + step_kw))

    def available_kw(self, peers_share: float | None) -> float | None:
        """To show and record, never to control by: what it says, what its free peers give, or what it last gave."""
        if self.power_kw is None or not self.held:
            return self.power_kw
        if self.reported_kw is not None:
            return max(self.power_kw, self.reported_kw)
        fading_kw = self._free_kw * exp((self._free_s - self._cycle.monotonic_s) / _MEMORY_S)
        return max(self.power_kw, fading_kw if peers_share is None else peers_share * self.rated_kw)


class Renewables:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved, tariff: Tariff) -> None:
        self._cycle, self._grid, self._tariff = cycle, site.grid, tariff
        self.units = [RenewableUnit(cycle, site, u, saved) for u in site.renewables if u.device and u.rated_kw > 0]
        self._rated_kw = sum(unit.rated_kw for unit in site.renewables)

    def watch(self, bus: Bus) -> list[Flow]:
        peers_share = max(((u.power_kw or 0.0) / u.rated_kw for u in self.units if u.is_pv), default=0.0)
        for unit in self.units:
            unit.watch(bus, peers_share, dated=self._tariff.terms.dated)
        return [unit.response.flow for unit in self.units]

    @property
    def held(self) -> bool:
        return any(unit.held for unit in self.units)

    def weather(self, load_kw: float, spare_import_kw: float) -> Weather:
        """A unit at its limit is hoped to have more: enough for the load, and a step.

        The step at most doubles its output, and is no more than the grid could make up for. If the unit does not
        follow its limit up within its delay, the hope is dropped.
        """
        units = self.units
        unknown_kw = sum(unit.rated_kw for unit in units if unit.unknown)
        lacking_kw = max(0.0, load_kw - sum(unit.power_kw or 0.0 for unit in units))
        hoped_kw = 0.0
        for unit in units:
            unit.planned_kw = power_kw = unit.power_kw or 0.0
            if unit.unknown:
                share = unit.rated_kw / unknown_kw
                step_kw = max(0.0, min(power_kw, share * (spare_import_kw - lacking_kw)))
                unit.planned_kw = min(max(power_kw, unit.rated_kw), unit.hope_kw(share * lacking_kw + step_kw))
                hoped_kw += unit.planned_kw - power_kw
            elif unit.held:
                unit.planned_kw = max(power_kw, unit.reported_kw or 0.0)
        pv = [unit for unit in units if unit.is_pv and unit.power_kw is not None]
        return Weather(
            available_kw=sum(unit.planned_kw for unit in units),
            hoped_kw=hoped_kw,
            unknown=unknown_kw > 0.0,
            forms=any(u.grid_forming and (u.power_kw or 0.0) > self._cycle.deadband_kw for u in units),
            pv_kw=sum(unit.planned_kw for unit in pv),
            pv_rated_kw=sum(unit.rated_kw for unit in pv),
        )

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        """They share a limit by rating, and one in shade gives what it has."""
        caps_kw = {unit: max(0.0, unit.planned_kw) for unit in self.units if unit.obeys}
        total_kw = sum(caps_kw.values()) - intent.decision.spilled_kw
        level = fill_level(total_kw, [unit.rated_kw for unit in caps_kw], list(caps_kw.values()))
        shares = []
        for unit in self.units:
            planned_kw, response = unit.planned_kw, unit.response
            if unit not in caps_kw or planned_kw < 0.0:
                shares.append(Share(unit.name, planned_kw, planned_kw, planned_kw))
                continue
            kw = min(planned_kw, level * unit.rated_kw) if intent.decision.spilled_kw > 0.0 else planned_kw
            # Output under a limit is the weather's doing, and is in `planned_kw` already.
            reach_kw = response.reach_kw if response.miss_kw >= 0.0 else ANY
            prompt_kw = response.prompt_kw if response.miss_kw >= 0.0 or (unit.held and not response.stuck) else ANY
            shares.append(Share(unit.name, kw, 0.0, planned_kw, reach_kw, prompt_kw))
        return shares

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        """No limit is ever higher than the site could absorb, so the sun's return breaks none of the grid's."""
        units, asked_kw = [unit for unit in self.units if unit.obeys], allocation.asked_kw
        levels = {u: asked_kw[u.name] / u.rated_kw for u in units if asked_kw[u.name] < u.planned_kw - 1e-9}
        # A unit that is held takes at once what it is allowed, so it gets only room that needs no other command.
        room_kw = allocation.export_room_kw + (0.0 if estimate.weather.unknown else allocation.plant_room_kw)
        rated_kw, level = sum(unit.rated_kw for unit in units), max(levels.values(), default=0.0)
        safe_kw = self._safe_limits_kw(estimate)
        for unit in self.units:
            if not unit.obeys:
                unit.send(safe_kw[unit.name], safe_kw[unit.name])
            elif unit in levels:
                unit.send(asked_kw[unit.name], safe_kw[unit.name])
            else:
                limit_kw = level * unit.rated_kw if levels else unit.planned_kw + room_kw * unit.rated_kw / rated_kw
                unit.leave_free(limit_kw, safe_kw[unit.name])

    def make_safe(self, estimate: Estimate) -> None:
        safe_kw = self._safe_limits_kw(estimate)
        for unit in self.units:
            unit.send(safe_kw[unit.name], safe_kw[unit.name])

    def _safe_limits_kw(self, estimate: Estimate) -> dict[str, float | None]:
        """Limits that do no harm in any weather with nobody watching; None where no limit is needed."""
        cycle = self._cycle
        if self._grid is not None and estimate.bus.grid_present:
            total_kw = self._grid.export_limit_kw
        else:
            total_kw = max(0.0, estimate.last_load_kw - estimate.generation.in_use_kw)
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
