"""A cycle in plain words. Every power in them is a reading, so that the words never contradict the meters."""

from math import nan

from ems.control.cycle import Cycle
from ems.control.records import Allocation, Course, Estimate, Intent, Verdict
from ems.control.tariff import Terms
from ems.control.units.plant import Units
from ems.dispatch.reasons import flows_only, reason
from ems.dispatch.records import LIMITS, STATES
from ems.site import Site
from ems.telemetry.status import Override

_AS_DECIDED_DEADBANDS = 8


class Narrator:
    def __init__(self, cycle: Cycle, site: Site, units: Units) -> None:
        self._cycle, self._site, self._units = cycle, site, units

    def verdict(
        self,
        estimate: Estimate,
        course: Course,
        terms: Terms,
        override: Override | None,
        intent: Intent,
        allocation: Allocation,
    ) -> Verdict:
        decision, storage = intent.decision, estimate.storage
        hushed = override is not None and override.mode == "generator" and intent.moment.quiet
        curtailed = decision.spilled_kw > 0.0 and self._units.renewables.held
        sentences = [
            f"{course.note}, so {course.name} is in charge." if course.note else "",
            f"The operator has asked for '{override.mode}'." if override else "",
            "In quiet hours only the load can start it." if hushed else "",
            "The grid is down." if self._site.grid and not estimate.bus.grid_present else "",
            "The bus is dark." if estimate.bus.dark else self._flows(estimate, terms, intent, allocation),
            "Renewables are curtailed." if curtailed else "",
            "A full charge is due." if storage.wants_surplus else "",
            "A battery is due a recharge to soc_min." if storage.care_kw and not storage.wants_surplus else "",
            "A generator is on its way." if any(genset.on_its_way for genset in self._units.gensets.units) else "",
        ]
        return Verdict(STATES[decision.state], " ".join(filter(None, sentences)), LIMITS[decision.limit], course.name)

    def _flows(self, estimate: Estimate, terms: Terms, intent: Intent, allocation: Allocation) -> str:
        """The decision's causes are given only while the plant does what was decided."""
        cycle, decision, currency = self._cycle, intent.decision, self._site.currency
        moment = intent.moment if terms.priced else intent.moment._replace(buy_per_kwh=nan, sell_per_kwh=nan)
        grounds = intent.plant, intent.memory, moment, currency, intent.call.why
        if cycle.observing:
            decided = decision._replace(spilled_kw=0.0) if estimate.weather.unknown else decision
            return f"Decided, but not sent: {reason(decided, *grounds)}"
        storage, generation = estimate.storage, estimate.generation
        measured = decision._replace(
            generator_kw=generation.power_kw + generation.foreign_kw * (generation.in_use_kw > 0.0),
            battery_kw=storage.power_kw + storage.foreign_kw,
            grid_kw=decision.grid_kw if estimate.import_kw is None else estimate.import_kw,
            spilled_kw=0.0,
            unserved_kw=0.0,
        )
        off_kw = max(abs(a - b) for a, b in zip(measured[:4], decision[:4], strict=True))
        if off_kw <= _AS_DECIDED_DEADBANDS * cycle.deadband_kw:
            return reason(measured, *grounds)
        return f"{flows_only(measured, moment, currency)} {self._departure(estimate, intent, allocation)}"

    def _departure(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> str:
        units, least_kw = self._units, _AS_DECIDED_DEADBANDS * self._cycle.deadband_kw
        names = [unit.name for unit in units.batteries.usable if unit.response.astray]
        names += [unit.name for unit in units.gensets.units if unit.response.astray]
        if names:
            return f"The power of {', '.join(names)} is not at its set point."
        if abs(estimate.storage.foreign_kw) > least_kw:
            return "A battery that takes no commands has a part in that."
        if max(allocation.short_kw, allocation.surplus_kw) > least_kw:
            return "The plant has no more with which to hold the limits."
        if LIMITS[intent.decision.limit] == "demand_peak":
            return "The import is held to the month's peak."
        if allocation.phase_held:
            return "The current on one phase is at its limit."
        if allocation.margin_kw > least_kw / 2:
            return "A margin is kept from the grid's limit, since the load or the sun moves fast."
        return "New set points are taking effect."
