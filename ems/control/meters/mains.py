"""Whether the grid is there, and whether the plant accepts it."""

from ems.control.cycle import Cycle
from ems.site import Site

DEAD_V = 50.0
_NOMINAL_V = (100, 120, 220, 230, 240, 277, 347, 400, 480, 600, 690)
_LOW_VOLTAGE_V = 1000.0
_LOWEST_V, _HIGHEST_V = 0.8, 1.15
_LOWEST_HZ, _HIGHEST_HZ = 0.95, 1.04
_SAG_OF_HIGHEST = 0.65
_TEST_EVERY_SETTLES, _TEST_SETTLES, _TEST_DEADBANDS = 10, 3, 12


class Mains:
    def __init__(self, cycle: Cycle, site: Site, *, was_lost: bool) -> None:
        self._cycle, self._grid, self._return_s = cycle, site.grid, site.service.grid_return_seconds
        self.present = self.on_grid = site.grid is not None and not was_lost
        self.certain = site.grid is None
        self._voltage_works: bool | None = None
        self._highest_v = 0.0
        self._rejected = False
        """The meter looks sound, but the battery has been seen to form an island."""
        self._test_until_s = 0.0
        self._why = ""

    def watch(self, *, unasked_kw: float, grid_feeds: bool) -> None:
        """Two signs beside what devices tell: a battery gives `unasked_kw` against its commands, as when it forms an
        island; and the load meter shows more or less than the plant gives.
        """
        if self._grid is None:
            return
        cycle, grid_kw = self._cycle, self._cycle.read("grid", "power_kw")
        flowing = abs(grid_kw or 0.0) > 4 * cycle.deadband_kw
        flags = {name: flag for name in cycle.snapshot if (flag := cycle.read(name, "grid_present")) is not None}
        # A meter sees only its own side of the inverter's relay.
        vouched = any(name != "grid" for name in flags)
        told = all(flags.values()) if flags else self._told_by_meter(grid_kw, flowing)
        unfit = self._unfit(by_default=not vouched and not (flowing and self.on_grid)) if told else ""
        if vouched or told is False or flowing or grid_feeds:
            self._rejected = False
        elif unasked_kw > 4 * abs(grid_kw or 0.0):
            self._rejected = True

        self.certain = told is not None
        if unfit or self._rejected:
            self.present = flowing
        elif told is not None or grid_feeds:
            self.present = told is not False
        fit = self.present and not unfit
        self.on_grid = fit and (self.on_grid or cycle.lasted((self, "back"), True, self._return_s))
        if self._rejected:
            self._why = "The battery carries the load against its command while the grid gives nothing"
        elif not fit:
            self._why = unfit or "The grid is down"
        if not self.on_grid:
            cause = "The grid is back, but not yet for long enough to rely on" if fit else self._why
            cycle.alarm("grid_lost", f"{cause}, so the site runs as an island.", "critical")

    def _told_by_meter(self, power_kw: float | None, flowing: bool) -> bool | None:
        voltage_v = self._cycle.read("grid", "voltage_v")
        live = (voltage_v or 0.0) > DEAD_V
        if live or (flowing and self._voltage_works is None):
            # A meter that counts power and has never shown a voltage does not measure one.
            self._voltage_works = live
        if voltage_v is not None and self._voltage_works is not False:
            return live
        return True if power_kw is not None and (self.present or flowing) else None

    def _unfit(self, *, by_default: bool) -> str:
        """Why the voltage or frequency counts as an outage, if it does. The usual ranges apply only `by_default`."""
        cycle, grid = self._cycle, self._grid
        volts, hertz = cycle.read("grid", "voltage_v") or 0.0, cycle.read("grid", "frequency_hz") or 0.0
        if grid is not None and volts > DEAD_V:
            self._highest_v = max(self._highest_v, volts)
            usual = volts > _LOW_VOLTAGE_V or any(_LOWEST_V * v <= volts <= _HIGHEST_V * v for v in _NOMINAL_V)
            usual &= volts > _SAG_OF_HIGHEST * self._highest_v
            if _outside(volts, grid.voltage_range_v, by_default and not usual):
                return f"The grid's voltage is {volts:.0f} V, outside grid.voltage_range_v"
        if grid is not None and hertz > 0.0:
            usual = any(_LOWEST_HZ * hz <= hertz <= _HIGHEST_HZ * hz for hz in (50, 60))
            if _outside(hertz, grid.frequency_range_hz, by_default and not usual):
                return f"The grid's frequency is {hertz:.1f} Hz, outside grid.frequency_range_hz"
        return ""

    def test_kw(self) -> float:
        """While only a flow can show that the grid is back, a little of the load is left to it now and then."""
        cycle = self._cycle
        if cycle.every((self, "test"), self._rejected, _TEST_EVERY_SETTLES * cycle.settle_s):
            self._test_until_s = cycle.monotonic_s + _TEST_SETTLES * cycle.settle_s
        return -_TEST_DEADBANDS * cycle.deadband_kw if self._rejected and not cycle.reached(self._test_until_s) else 0.0


def _outside(value: float, ends: tuple[float, float] | None, otherwise: bool) -> bool:
    return otherwise if ends is None else not ends[0] <= value <= ends[1]
