"""The one place that a control cycle reports to."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ems.site.model import Site
from ems.telemetry.controls import Controls
from ems.telemetry.status import Status


class Past(NamedTuple):
    """Means over equal steps, oldest first; NaN where nothing was recorded."""

    load_kw: NDArray[np.float64]
    renewable_kw: NDArray[np.float64]
    """As available."""
    pv_kw: NDArray[np.float64]
    buy_per_kwh: NDArray[np.float64]
    sell_per_kwh: NDArray[np.float64]


class Telemetry:
    """Owns the history, InfluxDB and MQTT output while it is entered with `async with`."""

    def __init__(self, site: Site, state_dir: Path, controls: Controls) -> None:
        self.site = site
        self.status: Status | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        pass

    def publish(self, status: Status) -> None:
        """Never waits and never raises."""
        self.status = status

    def problems(self) -> dict[str, str]:
        """What should be an alarm now: causes by key."""
        return {}

    async def past(self, start_s: int, step_s: int, steps: int) -> Past:
        return Past(*np.full((5, steps), np.nan))
