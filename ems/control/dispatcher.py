"""The shared dispatch step, taken apart so that a generator's sequence can come between its two halves."""

from math import copysign, inf
from typing import NamedTuple

from ems.control.batteries import Batteries
from ems.control.cycle import Cycle
from ems.control.generators import Generators
from ems.dispatch.balance import balance, commit, load_needs_generator
from ems.dispatch.envelope import Envelope, envelope
from ems.dispatch.generators import rated_kw
from ems.dispatch.records import (
    CHARGE,
    CHARGE_AND_IMPORT,
    DISCHARGE,
    DISCHARGE_AND_SELL,
    EPS,
    EXPORT,
    EXPORT_AND_DISCHARGE,
    IMPORT,
    IMPORT_AND_CHARGE,
    Decision,
    Memory,
    Moment,
    Plant,
    Policy,
)
from ems.models.plant import plant_of
from ems.site import Site
from ems.telemetry.status import Override

_SIGN_DEADBANDS = 3
# A decision may come this late in its interval, which must not cost a whole further interval of minimum run.
_LATE_DECISION_S = 30.0
_BY_OVERRIDE = {
    "charge": (IMPORT_AND_CHARGE, CHARGE_AND_IMPORT, -1.0),
    "discharge": (DISCHARGE_AND_SELL, EXPORT_AND_DISCHARGE, 1.0),
    "hold": (IMPORT, EXPORT, 0.0),
}


class Outcome(NamedTuple):
    decision: Decision
    room: Envelope
    dt_h: float
    """For how long the battery can keep its power up."""
    short_kw: float
    """The load that cannot be kept to the end of the interval, even with the generators that are on their way."""


def overridden(policy: Policy, override: Override | None) -> Policy:
    """An operator replaces one of the strategy's two wishes. The limits stay as they are."""
    if override is None:
        return policy
    power_kw = 1e12 if override.power_kw is None else override.power_kw
    if override.mode == "generator":
        return policy._replace(generator_rule=lambda _s, plant, _m, _n: max(1e-3, min(power_kw, rated_kw(plant))))
    in_deficit, in_surplus, sign = _BY_OVERRIDE[override.mode]

    def battery_rule(_s: object, _p: Plant, _m: Memory, _n: Moment, mismatch_kw: float) -> tuple[int, float]:
        if sign * mismatch_kw >= power_kw > 0.0:
            return (DISCHARGE if sign > 0.0 else CHARGE), sign * power_kw
        return (in_deficit if mismatch_kw > 0.0 else in_surplus), sign * power_kw

    return policy._replace(battery_rule=battery_rule)


class Dispatcher:
    def __init__(self, cycle: Cycle, site: Site, batteries: Batteries, generators: Generators) -> None:
        self._cycle, self._batteries, self._generators = cycle, batteries, generators
        self._plant = plant_of(site)
        self._wish_kw = 0.0
        self.decided = self._dismissed = False
        self._in_deficit = True
        self.needed = False
        """Nothing but a generator can keep the load."""

    def reconsider(self, *, dismiss: bool) -> None:
        """Asks the strategy again. If `dismiss`, sets that it no longer calls for may stop."""
        self.decided, self._dismissed = False, self._dismissed and not dismiss

    def drop_wish(self) -> None:
        self._wish_kw, self.decided = 0.0, True

    def plant(self, dt_h: float) -> Plant:
        """With what can be used now, within the batteries' live limits."""
        ready = self._generators.ready
        return self._plant._replace(
            battery=self._batteries.limited(dt_h),
            generators=self._generators.callable(),
            min_run_h=ready[0].unit.min_run_minutes / 60 if ready else 0.0,
            start_stop_only=float(any(genset.follows_load for genset in ready)),
        )

    def memory(self, stored_kwh: float, billed_kwh: float, peak_kw: float) -> Memory:
        """A resting set is left out of the plant, so dispatch need not know of its rest."""
        run_s = self._generators.run_s
        run_h = 0.0 if run_s is None else (run_s + _LATE_DECISION_S) / 3600
        return Memory(stored_kwh, run_h=run_h, generator_wish_kw=self._wish_kw, billed_kwh=billed_kwh, peak_kw=peak_kw)

    def call_generators(
        self, policy: Policy, plant: Plant, memory: Memory, moment: Moment, *, most_wish_kw: float, extra_kw: float
    ) -> None:
        """`extra_kw` is demand that the meters cannot show, such as a load that waits to be restored."""
        first = not self._dismissed
        if first:
            self._generators.dismiss()
        if not self.decided:
            self._wish_kw = min(most_wish_kw, policy.generator_rule(policy.settings, plant, memory, moment))
        self.decided = self._dismissed = True
        self.hold_generators(plant, memory, moment._replace(net_kw=moment.net_kw + extra_kw), at_once=first)

    def hold_generators(self, plant: Plant, memory: Memory, moment: Moment, *, at_once: bool = False) -> None:
        """Keeps the last wish, and starts a set only if that or the load asks for it."""
        self.needed = load_needs_generator(plant, memory, moment)
        self._generators.call(commit(plant, memory, moment, self._wish_kw)[1], at_once=at_once)

    def balance(
        self, policy: Policy, plant: Plant, memory: Memory, moment: Moment, *, hopeful: bool = False
    ) -> Outcome:
        """With the sets that are on the bus now; if `hopeful`, as if they followed their set points."""
        cycle, on_line = self._cycle, self._generators.on_line(hopeful=hopeful)
        plant = plant._replace(generators=(on_line,), min_run_h=inf)
        generator_kw = running_kw = 0.0
        if on_line.rated_kw > 0.0:
            generator_kw, running_kw = commit(plant, memory._replace(run_h=1.0), moment, self._wish_kw)
        state, wish_kw = self._battery_wish(policy, plant, memory, moment, moment.net_kw - generator_kw)
        decision = balance(plant, memory, moment, generator_kw, running_kw, state, wish_kw)
        short_kw, coming = decision.unserved_kw, self._generators.on_their_way
        if short_kw > 0.0 and (coming or moment.on_grid == 0.0):
            # Rather than spread its energy over the interval, the battery keeps the load for as long as it can.
            moment = moment._replace(dt_h=min(moment.dt_h, 2 * cycle.settle_s / 3600))
            plant = plant._replace(battery=self._batteries.limited(moment.dt_h))
            decision = balance(plant, memory, moment, generator_kw, running_kw, state, decision.battery_kw)
            short_kw = decision.unserved_kw if coming else short_kw
            if decision.battery_kw > cycle.deadband_kw:
                spare_kwh = memory.stored_kwh - plant.battery.soc_min * plant.battery.capacity_kwh
                lasts_h = spare_kwh * plant.battery.discharge_efficiency / decision.battery_kw
                cycle.wake_at(cycle.monotonic_s + 3600 * (lasts_h - moment.dt_h))
        return Outcome(decision, envelope(plant, memory, moment, running_kw), moment.dt_h, short_kw)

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
