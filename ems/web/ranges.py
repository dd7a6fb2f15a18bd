"""History as the page shows it: a few hundred steps whatever the range, with totals."""

from datetime import datetime
from typing import Any

import numpy as np

from ems.telemetry.quantities import ENERGIES
from ems.telemetry.sink import Telemetry
from ems.telemetry.status import plain
from ems.telemetry.store import span_s

RANGES = {"hour": (60, 60), "day": (300, 288), "week": (1800, 336), "month": (7200, 360), "year": (86_400, 365)}
"""The step in seconds, and the number of steps."""
_QUARTER_S = 900
_SERIES = (*(f"{name}_kw" for name in ENERGIES), "soc", "buy_per_kwh", "sell_per_kwh")


async def history_of(telemetry: Telemetry, name: str, end_s: float) -> dict[str, Any]:
    """The range whose last step holds `end_s`. Raises `Unavailable`."""
    step_s, count = RANGES[name]
    minutes, quarters = await telemetry.history.read(lambda store: [span_s(store.db, s) for s in (60, _QUARTER_S)])
    if (
        step_s < _QUARTER_S
        and minutes
        and quarters
        and max(end_s - step_s * count, quarters[0]) < minutes[0] - _QUARTER_S
    ):
        # These minutes have been trimmed away.
        step_s, count = _QUARTER_S, step_s * count // _QUARTER_S
    offset = datetime.fromtimestamp(end_s, telemetry.site.zone).utcoffset()
    offset_s = int(offset.total_seconds()) // _QUARTER_S * _QUARTER_S if offset else 0
    start_s = (int(end_s + offset_s) // step_s - count + 1) * step_s - offset_s
    steps = await telemetry.steps(start_s, step_s, count)
    totals = {f"{flow}_kwh": steps.total(f"{flow}_kw") for flow in ENERGIES}
    totals |= {money: steps.total(f"{money}_per_h") for money in ("grid_cost", "fuel_cost", "saving")}
    shares = {
        f"{label}_share": float(steps.known_s(quantity).sum()) / (step_s * count)
        for label, quantity in (("recorded", "load_kw"), ("priced", "grid_cost_per_h"))
    }
    series = {key: np.round(steps.mean(key), 3 if key.endswith("_kw") else 5).tolist() for key in _SERIES}
    first_s = quarters[0] if quarters else None
    head = {"start_s": start_s, "step_s": step_s, "first_s": first_s}
    return head | {"totals": plain(totals | shares), "series": plain(series)}
