"""The generators together: which of them run, and each one's share of the power."""

from collections.abc import Collection, Sequence
from math import ceil

from ems.control.cycle import Cycle
from ems.control.genset import IDLE_SHARE, Genset, Stage
from ems.control.saved import Saved, SavedGenerator
from ems.dispatch.generators import fuel_l_per_h, share_kw
from ems.dispatch.records import EPS, Generator
from ems.models.plant import NO_GENERATOR, generator_of
from ems.site import Site

_CONFIRM_CYCLES = 3
_UNDERLOAD_SETTLES = 5


class Generators:
    def __init__(self, cycle: Cycle, site: Site, saved: Saved) -> None:
        self._cycle = cycle
        units = [unit for unit in site.generators if unit.device and unit.rated_kw > 0]
        self.sets = [Genset(cycle, unit, saved.generators.get(unit.name, SavedGenerator())) for unit in units]
        self._rated = {unit.name: generator_of(unit) for unit in units}
        self.lead_s = max((u.start_timeout_seconds + u.warm_up_seconds + u.ramp_seconds for u in units), default=0.0)
        """The longest that a set may take to reach full power."""
        self.ready: list[Genset] = []
        """Those that dispatch may call for, in the order in which it would."""

    def watch(self, *, on_grid: bool) -> None:
        for genset in self.sets:
            genset.watch(on_grid=on_grid)
        # One that already runs keeps its place, so a set that comes back into service displaces none.
        self.ready = sorted((genset for genset in self.sets if genset.available), key=lambda genset: not genset.engaged)

    @property
    def turning(self) -> bool:
        return any(genset.turning for genset in self.sets)

    @property
    def lost_sight(self) -> bool:
        """A set may be giving power that is not measured."""
        return any(genset.power_kw is None and (genset.turning or genset.engaged) for genset in self.sets)

    @property
    def on_their_way(self) -> bool:
        return any(genset.on_its_way for genset in self.sets)

    @property
    def run_s(self) -> float | None:
        """How long ago the first of those in use was called for."""
        called_s = [genset.called_s for genset in self.ready if genset.called]
        return self._cycle.monotonic_s - min(called_s) if called_s else None

    def foreign_kw(self, *, on_grid: bool) -> float:
        """What sets out of our hands give. On an island they are left their minimum load, clear of reverse power."""
        total_kw = 0.0
        for genset in self.sets:
            if genset.power_kw is not None and not (genset.ours and genset.engaged) and not self._cycle.observing:
                leaving = genset.stage is Stage.STOPPING and abs(genset.power_kw) < self._cycle.deadband_kw
                in_use = genset.turning and not on_grid and not leaving
                least_kw = max(genset.unit.min_load, IDLE_SHARE) * (genset.unit.unit_kw or genset.unit.rated_kw)
                total_kw += max(genset.power_kw, least_kw if in_use else 0.0)
        return total_kw

    def callable(self) -> tuple[Generator, ...]:
        def derated(genset: Genset) -> Generator:
            rated, capacity_kw = self._rated[genset.name], genset.capacity_kw
            return rated._replace(rated_kw=capacity_kw, unit_kw=min(rated.unit_kw, capacity_kw))

        return tuple(derated(genset) for genset in self.ready) or (NO_GENERATOR,)

    def unhushed_kw(self, quiet: Collection[str]) -> float:
        """The most that can be called for without starting a set in its quiet hours."""
        total_kw = 0.0
        for genset in self.ready:
            if genset.name in quiet:
                break
            total_kw += genset.capacity_kw
        return total_kw

    def dismiss(self) -> None:
        for genset in self.sets:
            genset.wanted_kw = 0.0

    def call(self, running_kw: float, *, at_once: bool, keep_if_loaded: bool = False) -> None:
        """A set once called for stays so until it is dismissed. Unless `at_once`, a passing spike starts none."""
        cycle, wanted_kw = self._cycle, []
        for genset in self.ready:
            own_kw = min(genset.capacity_kw, running_kw)
            running_kw -= own_kw
            machine_kw = self._rated[genset.name].unit_kw
            wanted_kw.append(min(genset.unit.rated_kw, max(0, ceil(own_kw / machine_kw - 1e-6)) * machine_kw))
        starts = any(kw > 0.0 and not genset.engaged for genset, kw in zip(self.ready, wanted_kw, strict=True))
        confirmed = at_once or cycle.lasted((self, "more"), starts, _CONFIRM_CYCLES * cycle.period_s)
        for genset, kw in zip(self.ready, wanted_kw, strict=True):
            if confirmed or genset.engaged:
                genset.wanted_kw = max(genset.wanted_kw, kw)
            genset.steer(keep_if_loaded=keep_if_loaded)

    @property
    def astray(self) -> bool:
        return any(genset.setpoint.miss_kw for genset in self.sets)

    def on_line(self, *, hopeful: bool = False) -> Generator:
        """Those on the bus, as one machine; if `hopeful`, as if all followed their set points."""
        spans_kw = [genset.span_kw(hopeful=hopeful) for genset in self.sets]
        least_kw, most_kw = sum(span[0] for span in spans_kw), sum(span[1] for span in spans_kw)
        if most_kw <= EPS:
            return NO_GENERATOR
        return NO_GENERATOR._replace(rated_kw=most_kw, unit_kw=most_kw, min_load=least_kw / most_kw)

    def relieve(self, generator_kw: float, excess_kw: float, *, needed: bool) -> bool:
        """For power that nothing on the site can take. Returns whether a set was let go because of it."""
        cycle = self._cycle
        on_bus = [genset for genset in self.ready if genset.span_kw()[1] > 0.0]
        if not on_bus or excess_kw <= cycle.deadband_kw:
            return False
        last = on_bus[-1]
        driven = generator_kw - excess_kw <= 0.0 and not needed
        if cycle.lasted((self, "driven"), driven, _CONFIRM_CYCLES * cycle.period_s):
            last.stop_now()
            return True
        if last.stage is Stage.RUNNING and cycle.lasted((self, "underload"), True, _UNDERLOAD_SETTLES * cycle.settle_s):
            if not needed and last.ran_enough:
                last.wanted_kw = 0.0
                cycle.wake_at(cycle.monotonic_s)
                return True
            cause = f"{last.name} runs below its minimum load, since nothing can take more. This harms the engine."
            cycle.alarm(f"generator_underload:{last.name}", cause)
        return False

    def send(self, generator_kw: float, hoped_kw: float, island_kw: float | None) -> None:
        """`hoped_kw` is what dispatch would ask if all followed their set points. `island_kw` is the load that they
        must go on carrying without the controller; None on a sound grid.
        """
        told_kw = _shares_kw(self.sets, generator_kw)
        hopes_kw = _shares_kw(self.sets, hoped_kw) if self.astray else {}
        stuck = {genset: kw for genset, hope in hopes_kw.items() if (kw := genset.nudged_kw(hope)) is not None}
        if stuck:
            rest_kw = generator_kw - sum(genset.power_kw or 0.0 for genset in stuck)
            told_kw = _shares_kw([genset for genset in self.sets if genset not in stuck], rest_kw) | stuck
        called_kw = max(EPS, sum(genset.unit.rated_kw for genset in self.sets if genset.called))
        for genset, power_kw in told_kw.items():
            genset.send(power_kw, None if island_kw is None else island_kw * genset.unit.rated_kw / called_kw)

    @property
    def fuel_cost_per_h(self) -> float:
        total = 0.0
        for genset in self.sets:
            if genset.turning:
                rated, power_kw = self._rated[genset.name], max(0.0, genset.power_kw or 0.0)
                running_kw = min(rated.rated_kw, max(1, ceil(power_kw / rated.unit_kw - EPS)) * rated.unit_kw)
                total += fuel_l_per_h(rated, running_kw, power_kw) * genset.unit.fuel_price_per_l
        return total


def _shares_kw(sets: Sequence[Genset], total_kw: float) -> dict[Genset, float]:
    spans_kw = {genset: genset.span_kw(hopeful=True) for genset in sets}
    all_least_kw, all_most_kw = (sum(span[end] for span in spans_kw.values()) for end in (0, 1))
    if total_kw < all_least_kw:
        return {
            genset: max(0.0, total_kw) * least_kw / max(all_least_kw, EPS) for genset, (least_kw, _) in spans_kw.items()
        }
    return {
        genset: min(most_kw, share_kw(most_kw, least_kw / max(most_kw, EPS), total_kw, all_most_kw, all_least_kw))
        for genset, (least_kw, most_kw) in spans_kw.items()
    }
