"""One generator's sequence: start, confirmation, warm-up, ramp, run, cool-down and stop."""

from enum import StrEnum
from math import ceil, inf

from ems.control.cycle import Cycle
from ems.control.records import Bus, Range
from ems.control.saved import SavedGenerator
from ems.control.units.kind import Share
from ems.control.units.response import Response
from ems.dispatch.balance import clip
from ems.site.plant import Generator

IDLE_SHARE = 0.03
"""The load that keeps a set on the bus clear of reverse power."""
_REVERSE_SHARE = 0.02
_REVERSE_CYCLES = 3
_RUNNING_RPM = 600.0
_DRY_FUEL, _LOW_FUEL, _REFILLED, _SLOSH_S = 0.05, 0.1, 0.15, 60.0
_LONG_RUN_HOURS = 24.0
_PROVEN_S = 600.0
_STOP_TIMEOUT_S = 600.0
_SAFE_STEPS = 20


class Stage(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    WARMING = "warming up"
    RUNNING = "running"
    COOLING = "cooling down"
    STOPPING = "stopping"


class Genset:
    def __init__(self, cycle: Cycle, unit: Generator, saved: SavedGenerator, *, prime_power: bool) -> None:
        """`prime_power` says that the site has neither a grid nor a battery, so a genset always runs."""
        self._cycle, self.unit, self.name = cycle, unit, unit.name
        self.response = Response(cycle, unit.name, "power_kw", unit.rated_kw)
        self._long_run_hours = unit.long_run_hours or (inf if prime_power else _LONG_RUN_HOURS)
        self.low_on_fuel = False
        self.stage = Stage.STOPPED
        self.latched = saved.latched
        """Why it is left alone until an operator clears the alarm."""
        self.power_kw: float | None = None
        self.turning: bool | None = None
        self._island = False
        self._buffered = True
        """A grid or a battery takes a sudden surplus before it does."""
        self.wanted_kw = 0.0
        """The rating of its machines that dispatch has called for in this interval."""
        self.called_s = self._confirmed_s = self._stage_s = self._ready_s = -inf
        self._machines_kw = unit.unit_kw or unit.rated_kw
        self._failures, self._failure = 0, ""
        self._saved: SavedGenerator | None = saved
        self._stamps = saved

    @property
    def follows_load(self) -> bool:
        return self.unit.follows_load or "power_kw" not in self._cycle.snapshot[self.name].controls

    @property
    def ours(self) -> bool:
        """It can be seen and commanded."""
        return self.turning is not None and self._cycle.can(self.name, "run") and self.latched is None

    @property
    def _measured(self) -> bool:
        """Otherwise its power shows as less load, and must not be counted again."""
        return self.ours and self.power_kw is not None

    @property
    def called(self) -> bool:
        return self.stage in (Stage.STARTING, Stage.WARMING, Stage.RUNNING)

    @property
    def engaged(self) -> bool:
        return self.called or self.stage is Stage.COOLING

    @property
    def available(self) -> bool:
        if not self.ours:
            return False
        rested = self.stage is Stage.STOPPED and self._cycle.reached(self._ready_s)
        # Many controllers add a cool-down of their own, from which a set can be called back.
        lingers = self.stage is Stage.STOPPING and bool(self.turning) and not self._failures
        return self.engaged or ((rested or lingers) and not self._cycle.read(self.name, "fault"))

    @property
    def wait_s(self) -> float:
        """What is left of its rest."""
        return max(0.0, self._ready_s - self._cycle.monotonic_s)

    @property
    def on_its_way(self) -> bool:
        ramping = self.stage is Stage.RUNNING and self._ramp() < 1.0
        return self.ours and (self.stage in (Stage.STARTING, Stage.WARMING) or ramping)

    @property
    def condition(self) -> str:
        """To follow its name in a sentence."""
        if self.latched is not None:
            return "has failed"
        if self._cycle.locked(self.name):
            return "is locked out"
        if not self.ours or self._cycle.read(self.name, "fault"):
            return "cannot be commanded or reports a fault"
        return f"is {self.stage}" if self.available else "must rest"

    @property
    def off_set_point(self) -> bool:
        expected_kw, response = self.response.expected_kw, self.response
        if self.power_kw is None or expected_kw is None or self.stage is not Stage.RUNNING:
            return False
        return self._cycle.lasted(
            (self, "off"),
            abs(self.power_kw - expected_kw) > response.bands.ordinary_kw(expected_kw),
            self._cycle.settle_s,
        )

    @property
    def ran_enough(self) -> bool:
        return self.low_on_fuel or self._cycle.reached(self._confirmed_s + 60 * self.unit.min_run_minutes)

    @property
    def capacity_kw(self) -> float:
        """Its rating, or what it gives if it falls short of its set point."""
        most_kw = self.response.most_kw(self.unit.rated_kw)
        return max(min(most_kw, self.response.reach_kw[1]), IDLE_SHARE * self.unit.rated_kw)

    def watch(self, bus: Bus) -> None:
        """Moves the sequence on by what the set reports and by time."""
        cycle = self._cycle
        self.power_kw = cycle.power_kw(self.name)
        self.turning = self._turning()
        if self.power_kw is None and self.turning is False:
            self.power_kw = 0.0
        # With neither a grid nor a battery to take up the difference, it gives what the load takes.
        self._island = not bus.grid_present
        self._buffered = bus.grid_present or bus.battery_holds
        steered = self.stage is Stage.RUNNING and self.ours and not self.follows_load and self._buffered
        self.response.watch(self.power_kw, steered=steered)
        if self.latched is not None and not cycle.latched(f"generator_failed:{self.name}", self.latched):
            self.latched, self._failures, self._ready_s = None, 0, -inf
        self._watch_fuel()
        if cycle.locked(self.name) or (self.latched is not None and self.turning is False):
            self._enter(Stage.STOPPED)
        elif self.turning is not None and self.latched is None:
            self._recall()
            self._advance(self.turning or (cycle.observing and self.engaged))
        if not self.available:
            self.wanted_kw = 0.0
        self._raise_alarms()

    def _watch_fuel(self) -> None:
        fuel = self._cycle.read(self.name, "fuel_level")
        if fuel is None or fuel > _REFILLED:
            self.low_on_fuel = False
        elif fuel < _LOW_FUEL:
            # The level in a running genset's tank sloshes.
            sure = fuel < _DRY_FUEL or not self.turning
            self.low_on_fuel |= self._cycle.lasted((self, "fuel"), True, 0.0 if sure else _SLOSH_S)

    def _reports_running(self) -> bool | None:
        for quantity, least in (("running", 0.5), ("rpm", _RUNNING_RPM)):
            if (value := self._cycle.read(self.name, quantity)) is not None:
                return value > least
        return None

    def _turning(self) -> bool | None:
        if (reported := self._reports_running()) is not None:
            return reported
        if self.power_kw is None:
            return None
        # With nothing but its power to go by, a set in use counts as running until it fails to give any when told to.
        in_use = self.engaged and self.stage is not Stage.STARTING and not self._fails_to_give
        return in_use or abs(self.power_kw) > _REVERSE_SHARE * self.unit.rated_kw

    @property
    def _fails_to_give(self) -> bool:
        return self.response.stuck and self.response.miss_kw < -self.response.bands.tolerance_kw

    def _recall(self) -> None:
        """At first sight, takes up the run or the rest that it was in before a restart."""
        cycle, saved, self._saved = self._cycle, self._saved, None
        if saved is None:
            return
        if self.turning and saved.running_since_s is not None and cycle.can(self.name, "run"):
            self.called_s = self._confirmed_s = min(cycle.monotonic_s, cycle.to_monotonic_s(saved.running_since_s))
            warm_s = self._confirmed_s + self.unit.warm_up_seconds
            cold = cycle.monotonic_s < warm_s and (self._buffered or not self._loaded)
            self._enter(Stage.WARMING if cold else Stage.RUNNING)
            self._stage_s = self._confirmed_s if cold else min(warm_s, cycle.monotonic_s)
            self.wanted_kw = self._machines_kw
        elif not self.turning and saved.stopped_s is not None:
            stopped_s = min(cycle.monotonic_s, cycle.to_monotonic_s(saved.stopped_s))
            self._ready_s = stopped_s + 60 * self.unit.min_rest_minutes
        elif not self.turning:
            self._stamps = SavedGenerator()

    def _advance(self, turning: bool) -> None:
        cycle, unit, stage = self._cycle, self.unit, self.stage
        reverse = (self.power_kw or 0.0) < -_REVERSE_SHARE * unit.rated_kw and not cycle.observing
        if stage is Stage.STOPPED and turning and cycle.can(self.name, "run") and not cycle.observing:
            # Its own controller started it, as on a mains failure, and has seen to its warm-up.
            self._confirm(already_s=unit.warm_up_seconds)
            self._enter(Stage.RUNNING)
            self.called_s, self._stage_s, self.wanted_kw = cycle.monotonic_s, -inf, self._machines_kw
        elif stage is Stage.STARTING:
            if turning:
                self._confirm()
                self._enter(Stage.WARMING)
            elif cycle.reached(self._stage_s + unit.start_timeout_seconds):
                self._fail("did not start")
        elif stage is Stage.STOPPING:
            if not turning or cycle.observing:
                self._enter(Stage.STOPPED)
                if not self._failures:
                    self._ready_s = cycle.monotonic_s + 60 * unit.min_rest_minutes
                self._stamps = SavedGenerator(stopped_s=None if self._failures else cycle.time_s)
        elif self.engaged and not turning:
            if stage is Stage.COOLING:
                self._enter(Stage.STOPPING)
            else:
                self._fail("stopped by itself")
        elif self.engaged and cycle.lasted((self, "reverse"), reverse, _REVERSE_CYCLES * cycle.period_s):
            self._fail("was stopped because it took reverse power")

        if self.stage is Stage.WARMING and cycle.reached(self._stage_s + unit.warm_up_seconds):
            self._enter(Stage.RUNNING)
        if self._failures and self.stage is Stage.RUNNING and cycle.reached(self._confirmed_s + _PROVEN_S):
            self._failures = 0

    def _confirm(self, already_s: float = 0.0) -> None:
        self._confirmed_s = self._cycle.monotonic_s
        self._stamps = SavedGenerator(running_since_s=self._cycle.time_s - already_s)

    def _enter(self, stage: Stage) -> None:
        if stage is not self.stage:
            self.stage, self._stage_s = stage, self._cycle.monotonic_s
            self._cycle.wake_at(self._stage_s)

    def _fail(self, what: str) -> None:
        self._failures, self._failure = self._failures + 1, what
        self._ready_s = self._cycle.monotonic_s + self.unit.retry_seconds
        self._enter(Stage.STOPPING)
        if self._failures >= self.unit.start_attempts:
            self.latched = f"{self.name} {what}, and all {self._failures} attempts are used. Clear this to try again."

    def _raise_alarms(self) -> None:
        cycle, name = self._cycle, self.name
        if self.latched is not None:
            cycle.alarm(f"generator_failed:{name}", self.latched, "critical", latched=True)
        elif self._failures and self.stage is not Stage.RUNNING and not cycle.reached(self._ready_s + _PROVEN_S):
            cycle.alarm(f"generator_retry:{name}", f"{name} {self._failure}. It will be tried again if it is needed.")
        if self.stage is Stage.STOPPING and cycle.reached(self._stage_s + _STOP_TIMEOUT_S):
            cycle.alarm(f"generator_not_stopping:{name}", f"{name} still runs, though it was told to stop.", "critical")
        if self.engaged and self.turning and cycle.reached(self._confirmed_s + 3600 * self._long_run_hours):
            cycle.alarm(f"generator_long_run:{name}", f"{name} has run for over {self._long_run_hours:g} hours.")
        if self.low_on_fuel:
            cycle.alarm(f"fuel_low:{name}", f"{name} has less than {_LOW_FUEL:.0%} of its fuel left.")
        if cycle.lasted((self, "mute"), bool(self.turning) and self.power_kw is None, cycle.settle_s):
            cause = f"{name} reports no power, so an island stays in fail_safe for as long as it runs."
            cycle.alarm(f"reading_missing:{name}", cause)
        if self.response.given_up:
            cycle.alarm(f"not_following:{name}", f"{name} does not give the power that it is told to.")

    def steer(self, *, relieved: bool, keep_if_loaded: bool) -> None:
        """Moves the sequence on by `wanted_kw`. It unloads only once it is `relieved` by any that is to take over."""
        cycle, stage = self._cycle, self.stage
        if not self.ours:
            return
        if self.wanted_kw > 0.0:
            self._machines_kw = self.wanted_kw
            if stage in (Stage.STOPPED, Stage.STOPPING):
                self.called_s = cycle.monotonic_s
                self._enter(Stage.STARTING)
            elif stage is Stage.COOLING:
                self._enter(Stage.RUNNING)
        elif stage is Stage.RUNNING and relieved and self.ran_enough:
            self._enter(Stage.COOLING)
        elif stage is Stage.RUNNING:
            self._machines_kw = self.unit.unit_kw or self.unit.rated_kw
        elif stage is Stage.COOLING and not (keep_if_loaded and self._loaded):
            # However short its cool-down, it turns until the meters have shown that the site can do without it.
            cool_s = max(self.unit.cool_down_seconds, cycle.settle_s)
            if cycle.reached(self._stage_s + cool_s):
                self._failures = 0
                self._enter(Stage.STOPPING)

    @property
    def _loaded(self) -> bool:
        return (self.power_kw or 0.0) > 2 * IDLE_SHARE * self.unit.rated_kw

    def stop_now(self) -> None:
        """Without finishing its run or cooling down: it is already unloaded, and about to be driven."""
        self.wanted_kw = 0.0
        self._enter(Stage.STOPPING)

    def _ramp(self) -> float:
        if self._cycle.reached(self._stage_s + self.unit.ramp_seconds):
            return 1.0
        return (self._cycle.monotonic_s - self._stage_s) / self.unit.ramp_seconds

    def span_kw(self) -> Range:
        """The least and the most that it may be asked for now. Nothing is credited before it is warm."""
        if not self._measured or self.stage not in (Stage.WARMING, Stage.RUNNING, Stage.COOLING):
            return 0.0, 0.0
        machines_kw = min(self._machines_kw, self.unit.rated_kw)
        idle_kw = IDLE_SHARE * machines_kw if self.follows_load or not self._buffered else 0.0
        if self.stage is not Stage.RUNNING:
            return idle_kw, idle_kw
        least_kw = max(idle_kw, self.unit.min_load * machines_kw)
        most_kw = least_kw + (machines_kw - least_kw) * self._ramp()
        return least_kw, max(least_kw, min(most_kw, self.response.most_kw(self.unit.rated_kw)))

    def share(self, power_kw: float) -> Share:
        least_kw, most_kw = self.span_kw()
        reach_kw, prompt_kw = self.response.reach_kw, self.response.prompt_kw
        if self._island:
            # What it fails to give, a battery gives unasked.
            reach_kw = prompt_kw = reach_kw[0], inf
        return Share(self.name, power_kw, least_kw, most_kw, reach_kw, prompt_kw)

    def send(self, power_kw: float, safe_kw: float | None) -> None:
        """`safe_kw` is the load that it must go on carrying without the controller; None if it may stop."""
        cycle, rated_kw = self._cycle, self.unit.rated_kw
        if self.stage is Stage.STOPPED and self.turning is not False:
            # Out of sight, or started by other means: it may be carrying the site.
            return
        keep = self.called and safe_kw is not None
        cycle.command(self.name, "run", float(self.engaged), 1.0 if keep else None)
        if self.follows_load:
            return
        if self.stage is Stage.RUNNING and not self._measured:
            power_kw = self.response.expected_kw or self.unit.min_load * self._machines_kw
        elif self.stage is Stage.STARTING and self._reports_running() is None:
            power_kw = 2 * IDLE_SHARE * rated_kw
        safe_share = clip(ceil((safe_kw or 0.0) / rated_kw * _SAFE_STEPS) / _SAFE_STEPS, self.unit.min_load, 1.0)
        self.response.send(self.response.nudged_kw(power_kw), (0.0, rated_kw), safe_share * rated_kw if keep else None)

    def saved(self) -> SavedGenerator:
        return self._stamps.model_copy(update={"latched": self.latched})
