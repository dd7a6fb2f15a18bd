"""Withdraws trust from a grid meter that is reversed, frozen or blind to export. Each would run the plant away."""

from collections.abc import Sequence
from math import exp, inf

from ems.control.cycle import Cycle
from ems.control.meters.load import LoadEstimate
from ems.control.records import Flow
from ems.dispatch.balance import clip

_MATCH = 0.1
"""Two powers within this share of each other are taken for the same."""
# Only acting on a doubted meter can show it mended, so tries grow rarer, but stay under ten minutes apart.
_FIRST_DOUBT_S, _LONGEST_DOUBT_S = 60.0, 480.0
_FORGIVEN_AFTER_S = 3600.0
_TRAVEL_SETTLES, _TRAVEL_DEADBANDS = 4, 12
_STEADIER, _FAR_STEADIER = 0.5, 0.15
_ZERO_SETTLES, _RETEST_SETTLES, _TEST_SETTLES = 10, 50, 3
_MOST_STEP_DEADBANDS, _CLEAR_DEADBANDS = 40, 4


class Direction:
    """Works the load out for both signs of the meter. With the wrong one, it moves whenever the plant is told to.

    A load that happens to move along with the plant looks the same, so a meter that has proved right needs more.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._loads_kw, self._travels_kw = [0.0, 0.0], [0.0, 0.0]
        self._proved = False
        self._hidden_kw = 0.0

    def watch(self, grid_kw: float, estimate: LoadEstimate, weather_kw: float) -> None:
        """`weather_kw` is the part of the supply's change that no command caused."""
        cycle, (low_kw, high_kw) = self._cycle, estimate.widest_kw
        kept, play_kw = exp(-cycle.elapsed_s / (_TRAVEL_SETTLES * cycle.settle_s)), 2 * cycle.deadband_kw
        for index, meter_kw in enumerate((grid_kw, -grid_kw)):
            before_kw = meter_kw + (low_kw + high_kw) / 2 if estimate.afresh else self._loads_kw[index] + weather_kw
            self._loads_kw[index] = now_kw = clip(before_kw, meter_kw + low_kw - play_kw, meter_kw + high_kw + play_kw)
            self._travels_kw[index] = kept * self._travels_kw[index] + abs(now_kw - before_kw)
        self._proved |= self.right
        self._hidden_kw = high_kw - low_kw

    def forget(self) -> None:
        self._travels_kw = [0.0, 0.0]

    def _steadier(self, index: int, share: float) -> bool:
        other_kw = self._travels_kw[1 - index]
        return other_kw > _TRAVEL_DEADBANDS * self._cycle.deadband_kw and self._travels_kw[index] < share * other_kw

    @property
    def right(self) -> bool:
        return self._steadier(0, _STEADIER)

    def reversed(self, *, suspect: bool) -> bool:
        # Moves that the meter may not show yet could still make the other sign's load travel as far.
        if not suspect and self._hidden_kw > self._travels_kw[0] / 4:
            return False
        return self._steadier(1, _STEADIER if suspect or not self._proved else _FAR_STEADIER)


class ZeroTest:
    """A meter that gives only the import shows exactly 0 for any export. One small step up tells it from a true 0."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._two_way = self.blind = False
        self._step_kw, self._from_kw, self._until_s = 1.1 * cycle.deadband_kw, 0.0, inf

    @property
    def testing(self) -> bool:
        return self._until_s < inf

    @property
    def step_kw(self) -> float:
        """A blind meter is kept at a small import, where it can see."""
        return self._step_kw if self.testing else -_CLEAR_DEADBANDS * self._cycle.deadband_kw * self.blind

    def watch(self, grid_kw: float, battery_kw: float, gap_s: float) -> None:
        cycle = self._cycle
        if grid_kw < 0.0:
            self._two_way, self.blind, self._until_s = True, False, inf
        elif self.testing and cycle.reached(self._until_s):
            followed = battery_kw - self._from_kw > self._step_kw / 2
            self.blind |= followed and grid_kw == 0.0
            # A device that takes whole percent may not have noticed so small a step.
            self._step_kw = min(self._step_kw * (1 if followed else 4), _MOST_STEP_DEADBANDS * cycle.deadband_kw)
            self._until_s = inf
        elif self.testing and grid_kw > 0.0 and not self.blind:
            self._until_s = inf
        elif not (self.testing or self._two_way or cycle.observing):
            due = battery_kw > cycle.deadband_kw and (grid_kw == 0.0 or self.blind)
            if cycle.lasted(
                (self, "zero"), due, (_RETEST_SETTLES if self.blind else _ZERO_SETTLES) * (cycle.settle_s + gap_s)
            ):
                self._from_kw = battery_kw
                self._until_s = cycle.monotonic_s + _TEST_SETTLES * (cycle.settle_s + gap_s)
        if self.blind:
            cause = "The grid meter shows 0 kW for an export. If it reports export apart, subtract that in its reading."
            cycle.alarm("meter_one_way", cause, "critical")


class MeterCheck:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._direction, self.zero = cycle, Direction(cycle), ZeroTest(cycle)
        self._doubt: str | None = None
        self._doubt_s = _FIRST_DOUBT_S / 2
        self._answers = False
        self._shown: object = None
        self._still_s = self._still_supply_kw = self._age_s = 0.0
        self._caught = self._frozen = False
        self._blind_until_s = -inf

    def trusts(
        self,
        grid_kw: float,
        estimate: LoadEstimate,
        flows: Sequence[Flow],
        load_meter_kw: float | None,
        *,
        complete: bool,
    ) -> bool:
        """`complete` says that every source on the site is among `flows`, with a reading."""
        cycle = self._cycle
        supply_kw = sum(flow.kw or 0.0 for flow in flows)
        slack_kw = max(10 * cycle.deadband_kw, _MATCH * (abs(grid_kw) + abs(supply_kw)))
        self._age_s = max(map(cycle.gap_s, cycle.snapshot))
        patience_s = 2 * cycle.settle_s + self._age_s

        self._direction.watch(grid_kw, estimate, sum(flow.moved_kw for flow in flows if flow.by_weather))
        negative = complete and supply_kw + grid_kw < -slack_kw
        self._answers = self._direction.right or (
            self._answers and negative and not self._direction.reversed(suspect=True)
        )
        unequal = complete and load_meter_kw is not None and abs(supply_kw + grid_kw - load_meter_kw) > slack_kw
        mirrored = unequal and abs(supply_kw - grid_kw - (load_meter_kw or 0.0)) <= slack_kw
        self._weigh_doubt(mirrored, negative, patience_s)
        if self._doubt is not None:
            cause = f"{self._doubt}, so the grid meter is not used. Check each device's sign with ems probe."
            cycle.alarm("power_balance", cause, "critical")
        elif cycle.lasted((self, "negative"), negative, patience_s):
            cause = "The load comes out negative, so something generates that the site file does not list"
            if self._answers:
                cycle.alarm("unlisted_generation", f"{cause}.")
            else:
                cycle.alarm("power_balance", f"{cause}, or a sign is wrong. Check with ems probe.")
        elif cycle.lasted((self, "unequal"), unequal, patience_s):
            cycle.alarm("power_balance", "The load meter and the sum of the other flows differ. Check with ems probe.")

        batteries = (flow.kw or 0.0 for flow in flows if cycle.snapshot[flow.name].role == "battery")
        self.zero.watch(grid_kw, sum(batteries), self._age_s)
        if self.zero.blind and grid_kw == 0.0 and not self.zero.testing:
            # The load is known again only once the plant's return to rest has shown in full.
            self._blind_until_s = cycle.monotonic_s + patience_s + cycle.settle_s
        still = self._stands_still(grid_kw, supply_kw, flows) and not self.zero.testing
        self._frozen = cycle.lasted((self, "frozen"), still, 0.0 if self._frozen else patience_s)
        if self._frozen:
            cycle.alarm("meter_frozen", "The grid meter repeats one value while the plant's power moves.", "critical")
        return self._doubt is None and not self._frozen and cycle.reached(self._blind_until_s)

    def _weigh_doubt(self, mirrored: bool, negative: bool, patience_s: float) -> None:
        cycle = self._cycle
        if self._doubt is None:
            # While a unit still ramps, a load that runs ahead of it looks the same as a reversed meter.
            backwards = self._direction.reversed(suspect=negative) and not cycle.in_motion
            if cycle.lasted((self, "wrong"), mirrored or backwards, patience_s - cycle.settle_s * backwards):
                self._doubt_s = min(2 * self._doubt_s, _LONGEST_DOUBT_S)
                self._doubt = "The powers do not add up" if mirrored else "The grid meter moves the wrong way"
                self._direction.forget()
        elif not mirrored and (self._answers or cycle.lasted((self, "right"), not negative, self._doubt_s)):
            self._doubt = None
            self._direction.forget()
        if cycle.lasted((self, "mended"), self._doubt is None and self._doubt_s >= _FIRST_DOUBT_S, _FORGIVEN_AFTER_S):
            self._doubt_s = _FIRST_DOUBT_S / 2

    def island(self, flows: Sequence[Flow], load_meter_kw: float | None, *, complete: bool) -> None:
        """Without a grid meter to blame, there is only the alarm."""
        self._shown = None
        cycle, load_kw = self._cycle, sum(flow.kw or 0.0 for flow in flows)
        slack_kw = max(10 * cycle.deadband_kw, _MATCH * sum(abs(flow.kw or 0.0) for flow in flows))
        wrong = load_kw < -slack_kw or (load_meter_kw is not None and abs(load_kw - load_meter_kw) > slack_kw)
        if cycle.lasted((self, "island"), complete and wrong, 2 * cycle.settle_s):
            cycle.alarm("power_balance", "The powers do not add up. Check each sign with ems probe.", "critical")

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
