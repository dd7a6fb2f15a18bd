"""A plan is made on a few days with perfect foresight. This replays it on all of them under a real controller."""

from collections.abc import Iterator, Mapping
from time import monotonic
from typing import NamedTuple

import numpy as np

from ems.dispatch.compiler import can_compile
from ems.models.period import Period
from ems.planning.brief import AT_LEAST, Brief
from ems.planning.design import Sizes
from ems.planning.menus import designed
from ems.replay.result import Result
from ems.replay.run import replay
from ems.sizing.front import Limit
from ems.strategies.registry import strategy_for

_RAISING_S = 180.0
_WORTH_COMPILING_STEPS = 4000
_STRIDES = (1, 3, 10, 30)


class Checked(NamedTuple):
    sizes: Sizes
    result: Result
    missed: Mapping[str, float]
    """For each limit that the replay breaks, by what share of the limit."""

    @property
    def npc(self) -> float:
        return float(self.result.summary["npc"])


def checked(brief: Brief, period: Period, sizes: Sizes, compile_loop: bool | None = None) -> Checked:
    site = designed(brief.site, brief.items, sizes)
    result = replay(site, period, strategy_for(site), compile_loop=compile_loop)
    excess = {
        name: float(Limit(**{"min" if name in AT_LEAST else "max": wanted.value}).excess(result.summary[name]))
        for name, wanted in brief.limits.items()
        if name in result.summary
    }
    return Checked(sizes, result, {name: share for name, share in excess.items() if share > 1e-9})


def raised(brief: Brief, period: Period, first: Checked, replay_s: float) -> Checked:
    """Goes up the menus, each time by the step that mends most for its cost, until the replay meets the limits; then
    takes back the steps that proved needless.

    Returns `first` if that leads nowhere, or would take too long at `replay_s` a replay.
    """
    last_round_s, now = monotonic() + _RAISING_S - replay_s * len(brief.tangents), first

    compile_loop = period.steps > _WORTH_COMPILING_STEPS and can_compile()

    def neighbours(stride: int) -> list[Checked]:
        steps = _stepped(brief, now.sizes, stride, first.sizes) if monotonic() < last_round_s else ()
        return [checked(brief, period, sizes, compile_loop) for sizes in steps]

    while now.missed:
        tries = (
            [t for t in neighbours(stride) if _mended(now, t) and "capital" not in t.missed] for stride in _STRIDES
        )
        if not (better := next(filter(None, tries), None)):
            return first
        now = better[int(np.argmin([(trial.npc - now.npc) / _mended(now, trial) for trial in better]))]
    while cheaper := [trial for trial in neighbours(-1) if not trial.missed and trial.npc < now.npc]:
        now = min(cheaper, key=lambda trial: trial.npc)
    return now


def _mended(before: Checked, after: Checked) -> float:
    was = sum(before.missed.values())
    gain = was - sum(after.missed.values())
    return gain if gain > 1e-6 * was else 0.0


def _stepped(brief: Brief, sizes: Sizes, stride: int, least: Sizes) -> Iterator[Sizes]:
    """Each design that has one size moved along its menu."""
    items = brief.items
    built = {item.unit.name for item in items if sizes[item.path] > 0 and item.key != "converter_kva"}
    for item in items:
        rivals = {name for names in brief.planning.one_of if item.unit.name in names for name in names}
        place = item.sizes.index(sizes[item.path]) + stride
        size = item.sizes[min(max(place, item.sizes.index(least[item.path])), len(item.sizes) - 1)]
        if size != sizes[item.path] and not built & (rivals - {item.unit.name}):
            yield {**sizes, item.path: size}
