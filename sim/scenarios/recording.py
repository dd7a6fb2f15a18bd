"""The recorded period, played from a chosen instant and repeated without end."""

from dataclasses import dataclass

from ems.models.period import Period

DAY_S = 86_400
_WEEK_S = 7 * DAY_S
_YEAR_S = 365.2425 * DAY_S


@dataclass(frozen=True)
class Recording:
    period: Period
    from_s: float
    """The instant of the data at which play begins."""
    clock_s: float
    """What the site's clocks show then."""
    speed: float = 1.0
    """How much faster than those clocks it plays."""

    @property
    def step_s(self) -> int:
        return round(self.period.step_h * 3600)

    def time_s(self, elapsed_s: float) -> float:
        return self.clock_s + elapsed_s / self.speed

    def _position_s(self, elapsed_s: float) -> float:
        return self.from_s - int(self.period.start_s[0]) + elapsed_s

    def index(self, elapsed_s: float) -> int:
        return int((self._position_s(elapsed_s) + 1e-6) // self.step_s) % self.period.steps

    def second(self, elapsed_s: float) -> int:
        """Which second of its step is playing."""
        return int((self._position_s(elapsed_s) + 1e-6) % self.step_s)

    def next_step_s(self, elapsed_s: float, part_s: int | None = None) -> float:
        """The elapsed time at which the next step, or the next such part of one, begins."""
        position_s, every_s = self._position_s(elapsed_s), part_s or self.step_s
        return elapsed_s + ((position_s + 1e-6) // every_s + 1) * every_s - position_s


def matching_instant_s(period: Period, now_s: float) -> float:
    """The instant of the data most like the present: the same hour, weekday and season, as far as they reach."""
    first_s, span_s = int(period.start_s[0]), period.hours * 3600
    if first_s <= now_s < first_s + span_s:
        return now_s
    years = (now_s - first_s) // _YEAR_S
    in_season_s = now_s - round(years * _YEAR_S / _WEEK_S) * _WEEK_S
    cycle_s = next((span_s // whole_s * whole_s for whole_s in (_WEEK_S, DAY_S) if span_s >= whole_s), span_s)
    return first_s + (in_season_s - first_s) % cycle_s
