"""The second stage: the step that replay runs, taken apart so that a genset's sequence can come between its halves."""

from math import copysign, inf

from ems.control.cycle import Cycle
from ems.control.foreign import ForeignBatteries, Leeway
from ems.control.records import Call, Course, Estimate, Intent
from ems.control.tariff import Terms
from ems.control.wishes import cared_for, overridden
from ems.dispatch.balance import balance, commit, load_needs_generator
from ems.dispatch.envelope import envelope
from ems.dispatch.generators import rated_kw
from ems.dispatch.records import EPS, Billing, Memory, Moment, Plant, Policy
from ems.models.plant import plant_of
from ems.site import Site
from ems.strategies.by_worth import aimed_socs
from ems.telemetry.status import Override

_SIGN_DEADBANDS = 3
_LEVEL_BAND = 0.002
# A decision may come this late in its interval, which must not cost a whole further interval of minimum run.
_LATE_DECISION_S = 30.0


def run_h(estimate: Estimate) -> float:
    run_s = estimate.generation.run_s
    return 0.0 if run_s is None else (run_s + _LATE_DECISION_S) / 3600


class Dispatcher:
    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._grid, self._plant = cycle, site.grid, plant_of(site)
        self._foreign = ForeignBatteries(cycle)
        self._wish_kw = 0.0
        self._decided = self._dismissed = False
        self._situation: object = None
        self._in_deficit = True
        self._level: float | None = None

    def reconsider(self) -> None:
        """Has the strategy asked again. No genset stops because of it."""
        self._decided = False

    def drop_wish(self) -> None:
        self._wish_kw, self._decided = 0.0, True

    def interrupt(self) -> None:
        """A cycle passes without dispatch."""
        self._situation = None

    def decide(
        self,
        estimate: Estimate,
        course: Course,
        terms: Terms,
        override: Override | None,
        billing: tuple[Billing, float],
    ) -> Intent:
        bus, storage, generation = estimate.bus, estimate.storage, estimate.generation
        situation = bus.on_grid, override, course.name, terms.quiet, storage.stalled, generation.low_on_fuel
        if self._cycle.fresh_interval or situation != self._situation:
            self._decided = self._dismissed = False
        self._situation = situation
        policy = cared_for(overridden(course.policy, override), storage, override)

        load_kw = (estimate.load_kw or 0.0) + estimate.test_kw - generation.foreign_kw
        leeway = self._leeway(estimate, load_kw)
        load_kw -= leeway.net_kw
        moment = self._moment(estimate, terms, billing[0], load_kw, leeway.rest_kw)
        battery = storage.battery
        if leeway.charge_kw < inf or leeway.discharge_kw < inf:
            battery = battery._replace(
                charge_kw=min(battery.charge_kw, leeway.charge_kw),
                discharge_kw=min(battery.discharge_kw, leeway.discharge_kw),
            )
        plant = self._plant._replace(
            battery=battery,
            generators=(generation.on_line,),
            min_run_h=inf,
            start_stop_only=float(generation.start_stop_only),
        )
        proven = plant._replace(battery=storage.proven, generators=generation.callable, min_run_h=generation.min_run_h)
        # A resting genset is left out of the plant, so dispatch need not know of its rest.
        stored_kwh = self._snapped_kwh(estimate, aimed_socs(policy, plant, moment))
        memory = Memory(stored_kwh, run_h=run_h(estimate), generator_wish_kw=self._wish_kw, billed_kwh=billing[1])
        call = self._call(estimate, course, policy, terms, proven, memory, moment)

        generator_kw = running_kw = 0.0
        if generation.on_line.rated_kw > 0.0:
            generator_kw, running_kw = commit(plant, memory._replace(run_h=1.0), moment, self._wish_kw)
        state, wish_kw = self._battery_wish(policy, plant, memory, moment, moment.net_kw - generator_kw)
        decision = balance(plant, memory, moment, generator_kw, running_kw, state, wish_kw)
        export_kw = envelope(plant, memory, moment, running_kw).export_max_kw
        # A grid that is not yet relied on can still help to hold a phase's limit.
        returning = bus.grid_present and not bus.on_grid
        import_kw = self._grid.import_limit_kw if self._grid and returning else moment.import_limit_kw
        return Intent(decision, call, (-export_kw, import_kw), load_kw, proven, memory, moment)

    def _leeway(self, estimate: Estimate, load_kw: float) -> Leeway:
        storage = estimate.storage
        net_kw = load_kw - estimate.weather.available_kw + estimate.weather.hoped_kw - estimate.generation.power_kw
        return self._foreign.leeway(storage.foreign_kw, storage.power_kw, net_kw)

    def _moment(self, estimate: Estimate, terms: Terms, billing: Billing, load_kw: float, rest_kw: float) -> Moment:
        bus, order = estimate.bus, estimate.generation.order
        grid = self._grid if bus.on_grid else None
        return Moment(
            dt_h=estimate.step_h,
            net_kw=load_kw - estimate.weather.available_kw,
            buy_per_kwh=terms.buy_per_kwh or 0.0,
            sell_per_kwh=terms.sell_per_kwh or 0.0,
            on_grid=float(bus.on_grid),
            import_limit_kw=grid.import_limit_kw + rest_kw if grid else 0.0,
            export_limit_kw=grid.export_limit_kw - rest_kw if grid else 0.0,
            quiet=float(bool(order) and order[0][0] in terms.quiet),
            reactive_kvar=estimate.reactive_kvar,
            billing=billing,
        )

    def _snapped_kwh(self, estimate: Estimate, levels: list[float]) -> float:
        """Close to a level that dispatch aims for, it counts as on that level, so that nothing chatters about it."""
        storage, battery = estimate.storage, estimate.storage.battery
        if not battery.capacity_kwh:
            return 0.0
        soc, band = storage.stored_kwh / battery.capacity_kwh, _LEVEL_BAND + storage.soc_step / 2
        nearest = min((battery.soc_min, battery.soc_max, battery.outage_soc, *levels), key=lambda at: abs(at - soc))
        within = band if nearest == self._level else band / 2 if self._cycle.fresh_interval else band / 10
        self._level = nearest if abs(soc - nearest) < within else None
        return (soc if self._level is None else nearest) * battery.capacity_kwh

    def _call(
        self,
        estimate: Estimate,
        course: Course,
        policy: Policy,
        terms: Terms,
        plant: Plant,
        memory: Memory,
        now: Moment,
    ) -> Call:
        """The strategy is asked once an interval. In between, a genset starts only if the load needs it."""
        hoped_kw, on_line = estimate.weather.hoped_kw, estimate.generation.on_line
        # A genset is let go on the hope of sun only once that has brought it down to its minimum load.
        unproven_kw = hoped_kw - on_line.min_load * on_line.rated_kw - self._cycle.deadband_kw
        waits = course.awaited or bool(
            hoped_kw
            and on_line.rated_kw
            and load_needs_generator(plant, memory, now._replace(net_kw=now.net_kw + unproven_kw))
        )
        afresh = not (waits or self._dismissed)
        if not (waits or self._decided):
            wish_kw = policy.generator_rule(policy.settings, plant, memory, now)
            self._wish_kw = min(wish_kw, _outside_quiet_hours_kw(estimate, terms))
            # What curtailment, an overload or a move hides may yet change the wish.
            self._decided = estimate.settled and not (estimate.weather.unknown or estimate.overloaded)
        self._dismissed |= afresh
        now = self._demand(estimate, plant, memory, now)
        running_kw, needed = commit(plant, memory, now, self._wish_kw)[1], load_needs_generator(plant, memory, now)
        if needed:
            why = "to keep the load" if estimate.formed else "to form the island"
        else:
            why = "" if running_kw else "until it may stop"
        return Call(running_kw, afresh, needed, why)

    def _demand(self, estimate: Estimate, plant: Plant, memory: Memory, moment: Moment) -> Moment:
        """The moment, with the needs that the meters' sum does not show."""
        bus, least_kw = estimate.bus, 2 * self._cycle.deadband_kw
        supply_kw = moment.import_limit_kw + envelope(plant, memory, moment, 0.0).discharge_max_kw
        net_kw = moment.net_kw
        if net_kw + estimate.waiting_kw <= supply_kw + rated_kw(plant):
            net_kw += estimate.waiting_kw
        if estimate.overloaded:
            net_kw = max(net_kw, estimate.storage.power_kw + estimate.generation.power_kw) + least_kw
        if bus.dark:
            net_kw = max(net_kw, estimate.last_load_kw)
        lacking_kw = max(estimate.phase_lack_kw, 0.0 if estimate.formed else least_kw)
        if lacking_kw > self._cycle.deadband_kw:
            net_kw = max(net_kw, supply_kw + lacking_kw)
        return moment if net_kw == moment.net_kw else moment._replace(net_kw=net_kw)

    def _battery_wish(
        self, policy: Policy, plant: Plant, memory: Memory, moment: Moment, mismatch_kw: float
    ) -> tuple[int, float]:
        """The states part at a mismatch of zero, so noise about it must not count as a change of sign."""
        cycle, size_kw = self._cycle, abs(mismatch_kw)
        crossed = (mismatch_kw > 0.0) != self._in_deficit
        steady = cycle.lasted((self, "sign"), crossed and size_kw > cycle.deadband_kw, cycle.settle_s)
        if crossed and (steady or cycle.fresh_interval or size_kw > _SIGN_DEADBANDS * cycle.deadband_kw):
            self._in_deficit = not self._in_deficit
        elif crossed:
            mismatch_kw = copysign(EPS, self._in_deficit - 0.5)
        return policy.battery_rule(policy.settings, plant, memory, moment, mismatch_kw)


def _outside_quiet_hours_kw(estimate: Estimate, terms: Terms) -> float:
    """The most that can be wished for without starting a genset in its quiet hours."""
    total_kw = 0.0
    for name, capacity_kw in estimate.generation.order:
        if name in terms.quiet:
            return total_kw
        total_kw += capacity_kw
    return inf
