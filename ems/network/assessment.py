"""A feeder's power flow as its site file has it: at the peak, and over the period before and after its units."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from ems.network.demand import demand_of
from ems.network.feeder import Feeder
from ems.network.flow import Flows
from ems.network.units import RATINGS, Operation, UnitStudy, installed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Assessment:
    study: UnitStudy
    peak: Flows | None
    """Every load at its peak, and the source alone. None if there is no flow, or it has no solution."""
    before: Operation
    """With neither units nor demand response."""
    after: Operation | None
    """With them, if there are any."""
    refusal: Operation | None
    """With the units, if customers refuse demand response."""

    @property
    def final(self) -> Operation:
        return self.after or self.before

    def violations(self, operation: Operation) -> list[str]:
        """Each limit that is passed, with the element that passes it most."""
        feeder, flow = self.study.feeder, operation.flow
        if flow is None:
            return []
        if flow.failed_step is not None:
            return ["the power flow does not converge"]
        limits, figures, found = feeder.network.flow, operation.figures, []
        if (lowest := figures["voltage_min_pu"]) < limits.voltage_min_pu:
            node = feeder.nodes[int(np.nanargmin(flow.lowest_pu))]
            found.append(f"node '{node}' falls to {lowest:.4f} pu, below {limits.voltage_min_pu:g}")
        if (highest := figures["voltage_max_pu"]) > limits.voltage_max_pu:
            node = feeder.nodes[int(np.nanargmax(flow.highest_pu))]
            found.append(f"node '{node}' rises to {highest:.4f} pu, above {limits.voltage_max_pu:g}")
        if (loading := figures["loading_max"]) > 1:
            name = feeder.components[int(flow.loading.argmax())].name
            found.append(f"component '{name}' carries {loading:.1%} of its rating")
        return found

    def summary(self) -> dict[str, Any]:
        """What `ems flow --json` prints."""
        feeder, flow = self.study.feeder, self.final.flow
        found: dict[str, Any] = {**self.final.figures, "violations": self.violations(self.final)}
        if self.after:
            units = zip(self.study.nodes, self.after.ratings.tolist(), strict=True)
            found["at"] = {feeder.nodes[node]: dict(zip(RATINGS, ratings, strict=True)) for node, ratings in units}
        for name, other in (("before", self.before if self.after else None), ("refusal", self.refusal)):
            if other:
                found[name] = {**other.figures, "violations": self.violations(other)}
        if self.peak:
            voltages = dict(zip(feeder.nodes, self.peak.voltage_pu[0].tolist(), strict=True))
            lowest = float(np.nanmin(self.peak.voltage_pu))
            found["peak"] = {"loss_kw": float(self.peak.loss_kw[0]), "voltage_min_pu": lowest, "voltage_pu": voltages}
        if flow:
            spans = zip(feeder.nodes, flow.lowest_pu.tolist(), flow.highest_pu.tolist(), strict=True)
            found["nodes"] = {name: {"voltage_min_pu": low, "voltage_max_pu": high} for name, low, high in spans}
            loadings = zip(feeder.components, flow.loading.tolist(), strict=True)
            found["loading"] = {each.name: loading for each, loading in loadings if each.rating_a or each.rating_kva}
        return found


def assess(feeder: Feeder) -> Assessment:
    units = installed(feeder)
    study = UnitStudy(feeder, demand_of(feeder, with_plant=bool(units)), list(units))
    ratings = np.reshape(list(units.values()), (-1, 3))
    before = study.operate(np.zeros_like(ratings), 0.0)
    after = study.operate(ratings, feeder.network.units.quota_hours_per_day) if units or study.has_contracts else None
    study.check_converged(after or before)
    refusal = study.operate(ratings, 0.0) if units and study.has_contracts else None
    peak = None
    if study.power_flow:
        case = study.demand.scale_kw[None], np.zeros((1, len(units)))
        peak = study.power_flow.solve(*case)
        if not peak.solved[0]:
            log.warning("%s", study.power_flow.collapse(*case, "with every load at its peak and no units"))
            peak = None
    return Assessment(study, peak, before, after, refusal)
