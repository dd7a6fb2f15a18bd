"""One control cycle, from readings to commands. It does no I/O and reads no clock."""

from math import inf, nan
from typing import NamedTuple

from ems.control.cycle import INSTANT_S, Cycle
from ems.control.dispatcher import Dispatcher, Outcome, overridden
from ems.control.operator import Operator
from ems.control.picture import Picture
from ems.control.saved import Saved
from ems.control.tariff import Market, Peak, Tariff, Terms
from ems.devices.state import Snapshot
from ems.dispatch.balance import clip, load_needs_generator
from ems.dispatch.envelope import left_by_pv_kvar
from ems.dispatch.generators import rated_kw
from ems.dispatch.offgrid import take_mismatch
from ems.dispatch.reasons import reason
from ems.dispatch.records import LIMITS, STATES, Memory, Moment, Plant, Policy
from ems.site import Site
from ems.strategies.by_worth import aimed_socs
from ems.strategies.offgrid import self_consumption

_SHORTEST_STEP_S = 60.0
_PRICE_PATIENCE_CYCLES = 2
_LATEST_DATE_S = 4_102_444_800  # 2100


class Course(NamedTuple):
    """What the strategy has to say in one cycle."""

    policy: Policy
    name: str
    note: str = ""
    """Why it is not the site's own strategy."""
    accepted_peak_kw: float = 0.0
    awaited: bool = False
    """A plan is about to arrive, so the generators' decision waits for it."""


class Verdict(NamedTuple):
    state: str
    reason: str
    limit: str = "none"
    strategy: str = ""


class Controller:
    """Call `sense`, then `act`. The commands, the alarms and the time of the next change are then in `cycle`."""

    def __init__(
        self, site: Site, market: Market, saved: Saved, *, observing: bool = False, earliest_date_s: float = 0.0
    ) -> None:
        self.site = site
        self.interval_s = 60 * site.dispatch.live_interval_minutes
        self.cycle = cycle = Cycle(site, observing=observing)
        self.picture = picture = Picture(cycle, site, saved)
        self.dispatcher = Dispatcher(cycle, site, picture.batteries, picture.generators)
        self.operator = Operator(cycle, picture, saved)
        self.tariff, self.peak = Tariff(cycle, site, market), Peak(cycle, site, saved)
        self.terms = Terms()
        self.date_plausible = True
        self._earliest_date_s = earliest_date_s
        self._priceless = Course(self_consumption(site).policy, "self-consumption", "No price is known")
        self._interval_end_s = -inf
        self._situation: object = None
        self._planned_within = False
        self._loaded = saved

    def sense(self, snapshot: Snapshot, time_s: float, monotonic_s: float) -> None:
        cycle = self.cycle
        cycle.begin(snapshot, time_s, monotonic_s)
        end_s = ((time_s + INSTANT_S) // self.interval_s + 1) * self.interval_s
        cycle.fresh_interval, self._interval_end_s = end_s != self._interval_end_s, end_s
        cycle.wake_at(cycle.to_monotonic_s(end_s))
        self.date_plausible = self._earliest_date_s <= time_s < _LATEST_DATE_S
        if not self.date_plausible:
            cycle.alarm("clock", "The date cannot be right, so prices and calendar rules rest. Set the clock.")
        self.operator.watch(date_plausible=self.date_plausible)
        self.picture.watch()
        self.terms = self.tariff.now(date_plausible=self.date_plausible)
        self.peak.watch(self.picture.import_kw, date_plausible=self.date_plausible)
        for name, device in snapshot.items():
            for problem, cause in device.problems.items():
                cycle.alarm(f"device_{problem.replace('-', '_')}:{name}", cause)
            if cycle.locked(name):
                by = "by the operator" if name in cycle.lockouts else "at its own panel"
                cycle.alarm(f"locked_out:{name}", f"{name} is locked out {by}, and is left alone.")

    def act(self, course: Course) -> Verdict:
        picture, override = self.picture, self.operator.override
        if picture.starting:
            return Verdict("starting", "Waiting for the first readings.")
        if picture.mains.on_grid and not self.terms.priced and course.policy.battery_rule is not take_mismatch:
            # At start, a feed's first answer may be a moment away.
            if self.cycle.lasted((self, "unpriced"), True, _PRICE_PATIENCE_CYCLES * self.cycle.period_s):
                self.cycle.alarm("no_price", "No price is known for now, so self-consumption runs the site.")
            course = self._priceless
        situation = picture.mains.on_grid, picture.load_kw is None, override, course.name, self.terms.quiet
        if self.cycle.fresh_interval or situation != self._situation:
            self.dispatcher.reconsider(dismiss=True)
        self._situation = situation
        verdict = self._fail_safe() if picture.load_kw is None else self._dispatch(course, picture.load_kw)
        picture.shedding.send(grid_sound=self._grid_sound)
        return verdict

    def _memory(self, policy: Policy, plant: Plant, moment: Moment) -> Memory:
        stored_kwh = self.picture.batteries.snapped_kwh(aimed_socs(policy, plant, moment))
        return self.dispatcher.memory(stored_kwh, self.peak.billed_kwh, self.peak.peak_kw)

    def _moment(self, load_kw: float, accepted_peak_kw: float) -> Moment:
        picture, terms, mains = self.picture, self.terms, self.picture.mains
        import_kw, export_kw = mains.limits_kw(picture.grid_kw, planned_within=self._planned_within)
        load_kw -= picture.batteries.foreign_kw + picture.generators.foreign_kw(on_grid=mains.present)
        renewable_kw = picture.renewables.plan_kw(load_kw, import_kw if mains.present else inf)
        # The step never gets shorter than a generator's start, so one is called before the battery runs out.
        left_s = max(self._interval_end_s - self.cycle.time_s, _SHORTEST_STEP_S, picture.generators.lead_s)
        ready = picture.generators.ready
        return Moment(
            dt_h=left_s / 3600,
            net_kw=load_kw - renewable_kw,
            buy_per_kwh=terms.buy_per_kwh or 0.0,
            sell_per_kwh=terms.sell_per_kwh or 0.0,
            on_grid=float(mains.on_grid),
            import_limit_kw=import_kw,
            export_limit_kw=export_kw,
            quiet=float(bool(ready) and ready[0].name in terms.quiet),
            reactive_kvar=0.0 if mains.present else self._reactive_kvar(),
            billing=self.peak.billing(accepted_peak_kw),
        )

    def _reactive_kvar(self) -> float:
        """From the load meter, or else from the power factor that replay uses."""
        load_kvar = self.cycle.read("load", "reactive_kvar")
        if load_kvar is None:
            load_kvar = self.picture.last_load_kw * (self.site.load.power_factor**-2 - 1) ** 0.5
        pv = [unit for unit in self.picture.renewables.units if unit.is_pv and unit.power_kw is not None]
        return left_by_pv_kvar(load_kvar, sum(unit.planned_kw for unit in pv), sum(unit.rated_kw for unit in pv))

    def _dispatch(self, course: Course, load_kw: float) -> Verdict:
        cycle, picture, dispatcher = self.cycle, self.picture, self.dispatcher
        policy = overridden(course.policy, self.operator.override)
        moment = self._moment(load_kw, course.accepted_peak_kw)
        plant = dispatcher.plant(moment.dt_h)
        memory = self._memory(policy, plant, moment)
        self._call_generators(course, policy, plant, memory, moment)

        outcome = dispatcher.balance(policy, plant, memory, moment)
        decision, room = outcome.decision, outcome.room
        excess_kw = max(0.0, decision.spilled_kw - picture.renewables.curtailable_kw)
        spare_kw = room.generator_max_kw + room.discharge_max_kw - decision.generator_kw - decision.battery_kw
        if dumped_kw := picture.dumping.send(excess_kw, spare_kw + picture.renewables.curtailable_kw):
            moment = moment._replace(net_kw=moment.net_kw + dumped_kw)
            outcome = dispatcher.balance(policy, plant, memory, moment)
        hoped_battery_kw, hoped_generator_kw = outcome.decision.battery_kw, outcome.decision.generator_kw
        if picture.batteries.falls_short:
            hopeful = plant._replace(battery=picture.batteries.limited(moment.dt_h, hopeful=True))
            hoped_battery_kw = dispatcher.balance(policy, hopeful, memory, moment).decision.battery_kw
        if picture.generators.astray:
            hoped_generator_kw = dispatcher.balance(policy, plant, memory, moment, hopeful=True).decision.generator_kw
        self._carry_out(outcome, self._cover_kw(outcome, moment), hoped_battery_kw, hoped_generator_kw)
        self._shed(outcome, plant, memory, moment)
        if decision.spilled_kw > 0.0 and not picture.mains.present and not cycle.observing:
            self._watch_overcharge(excess_kw - dumped_kw - decision.generator_kw)
        return self._verdict(course, outcome, plant, memory, moment)

    def _call_generators(self, course: Course, policy: Policy, plant: Plant, memory: Memory, moment: Moment) -> None:
        picture, dispatcher, deadband_kw = self.picture, self.dispatcher, self.cycle.deadband_kw
        hoped_kw, on_line = picture.renewables.hoped_kw, picture.generators.on_line()
        # A set is let go on the hope of sun only once that has brought it down to its minimum load.
        unproven = moment._replace(net_kw=moment.net_kw + hoped_kw - on_line.min_load * on_line.rated_kw - deadband_kw)
        if course.awaited or (hoped_kw and on_line.rated_kw and load_needs_generator(plant, memory, unproven)):
            dispatcher.hold_generators(plant, memory, moment)
            return
        extra_kw = picture.shedding.waiting_kw(self._island_soc(plant, memory))
        if moment.net_kw + extra_kw > moment.import_limit_kw + plant.battery.discharge_kw + rated_kw(plant):
            extra_kw = 0.0
        dark = not picture.mains.present and abs(picture.last_load_kw) + picture.renewables.power_kw < deadband_kw
        if dark or picture.overloaded:
            extra_kw += 2 * deadband_kw + hoped_kw
        if picture.batteries.units and not picture.buffered:
            # Something must form the island, however much sun there is.
            extra_kw = max(extra_kw, 2 * deadband_kw - moment.net_kw)
        most_kw = picture.generators.unhushed_kw(self.terms.quiet) if self.terms.quiet else inf
        provisional = not dispatcher.decided and (picture.renewables.unknown or picture.overloaded)
        dispatcher.call_generators(policy, plant, memory, moment, most_wish_kw=most_kw, extra_kw=extra_kw)
        if provisional:
            dispatcher.reconsider(dismiss=False)

    def _carry_out(self, outcome: Outcome, cover_kw: float, hoped_battery_kw: float, hoped_generator_kw: float) -> None:
        """The hoped powers are what dispatch would ask of units that are stuck."""
        picture, (decision, room, dt_h, _) = self.picture, outcome
        excess_kw = max(0.0, decision.spilled_kw - picture.renewables.curtailable_kw)
        picture.batteries.send(decision.battery_kw + cover_kw, hoped_battery_kw, dt_h)
        other_room_kw = decision.battery_kw + room.charge_max_kw + decision.generator_kw - room.generator_min_kw
        export_room_kw = decision.grid_kw + room.export_max_kw
        picture.renewables.send(decision.spilled_kw, export_room_kw, other_room_kw, self._safe_renewable_kw)
        if picture.generators.relieve(decision.generator_kw, excess_kw, needed=self.dispatcher.needed):
            self.dispatcher.drop_wish()
        picture.generators.send(decision.generator_kw - excess_kw, hoped_generator_kw - excess_kw, self._island_kw)
        self._planned_within = decision.unserved_kw == 0.0 and excess_kw <= decision.generator_kw

    def _cover_kw(self, outcome: Outcome, moment: Moment) -> float:
        """What the battery adds so that the import limit holds if the sun that is hoped for does not come."""
        decision, room = outcome.decision, outcome.room
        unproven_kw = self.picture.renewables.hoped_kw - decision.spilled_kw
        over_kw = decision.grid_kw + unproven_kw - moment.import_limit_kw
        # If it does come, the grid must be able to take the difference.
        most_kw = min(unproven_kw, decision.grid_kw + room.export_max_kw, room.discharge_max_kw - decision.battery_kw)
        return max(0.0, min(over_kw, most_kw))

    def _shed(self, outcome: Outcome, plant: Plant, memory: Memory, moment: Moment) -> None:
        cycle, picture, generators = self.cycle, self.picture, self.picture.generators
        short_kw = max(outcome.short_kw, 2 * cycle.deadband_kw * (picture.overloaded and not generators.on_their_way))
        if self.site.switchable_loads:
            # A load comes back only on sun that is there, and on a battery that could carry it for a whole interval.
            lasting_kw = picture.batteries.limited(self.interval_s / 3600).discharge_kw
            supply_kw = moment.import_limit_kw + outcome.room.generator_max_kw + lasting_kw
            spare_kw = supply_kw - moment.net_kw - picture.renewables.hoped_kw
            picture.shedding.update(short_kw, spare_kw, self._island_soc(plant, memory))
        patience_s = cycle.settle_s + generators.on_their_way * generators.lead_s
        if cycle.lasted((self, "risk"), short_kw > cycle.deadband_kw, patience_s):
            cycle.alarm("load_at_risk", "The plant cannot carry the whole load within its limits.", "critical")

    def _watch_overcharge(self, excess_kw: float) -> None:
        if self.cycle.lasted((self, "surplus"), excess_kw > self.cycle.deadband_kw, 2 * self.cycle.settle_s):
            cause = "The island makes more power than it can use, store, curtail or dump."
            self.cycle.alarm("surplus", cause, "critical")

    def _island_soc(self, plant: Plant, memory: Memory) -> float:
        alone = not self.picture.mains.present and self.picture.generators.on_line().rated_kw == 0.0
        return memory.stored_kwh / plant.battery.capacity_kwh if alone and plant.battery.capacity_kwh else inf

    def _verdict(self, course: Course, outcome: Outcome, plant: Plant, memory: Memory, moment: Moment) -> Verdict:
        picture, decision, override = self.picture, outcome.decision, self.operator.override
        if picture.renewables.unknown:
            # What was hoped for is no figure to show.
            decision = decision._replace(spilled_kw=0.0)
        if not self.terms.priced:
            moment = moment._replace(buy_per_kwh=nan, sell_per_kwh=nan)
        hushed = override is not None and override.mode == "generator" and moment.quiet
        sentences = [
            f"{course.note}, so {course.name} is in charge." if course.note else "",
            f"The operator has asked for '{override.mode}'." if override else "",
            "In quiet hours only the load can start it." if hushed else "",
            "The grid is down." if self.site.grid and not picture.mains.present else "",
            reason(decision, plant, memory, moment, self.site.currency),
            "Renewables are curtailed." if picture.renewables.unknown and outcome.decision.spilled_kw > 0.0 else "",
            "A generator is on its way." if picture.generators.on_their_way else "",
        ]
        return Verdict(STATES[decision.state], " ".join(filter(None, sentences)), LIMITS[decision.limit], course.name)

    def _fail_safe(self) -> Verdict:
        """The load is unknown, so each device gets what is safe at any load."""
        picture, generators = self.picture, self.picture.generators
        if picture.mains.present:
            if not self.dispatcher.needed:
                generators.dismiss()
            generators.call(0.0, at_once=True, keep_if_loaded=not picture.mains.certain)
            load_kw, why = 0.0, "The grid meter gives no usable reading, so the battery rests"
        else:
            load_kw = max(picture.last_load_kw, self.cycle.deadband_kw)
            generators.call(load_kw, at_once=True)
            why = "The island's load is unknown, so the battery is on its own control, any generator runs"
        on_line = generators.on_line()
        generator_kw = clip(load_kw, on_line.min_load * on_line.rated_kw, on_line.rated_kw)
        if generators.astray and not picture.mains.present:
            # A set that leaves its set point is forming the island, and so shows the load.
            picture.last_load_kw = generator_kw
        generators.send(generator_kw, generator_kw, self._island_kw)
        picture.batteries.rest(picture.batteries.units)
        picture.renewables.make_safe(self._safe_renewable_kw)
        picture.dumping.send(0.0)
        self._planned_within = False
        sentence = f"{why} and renewables are held to a safe limit."
        self.cycle.alarm("fail_safe", sentence, "critical")
        return Verdict("fail_safe", sentence)

    @property
    def _grid_sound(self) -> bool:
        return self.picture.mains.on_grid and self.picture.mains.certain

    @property
    def _island_kw(self) -> float | None:
        return None if self._grid_sound else max(0.0, self.picture.last_load_kw)

    @property
    def _safe_renewable_kw(self) -> float:
        """What PV and wind may give with nobody watching."""
        if self.site.grid is not None and self.picture.mains.present:
            return self.site.grid.export_limit_kw
        sets = self.picture.generators.sets
        return max(0.0, self.picture.last_load_kw - sum(s.unit.rated_kw for s in sets if s.engaged or s.turning))

    def saved(self) -> Saved:
        picture = self.picture
        seen = {"lockouts": sorted(self.cycle.lockouts), "peak_month": self.peak.month, "peak_kw": self.peak.peak_kw}
        if self.cycle.observing:
            return self._loaded.model_copy(update=seen)
        done = {
            "override": self.operator.override,
            "generators": {genset.name: genset.saved() for genset in picture.generators.sets},
            "shed": sorted(picture.shedding.shed_s),
            "grid_lost": self.site.grid is not None and not picture.mains.present,
        }
        return self._loaded.model_copy(update=seen | done)
