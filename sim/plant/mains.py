"""The grid connection: the supply behind it, and the breaker and relay that part the site from it."""

from ems.site.grid import Grid
from sim.plant.traits import Traits
from sim.plant.units import Relay

PHASE_V = 230.0
NOMINAL_HZ = 50.0
OVERLOAD = 1.1
# Outside these, the site's inverters or its transfer switch open their relay.
_ACCEPTED_V = (0.8 * PHASE_V, 1.15 * PHASE_V)
_ACCEPTED_HZ = (47.5, 52.0)


class Mains:
    def __init__(self, grid: Grid | None, traits: Traits) -> None:
        self.grid = grid
        self.breaker = Relay(traits.trip_seconds)
        self.unbalance = traits.unbalance
        self.voltage_v, self.frequency_hz = PHASE_V, NOMINAL_HZ
        """Of the supply. Set them for a brownout."""

    @property
    def acceptable(self) -> bool:
        return (
            _ACCEPTED_V[0] <= self.voltage_v <= _ACCEPTED_V[1]
            and _ACCEPTED_HZ[0] <= self.frequency_hz <= _ACCEPTED_HZ[1]
        )

    @property
    def phase_limit_kw(self) -> float | None:
        limit_a = self.grid.phase_limit_a if self.grid else None
        return None if limit_a is None else limit_a * self.voltage_v / 1000
