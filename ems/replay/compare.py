"""Strategies side by side, between the site without its battery and perfect foresight."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ems.milp.perfect import Bound, perfect
from ems.models.period import Period
from ems.replay.result import Result
from ems.replay.run import replay
from ems.site import Site
from ems.strategies.registry import strategy_for

_ALWAYS = ("self-consumption", "hub", "lookahead")
_WITH_GENERATORS = ("load-following", "soc-setpoint", "cycle-charging", "frugal")


@dataclass(frozen=True)
class Comparison:
    no_battery: Result
    perfect: Bound
    strategies: dict[str, Result]

    def saving_captured(self, name: str) -> float | None:
        """The share of the best possible saving; None where there is none to be had."""
        without = self.no_battery.summary["operating_cost"]
        possible = without - self.perfect.operating_cost
        if possible <= 1e-7 * max(1.0, abs(without)):
            return None
        return float((without - self.strategies[name].summary["operating_cost"]) / possible)

    def summary(self) -> dict[str, Any]:
        each = {
            name: {"saving_captured": self.saving_captured(name), **r.summary} for name, r in self.strategies.items()
        }
        return {"no_battery": self.no_battery.summary, "perfect": asdict(self.perfect), "strategies": each}


def usual_strategies(site: Site) -> list[str]:
    """All that apply to the site, but `mpc`, which takes minutes, only if it is the site's own."""
    return list(dict.fromkeys([*_ALWAYS, *(_WITH_GENERATORS if site.generators else ()), site.dispatch.strategy]))


def compare(
    site: Site, period: Period, names: Sequence[str], on_progress: Callable[[float], None] = lambda _: None
) -> Comparison:
    """Progress counts from 0 to one more than the number of strategies."""
    strategies = {name: strategy_for(site, name) for name in names}
    results: dict[str, Result] = {}
    for name, strategy in strategies.items():
        results[name] = replay(
            site, period, strategy, on_progress=lambda at: on_progress(len(results) + at / period.steps)
        )
        on_progress(len(results))
    bare = site.model_copy(update={"batteries": []})
    no_battery = replay(bare, period, strategy_for(bare, "self-consumption"))
    # Unserved load is free in the operating cost, so the bound may leave as much as any strategy did.
    bound = perfect(site, period, max((result.usage.unserved_kwh for result in results.values()), default=0.0))
    return Comparison(no_battery, bound, results)
