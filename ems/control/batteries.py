"""The batteries: their charge between counts, their live limits, and each one's share of the power."""

from collections.abc import Iterable
from math import inf, remainder

from ems.control.cycle import Cycle
from ems.control.setpoint import Setpoint, fill_level
from ems.dispatch.balance import clip
from ems.dispatch.battery import above_kw, below_kw, stored_after_kwh
from ems.dispatch.records import Battery
from ems.models.plant import plant_of
from ems.site import Site
from ems.site import plant as written

_COUNTS = (0.01, 0.005, 0.001, 0.0)
_LEVEL_BAND = 0.002
_OUT_OF_BAND = 0.025
_STUCK_SOC = 0.05
_LEAST_RATE_PER_H = 0.03
"""Below this share of its capacity an hour, a power may be only its meter's offset."""
_TAPER_SOC = 0.15
_PROBATION_S = 300.0
_ROUNDING_SHARE = 0.006


class ChargeEstimate:
    """Follows the measured power between a device's counts, and keeps within the count that it reports.

    If the report stands still while much energy flows, it goes by that energy instead, so the band still holds.
    """

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._power_kw = self._unreported = 0.0
        self._reported: float | None = None
        self.soc: float | None = None
        self.count = _COUNTS[0]
        """The device's resolution: the largest step that fits all it has reported."""

    @property
    def stuck(self) -> bool:
        return abs(self._unreported) > _STUCK_SOC

    def update(self, reported: float | None, power_kw: float | None, elapsed_s: float) -> None:
        capacity_kwh = self._battery.capacity_kwh
        # From a full battery, so that the model's floor at empty plays no part.
        moved = stored_after_kwh(self._battery, capacity_kwh, self._power_kw, elapsed_s / 3600) / capacity_kwh - 1
        if reported != self._reported:
            self._unreported = 0.0
        elif abs(self._power_kw) > _LEAST_RATE_PER_H * capacity_kwh:
            self._unreported += moved
        self._reported, self._power_kw = reported, power_kw or 0.0
        if reported is None:
            self.soc = None
            return
        self.count = next(c for c in _COUNTS if c <= self.count and (c == 0.0 or abs(remainder(reported, c)) < 1e-6))
        if self.stuck:
            self.soc = clip(reported + self._unreported, 0.0, 1.0)
        else:
            reckoned = reported if self.soc is None else self.soc + moved
            self.soc = clip(reckoned, reported - self.count / 2, reported + self.count / 2)


class Unit:
    def __init__(self, cycle: Cycle, site: Site, unit: written.Battery) -> None:
        self._cycle, self.name = cycle, unit.name
        self.rated = plant_of(site.model_copy(update={"batteries": [unit]})).battery
        self.setpoint = Setpoint(cycle, unit.name, "power_kw", max(self.rated.charge_kw, self.rated.discharge_kw))
        self.charge = ChargeEstimate(self.rated)
        self.power_kw: float | None = None
        self.assumed = False
        """`power_kw` is what it was told, since it has never reported one."""
        self._metered = False
        self.stored_kwh = 0.0
        self.usable = False
        self.defiant = False
        """It has done more than it was told, or the opposite, and is asked only to rest."""
        self.low_kw = self.high_kw = 0.0
        """The live limits, as powers."""
        self.reach_kw = (-inf, inf)
        """Narrower than those while it falls short of its commands."""

    def watch(self, *, on_grid: bool, forming: bool) -> None:
        cycle, name = self._cycle, self.name
        obeys, soc = cycle.can(name, "power_kw"), cycle.read(name, "soc")
        self._read_power(assumable=on_grid and obeys and soc is not None)
        self.charge.update(soc, self.power_kw, cycle.elapsed_s)
        self.stored_kwh = (self.charge.soc or 0.0) * self.rated.capacity_kwh
        self.low_kw = -self._live_limit_kw("charge_limit_kw", self.rated.charge_kw)
        self.high_kw = self._live_limit_kw("discharge_limit_kw", self.rated.discharge_kw)
        self.setpoint.watch(self.power_kw, steered=obeys and not forming, island=not on_grid)
        self._judge(soc, on_grid)
        sound = soc is not None and self.power_kw is not None and not cycle.read(name, "fault")
        # On an island it gives what the load takes, whether or not it can be told to.
        self.usable = sound and not cycle.locked(name) and (not on_grid or (obeys and not self.defiant))

        if soc is not None and not self.rated.soc_min - _OUT_OF_BAND <= soc <= self.rated.soc_max + _OUT_OF_BAND:
            side = "below soc_min" if soc < self.rated.soc_min else "above soc_max"
            cycle.alarm(f"soc_out_of_band:{name}", f"The charge level of {name} is {side}.")
        if self.charge.stuck and soc is not None and soc < 1.0 - _STUCK_SOC:
            cause = f"The charge level of {name} stands still while energy flows, so it is reckoned from the power."
            cycle.alarm(f"soc_frozen:{name}", cause)
        mute = cycle.snapshot[name].online and (self.assumed or None in (soc, self.power_kw))
        if cycle.lasted((self, "mute"), mute, cycle.settle_s):
            missing = "charge level" if soc is None else "power"
            outcome = "taken to follow its commands" if self.assumed else "not used"
            cycle.alarm(f"reading_missing:{name}", f"{name} reports no {missing}, so it is {outcome}.")

    def _read_power(self, *, assumable: bool) -> None:
        """The grid meter still closes the loop around an assumed power: what is not delivered shows as load."""
        cycle, before_kw, told_kw = self._cycle, self.power_kw, self.setpoint.kw
        device = cycle.snapshot[self.name]
        self._metered |= device.get("power_kw") is not None or "implausible" in device.problems
        self.power_kw = cycle.power_kw(self.name)
        self.assumed = assumable and self.power_kw is None and told_kw is not None and not self._metered
        if self.assumed:
            self.power_kw = 0.0 if cycle.observing else before_kw if device.held_back else told_kw

    def _live_limit_kw(self, quantity: str, rated_kw: float) -> float:
        live_kw = self._cycle.read(self.name, quantity)
        return rated_kw if live_kw is None else clip(live_kw, 0.0, rated_kw)

    def _judge(self, soc: float | None, on_grid: bool) -> None:
        """A battery that falls short is planned with what it does. One that goes its own way is left out."""
        cycle, setpoint = self._cycle, self.setpoint
        asked_kw, power_kw, miss_kw = setpoint.kw or 0.0, self.power_kw or 0.0, setpoint.miss_kw
        short = miss_kw * asked_kw < 0.0
        wayward = miss_kw != 0.0 and (
            not short or (power_kw * asked_kw < 0.0 and abs(power_kw) > setpoint.nudge_kw / 2)
        )
        self.reach_kw = (-inf, inf)
        if short:
            self.reach_kw = (-inf, max(0.0, power_kw)) if asked_kw > 0.0 else (min(0.0, power_kw), inf)
        if wayward and setpoint.given_up and on_grid:
            self.defiant = True
        elif self.defiant and (not on_grid or cycle.lasted((self, "obeys"), miss_kw == 0.0, _PROBATION_S)):
            self.defiant = False

        tapers = soc is not None and (soc < _TAPER_SOC if asked_kw > 0.0 else soc > 1.0 - _TAPER_SOC)
        if self.defiant:
            cause = f"{self.name} does not follow its commands. Check their sign, and look for another controller."
            cycle.alarm(f"not_following:{self.name}", cause, "critical")
        elif short and setpoint.given_up and not tapers:
            cycle.alarm(f"not_following:{self.name}", f"{self.name} moves less power than it is told to.")

    def most_kw(self, dt_h: float, *, discharging: bool, hopeful: bool) -> float:
        low_kw, high_kw = (-inf, inf) if hopeful else self.reach_kw
        if discharging:
            return min(self.high_kw, high_kw, above_kw(self.rated, self.stored_kwh, self.rated.soc_min, dt_h))
        return min(-self.low_kw, -low_kw, below_kw(self.rated, self.stored_kwh, self.rated.soc_max, dt_h))

    def send(self, power_kw: float | None) -> None:
        soc = self.charge.soc
        # Outside its band, not even a command within the deadband may stand.
        low_kw = 0.0 if soc is None or soc >= self.rated.soc_max else self.low_kw
        high_kw = 0.0 if soc is None or soc <= self.rated.soc_min else self.high_kw
        # A device that rounds to whole percent leaves a remainder, which would be asked for again and again.
        rounding_kw = _ROUNDING_SHARE * max(self.rated.charge_kw, self.rated.discharge_kw)
        if self.assumed and power_kw and abs(power_kw - (self.setpoint.kw or 0.0)) < rounding_kw:
            power_kw = self.setpoint.kw
        self.setpoint.send(power_kw, low_kw, high_kw)


class Batteries:
    """All that can be used, as the one battery that dispatch knows."""

    def __init__(self, cycle: Cycle, site: Site) -> None:
        self._cycle, self._site = cycle, site
        self.units = [Unit(cycle, site, unit) for unit in site.batteries if unit.device and unit.capacity_kwh > 0]
        self._usable: list[Unit] = []
        self.rated = self._as_one()
        self._level: float | None = None
        self._on_grid = False

    def watch(self, *, on_grid: bool, forming: bool) -> None:
        """`forming` says that nothing else on the site can take up a change in the load."""
        self._on_grid = on_grid
        for unit in self.units:
            unit.watch(on_grid=on_grid, forming=forming)
        if (usable := [unit for unit in self.units if unit.usable]) != self._usable:
            self._usable = usable
            self.rated = self._as_one()

    def _as_one(self) -> Battery:
        names = {unit.name for unit in self._usable}
        batteries = [unit for unit in self._site.batteries if unit.name in names]
        return plant_of(self._site.model_copy(update={"batteries": batteries})).battery

    @property
    def foreign_kw(self) -> float:
        """What those out of our hands give. An island cannot count on it, not knowing how long it will last."""
        return sum(unit.power_kw or 0.0 for unit in self.units if not unit.usable) if self._on_grid else 0.0

    @property
    def carries(self) -> bool:
        return any(unit.setpoint.miss_kw != 0.0 and not unit.setpoint.kw and not unit.defiant for unit in self.units)

    @property
    def falls_short(self) -> bool:
        return any(unit.reach_kw != (-inf, inf) for unit in self._usable)

    @property
    def soc(self) -> float | None:
        """As reported, over those that report."""
        known = [
            (soc, u.rated.capacity_kwh) for u in self.units if (soc := self._cycle.read(u.name, "soc")) is not None
        ]
        return sum(soc * kwh for soc, kwh in known) / sum(kwh for _, kwh in known) if known else None

    @property
    def stored_kwh(self) -> float:
        if len(self._usable) == 1:
            return self._usable[0].stored_kwh
        # One battery outside its band must not use up another's room.
        return sum(
            clip(u.charge.soc or 0.0, u.rated.soc_min, u.rated.soc_max) * u.rated.capacity_kwh for u in self._usable
        )

    def snapped_kwh(self, levels: Iterable[float]) -> float:
        """Close to a level that dispatch aims for, it counts as on that level, so that nothing chatters about it."""
        rated = self.rated
        if not self._usable:
            return 0.0
        soc = self.stored_kwh / rated.capacity_kwh
        band = _LEVEL_BAND + max(unit.charge.count for unit in self._usable) / 2
        nearest = min((rated.soc_min, rated.soc_max, rated.outage_soc, *levels), key=lambda level: abs(level - soc))
        within = band if nearest == self._level else band / 2 if self._cycle.fresh_interval else band / 10
        self._level = nearest if abs(soc - nearest) < within else None
        return (soc if self._level is None else nearest) * rated.capacity_kwh

    def limited(self, dt_h: float, *, hopeful: bool = False) -> Battery:
        """With the power that its units can keep up for `dt_h`; if `hopeful`, as if all followed their commands."""
        return self.rated._replace(
            charge_kw=sum(unit.most_kw(dt_h, discharging=False, hopeful=hopeful) for unit in self._usable),
            discharge_kw=sum(unit.most_kw(dt_h, discharging=True, hopeful=hopeful) for unit in self._usable),
        )

    def _shares_kw(self, power_kw: float, dt_h: float, *, hopeful: bool) -> list[float]:
        """By the energy that each has left to give or take, so that all reach their ends together."""
        out = power_kw > 0.0
        caps_kw = [unit.most_kw(dt_h, discharging=out, hopeful=hopeful) for unit in self._usable]
        weights = [
            above_kw(u.rated, u.stored_kwh, u.rated.soc_min, 1.0)
            if out
            else below_kw(u.rated, u.stored_kwh, u.rated.soc_max, 1.0)
            for u in self._usable
        ]
        level = fill_level(abs(power_kw), weights, caps_kw)
        shares_kw = (min(cap, level * weight) for cap, weight in zip(caps_kw, weights, strict=True))
        return [kw if out else 0.0 - kw for kw in shares_kw]

    def send(self, power_kw: float, hoped_kw: float, dt_h: float) -> None:
        """`hoped_kw` is what dispatch would ask if every unit followed its commands."""
        shares_kw = self._shares_kw(power_kw, dt_h, hopeful=False)
        for index, unit in enumerate(self._usable):
            share_kw, nudge_kw = shares_kw[index], unit.setpoint.nudge_kw
            if unit.reach_kw != (-inf, inf):
                hope_kw = self._shares_kw(hoped_kw, dt_h, hopeful=True)[index]
                if not unit.reach_kw[0] <= hope_kw <= unit.reach_kw[1]:
                    share_kw = clip(hope_kw, unit.reach_kw[0] - nudge_kw, unit.reach_kw[1] + nudge_kw)
            unit.send(share_kw)
        self.rest(unit for unit in self.units if not unit.usable)

    def rest(self, units: Iterable[Unit]) -> None:
        """On grid they are held at 0 kW. On an island they go back to their own control, which keeps the lights on."""
        for unit in units:
            unit.send(0.0 if self._on_grid else None)
