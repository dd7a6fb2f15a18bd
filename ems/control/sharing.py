"""Moves power between units until the flows through the connection are within its limits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import copysign, inf
from typing import NamedTuple

from ems.control.records import ANY, Range
from ems.control.units.kind import Share
from ems.dispatch.balance import clip

_ROUNDS = 4
_EXCHANGES = 10
"""Each leaves a third of the excess, where a three-phase unit makes up for a single-phase one."""
_ROUNDING_KW = 1e-7


class Conductor(NamedTuple):
    """The whole connection, or one phase of it."""

    load_kw: float
    import_kw: Range
    weights: Mapping[str, float] | None = None
    """How much of each unit's power flows on it; None for all of it."""

    def weight(self, share: Share) -> float:
        return 1.0 if self.weights is None else self.weights.get(share.name, 0.0)


_WHOLE = Conductor(0.0, ANY)
_Relief = Callable[[Conductor, Conductor, Sequence[Conductor]], None]


class Tier(NamedTuple):
    """Units that make way together, each by its room."""

    shares: Sequence[Share]
    to_zero: bool = False
    """None goes past rest."""
    together: bool = False
    """None moves while another could still come to rest, so that no battery charges another without need."""


class Sheet:
    """One cycle's shares. Units count with what they will come to in the end, or, once `prompt`, at once."""

    def __init__(self, shares: Sequence[Share], raising: Sequence[Tier], lowering: Sequence[Tier]) -> None:
        self._shares, self._raising, self._lowering = shares, raising, lowering
        self.prompt = False

    def counted_kw(self, share: Share) -> float:
        return clip(share.kw, *(share.prompt_kw if self.prompt else share.reach_kw))

    def total_kw(self, shares: Iterable[Share]) -> float:
        return sum(map(self.counted_kw, shares))

    def import_kw(self, conductor: Conductor) -> float:
        return conductor.load_kw - sum(conductor.weight(share) * self.counted_kw(share) for share in self._shares)

    def excess_kw(self, conductor: Conductor) -> float:
        """Positive beyond the import limit, and negative beyond the export limit."""
        import_kw = self.import_kw(conductor)
        return import_kw - clip(import_kw, *conductor.import_kw)

    def room_kw(self, share: Share, direction: float, *, to_zero: bool = False) -> float:
        low_kw, high_kw = share.prompt_kw if self.prompt else share.reach_kw
        end_kw = min(share.high_kw, high_kw) if direction > 0.0 else -max(share.low_kw, low_kw)
        return max(0.0, min(end_kw, 0.0 if to_zero else inf) - direction * self.counted_kw(share))

    def shift(
        self, tiers: Iterable[Tier], kw: float, on: Conductor = _WHOLE, sparing: Sequence[Conductor] = ()
    ) -> bool:
        """Raises the supply `on` a conductor by `kw`, or lowers it, one tier after another. Returns whether any moved.

        None of the conductors that it is `sparing` is pushed beyond its limit for that.
        """
        direction, left_kw = copysign(1.0, kw), abs(kw)
        for tier in tiers:
            # Each conductor that comes to its limit stops some of the tier's units, and the others go on.
            for _ in range(1 + tier.together + len(sparing)):
                if left_kw > _ROUNDING_KW:
                    left_kw -= self._move(tier, direction, left_kw, on, sparing)
        return left_kw < abs(kw)

    def _move(self, tier: Tier, direction: float, kw: float, on: Conductor, sparing: Sequence[Conductor]) -> float:
        against = [s for s in tier.shares if tier.together and self.room_kw(s, direction, to_zero=True) > _ROUNDING_KW]
        if any(map(on.weight, against)):
            return 0.0
        slacks_kw = [(each, direction * (self.import_kw(each) - each.import_kw[direction < 0.0])) for each in sparing]
        rooms_kw = {
            share: room_kw
            for share in tier.shares
            if on.weight(share)
            and (room_kw := self.room_kw(share, direction, to_zero=tier.to_zero)) > 0.0
            and not any(slack_kw <= _ROUNDING_KW and each.weight(share) for each, slack_kw in slacks_kw)
        }
        if not rooms_kw:
            return 0.0
        if against:
            # Those on other phases cannot help, and must neither stand in the way nor take what the helpers give.
            rest_kw = sum(self.room_kw(share, direction, to_zero=True) for share in against)
            if self.shift([Tier(against, to_zero=True)], direction * rest_kw, sparing=sparing):
                return 0.0

        def effect_kw(conductor: Conductor) -> float:
            return sum(conductor.weight(share) * room_kw for share, room_kw in rooms_kw.items())

        used = min([1.0, *(most_kw / effect_kw(each) for each, most_kw in [(on, kw), *slacks_kw] if effect_kw(each))])
        for share, room_kw in rooms_kw.items():
            share.kw = self.counted_kw(share) + direction * room_kw * (1.0 if share.whole else used)
        return used * effect_kw(on)

    def hold(self, whole: Conductor, phases: Sequence[Conductor]) -> None:
        """Where a phase's limit and the whole connection's cannot both be held, the second is."""
        for _ in range(_ROUNDS if phases else 0):
            moved = [self._hold(phase, [other for other in phases if other is not phase]) for phase in phases]
            if not self._hold(whole, phases) and not any(moved):
                break
        self._try(self._trade, whole, phases)
        # A load that only switches may overshoot, and then has to be made up for or dropped again.
        if self._hold(whole):
            self._hold(whole)
        if abs(self.excess_kw(whole)) <= _ROUNDING_KW:
            self._try(self._exchange, whole, phases)

    def _try(self, relief: _Relief, whole: Conductor, phases: Sequence[Conductor]) -> None:
        """On each phase that is beyond its limit. It stands only if the worst excess is then less."""
        for phase in phases:
            if abs(self.excess_kw(phase)) > _ROUNDING_KW:
                before_kw, asked_kw = self._worst_kw(phases), [share.kw for share in self._shares]
                relief(phase, whole, phases)
                if self._worst_kw([*phases, whole]) >= before_kw - _ROUNDING_KW:
                    for share, kw in zip(self._shares, asked_kw, strict=True):
                        share.kw = kw

    def _trade(self, phase: Conductor, whole: Conductor, phases: Sequence[Conductor]) -> None:
        """Relieves a phase at the others' cost, if further units can then relieve those."""
        self._hold(phase)
        for each in (*phases, whole):
            self._hold(each, [other for other in phases if other is not each])

    def _exchange(self, phase: Conductor, whole: Conductor, phases: Sequence[Conductor]) -> None:
        """The units on that phase alone relieve it, and the rest keep the whole connection within its limits."""
        others = [other for other in phases if other is not phase]
        own = {share for share in self._shares if phase.weight(share) > 0.5}
        for _ in range(_EXCHANGES if own else 0):
            if not self._hold(phase, others, own):
                break
            self._hold(whole, others, set(self._shares) - own)
        self._hold(whole)

    def _worst_kw(self, conductors: Iterable[Conductor]) -> float:
        return max(abs(self.excess_kw(each)) for each in conductors)

    def _hold(self, conductor: Conductor, sparing: Sequence[Conductor] = (), only: set[Share] | None = None) -> bool:
        excess_kw = self.excess_kw(conductor)
        if abs(excess_kw) <= _ROUNDING_KW:
            return False
        tiers = self._raising if excess_kw > 0.0 else self._lowering
        if only is not None:
            tiers = [tier._replace(shares=[share for share in tier.shares if share in only]) for tier in tiers]
        return self.shift(tiers, excess_kw, conductor, sparing)
