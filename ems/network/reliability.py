"""A feeder's reliability as its site file has it: without its hub and, where one is placed, with it."""

from dataclasses import dataclass
from typing import Any

from ems.network.analytical import calculate, has_switching
from ems.network.demand import demand_of
from ems.network.feeder import Feeder
from ems.network.hub import HubStudy, Outcome
from ems.network.indices import Reliability
from ems.network.monte_carlo import draw_history


@dataclass(frozen=True)
class Findings:
    without_hub: Reliability
    hub: Outcome | None = None
    years: int | None = None
    """None if they were calculated."""
    seed: int | None = None

    @property
    def feeder(self) -> Feeder:
        return self.without_hub.feeder

    @property
    def final(self) -> Reliability:
        return self.hub.reliability if self.hub else self.without_hub

    @property
    def method(self) -> str:
        if self.years is not None:
            return "monte-carlo"
        return "single-faults" if has_switching(self.feeder) else "tie-sets"

    def summary(self) -> dict[str, Any]:
        """What `ems reliability --json` prints."""
        found: dict[str, Any] = {"method": self.method, "basis": self.feeder.network.basis}
        if self.years is not None:
            found |= {"years": self.years, "seed": self.seed}
        found |= self.final.system() | {"load_points": self.final.load_points()}
        if self.hub:
            own = {name: value for name, value in self.hub.figures.items() if name not in found}
            found["hub"] = {"node": self.feeder.network.hub.node, **own}
            found["without_hub"] = self.without_hub.system() | {"load_points": self.without_hub.load_points()}
        return found


def calculated(feeder: Feeder) -> Findings:
    return Findings(calculate(feeder))


def simulated(feeder: Feeder, years: int, seed: int) -> Findings:
    name = feeder.network.hub.node
    node = None if name is None else feeder.fed_node(name, "network.hub.node")
    history = draw_history(feeder, demand_of(feeder, with_plant=node is not None), years, seed)
    if node is None:
        return Findings(history.without_hub(), None, years, seed)
    study = HubStudy(history)
    return Findings(study.without_hub, study.score(feeder.site, node), years, seed)
