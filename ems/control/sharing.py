"""Moves power between units until the flows through the connection are within its limits."""

from collections.abc import Iterable, Mapping, Sequence
from math import copysign, inf
from typing import NamedTuple

from ems.control.records import Range
from ems.control.units.kind import Share
from ems.dispatch.balance import clip
from ems.dispatch.records import EPS

_ROUNDS = 4


class Conductor(NamedTuple):
    """The whole connection, or one phase of it."""

    load_kw: float
    import_kw: Range
    weights: Mapping[str, float] | None = None
    """How much of each unit's power flows on it; None for all of it."""

    def weight(self, share: Share) -> float:
        return 1.0 if self.weights is None else self.weights.get(share.name, 0.0)


class Tier(NamedTuple):
    """Units that make way together, each by its room."""

    shares: Sequence[Share]
    to_zero: bool = False
    """None goes past rest, so that no battery charges while another still discharges."""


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
        self, tiers: Iterable[Tier], kw: float, conductor: Conductor | None = None, fixed: Iterable[Share] = ()
    ) -> list[Share]:
        """Raises the supply by `kw`, or lowers it, one tier after another. Returns the shares that were moved."""
        direction, left_kw, moved = copysign(1.0, kw), abs(kw), list[Share]()
        for shares, to_zero in tiers:
            if left_kw <= EPS:
                break
            weights = {s: 1.0 if conductor is None else conductor.weight(s) for s in shares if s not in fixed}
            rooms_kw = {s: kw for s in weights if weights[s] and (kw := self.room_kw(s, direction, to_zero=to_zero))}
            if (room_kw := sum(weights[share] * kw for share, kw in rooms_kw.items())) > 0.0:
                used = min(1.0, left_kw / room_kw)
                for share, own_kw in rooms_kw.items():
                    share.kw = self.counted_kw(share) + direction * own_kw * (1.0 if share.whole else used)
                left_kw -= used * room_kw
                moved += rooms_kw
        return moved

    def hold(self, whole: Conductor, phases: Sequence[Conductor]) -> None:
        """Where a phase's limit and the whole connection's cannot both be held, the second is."""
        for _ in range(_ROUNDS if phases else 0):
            relieving = [share for phase in phases for share in self._hold(phase)]
            if not self._hold(whole, relieving):
                break
        # A load that only switches may overshoot, and then has to be made up for or dropped again.
        for _ in range(2):
            if not self._hold(whole):
                break

    def _hold(self, conductor: Conductor, fixed: Iterable[Share] = ()) -> list[Share]:
        excess_kw = self.excess_kw(conductor)
        return self.shift(self._raising if excess_kw > 0.0 else self._lowering, excess_kw, conductor, fixed)
