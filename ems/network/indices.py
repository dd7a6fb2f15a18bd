"""Reliability indices, for each load point and for the system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ems.models.period import Floats
from ems.network.feeder import YEAR_H, Feeder

INDICES = ("saifi", "saidi", "caidi", "asai", "ens_mwh")


@dataclass(frozen=True)
class Reliability:
    """Yearly means with a column per load point, and a row per batch of simulated years; one row if calculated."""

    feeder: Feeder
    failures: Floats
    outage_h: Floats
    unserved_kwh: Floats

    def system(self) -> dict[str, Any]:
        """The indices; for a simulation, their standard errors too. A ratio without failures is NaN."""
        customers = np.array([point.customers for point in self.feeder.load_points])
        weights = customers / customers.sum()
        failures, outage_h = self._on_basis()
        columns = (failures @ weights, outage_h @ weights, self.outage_h @ weights, self.unserved_kwh.sum(axis=1))
        return _indices(columns, customers.sum())

    def load_points(self) -> dict[str, dict[str, Any]]:
        columns = (*self._on_basis(), self.outage_h, self.unserved_kwh)
        return {
            point.name: _indices([column[:, at] for column in columns], point.customers)
            for at, point in enumerate(self.feeder.load_points)
        }

    def _on_basis(self) -> tuple[Floats, Floats]:
        if self.feeder.network.basis == "calendar":
            return self.failures, self.outage_h
        up = np.maximum(1 - self.outage_h.mean(axis=0) / YEAR_H, 1e-12)
        return self.failures / up, self.outage_h / up


def _indices(columns: Sequence[Floats], customers: float) -> dict[str, Any]:
    """Each column has a value for each batch. The first two are on the chosen basis, the others by the calendar."""
    failures, outage_h, down_h, unserved_kwh = columns
    saifi, saidi, ens_mwh = float(failures.mean()), float(outage_h.mean()), float(unserved_kwh.mean()) / 1000
    caidi = saidi / saifi if saifi else np.nan
    found: dict[str, Any] = {
        "saifi": saifi,
        "saidi": saidi,
        "caidi": caidi,
        "asai": 1 - float(down_h.mean()) / YEAR_H,
        "ens_mwh": ens_mwh,
        "aens_kwh": 1000 * ens_mwh / customers if customers else np.nan,
        "ens_per_interruption_mwh": ens_mwh / saifi if saifi else np.nan,
        "customers": float(customers),
    }
    if len(failures) > 1:
        # CAIDI is a ratio of two means, so its error is that of what the ratio leaves unexplained.
        residual = (outage_h - caidi * failures) / (saifi or 1.0)
        batches = (failures, outage_h, residual, down_h / YEAR_H, unserved_kwh / 1000)
        errors = np.std(batches, axis=1, ddof=1) / np.sqrt(len(failures))
        found["standard_error"] = dict(zip(INDICES, errors.tolist(), strict=True))
    return found
