"""The gensets together: which of them run, and each one's share of the power."""

from collections.abc import Mapping
from math import ceil, inf

from ems.control.cycle import Cycle
from ems.control.records import Allocation, Bus, Call, Estimate, Flow, Generation, Intent
from ems.control.saved import Saved, SavedGenerator
from ems.control.units.genset import IDLE_SHARE, Genset, Stage
from ems.control.units.kind import Share
from ems.dispatch.balance import clip
from ems.dispatch.generators import fuel_l_per_h, share_kw
from ems.dispatch.records import EPS, Generator
from ems.models.plant import NO_GENERATOR, generator_of
from ems.site import Site

_CONFIRM_CYCLES = 3
_UNDERLOAD_SETTLES = 5


class Gensets:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle = cycle
        units = [unit for unit in site.generators if unit.device and unit.rated_kw > 0]
        prime_power = site.grid is None and not site.batteries
        self.units = [
            Genset(cycle, unit, saved.generators.get(unit.name, SavedGenerator()), prime_power=prime_power)
            for unit in units
        ]
        self._rated = {unit.name: generator_of(unit) for unit in units}
        self.lead_s = max((u.start_timeout_seconds + u.warm_up_seconds + u.ramp_seconds for u in units), default=0.0)
        self.ready: list[Genset] = []
        """Those that dispatch may call for, in the order in which it would."""
        self.let_go = False
        """One was let go in this cycle, since nothing could take its power."""
        self._needed = False

    def watch(self, bus: Bus) -> list[Flow]:
        self.let_go = False
        for genset in self.units:
            genset.watch(bus)
        # One that already runs keeps its place while it has fuel, so one that comes back into service displaces none.
        self.ready = sorted((s for s in self.units if s.available), key=lambda s: (s.low_on_fuel, not s.engaged))
        return [genset.response.flow for genset in self.units]

    @property
    def turning(self) -> bool:
        return any(genset.turning for genset in self.units)

    @property
    def underload_kw(self) -> float:
        """How far those in use run below half their minimum load; negative if they run above it."""
        in_use = [genset for genset in self.units if genset.stage is Stage.RUNNING and genset.power_kw is not None]
        return sum(s.span_kw()[0] / 2 - (s.power_kw or 0.0) for s in in_use) if in_use else -inf

    @property
    def lost_sight(self) -> bool:
        """A genset may be giving power that is not measured."""
        return any(genset.power_kw is None and (genset.turning or genset.engaged) for genset in self.units)

    def generation(self, bus: Bus) -> Generation:
        ready = self.ready
        called_s = [genset.called_s for genset in ready if genset.called]
        return Generation(
            on_line=self._on_line(),
            callable=tuple(self._derated(genset) for genset in ready) or (NO_GENERATOR,),
            order=tuple((genset.name, genset.capacity_kw) for genset in ready),
            low_on_fuel=frozenset(genset.name for genset in self.units if genset.low_on_fuel),
            min_run_h=ready[0].unit.min_run_minutes / 60 if ready else 0.0,
            start_stop_only=any(genset.follows_load for genset in ready),
            run_s=self._cycle.monotonic_s - min(called_s) if called_s else None,
            on_their_way=any(genset.on_its_way for genset in self.units),
            lead_s=self.lead_s,
            in_use_kw=sum(s.unit.rated_kw for s in self.units if s.engaged or s.turning),
            power_kw=sum(s.power_kw or 0.0 for s in self.units if s.ours and s.engaged),
            foreign_kw=self._foreign_kw(on_grid=bus.grid_present),
        )

    def _foreign_kw(self, *, on_grid: bool) -> float:
        """On an island they are left their minimum load, clear of reverse power."""
        total_kw = 0.0
        for genset in self.units:
            if genset.power_kw is not None and not (genset.ours and genset.engaged) and not self._cycle.observing:
                leaving = genset.stage is Stage.STOPPING and abs(genset.power_kw) < self._cycle.deadband_kw
                in_use = genset.turning and not on_grid and not leaving
                least_kw = max(genset.unit.min_load, IDLE_SHARE) * (genset.unit.unit_kw or genset.unit.rated_kw)
                total_kw += max(genset.power_kw, least_kw if in_use else 0.0)
        return total_kw

    def _derated(self, genset: Genset) -> Generator:
        rated, capacity_kw = self._rated[genset.name], genset.capacity_kw
        return rated._replace(rated_kw=capacity_kw, unit_kw=min(rated.unit_kw, capacity_kw))

    def _on_line(self) -> Generator:
        spans_kw = [genset.span_kw() for genset in self.units]
        least_kw, most_kw = sum(span[0] for span in spans_kw), sum(span[1] for span in spans_kw)
        if most_kw <= EPS:
            return NO_GENERATOR
        return NO_GENERATOR._replace(rated_kw=most_kw, unit_kw=most_kw, min_load=least_kw / most_kw)

    def shares(self, estimate: Estimate, intent: Intent) -> list[Share]:
        self._call(intent.call, at_once=intent.call.afresh)
        return [genset.share(kw) for genset, kw in self._split_kw(intent.decision.generator_kw).items()]

    def _call(self, call: Call, *, at_once: bool, keep_if_loaded: bool = False) -> None:
        """One that was called stays so until dispatch decides afresh. Unless `at_once`, a passing spike starts none."""
        cycle, left_kw, wanted_kw = self._cycle, call.running_kw, {}
        self._needed = call.needed
        for genset in self.ready:
            own_kw = min(genset.capacity_kw, left_kw)
            left_kw -= own_kw
            machine_kw = self._rated[genset.name].unit_kw
            wanted_kw[genset] = min(genset.unit.rated_kw, max(0, ceil(own_kw / machine_kw - 1e-6)) * machine_kw)
        starts = any(kw > 0.0 and not genset.engaged for genset, kw in wanted_kw.items())
        confirmed = at_once or cycle.lasted((self, "more"), starts, _CONFIRM_CYCLES * cycle.period_s)
        for genset, kw in wanted_kw.items():
            genset.wanted_kw = max(0.0 if call.afresh else genset.wanted_kw, kw * (confirmed or genset.engaged))
        awaited = any(s.wanted_kw > 0.0 and (s.on_its_way or not s.engaged) for s in self.ready)
        for genset in self.ready:
            genset.steer(relieved=not awaited, keep_if_loaded=keep_if_loaded)

    def _split_kw(self, total_kw: float) -> dict[Genset, float]:
        """Each gets its minimum, and a share of the rest by headroom."""
        spans_kw = {genset: genset.span_kw() for genset in self.units}
        all_least_kw, all_most_kw = (sum(span[end] for span in spans_kw.values()) for end in (0, 1))
        total_kw = clip(total_kw, all_least_kw, all_most_kw)
        return {
            genset: min(most_kw, share_kw(most_kw, least_kw / max(most_kw, EPS), total_kw, all_most_kw, all_least_kw))
            for genset, (least_kw, most_kw) in spans_kw.items()
        }

    def send(self, estimate: Estimate, intent: Intent, allocation: Allocation) -> None:
        """Power that nothing else can take is taken from them, below their minimum load."""
        asked_kw = {genset: allocation.asked_kw[genset.name] for genset in self.units}
        if not (estimate.bus.grid_present or estimate.bus.battery_holds):
            # They give what the load takes anyway, and only their offer lets a battery show that it charges again.
            planned_kw = self._split_kw(intent.decision.generator_kw)
            asked_kw = {genset: max(kw, planned_kw[genset]) for genset, kw in asked_kw.items()}
        total_kw = sum(asked_kw.values())
        # A battery that takes its last charge only puts off the moment.
        spilled_kw = intent.decision.spilled_kw - estimate.weather.available_kw
        self._relieve(total_kw, allocation.surplus_kw, lasting=spilled_kw > self._cycle.deadband_kw)
        kept = max(0.0, 1.0 - allocation.surplus_kw / max(total_kw, EPS))
        self._command(estimate, {genset: kw * kept for genset, kw in asked_kw.items()})

    def _relieve(self, total_kw: float, surplus_kw: float, *, lasting: bool) -> None:
        cycle = self._cycle
        on_bus = [genset for genset in self.ready if genset.span_kw()[1] > 0.0]
        spare = not self._needed
        if not on_bus or not (surplus_kw > cycle.deadband_kw or (lasting and spare and on_bus[-1].ran_enough)):
            return
        last = on_bus[-1]
        if cycle.lasted((self, "driven"), total_kw <= surplus_kw and spare, _CONFIRM_CYCLES * cycle.period_s):
            last.stop_now()
            self.let_go = True
        elif last.stage is Stage.RUNNING and cycle.lasted((self, "low"), True, _UNDERLOAD_SETTLES * cycle.settle_s):
            if spare and last.ran_enough:
                last.wanted_kw, self.let_go = 0.0, True
                cycle.wake_at(cycle.monotonic_s)
            else:
                cause = f"{last.name} runs below its minimum load, since nothing can take more. This harms the engine."
                cycle.alarm(f"generator_underload:{last.name}", cause)

    def make_safe(self, estimate: Estimate) -> None:
        """On grid none starts, and one that the load did not need stops. On an island they carry the last load."""
        bus = estimate.bus
        load_kw = 0.0 if bus.grid_present else max(estimate.last_load_kw, self._cycle.deadband_kw)
        call = Call(load_kw, afresh=bus.grid_present and not self._needed, needed=self._needed)
        self._call(call, at_once=True, keep_if_loaded=bus.grid_present and not bus.certain)
        self._command(estimate, self._split_kw(load_kw))

    def _command(self, estimate: Estimate, powers_kw: Mapping[Genset, float]) -> None:
        """Off a sound grid, each also learns the load that it must go on carrying without the controller."""
        called_kw = max(EPS, sum(genset.unit.rated_kw for genset in self.units if genset.called))
        for genset, power_kw in powers_kw.items():
            island_kw = max(0.0, estimate.last_load_kw) * genset.unit.rated_kw / called_kw
            genset.send(power_kw, None if estimate.bus.sound else island_kw)

    @property
    def fuel_cost_per_h(self) -> float:
        total = 0.0
        for genset in self.units:
            if genset.turning:
                rated, power_kw = self._rated[genset.name], max(0.0, genset.power_kw or 0.0)
                running_kw = min(rated.rated_kw, max(1, ceil(power_kw / rated.unit_kw - EPS)) * rated.unit_kw)
                total += fuel_l_per_h(rated, running_kw, power_kw) * genset.unit.fuel_price_per_l
        return total
