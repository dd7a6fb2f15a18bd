"""A power command to one device, and how the device answers: its gain, delay and ramp, as measured."""

from collections import deque
from dataclasses import dataclass
from math import copysign, inf
from typing import NamedTuple

from ems.control.cycle import INSTANT_S, Cycle
from ems.control.records import ANY, Flow, Range
from ems.dispatch.balance import clip
from ems.site.devices import ControlName

# As shares of the rating. Noise includes the rounding of a device that takes whole percent.
_NOISE_SHARE, _NOTICE_SHARE, _TOLERANCE_SHARE = 0.006, 0.01, 0.05
_MOST_GAIN_ERROR = 0.16
_JITTER_CYCLES = 1.5
_RESENDS = 2


class Fit(NamedTuple):
    """What a device gives for a command in one direction: `gain * command + offset_kw`."""

    gain: float = 1.0
    offset_kw: float = 0.0


class _Trial(NamedTuple):
    """A corrected fit, which stands only if the device follows it."""

    before: Fit
    miss_kw: float
    until_s: float


class _Timing(NamedTuple):
    """A step whose first effect is awaited."""

    sent_s: float
    mark_kw: float
    direction: float


@dataclass(slots=True)
class _Miss:
    """A stretch of time through which the power lies on one side of all recent commands."""

    least_kw: float
    check_s: float
    from_kw: float
    from_s: float
    approaches: int = 0
    failures: int = 0


class Response:
    """Callers speak of the power that they want. Only the command that goes out is corrected by the fit."""

    def __init__(self, cycle: Cycle, name: str, control: ControlName, rated_kw: float, ramp_s: float = 0.0) -> None:
        self._cycle, self._name, self._control, self._rated_kw = cycle, name, control, rated_kw
        self._is_limit = control == "limit_kw"
        self.noise_kw = max(cycle.deadband_kw, _NOISE_SHARE * rated_kw)
        self.notice_kw = max(cycle.deadband_kw, _NOTICE_SHARE * rated_kw)
        self.tolerance_kw = max(2 * cycle.deadband_kw, _TOLERANCE_SHARE * rated_kw)
        self.nudge_kw = 2 * self.tolerance_kw
        """Asked of a device beyond where it is stuck, so that its recovery shows and is gentle."""

        self._fits = {True: Fit(), False: Fit()}
        self._delay_s: float | None = None
        self._stated_kw_per_s = self.ramp_kw_per_s = rated_kw / ramp_s if ramp_s else inf

        self.flow = Flow(name, None)
        self.expected_kw: float | None = None
        """What the last command should come to."""
        self.miss_kw = 0.0
        """How far its power lies above every command that may still be taking effect, or below if negative."""
        self.stuck = False
        """It misses, and neither time nor a corrected command brings it nearer."""
        self._sent: deque[tuple[float, float]] = deque()
        self._steered = False
        self._speed_kw_per_s = 0.0
        self._miss: _Miss | None = None
        self._timing: _Timing | None = None
        self._trial: _Trial | None = None
        self._refused_kw = inf

    @property
    def told_kw(self) -> float | None:
        """The command of the cycle before."""
        return self._cycle.commanded(self._name, self._control)

    @property
    def astray(self) -> bool:
        """It misses by more than an ordinary error of gain or offset."""
        return abs(self.miss_kw) > self.ordinary_kw(self.expected_kw or 0.0)

    @property
    def given_up(self) -> bool:
        """It is still stuck far off, though its commands have been written anew."""
        return self._miss is not None and self._miss.failures > _RESENDS and abs(self.miss_kw) > self.tolerance_kw

    @property
    def reach_kw(self) -> Range:
        return self._beyond(self.flow.kw or 0.0) if self.stuck else ANY

    @property
    def prompt_kw(self) -> Range:
        power_kw = self.flow.kw or 0.0
        if self.stuck:
            return self._beyond(power_kw)
        if self.ramp_kw_per_s < inf and self._steered:
            step_kw = self.ramp_kw_per_s * self._answer_s
            return power_kw - step_kw, power_kw + step_kw
        if self.astray:
            coming_kw = max(0.0, -copysign(self._answer_s, self.miss_kw) * self._speed_kw_per_s)
            return self._beyond(power_kw - copysign(coming_kw, self.miss_kw))
        return ANY

    def _beyond(self, edge_kw: float) -> Range:
        return (edge_kw, inf) if self.miss_kw > 0.0 else (-inf, edge_kw)

    def most_kw(self, command_kw: float) -> float:
        """What the largest command that it may be given comes to."""
        gain, offset_kw = self._fits[command_kw > 0.0]
        return clip(gain * command_kw + offset_kw, min(command_kw, 0.0), max(command_kw, 0.0))

    def lowest_recent_kw(self) -> float:
        """The lowest command that its reading can be expected to show still."""
        recent = self._in_force(self._answer_s + _JITTER_CYCLES * self._cycle.period_s)
        # Where the power stood before the first of them is no command.
        return min(recent[: len(self._sent) - (self._sent[0][0] == -inf)], default=inf) if recent else inf

    def suppose(self, command_kw: float) -> None:
        """Takes it that such a command stands from an earlier controller."""
        self._sent.append((self._cycle.monotonic_s - self._cycle.period_s, command_kw))

    @property
    def _answer_s(self) -> float:
        return self._delay_s or self._cycle.period_s

    def _wait_s(self, unmeasured_s: float) -> float:
        cycle = self._cycle
        wait_s = unmeasured_s if self._delay_s is None else self._delay_s + _JITTER_CYCLES * cycle.period_s
        return max(wait_s, cycle.least_wait_s)

    def ordinary_kw(self, command_kw: float) -> float:
        return self.tolerance_kw + _MOST_GAIN_ERROR * abs(command_kw)

    def _in_force(self, within_s: float) -> list[float]:
        """Each command that has stood in this much time before the reading, newest first."""
        since_s, powers_kw = self._cycle.monotonic_s - self._cycle.age_s(self._name) - within_s + INSTANT_S, []
        for sent_s, kw in reversed(self._sent):
            powers_kw.append(kw)
            if sent_s <= since_s:
                break
        return powers_kw

    def watch(self, power_kw: float | None, *, steered: bool, learns: bool = True, island: bool = False) -> None:
        """It is `steered` if its power should be its command. On an `island` it may also take up the load's changes."""
        cycle, before_kw = self._cycle, self.flow.kw
        self._steered = steered and power_kw is not None and not cycle.observing
        moved_kw = 0.0 if power_kw is None or before_kw is None else power_kw - before_kw
        if self.told_kw is None or cycle.observing:
            self._sent.clear()
        if power_kw is None or not self._sent:
            self.flow = Flow(
                self._name, power_kw, 0.0 if island else moved_kw, reacts=not self._is_limit, by_weather=self._is_limit
            )
            self._timing = None
            self.retry()
            return
        patience_s = self._wait_s(2 * cycle.settle_s)
        recent_kw = self._in_force(patience_s)
        while len(self._sent) > len(recent_kw):
            self._sent.popleft()
        low_kw, high_kw = min(recent_kw), max(recent_kw)
        commanded_kw = clip(power_kw, low_kw, high_kw) - clip(power_kw - moved_kw, low_kw, high_kw)
        if steered:
            self._measure(power_kw, moved_kw)
            self._judge(power_kw, learns)
        else:
            self._timing = None
            self.retry()
        by_weather = self._is_limit and max(power_kw, power_kw - moved_kw) < low_kw - self.ordinary_kw(low_kw)
        self.flow = Flow(
            self._name,
            power_kw,
            commanded_kw if island else moved_kw,
            (0.0, 0.0) if by_weather else self._ahead_kw(power_kw, recent_kw),
            inf if self._delay_s is None else self._delay_s - cycle.period_s,
            reacts=not self._is_limit and (not steered or abs(moved_kw - commanded_kw) > self.ordinary_kw(moved_kw)),
            by_weather=by_weather,
        )

    def _ahead_kw(self, power_kw: float, recent_kw: list[float]) -> Range:
        """No further than the commands have moved, unless it is still ramping towards them."""
        if self.stuck:
            return 0.0, 0.0
        ramping = self._steered and self._speed_kw_per_s * (recent_kw[0] - power_kw) > 0.0
        ramping &= abs(self._speed_kw_per_s) * self._cycle.settle_s > self.notice_kw
        coming_kw, from_kw = recent_kw[:-1] or recent_kw, power_kw if ramping else recent_kw[-1]
        low_kw, high_kw = min(coming_kw) - min(power_kw, from_kw), max(coming_kw) - max(power_kw, from_kw)
        most_kw = self.ramp_kw_per_s * self._wait_s(self._cycle.settle_s)
        return clip(low_kw, -most_kw, 0.0), clip(high_kw, 0.0, most_kw)

    def _measure(self, power_kw: float, moved_kw: float) -> None:
        cycle, timing = self._cycle, self._timing
        elapsed_s = max(cycle.elapsed_s, cycle.period_s)
        self._speed_kw_per_s += (moved_kw / elapsed_s - self._speed_kw_per_s) / 2
        if abs(moved_kw) > 3 * self.ramp_kw_per_s * (elapsed_s + cycle.age_s(self._name)) + self.tolerance_kw:
            self.ramp_kw_per_s = self._stated_kw_per_s
        if timing is None:
            return
        waited_s = cycle.monotonic_s - cycle.age_s(self._name) - timing.sent_s
        if waited_s > 3 * cycle.settle_s or cycle.snapshot[self._name].held_back:
            self._timing = None
        elif (power_kw - timing.mark_kw) * timing.direction > 0.0:
            # A longer delay is believed at once, and a shorter one by degrees.
            waited_s = max(waited_s, cycle.period_s)
            self._delay_s = max(waited_s, (3 * (self._delay_s or 0.0) + waited_s) / 4)
            self._timing = None

    def retry(self) -> None:
        """Forgets that it missed."""
        self.miss_kw, self.stuck, self._miss = 0.0, False, None

    def _judge(self, power_kw: float, learns: bool) -> None:
        cycle, wait_s = self._cycle, self._wait_s(self._cycle.settle_s)
        due_kw = self._in_force(wait_s)
        miss_kw, off_kw = power_kw - clip(power_kw, min(due_kw), max(due_kw)), power_kw - due_kw[0]
        if self._is_limit and miss_kw < 0.0 and not (learns and self._correctable(power_kw)):
            miss_kw = 0.0  # the weather
        if len(due_kw) > 1 and abs(off_kw) > self.noise_kw:
            cycle.in_motion |= abs(off_kw) > self.tolerance_kw and not self.stuck and (off_kw > 0 or not self._is_limit)
            cycle.wake_at(self._sent[-1][0] + wait_s + cycle.age_s(self._name))
        if abs(miss_kw) <= self.noise_kw or cycle.snapshot[self._name].held_back:
            self.retry()
            if abs(miss_kw) > self.tolerance_kw:
                # Its command has not gone out yet, which is no fault of the device.
                self.miss_kw, self.stuck = miss_kw, True
            return
        if self._miss is None or miss_kw * self._miss.least_kw < 0.0:
            self.stuck = False
            self._miss = _Miss(miss_kw, cycle.monotonic_s + cycle.settle_s, power_kw, cycle.monotonic_s)
        self.miss_kw, miss = miss_kw, self._miss
        miss.least_kw = min(miss.least_kw, miss_kw, key=abs)
        cycle.in_motion |= not self.stuck and self.astray
        settled = self.stuck and (miss.failures > _RESENDS or abs(miss_kw) <= self.tolerance_kw)
        if cycle.monotonic_s >= miss.check_s if settled else cycle.reached(miss.check_s):
            self._check(miss, power_kw, learns)

    def _check(self, miss: _Miss, power_kw: float, learns: bool) -> None:
        """Tells a ramp from an error of gain, and both from a device that cannot or will not follow."""
        cycle = self._cycle
        progress_kw = copysign(1.0, miss.least_kw) * (miss.from_kw - power_kw)
        trial = self._trial if self._trial and cycle.monotonic_s <= self._trial.until_s else None
        if progress_kw > self.notice_kw:
            miss.approaches += 1
            if miss.approaches > 1 and (miss.least_kw > 0.0 or not self._is_limit):
                self.ramp_kw_per_s = progress_kw / (cycle.monotonic_s - miss.from_s)
            self.stuck = False
        elif trial and miss.least_kw / trial.miss_kw > 0.6:
            self._fits[(self.expected_kw or 0.0) > 0.0] = trial.before
            self._trial, self._refused_kw, self.stuck = None, power_kw, True
        elif learns and self._correctable(power_kw) and progress_kw > -self.tolerance_kw:
            self._correct(miss.least_kw, power_kw)
            return
        else:
            self.stuck, miss.approaches = True, 0
            if abs(self.miss_kw) > self.tolerance_kw:
                miss.failures += 1
                if miss.failures <= _RESENDS:
                    cycle.resends.add(self._name)
        if not 0.0 <= progress_kw <= self.notice_kw:
            miss.from_kw, miss.from_s = power_kw, cycle.monotonic_s
        miss.least_kw, miss.check_s = self.miss_kw, cycle.monotonic_s + cycle.settle_s
        cycle.wake_at(cycle.monotonic_s)

    def _correctable(self, power_kw: float) -> bool:
        """A command to rest is never corrected: a reading's own offset would drain the battery."""
        told_kw = self.told_kw or 0.0
        moves = bool(self.expected_kw) and abs(power_kw) > self.notice_kw
        untried = abs(power_kw) > abs(self.expected_kw or 0.0) or abs(power_kw - self._refused_kw) > 2 * self.noise_kw
        return moves and untried and abs(power_kw - told_kw) <= self.ordinary_kw(told_kw) - self.noise_kw

    def _correct(self, miss_kw: float, power_kw: float) -> None:
        """A miss at a large command is laid to the gain, and one at a small command to the offset."""
        cycle, told_kw, positive = self._cycle, self.told_kw or 0.0, (self.expected_kw or 0.0) > 0.0
        before = self._fits[positive]
        by_gain = miss_kw * told_kw / (told_kw**2 + self.nudge_kw**2)
        gain = clip(before.gain + by_gain, 1 - _MOST_GAIN_ERROR, 1 + _MOST_GAIN_ERROR)
        offset_kw = before.offset_kw + miss_kw - (gain - before.gain) * told_kw
        self._fits[positive] = Fit(gain, clip(offset_kw, -self.tolerance_kw, self.tolerance_kw))
        # Asking for less is always safe. Asking for more may only wind up against the weather or a full battery.
        until_s = cycle.monotonic_s + self._wait_s(cycle.settle_s) + 2 * cycle.settle_s
        self._trial = _Trial(before, miss_kw, until_s) if miss_kw * told_kw < 0.0 else None
        # The same command now stands for another power.
        self._sent.clear()
        self._sent.append((-inf, power_kw))
        self.retry()

    def nudged_kw(self, wanted_kw: float) -> float:
        """No further than a nudge beyond where it is stuck short."""
        if not self.stuck or self.miss_kw * wanted_kw >= 0.0:
            return wanted_kw
        power_kw = self.flow.kw or 0.0
        return clip(wanted_kw, min(0.0, power_kw) - self.nudge_kw, max(0.0, power_kw) + self.nudge_kw)

    def send(
        self,
        wanted_kw: float | None,
        bounds_kw: Range = (0.0, inf),
        safe_kw: float | None = None,
        *,
        slack_kw: float = 0.0,
    ) -> None:
        """A change within the deadband or `slack_kw` is not sent, unless it is to zero or back within bounds."""
        cycle, before_kw = self._cycle, self.told_kw
        if wanted_kw is None:
            self.expected_kw = None
            cycle.command(self._name, self._control, None, safe_kw)
            return
        gain, offset_kw = self._fits[wanted_kw > 0.0] if wanted_kw else Fit()
        told_kw = (wanted_kw - offset_kw) / gain
        slack_kw = max(slack_kw, 0.0 if cycle.fresh_interval else cycle.deadband_kw)
        if wanted_kw and before_kw is not None and abs(told_kw - before_kw) < slack_kw:
            told_kw = before_kw
        told_kw = clip(told_kw, *bounds_kw)
        self.expected_kw = expected_kw = gain * told_kw + offset_kw if told_kw else 0.0
        if not self._sent and self.flow.kw is not None:
            self._sent.append((-inf, self._rated_kw if self._is_limit else self.flow.kw))
        if not self._sent or self._sent[-1][1] != expected_kw:
            self._time(expected_kw)
            self._sent.append((cycle.monotonic_s, expected_kw))
        cycle.command(self._name, self._control, told_kw, safe_kw)

    def _time(self, expected_kw: float) -> None:
        """Only a step beyond all recent commands can be told from their effects."""
        power_kw, timing = self.flow.kw, self._timing
        if timing is not None and (expected_kw - timing.mark_kw) * timing.direction <= 0.0:
            self._timing = timing = None
        if timing is not None or power_kw is None or self.stuck:
            return
        direction = copysign(1.0, expected_kw - power_kw)
        edge_kw = direction * max(direction * kw for kw in (power_kw, *(kw for _, kw in self._sent)))
        if abs(edge_kw - power_kw) <= self.tolerance_kw and (expected_kw - edge_kw) * direction > 3 * self.notice_kw:
            self._timing = _Timing(self._cycle.monotonic_s, edge_kw + direction * self.notice_kw, direction)
