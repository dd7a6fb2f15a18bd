"""A power command to one device, and whether the device follows it, ramps towards it, or is stuck."""

from dataclasses import dataclass, field
from math import copysign, inf
from statistics import median_low

from ems.control.cycle import Cycle
from ems.control.records import ANY, Flow, Range
from ems.control.units.calibration import MOST_GAIN_ERROR, USUAL_GAIN_ERROR, Bands, Calibration
from ems.control.units.delay import Delay, between_kw
from ems.dispatch.balance import clip
from ems.site.devices import ControlName

_SURE_RAMP_SHARE = 0.6
_RESENDS = 2


@dataclass(slots=True)
class _Miss:
    """A stretch of time through which the power lies on one side of all recent commands."""

    check_s: float
    from_kw: float
    from_s: float
    sizes_kw: list[float] = field(default_factory=list)
    """Since the last check."""
    approaches: int = 0
    failures: int = 0


class Response:
    """Callers speak of the power that they want. Only the command that goes out is corrected for the device's error."""

    def __init__(self, cycle: Cycle, name: str, control: ControlName, rated_kw: float, ramp_s: float = 0.0) -> None:
        self._cycle, self._name, self._control, self._rated_kw = cycle, name, control, rated_kw
        self._is_limit = control == "limit_kw"
        self.bands = Bands.of(rated_kw, cycle.deadband_kw)
        self._calibration, self._delay = Calibration(self.bands), Delay(cycle, name, self.bands)
        self._stated_kw_per_s = self.ramp_kw_per_s = rated_kw / ramp_s if ramp_s else inf

        self.flow = Flow(name, None)
        self.expected_kw: float | None = None
        """What the last command should come to."""
        self.miss_kw = 0.0
        """How far its power lies above every command that may still be taking effect, or below if negative."""
        self.stuck = False
        """It misses, and neither time nor a corrected command brings it nearer."""
        self._miss: _Miss | None = None
        self._steered = False
        self._speed_kw_per_s = 0.0
        self._ceiling_kw = inf
        """The least that it would give by now if nothing but its limit held it."""

    @property
    def told_kw(self) -> float | None:
        """The command of the cycle before."""
        return self._cycle.commanded(self._name, self._control)

    @property
    def astray(self) -> bool:
        """It misses by more than an ordinary error of gain or offset."""
        return abs(self.miss_kw) > self.bands.ordinary_kw(self.expected_kw or 0.0)

    @property
    def given_up(self) -> bool:
        """It is still stuck far off, though its commands have been written anew."""
        return self._miss is not None and self._miss.failures > _RESENDS and abs(self.miss_kw) > self.bands.tolerance_kw

    @property
    def at_limit(self) -> bool:
        """Its power has kept up with its limit. Until its gain is known, that may be well under the limit."""
        power_kw, calibration = self.flow.kw or 0.0, self._calibration
        gain = 1.0 if calibration.verified or calibration.refused(power_kw) else 1.0 - USUAL_GAIN_ERROR
        follows = power_kw >= gain * self._ceiling_kw - self.bands.notice_kw
        return follows and self._ceiling_kw < self._rated_kw and not (self.stuck and self.miss_kw > 0.0)

    @property
    def reach_kw(self) -> Range:
        """What it will come to in the end, whatever it is asked for."""
        return self._beyond(self.flow.kw or 0.0) if self.stuck else ANY

    @property
    def prompt_kw(self) -> Range:
        """What it can come to within its delay."""
        power_kw, answer_s = self.flow.kw or 0.0, self._delay.answer_s
        if self.stuck:
            return self._beyond(power_kw)
        if self.ramp_kw_per_s < inf and self._steered:
            return power_kw - self.ramp_kw_per_s * answer_s, power_kw + self.ramp_kw_per_s * answer_s
        if self.astray:
            return self._beyond(power_kw - copysign(max(0.0, self._towards(-self.miss_kw) * answer_s), self.miss_kw))
        return ANY

    def _beyond(self, edge_kw: float) -> Range:
        return (edge_kw, inf) if self.miss_kw > 0.0 else (-inf, edge_kw)

    def _towards(self, direction: float) -> float:
        """Its speed that way, in kW a second."""
        return self._speed_kw_per_s * copysign(1.0, direction)

    def most_kw(self, command_kw: float) -> float:
        """What the largest command that it may be given comes to."""
        power_kw = self._calibration.fit(command_kw).power_kw(command_kw)
        return clip(power_kw, min(command_kw, 0.0), max(command_kw, 0.0))

    def watch(self, power_kw: float | None, *, steered: bool, learns: bool = True) -> None:
        """It is `steered` if its power should be its command. It `learns` if nothing else can make it miss that."""
        cycle, delay, is_limit = self._cycle, self._delay, self._is_limit
        moved_kw = 0.0 if power_kw is None or self.flow.kw is None else power_kw - self.flow.kw
        self._steered = steered and power_kw is not None and not cycle.observing
        if self.told_kw is None or cycle.observing:
            delay.restart(None)
        if is_limit:
            climb_kw = _SURE_RAMP_SHARE * self.ramp_kw_per_s * max(cycle.elapsed_s, cycle.period_s)
            self._ceiling_kw = min(delay.lowest_kw(), self._ceiling_kw + climb_kw) if delay else inf
        recent_kw = delay.recent_kw()
        delay.watch(power_kw if steered and recent_kw else None)
        if power_kw is not None and steered and recent_kw:
            self._note_speed(moved_kw)
            self._judge(power_kw, learns)
        else:
            self.retry()
        if power_kw is None or not recent_kw:
            self.flow = Flow(self._name, power_kw, moved_kw, (0.0, 0.0), inf, self._stir_kw(), not is_limit, is_limit)
            return
        low_kw, high_kw = min(recent_kw), max(recent_kw)
        unasked_kw = moved_kw - clip(power_kw, low_kw, high_kw) + clip(power_kw - moved_kw, low_kw, high_kw)
        by_weather = is_limit and max(power_kw, power_kw - moved_kw) < low_kw - self.bands.ordinary_kw(low_kw)
        self.flow = Flow(
            self._name,
            power_kw,
            moved_kw,
            (0.0, 0.0) if by_weather else self._ahead_kw(power_kw, recent_kw),
            delay.lead_s,
            self._stir_kw(),
            reacts=not is_limit and (not steered or abs(unasked_kw) > self.bands.ordinary_kw(moved_kw)),
            by_weather=by_weather,
        )

    def _stir_kw(self) -> float:
        ramping = self._miss is not None and not self.stuck
        ramp_kw = max(0.0, self._towards(-self.miss_kw) * self._cycle.settle_s) if ramping else 0.0
        return (1 + MOST_GAIN_ERROR) * self._delay.stir_kw() + ramp_kw

    def _ahead_kw(self, power_kw: float, recent_kw: list[float]) -> Range:
        if self.stuck or self._delay.lead_s <= 0.0:
            return 0.0, 0.0
        (low_kw, high_kw), to_go_kw = between_kw(recent_kw), recent_kw[0] - power_kw
        if self._steered and self._towards(to_go_kw) * self._cycle.settle_s > self.bands.notice_kw:
            low_kw, high_kw = min(low_kw, to_go_kw), max(high_kw, to_go_kw)
        most_kw = self.ramp_kw_per_s * self._delay.wait_s()
        return max(-most_kw, (1 + MOST_GAIN_ERROR) * low_kw), min(most_kw, (1 + MOST_GAIN_ERROR) * high_kw)

    def _note_speed(self, moved_kw: float) -> None:
        cycle = self._cycle
        elapsed_s = max(cycle.elapsed_s, cycle.period_s)
        self._speed_kw_per_s += (moved_kw / elapsed_s - self._speed_kw_per_s) / 2
        if abs(moved_kw) > 3 * self.ramp_kw_per_s * (elapsed_s + cycle.age_s(self._name)) + self.bands.tolerance_kw:
            self.ramp_kw_per_s = self._stated_kw_per_s

    def retry(self) -> None:
        """Forgets that it missed."""
        self.miss_kw, self.stuck, self._miss = 0.0, False, None

    def _judge(self, power_kw: float, learns: bool) -> None:
        cycle, bands, calibration = self._cycle, self.bands, self._calibration
        due_kw = self._delay.in_force(self._delay.wait_s())
        miss_kw, off_kw = power_kw - clip(power_kw, min(due_kw), max(due_kw)), power_kw - due_kw[0]
        refused = False
        if calibration.trial is not None and cycle.reached(calibration.trial.until_s):
            nearing = self._towards(-miss_kw) * cycle.settle_s > bands.noise_kw
            refused = calibration.end_trial(power_kw, miss_kw, nearing=nearing)
        if self._is_limit and miss_kw < 0.0 and not (learns and self._correctable(power_kw)):
            miss_kw = 0.0  # the weather
        if len(due_kw) == 1:
            calibration.verified |= abs(off_kw) <= bands.noise_kw < abs(power_kw) * USUAL_GAIN_ERROR / 2
        elif abs(off_kw) > bands.noise_kw:
            cycle.in_motion |= (off_kw if self._is_limit else abs(off_kw)) > bands.tolerance_kw and not self.stuck
            cycle.wake_at(self._delay.due_s)
        if abs(miss_kw) <= bands.noise_kw or cycle.snapshot[self._name].held_back:
            self.retry()
            if abs(miss_kw) > bands.tolerance_kw:
                # Its command has not gone out yet, which is no fault of the device.
                self.miss_kw, self.stuck = miss_kw, True
            return
        if self._miss is None or miss_kw * self.miss_kw < 0.0:
            self._miss, self.stuck = _Miss(cycle.monotonic_s + cycle.settle_s, power_kw, cycle.monotonic_s), False
        self.miss_kw, miss = miss_kw, self._miss
        self.stuck |= refused
        miss.sizes_kw.append(miss_kw)
        cycle.in_motion |= not self.stuck and self.astray
        # Once nothing more is to be found out, only a change in the readings need wake the controller.
        known = self.stuck and (miss.failures > _RESENDS or abs(miss_kw) <= bands.tolerance_kw)
        if cycle.monotonic_s >= miss.check_s if known else cycle.reached(miss.check_s):
            self._check(miss, power_kw, learns)

    def _correctable(self, power_kw: float) -> bool:
        return self._calibration.correctable(self.told_kw or 0.0, self.expected_kw or 0.0, power_kw)

    def _check(self, miss: _Miss, power_kw: float, learns: bool) -> None:
        """Tells a ramp from an error of gain, and both from a device that cannot or will not follow."""
        cycle, usual_kw = self._cycle, median_low(miss.sizes_kw)
        progress_kw = copysign(1.0, usual_kw) * (miss.from_kw - power_kw)
        undecided = self._calibration.trial is not None
        if progress_kw > self.bands.notice_kw:
            self.stuck, miss.approaches = False, miss.approaches + 1
            # A rise under a limit may be the sun's.
            if learns and miss.approaches > 1 and self.astray and (usual_kw > 0.0 or not self._is_limit):
                self.ramp_kw_per_s = progress_kw / (cycle.monotonic_s - miss.from_s)
        elif not undecided and learns and self._correctable(power_kw):
            self._correct(min(usual_kw, self.miss_kw, key=abs), power_kw)
        elif not undecided:
            self.stuck, miss.approaches = True, 0
            if abs(self.miss_kw) > self.bands.tolerance_kw:
                miss.failures += 1
                if miss.failures <= _RESENDS:
                    cycle.resends.add(self._name)
        if not 0.0 <= progress_kw <= self.bands.notice_kw:
            miss.from_kw, miss.from_s = power_kw, cycle.monotonic_s
        miss.sizes_kw, miss.check_s = [], cycle.monotonic_s + cycle.settle_s
        cycle.wake_at(cycle.monotonic_s)

    def _correct(self, miss_kw: float, power_kw: float) -> None:
        until_s = self._cycle.monotonic_s + self._delay.wait_s(2) + self._cycle.settle_s / 2
        self._calibration.correct(self.told_kw or 0.0, self.expected_kw or 0.0, miss_kw, until_s)
        # The same command now stands for another power.
        self._delay.restart(power_kw)
        self.retry()

    def suppose(self, command_kw: float) -> None:
        """Takes it that such a command stands from an earlier controller."""
        self._delay.restart(command_kw, self._cycle.monotonic_s - self._cycle.period_s)

    def nudged_kw(self, wanted_kw: float) -> float:
        """No further than a nudge beyond where it is stuck short."""
        if self._miss is None or not self.stuck or self.miss_kw * wanted_kw >= 0.0:
            return wanted_kw
        power_kw, nudge_kw = self.flow.kw or 0.0, self.bands.nudge_kw
        return clip(wanted_kw, min(0.0, power_kw) - nudge_kw, max(0.0, power_kw) + nudge_kw)

    def send(
        self, wanted_kw: float | None, bounds_kw: Range = ANY, safe_kw: float | None = None, *, slack_kw: float = 0.0
    ) -> None:
        """A change within the deadband or `slack_kw` is not sent, unless it is to zero or back within bounds."""
        cycle, delay, before_kw, power_kw = self._cycle, self._delay, self.told_kw, self.flow.kw
        if wanted_kw is None:
            told_kw = self.expected_kw = None
            delay.note_step(self._step_kw(before_kw, None))
        else:
            fit = self._calibration.fit(wanted_kw)
            told_kw = fit.command_kw(wanted_kw)
            slack_kw = max(slack_kw, 0.0 if cycle.fresh_interval else cycle.deadband_kw)
            if wanted_kw and before_kw is not None and abs(told_kw - before_kw) < slack_kw:
                told_kw = before_kw
            told_kw = clip(told_kw, *bounds_kw)
            self.expected_kw = fit.power_kw(told_kw)
            if not delay and power_kw is not None:
                delay.restart(self._rated_kw if self._is_limit else power_kw)
            delay.record(self.expected_kw, self._step_kw(before_kw, told_kw), None if self.stuck else power_kw)
        cycle.command(self._name, self._control, told_kw, safe_kw)

    def _step_kw(self, before_kw: float | None, told_kw: float | None) -> float:
        """A limit moves nothing while it stays above the output."""
        if told_kw == before_kw or self._cycle.observing:
            return 0.0
        free_kw, most_kw = self.flow.kw or 0.0, inf
        if self._is_limit:
            free_kw = most_kw = self._rated_kw if self.at_limit else free_kw / (1 - MOST_GAIN_ERROR)
        first_kw, then_kw = (free_kw if kw is None else min(kw, most_kw) for kw in (before_kw, told_kw))
        return then_kw - first_kw
