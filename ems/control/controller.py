"""One control cycle: the four stages in a line."""

from math import inf

from ems.control.allocate import Allocator
from ems.control.cycle import INSTANT_S, Cycle
from ems.control.dispatch import Dispatcher
from ems.control.estimate import Estimator
from ems.control.explain import Narrator
from ems.control.operator import Operator
from ems.control.peak import Peak
from ems.control.records import Course, Estimate, Verdict
from ems.control.saved import Saved
from ems.control.supervise import Supervisor
from ems.control.tariff import Market, Tariff
from ems.control.units.plant import Units
from ems.devices.state import Snapshot
from ems.dispatch.offgrid import take_mismatch
from ems.site import Site
from ems.strategies.offgrid import self_consumption

__all__ = ["Controller", "Course"]

_PRICE_PATIENCE_CYCLES = 2
_LATEST_DATE_S = 4_102_444_800  # 2100


class Controller:
    """Call `sense`, then `act`. The commands, the alarms and the time of the next change are then in `cycle`."""

    def __init__(
        self, site: Site, market: Market, saved: Saved, *, observing: bool = False, earliest_date_s: float = 0.0
    ) -> None:
        self.site = site
        self.interval_s = 60 * site.dispatch.live_interval_minutes
        self.cycle = cycle = Cycle(site, observing=observing)
        self.tariff, self.peak = Tariff(cycle, site, market), Peak(cycle, site, saved)
        self.units = units = Units(cycle, site, saved, self.tariff)
        self.operator = Operator(cycle, saved, units, self.peak)
        self._estimator = Estimator(cycle, site, saved, units)
        self.dispatcher = Dispatcher(cycle, site)
        self._allocator = Allocator(cycle, site, units)
        self._supervisor = Supervisor(cycle, site, units)
        self._narrator = Narrator(cycle, site, units)
        self.estimate: Estimate
        """From the last `sense`."""
        self._earliest_date_s = earliest_date_s
        self._priceless = self_consumption(site).policy
        self._interval_end_s = -inf
        self._loaded = saved

    def sense(self, snapshot: Snapshot, time_s: float, monotonic_s: float) -> None:
        cycle = self.cycle
        cycle.begin(snapshot, time_s, monotonic_s)
        end_s = ((time_s + INSTANT_S) // self.interval_s + 1) * self.interval_s
        cycle.fresh_interval, self._interval_end_s = end_s != self._interval_end_s, end_s
        cycle.wake_at(cycle.to_monotonic_s(end_s))
        dated = self._earliest_date_s <= time_s < _LATEST_DATE_S
        if not dated:
            cycle.alarm("clock", "The date cannot be right, so prices and calendar rules rest. Set the clock.")
        self.tariff.watch(date_plausible=dated)
        self.estimate = estimate = self._estimator.estimate(end_s - time_s)
        self.peak.watch(estimate.import_kw, dated=dated)
        self.operator.watch(estimate, date_plausible=dated)
        self._supervisor.watch_devices()

    def act(self, course: Course) -> Verdict:
        estimate, terms, override = self.estimate, self.tariff.terms, self.operator.override
        if estimate.starting:
            return Verdict("starting", "Waiting for the first readings.")
        course = self._priced(course)
        if estimate.load_kw is None:
            self.dispatcher.interrupt()
            self._allocator.interrupt()
            return self._supervisor.fail_safe(estimate)
        intent = self.dispatcher.decide(estimate, course, terms, override, self.peak.billing(course.accepted_peak_kw))
        allocation = self._allocator.allocate(estimate, intent)
        self._supervisor.carry_out(estimate, intent, allocation)
        self.peak.note(intent)
        if self.units.gensets.let_go:
            self.dispatcher.drop_wish()
        return self._narrator.verdict(estimate, course, terms, override, intent, allocation)

    def _priced(self, course: Course) -> Course:
        cycle, terms = self.cycle, self.tariff.terms
        if terms.priced or not self.estimate.bus.on_grid or course.policy.battery_rule is take_mismatch:
            return course
        # At start, a feed's first answer may be a moment away.
        if cycle.lasted((self, "unpriced"), not terms.doubted, _PRICE_PATIENCE_CYCLES * cycle.period_s):
            cycle.alarm("no_price", "No price is known for now, so self-consumption runs the site.")
        note = "The price cannot be right" if terms.doubted else "No price is known"
        return Course(self._priceless, "self-consumption", note)

    def saved(self) -> Saved:
        cycle, units = self.cycle, self.units
        seen = {"lockouts": sorted(cycle.lockouts), "switched_off": sorted(cycle.switched_off), **self.peak.saved()}
        if cycle.observing or not cycle.snapshot:
            return self._loaded.model_copy(update=seen)
        done = {
            "override": self.operator.override,
            "generators": {genset.name: genset.saved() for genset in units.gensets.units},
            "batteries": {unit.name: unit.saved() for unit in units.batteries.units},
            "asleep": [unit.name for unit in units.renewables.units if unit.asleep],
            "shed": sorted(units.shedding.shed_s),
            "grid_lost": self.site.grid is not None and not self.estimate.bus.grid_present,
        }
        return self._loaded.model_copy(update=seen | done)
