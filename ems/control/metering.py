"""The load, worked out from meters that may be slow, silent or wrong."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate

from ems.control.cycle import Cycle
from ems.control.setpoint import Flow
from ems.dispatch.balance import clip

_MATCH = 0.1
"""Two changes within this share of each other are taken for the same."""
# Only acting on a doubted meter can show it mended, so tries grow rarer, but stay under ten minutes apart.
_FIRST_DOUBT_S, _LONGEST_DOUBT_S = 60.0, 480.0
_FORGIVEN_AFTER_S = 3600.0


class LoadEstimate:
    """The sum of all flows, without mistaking the controller's own moves for changes in the load.

    While a command is taking effect, the meter and the unit's own reading may each show any part of it. That leaves
    a range of loads which fit the readings. The estimate moves only as far as it must to stay in that range, so an
    error is never corrected twice, and a real step is still seen at once.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._kw: float | None = None
        self._unread: list[str] = []
        # The moves of steered units, each with the time by which the meter must have shown it.
        self._moves: deque[tuple[float, float]] = deque()

    def update(self, grid_kw: float, flows: Sequence[Flow]) -> float:
        cycle = self._cycle
        sum_kw = grid_kw + sum(flow.kw or 0.0 for flow in flows)
        unread = [flow.name for flow in flows if flow.kw is None]
        if self._kw is None or unread != self._unread or cycle.elapsed_s > cycle.settle_s:
            self._kw = sum_kw
        elif moved_kw := sum(flow.moved_kw for flow in flows):
            self._moves.append((cycle.monotonic_s + cycle.settle_s, moved_kw))
        self._unread = unread
        while self._moves and self._moves[0][0] <= cycle.monotonic_s - cycle.age_s("grid"):
            self._moves.popleft()

        unseen_kw = list(accumulate((kw for _, kw in reversed(self._moves)), initial=0.0))
        if abs(sum_kw - self._kw) <= max(cycle.deadband_kw, _MATCH * (max(unseen_kw) - min(unseen_kw))):
            # The meter has caught up, so a prompt one loses no time to the allowance for a slow one.
            self._moves.clear()
            unseen_kw = [0.0]
        pending_kw = [flow.pending_kw for flow in flows]
        low_kw = sum_kw - max(unseen_kw) + sum(kw for kw in pending_kw if kw < 0.0)
        high_kw = sum_kw - min(unseen_kw) + sum(kw for kw in pending_kw if kw > 0.0)
        self._kw = clip(self._kw, low_kw, high_kw)
        if abs(self._kw - sum_kw) > cycle.deadband_kw:
            cycle.wake_at(cycle.monotonic_s)
        return self._kw

    def forget(self) -> None:
        self._kw = None
        self._moves.clear()


class MeterCheck:
    """Withdraws trust from a grid meter that is reversed or frozen. Acting on either would run the battery away."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._doubt: str | None = None
        self._doubt_s = _FIRST_DOUBT_S / 2
        self._before: tuple[float, float] | None = None
        self._wrong_moves = 0
        self._shown: object = None
        self._still_s = self._still_supply_kw = self._age_s = self._oldest_s = 0.0
        self._caught = self._frozen = False

    def trusts(self, grid_kw: float, flows: Sequence[Flow], load_meter_kw: float | None, *, complete: bool) -> bool:
        """`complete` says that every source on the site is among `flows`, with a reading."""
        cycle = self._cycle
        supply_kw = sum(flow.kw or 0.0 for flow in flows)
        slack_kw = max(10 * cycle.deadband_kw, _MATCH * (abs(grid_kw) + abs(supply_kw)))
        load_kw, load_if_reversed_kw = supply_kw + grid_kw, supply_kw - grid_kw
        unequal = complete and load_meter_kw is not None and abs(load_kw - load_meter_kw) > slack_kw
        impossible = (complete and load_kw < -slack_kw) or (
            unequal and abs(load_if_reversed_kw - (load_meter_kw or 0.0)) <= slack_kw
        )
        # The cycle in which an old reading is replaced counts as waiting for it too.
        oldest_s = max(map(cycle.age_s, cycle.snapshot))
        self._age_s, self._oldest_s = max(oldest_s, self._oldest_s and self._oldest_s + 2 * cycle.period_s), oldest_s
        patience_s = 2 * cycle.settle_s + self._age_s
        backwards = self._moves_backwards(grid_kw, supply_kw, flows)
        if cycle.lasted((self, "wrong"), impossible or backwards, patience_s):
            if self._doubt is None:
                self._doubt_s = min(2 * self._doubt_s, _LONGEST_DOUBT_S)
            self._doubt = "The powers do not add up" if impossible else "The grid meter moves the wrong way"
            self._wrong_moves = 0
        elif self._doubt is not None and cycle.lasted((self, "right"), not impossible, self._doubt_s):
            self._doubt = None
        if cycle.lasted((self, "mended"), self._doubt is None and self._doubt_s >= _FIRST_DOUBT_S, _FORGIVEN_AFTER_S):
            self._doubt_s = _FIRST_DOUBT_S / 2

        if self._doubt is not None:
            cause = f"{self._doubt}, so the grid meter is not used. Check each device's sign with ems probe."
            cycle.alarm("power_balance", cause, "critical")
        elif cycle.lasted((self, "unequal"), unequal, patience_s):
            cycle.alarm("power_balance", "The load meter and the sum of the other flows differ. Check with ems probe.")
        still = self._stands_still(grid_kw, supply_kw, flows)
        self._frozen = cycle.lasted((self, "frozen"), still, 0.0 if self._frozen else patience_s)
        if self._frozen:
            cycle.alarm("meter_frozen", "The grid meter repeats one value while the plant's power moves.", "critical")
        return self._doubt is None and not self._frozen

    def island(self, load_kw: float, flows: Sequence[Flow], load_meter_kw: float | None, *, complete: bool) -> None:
        """Without a grid meter to blame, there is only the alarm."""
        cycle = self._cycle
        slack_kw = max(10 * cycle.deadband_kw, _MATCH * sum(abs(flow.kw or 0.0) for flow in flows))
        wrong = load_kw < -slack_kw or (load_meter_kw is not None and abs(load_kw - load_meter_kw) > slack_kw)
        if cycle.lasted((self, "island"), complete and wrong, 2 * cycle.settle_s):
            cycle.alarm("power_balance", "The powers do not add up. Check each sign with ems probe.", "critical")

    def _moves_backwards(self, grid_kw: float, supply_kw: float, flows: Sequence[Flow]) -> bool:
        """More supply must lower the import. A reversed meter rises by just as much, twice running."""
        cycle, before = self._cycle, self._before
        self._before = grid_kw, supply_kw
        if before is None or cycle.elapsed_s > cycle.settle_s:
            return self._wrong_moves >= 2
        grid_move_kw, move_kw = grid_kw - before[0], supply_kw - before[1]
        if abs(move_kw) > 4 * cycle.deadband_kw:
            if abs(grid_move_kw - move_kw) > _MATCH * abs(move_kw):
                self._wrong_moves = 0
            elif abs(sum(flow.moved_kw for flow in flows)) > 4 * cycle.deadband_kw:
                self._wrong_moves += 1
        return self._wrong_moves >= 2

    def _stands_still(self, grid_kw: float, supply_kw: float, flows: Sequence[Flow]) -> bool:
        """Once caught, a meter stays so until its value changes."""
        cycle = self._cycle
        shown = grid_kw, [flow.kw is None for flow in flows]
        if shown != self._shown or any(flow.reacts and flow.kw for flow in flows):
            self._shown, self._still_s, self._caught = shown, cycle.monotonic_s, False
        # A unit's own reading may trail the meter's.
        if cycle.monotonic_s <= self._still_s + cycle.settle_s + self._age_s:
            self._still_supply_kw = supply_kw
        self._caught |= abs(supply_kw - self._still_supply_kw) > 20 * cycle.deadband_kw
        return self._caught
