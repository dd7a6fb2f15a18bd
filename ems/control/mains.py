"""The grid connection: whether it is there, and how much it may carry as the meter sees it."""

from math import copysign, inf, sqrt

from ems.control.cycle import Cycle
from ems.dispatch.balance import clip
from ems.site import Site
from ems.site.devices import PHASE_CURRENTS, PHASE_POWERS

_DEAD_V = 50.0
_USUAL_PHASE_V = 230.0
_HIGHEST_PHASE_V = 300.0
_MOST_TRIM_SHARE = 0.1
_BREACH_SETTLES = 4


class Mains:
    def __init__(self, cycle: Cycle, site: Site, *, was_lost: bool = False) -> None:
        self._cycle, self._grid, self._return_s = cycle, site.grid, site.service.grid_return_seconds
        self.present = site.grid is not None and not was_lost
        """Power can flow, as far as is known."""
        self.certain = site.grid is None
        """A device has told so in this cycle."""
        self.on_grid = self.present
        """The site relies on it, which after an outage takes a while."""
        self._voltage_works: bool | None = None
        self._trims_kw = {"import": 0.0, "export": 0.0}

    def watch(self, *, battery_carries: bool, grid_feeds: bool) -> None:
        """Two signs for when no device can tell: a battery told to rest moves power, as when it forms an island; or
        the load meter shows more or less than the plant gives.
        """
        if self._grid is None:
            return
        cycle, told = self._cycle, self._told()
        self.certain = told is not None
        if told is not None:
            self.present = told
        elif battery_carries or grid_feeds:
            self.present = grid_feeds
        self.on_grid = self.present and (self.on_grid or cycle.lasted((self, "back"), True, self._return_s))
        if not self.on_grid:
            cycle.alarm("grid_lost", "The grid is down, or not yet back for long enough to rely on.", "critical")

    def _told(self) -> bool | None:
        cycle = self._cycle
        flags = [flag for name in cycle.snapshot if (flag := cycle.read(name, "grid_present")) is not None]
        if flags:
            return all(flags)
        voltage_v, power_kw = cycle.read("grid", "voltage_v"), cycle.read("grid", "power_kw")
        live, flowing = (voltage_v or 0.0) > _DEAD_V, abs(power_kw or 0.0) > 4 * cycle.deadband_kw
        if live or (flowing and self._voltage_works is None):
            # A meter that counts power and has never shown a voltage does not measure one.
            self._voltage_works = live
        if voltage_v is not None and self._voltage_works is not False:
            return live
        return True if power_kw is not None and (self.present or flowing) else None

    def limits_kw(self, grid_kw: float | None, *, planned_within: bool) -> tuple[float, float]:
        """The import and export to plan for, which are tighter than the site's where the meter shows an excess.

        `planned_within` says that the last decision kept to them, so that an excess is the plant's own error.
        """
        if self._grid is None or not self.on_grid:
            return 0.0, 0.0
        import_kw, export_kw = self._grid.import_limit_kw, self._grid.export_limit_kw
        if grid_kw is not None:
            by_phase_kw = self._phase_limits_kw(grid_kw)
            import_kw, export_kw = min(import_kw, by_phase_kw[0]), min(export_kw, by_phase_kw[1])
            import_kw -= self._trim_kw("import", grid_kw - import_kw, planned_within)
            export_kw -= self._trim_kw("export", -grid_kw - export_kw, planned_within)
        # Relieving one phase may take an export on the others, but never more than is allowed.
        import_kw = max(import_kw, -self._grid.export_limit_kw)
        return import_kw, max(export_kw, -import_kw)

    def _trim_kw(self, side: str, excess_kw: float, planned_within: bool) -> float:
        """It moves only once the plant has settled, and only so far, so it neither hunts nor winds up."""
        cycle, trim_kw = self._cycle, self._trims_kw[side]
        over = excess_kw > cycle.deadband_kw and planned_within and not (cycle.in_motion or cycle.observing)
        cycle.urgent |= excess_kw > 4 * cycle.deadband_kw
        settle_s = cycle.settle_s + cycle.age_s("grid")
        tighten = cycle.every((self, side, "over"), over, settle_s)
        # The wider band is for devices that take set points in whole percent.
        loosen = cycle.every((self, side, "under"), trim_kw > 0.0 and excess_kw < -5 * cycle.deadband_kw, settle_s)
        if tighten or loosen:
            self._trims_kw[side] = clip(trim_kw + excess_kw, 0.0, _MOST_TRIM_SHARE * cycle.largest_kw)
        if cycle.lasted((self, side, "breach"), excess_kw > 4 * cycle.deadband_kw, _BREACH_SETTLES * cycle.settle_s):
            cycle.alarm(f"{side}_limit", f"The meter shows more {side} than the connection allows.", "critical")
        return self._trims_kw[side]

    def _phase_limits_kw(self, grid_kw: float) -> tuple[float, float]:
        """The totals at which the worst phase reaches its limit, if the plant acts on all phases alike."""
        cycle, limit_a = self._cycle, self._grid.phase_limit_a if self._grid else None
        if limit_a is None:
            return inf, inf
        currents_a = []
        for current, power in zip(PHASE_CURRENTS, PHASE_POWERS, strict=True):
            if (amps := cycle.read("grid", current)) is not None:
                power_kw = cycle.read("grid", power)
                currents_a.append(copysign(amps, grid_kw if power_kw is None else power_kw))
        if not currents_a:
            cycle.alarm("phase_currents", "The grid meter reports no phase currents, so phase_limit_a is not held.")
            return inf, inf
        phase_v = cycle.read("grid", "voltage_v") or _USUAL_PHASE_V
        kw_per_a = len(currents_a) * (phase_v / sqrt(3) if phase_v > _HIGHEST_PHASE_V else phase_v) / 1000
        return grid_kw + (limit_a - max(currents_a)) * kw_per_a, (limit_a + min(currents_a)) * kw_per_a - grid_kw
