"""A site's recorded period: every series on one time axis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ems.series.origin import Origin
from ems.site import Site
from ems.site.series import Pv, Wind

Floats = NDArray[np.float64]
Seconds = NDArray[np.int64]


@dataclass(frozen=True)
class Period:
    """Equal steps without gaps. It holds nothing that depends on the plant's sizes, so one serves every design."""

    start_s: Seconds
    """Each step's start, in seconds since 1970 UTC."""
    step_h: float
    load_kw: Floats
    reactive_kvar: Floats | None
    output_per_kw: Mapping[str, Floats]
    """By the name of each PV and wind unit; never negative."""
    buy_per_kwh: Floats
    """With fees and tax; zero off grid."""
    sell_per_kwh: Floats
    buy_spot_per_kwh: Floats | None = None
    """Before fees and tax, as a feed would deliver it; None for a fixed price."""
    sell_spot_per_kwh: Floats | None = None
    origins: tuple[Origin, ...] = ()
    """Of each series that was read from a file."""

    @property
    def steps(self) -> int:
        return len(self.start_s)

    @property
    def hours(self) -> float:
        return self.steps * self.step_h

    def renewable_kw(self, site: Site) -> Floats:
        """What the site's PV and wind could give."""
        return self._available_kw(site.renewables)

    def pv_kw(self, site: Site) -> Floats:
        return self._available_kw(site.pv)

    def _available_kw(self, units: Iterable[Pv | Wind]) -> Floats:
        total = np.zeros(self.steps)
        for unit in units:
            total += unit.rated_kw * self.output_per_kw[unit.name]
        return total

    def part(self, steps: slice | NDArray[np.intp]) -> Self:
        """Only these steps."""
        arrays: dict[str, Any] = {
            name: value[steps] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, output_per_kw={name: v[steps] for name, v in self.output_per_kw.items()}, **arrays)
