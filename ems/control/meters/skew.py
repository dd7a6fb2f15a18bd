"""How far each unit's reading and the grid meter are out of step, as measured from the units' moves."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ems.control.cycle import Cycle
from ems.control.records import Flow, Range
from ems.dispatch.balance import clip

_WINDOW_SETTLES = 2
_MOVE_DEADBANDS = 3
_MEMORY = 0.97
"""What is kept of the evidence at each move."""
_MATCH_SHARE, _LIKELY_SHARE, _SURE_SHARE = 0.15, 0.3, 0.6


@dataclass(slots=True)
class _Move:
    tick: int
    kw: float
    by_weather: bool
    open: bool
    """It is large enough to learn from, and the meter has not yet plainly shown it."""


class _Track:
    """One unit's recent moves, and how well the meter has answered them after each lag. Lags count cycles."""

    def __init__(self) -> None:
        self.moves: deque[_Move] = deque()
        self.answers: deque[tuple[int, float]] = deque()
        """The meter's recent changes, which a unit that reports late has yet to explain."""
        self.evidence: dict[int, float] = {}
        self.weight = 0.0
        self.best = 0
        self.lags: tuple[int, int] | None = None
        """The least and the greatest lag that fit; None while the evidence allows any."""

    def learn(self, tick: int, answer_kw: float, lead: int) -> None:
        """`answer_kw` is the move that the meter's change speaks of. It can show one up to `lead` cycles early."""
        while self.answers and self.answers[-1][0] < tick - lead:
            self.answers.pop()
        if self.moves and (new := self.moves[0]).tick == tick and new.open:
            self.evidence = {lag: _MEMORY * kw2 for lag, kw2 in self.evidence.items()}
            self.weight = _MEMORY * self.weight + new.kw**2
            for then, kw in self.answers:
                self._credit(then - tick, kw * new.kw)
                new.open &= not (then - tick == self.best and _matches(kw, new.kw))
        if answer_kw:
            self.answers.appendleft((tick, answer_kw))
            moves = [move for move in self.moves if move.open]
            for move in moves:
                self._credit(tick - move.tick, answer_kw * move.kw)
            # A move that has been answered must not be credited with a later step of the load.
            matches = (move for move in reversed(moves) if _matches(answer_kw, move.kw))
            if answered := next((each for each in matches if not self.lags or tick - each.tick == self.best), None):
                answered.open = False
        self._conclude(tick)

    def _credit(self, lag: int, kw2: float) -> None:
        self.evidence[lag] = self.evidence.get(lag, 0.0) + kw2

    def _conclude(self, tick: int) -> None:
        most = max(self.evidence.values(), default=0.0)
        likely = {lag: kw2 for lag, kw2 in self.evidence.items() if kw2 > _LIKELY_SHARE * most > 0.0}
        latest = max(likely, default=0)
        # Moves that the meter is not yet due to show count neither way.
        young = sum(move.kw**2 for move in self.moves if move.open and tick - move.tick < latest)
        explained = sum(likely.values())
        # Other units that move at the same time leave evidence of every sign at every lag.
        clutter = -min(self.evidence.values(), default=0.0)
        sure = bool(likely) and _SURE_SHARE * (self.weight - young) <= explained and clutter < _SURE_SHARE * most
        self.lags = (min(likely), latest) if sure else None
        self.best = max(likely, key=likely.__getitem__) if sure else 0

    def unlearn(self) -> None:
        self.evidence, self.weight, self.best, self.lags = {}, 0.0, 0, None


def _matches(answer_kw: float, move_kw: float) -> bool:
    return abs(answer_kw - move_kw) < _MATCH_SHARE * abs(move_kw)


class Skews:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._tracks: dict[str, _Track] = {}
        self._grid_kw: float | None = None
        self._settle_s, self._tick, self._timely = cycle.settle_s, 0, False

    def forget_moves(self) -> None:
        self._grid_kw = None
        for track in self._tracks.values():
            track.moves.clear()
            track.answers.clear()

    def watch(self, grid_kw: float, flows: Sequence[Flow]) -> None:
        cycle, before_kw, self._grid_kw = self._cycle, self._grid_kw, grid_kw
        self._tick += max(1, round(cycle.elapsed_s / cycle.period_s))
        if cycle.settle_s != self._settle_s:
            self._settle_s = cycle.settle_s
            for track in self._tracks.values():
                track.unlearn()
        window_s = _WINDOW_SETTLES * cycle.settle_s + cycle.age_s("grid")
        oldest = self._tick - round(window_s / cycle.period_s)
        for flow in flows:
            moves = (self._tracks.get(flow.name) or self._tracks.setdefault(flow.name, _Track())).moves
            if (size_kw := abs(flow.moved_kw)) > cycle.deadband_kw / 4:
                telling = size_kw > _MOVE_DEADBANDS * cycle.deadband_kw and not cycle.gap_s(flow.name)
                moves.appendleft(_Move(self._tick, flow.moved_kw, flow.by_weather, telling))
            while moves and moves[-1].tick <= oldest:
                moves.pop()
        self._timely = not cycle.gap_s("grid")
        if self._timely and before_kw is not None:
            self._learn(grid_kw - before_kw, flows)

    def _learn(self, change_kw: float, flows: Sequence[Flow]) -> None:
        """Correlates each unit's moves with what is left of the meter's once the other units' are taken out."""
        cycle, tick = self._cycle, self._tick
        due_kw = {
            name: sum(move.kw for move in track.moves if tick - move.tick == max(0, track.best))
            for name, track in self._tracks.items()
            if track.moves
        }
        left_kw = change_kw + sum(due_kw.values())
        for flow in flows:
            track, own_kw = self._tracks[flow.name], due_kw.get(flow.name, 0.0)
            unanswered = change_kw == 0.0 and min(abs(left_kw), abs(own_kw)) > _MOVE_DEADBANDS * cycle.deadband_kw
            if unanswered and track.lags and track.lags[0] == track.lags[1] >= 0:
                track.unlearn()
            answer_kw = own_kw - left_kw if abs(own_kw - left_kw) > cycle.deadband_kw else 0.0
            if answer_kw or track.moves:
                track.learn(tick, answer_kw, round(clip(flow.lead_s, 0.0, cycle.settle_s) / cycle.period_s))

    @property
    def in_step(self) -> bool | None:
        """A lag has been found, so the meter's own is within the window."""
        learnt = [track.lags is not None for track in self._tracks.values() if track.weight]
        return any(learnt) if self._timely and learnt else None

    def range_kw(self, flow: Flow, *, widest: bool = False) -> Range:
        """What the unit may have given when the meter's reading was taken."""
        track, then_kw = self._tracks[flow.name], flow.kw or 0.0
        lags = None if widest or not self._timely or self._cycle.gap_s(flow.name) else track.lags
        least, greatest = lags or (-1, self._tick)
        seen_kw = [then_kw + kw for kw in flow.ahead_kw] if least < 0 else []
        for move in track.moves:
            # The weather closes no loop, so until its skew is known the meter is believed at once.
            if move.by_weather and not lags:
                continue
            if (lag := self._tick - move.tick) >= greatest:
                break
            if lag >= least:
                seen_kw.append(then_kw)
            then_kw -= move.kw
        seen_kw.append(then_kw)
        return min(seen_kw), max(seen_kw)
