"""Balanced AC power flow, by power-grid-model. Sources hold their voltage, loads and units their power."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array

from ems.errors import InputError
from ems.models.period import Floats
from ems.network.feeder import Feeder

# The library's default short-circuit power would put an impedance behind the source.
_STIFF_VA = 1e20
_LEAST_OHM_PER_KV2 = 1e-7


class Flows(NamedTuple):
    """A row for each case."""

    voltage_pu: Floats
    """A column for each node; NaN for one that is not connected."""
    loading: Floats
    """A column for each component: its current over its rating, or 0 without one."""
    loss_kw: Floats
    solved: NDArray[np.bool_]
    """Where false, the rest of the row means nothing."""


class PowerFlow:
    def __init__(self, feeder: Feeder, unit_nodes: Sequence[int] = ()) -> None:
        if feeder.nominal_kv is None:
            mend = "Give the line-to-line voltage to which the impedances are referred."
            raise InputError(f"{feeder.site.place('network.flow.nominal_kv')}: the power flow needs this. {mend}")
        for each in feeder.components:
            if each.r_ohm is None or each.x_ohm is None:
                mend = "Give r_ohm and x_ohm; 0 if it is negligible."
                raise InputError(f"{each.place}: component '{each.name}' has no impedance. {mend}")
        self.feeder, points, kv = feeder, feeder.load_points, feeder.nominal_kv
        self._kvar_per_kw = np.array([point.kvar_per_kw for point in points])
        self._fixed_kvar = np.array([point.fixed_kvar for point in points])
        self._r_ohm = np.array([each.r_ohm for each in feeder.components], dtype=float)
        self._rating_a = np.array(
            [min(each.rating_a or np.inf, (each.rating_kva or np.inf) / (kv * 3**0.5)) for each in feeder.components]
        )
        self._unfed = [node for node in range(len(feeder.nodes)) if node not in feeder.fed]
        self._model = _model(feeder, kv, [*(point.node for point in points), *unit_nodes])

    def solve(self, load_kw: Floats, output_kw: Floats) -> Flows:
        """A row for each case, and a column for each load point and for each unit."""
        watts = 1000 * np.hstack([load_kw, -output_kw])
        vars_ = 1000 * np.hstack([load_kw * self._kvar_per_kw + self._fixed_kvar, np.zeros_like(output_kw)])
        voltage_pu, current_a, solved = self._calculate(watts, vars_, "iterative_current")
        if not solved.all():
            # The quick method gives up sooner under heavy load.
            hard = ~solved
            voltage_pu[hard], current_a[hard], solved[hard] = self._calculate(
                watts[hard], vars_[hard], "newton_raphson"
            )
        voltage_pu[~solved], current_a[~solved] = 0.0, 0.0
        voltage_pu[:, self._unfed] = np.nan
        return Flows(voltage_pu, current_a / self._rating_a, 3 * current_a**2 @ self._r_ohm / 1000, solved)

    def _calculate(self, watts: Floats, vars_: Floats, method: str) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        loads = {"p_specified": np.ascontiguousarray(watts), "q_specified": np.ascontiguousarray(vars_)}
        found = self._model.calculate_power_flow(
            update_data={ComponentType.sym_load: loads},
            calculation_method=method,
            max_iterations=30,
            output_component_types={ComponentType.node: ["u_pu"], ComponentType.line: ["i_from"]},
            continue_on_batch_error=True,
        )
        voltage_pu, current_a = found[ComponentType.node]["u_pu"], found[ComponentType.line]["i_from"]
        solved = np.isfinite(voltage_pu).all(axis=1)
        if self._model.batch_error is not None:
            solved[self._model.batch_error.failed_scenarios] = False
        return voltage_pu, current_a, solved

    def collapse(self, load_kw: Floats, output_kw: Floats, when: str) -> InputError:
        """For one case that has no solution: how much of it can flow, and where the voltage gives way."""
        shares = np.geomspace(1e-6, 1, 1000)[:, None]
        flows = self.solve(shares * load_kw, shares * output_kw)
        if flows.solved.all():
            place = self.feeder.site.place("network.flow.mode")
            return InputError(f"{place}: losses and dispatch do not settle on each other {when}. Use the mode 'check'.")
        last = max(0, int(np.argmin(flows.solved)) - 1)
        node = int(np.nanargmax(np.abs(flows.voltage_pu[last] - self.feeder.network.flow.source_pu)))
        return InputError(
            f"{self.feeder.network.components}: the power flow does not converge {when}. The voltage gives way at "
            f"node '{self.feeder.nodes[node]}': it is {flows.voltage_pu[last, node]:.2f} pu with only "
            f"{100 * shares[last, 0]:.2g}% of the load. Check the ohms on the way to it, the loads and nominal_kv."
        )


def _model(feeder: Feeder, kv: float, load_nodes: Sequence[int]) -> Any:
    parts: dict[Any, Any] = {}

    def add(kind: Any, count: int, **columns: Any) -> None:
        array = initialize_array(DatasetType.input, kind, count)
        array["id"] = sum(map(len, parts.values())) + np.arange(count)
        for name, values in columns.items():
            array[name] = values
        parts[kind] = array

    first, second = np.transpose([each.ends for each in feeder.components])
    r_ohm, x_ohm = np.array([(each.r_ohm, each.x_ohm) for each in feeder.components], dtype=float).T
    x_ohm = np.where(np.hypot(r_ohm, x_ohm) < (least := _LEAST_OHM_PER_KV2 * kv**2), least, x_ohm)
    add(ComponentType.node, len(feeder.nodes), u_rated=1000 * kv)
    lines = {"from_node": first, "to_node": second, "from_status": 1, "to_status": 1, "c1": 0.0, "tan1": 0.0}
    add(ComponentType.line, len(first), r1=r_ohm, x1=x_ohm, **lines)
    source_pu = feeder.network.flow.source_pu
    add(ComponentType.source, len(feeder.sources), node=feeder.sources, status=1, u_ref=source_pu, sk=_STIFF_VA)
    steady = {"type": LoadGenType.const_power, "p_specified": 0.0, "q_specified": 0.0}
    add(ComponentType.sym_load, len(load_nodes), node=load_nodes, status=1, **steady)
    return PowerGridModel(parts)
