"""The load, worked out from readings that were not taken at the same moment."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from ems.control.cycle import Cycle
from ems.control.meters.skew import Skews
from ems.control.records import Flow, Range
from ems.dispatch.balance import clip


class LoadEstimate:
    """The sum of all flows, without mistaking the plant's own moves for changes in the load.

    Around a move, the meter and the unit's own reading may each show any part of it that their skew allows. That
    leaves a range of loads which fit the readings. The estimate moves only as far as it must to stay in that range,
    so an error is never corrected twice, and a real step is still seen at once.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._skews = cycle, Skews(cycle)
        self._kw = 0.0
        self._read: object = None
        self.afresh = True
        """This cycle's readings cannot be compared with the last one's."""
        self.settled = True
        """The estimate is the plain sum of the readings."""
        self.units_kw: Mapping[str, Range] = {}
        """What each unit gave when the meter's reading was taken."""
        self.widest_kw: Range = (0.0, 0.0)
        """The same for all together, without trusting the skews that were measured."""

    def on_grid(self, grid_kw: float, flows: Sequence[Flow]) -> float:
        self._begin("on grid", flows)
        if self.afresh:
            self._skews.forget_moves()
            flows = [flow._replace(moved_kw=0.0) for flow in flows]
        self._skews.watch(grid_kw, flows)
        self.units_kw = {flow.name: self._skews.range_kw(flow) for flow in flows if flow.kw is not None}
        self.widest_kw = _total(self._skews.range_kw(flow, widest=True) for flow in flows if flow.kw is not None)
        low_kw, high_kw = _total(self.units_kw.values())
        return self._keep_within(grid_kw + sum(flow.kw or 0.0 for flow in flows), grid_kw + low_kw, grid_kw + high_kw)

    def on_island(self, flows: Sequence[Flow], formers: Collection[str], *, oversupplied: bool) -> float:
        """Any of the `formers` may take up another unit's move, and show that sooner or later than the unit does.

        One that is alone gives what is left whatever it is told. While it is `oversupplied`, a fall counts at once.
        """
        self._begin("island", flows)
        sum_kw = sum(flow.kw or 0.0 for flow in flows)
        stir_kw = sum(flow.stir_kw for flow in flows if len(formers) != 1 or flow.name not in formers)
        return self._keep_within(sum_kw, sum_kw - stir_kw, sum_kw + stir_kw * (not oversupplied))

    def _begin(self, mode: str, flows: Sequence[Flow]) -> None:
        cycle, read = self._cycle, (mode, [flow.kw is None for flow in flows])
        self.afresh, self._read = read != self._read or cycle.elapsed_s > 2 * cycle.settle_s, read

    def _keep_within(self, sum_kw: float, low_kw: float, high_kw: float) -> float:
        self._kw = sum_kw if self.afresh else clip(self._kw, low_kw, high_kw)
        self.settled = abs(self._kw - sum_kw) <= self._cycle.deadband_kw
        if not self.settled:
            self._cycle.wake_at(self._cycle.monotonic_s)
        return self._kw

    @property
    def in_step(self) -> bool | None:
        return self._skews.in_step

    def forget(self) -> None:
        self._read, self.settled = None, True


def _total(ranges: Iterable[Range]) -> Range:
    low_kw = high_kw = 0.0
    for low, high in ranges:
        low_kw, high_kw = low_kw + low, high_kw + high
    return low_kw, high_kw
