"""One battery: its readings, what it can do now, and whether it is fit for service."""

from math import inf, sqrt

from ems.control.cycle import Cycle
from ems.control.records import Bus, Range
from ems.control.saved import SavedBattery
from ems.control.units.care import BEYOND_FULL, OUT_OF_BAND, CutOff, FullCharge, Recharge, gentle_kw
from ems.control.units.charge import STUCK_SOC, ChargeEstimate
from ems.control.units.response import Response
from ems.dispatch.balance import clip
from ems.dispatch.battery import above_kw, below_kw
from ems.models.plant import plant_of
from ems.site import Site
from ems.site import plant as written

_TAPER_SOC = 0.15
_PROBATION_S = _ISLAND_RETRY_S = 300.0
_STALL_SETTLES, _TRIAL_EVERY_SETTLES = 3, 20
_ROOM_AGAIN_SOC = 0.02


class BatteryUnit:
    def __init__(self, cycle: Cycle, site: Site, unit: written.Battery, saved: SavedBattery) -> None:
        self._cycle, self.name = cycle, unit.name
        self.rated = rated = plant_of(site.model_copy(update={"batteries": [unit]})).battery
        rated_kw = max(rated.charge_kw, rated.discharge_kw)
        self.response = Response(cycle, unit.name, "power_kw", rated_kw, unit.ramp_seconds)
        self.charge = ChargeEstimate(rated)
        self.cut_off = CutOff(cycle, unit.name, rated, saved)
        self.full_charge = FullCharge(cycle, unit.name, unit.full_charge_days, bool(site.renewables), saved)
        self._recharge = Recharge(cycle, unit.name, rated)
        self.power_kw: float | None = None
        self.assumed = False
        """`power_kw` is what it was told, since it has never reported one."""
        self._metered = False
        self.stored_kwh = 0.0
        self.usable = False
        self.defiant = False
        """It has done more than it was told, or the opposite, and is asked only to rest."""
        self.top_soc: float | None = None
        """Where it stopped taking charge."""
        self._stalled = self._island = False
        self._on_trial, self._trial_until_s = False, -inf
        """After a cut-off, a genset leaves it a little of the load now and then, so that it can show a recovery."""
        self._limits_kw: Range = (0.0, 0.0)

    @property
    def soc_max(self) -> float:
        return BEYOND_FULL if self.full_charge.due else self.rated.soc_max

    @property
    def exhausted(self) -> bool:
        """It is back down where it once cut off."""
        return self.cut_off.soc is not None and (self.charge.soc or 0.0) <= self.cut_off.floor_soc

    @property
    def care_kw(self) -> float:
        if self.full_charge.pressing and not self.full_charge.finishing and self.top_soc is None:
            return self.rated.charge_kw
        needy = self._recharge.due or self.full_charge.finishing or self.full_charge.asked
        return gentle_kw(self.rated) if needy else 0.0

    @property
    def falls_short(self) -> bool:
        return self._stalled or (self.response.stuck and self.response.astray and self._short)

    @property
    def holds(self) -> bool:
        """It takes up an island's errors. If it does less than it is told, a genset may be doing that instead."""
        return not (self._stalled or self.exhausted or (self.response.astray and self._short))

    @property
    def _short(self) -> bool:
        return self.response.miss_kw * (self.response.expected_kw or 0.0) < 0.0

    @property
    def high_kw(self) -> float:
        """Its live limit, or what it gives if it falls short."""
        stuck_kw = self.response.reach_kw[1] if self.falls_short or not self._island else inf
        return clip(stuck_kw, 0.0, self._limits_kw[1])

    def watch(self, bus: Bus, *, cheap: bool, dated: bool) -> None:
        cycle, name, on_grid = self._cycle, self.name, bus.grid_present
        obeys, soc = cycle.can(name, "power_kw"), cycle.read(name, "soc")
        self._read_power(assumable=on_grid and obeys and soc is not None)
        self.charge.update(soc, self.power_kw, cycle.elapsed_s)
        self.stored_kwh = (self.charge.soc or 0.0) * self.rated.capacity_kwh
        self._limits_kw = (
            -self._live_limit_kw("charge_limit_kw", self.rated.charge_kw),
            self._live_limit_kw("discharge_limit_kw", self.rated.discharge_kw),
        )
        self._island = not on_grid
        # Alone on an island it gives what the load takes, whatever it is told.
        steered = obeys and (on_grid or bus.genset_runs)
        self.response.watch(self.power_kw, steered=steered, learns=on_grid and not self.assumed)
        self._judge(soc, on_grid)
        sound = soc is not None and self.power_kw is not None and not cycle.read(name, "fault")
        self.usable = sound and not cycle.locked(name) and (not on_grid or (obeys and not self.defiant))
        if soc is not None:
            self._watch_ends(soc, failed=bus.dark and self.usable, cheap=cheap, dated=dated)

        mute = cycle.snapshot[name].online and (self.assumed or None in (soc, self.power_kw))
        if cycle.lasted((self, "mute"), mute, cycle.settle_s):
            missing = "state of charge" if soc is None else "power"
            outcome = "taken to follow its commands" if self.assumed else "not used"
            cycle.alarm(f"reading_missing:{name}", f"{name} reports no {missing}, so it is {outcome}.")

    def _read_power(self, *, assumable: bool) -> None:
        """The grid meter still closes the loop around an assumed power: what is not delivered shows as load."""
        cycle, before_kw, told_kw = self._cycle, self.power_kw, self.response.told_kw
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
        cycle, response = self._cycle, self.response
        asked_kw, power_kw = response.expected_kw or 0.0, self.power_kw or 0.0
        wayward = not self._short or (power_kw * asked_kw < 0.0 and abs(power_kw) > response.bands.tolerance_kw)
        obeys = abs(response.miss_kw) <= response.bands.tolerance_kw
        if wayward and response.given_up and on_grid:
            self.defiant = True
        elif self.defiant and (not on_grid or cycle.lasted((self, "obeys"), obeys, _PROBATION_S)):
            self.defiant = False

        tapers = soc is not None and (soc < _TAPER_SOC if asked_kw > 0.0 else soc > 1.0 - _TAPER_SOC)
        if self.defiant:
            cause = f"{self.name} does not follow its commands. Check their sign, and look for another controller."
            cycle.alarm(f"not_following:{self.name}", cause, "critical")
        elif response.given_up and on_grid and not tapers:
            cycle.alarm(f"not_following:{self.name}", f"{self.name} moves less power than it is told to.")

    def _watch_ends(self, soc: float, *, failed: bool, cheap: bool, dated: bool) -> None:
        cycle, name, response, power_kw = self._cycle, self.name, self.response, self.power_kw or 0.0
        # An island has no surplus for a battery that is not counted on, so only a fresh try can show it recovered.
        retry = cycle.every((self, "retry"), self._island and self.falls_short, _ISLAND_RETRY_S)
        if retry:
            response.retry()
        bands = response.bands
        idle = (response.expected_kw or 0.0) < -2 * bands.notice_kw and abs(power_kw) < bands.notice_kw
        self._stalled = cycle.lasted((self, "stall"), idle and not (retry or cycle.observing), self._stall_s)
        refuses = self._stalled or self._limits_kw[0] > -bands.notice_kw
        if refuses:
            self.top_soc = soc
        elif self.top_soc is not None and (soc < self.top_soc - _ROOM_AGAIN_SOC or power_kw < -bands.tolerance_kw):
            self.top_soc = None

        if cycle.every((self, "trial"), self._island and self.exhausted, _TRIAL_EVERY_SETTLES * cycle.settle_s):
            self._trial_until_s = cycle.monotonic_s + self._stall_s
        self._on_trial = not cycle.reached(self._trial_until_s)
        self.cut_off.watch(soc, power_kw, failed=failed)
        self._recharge.watch(soc)
        if self.full_charge.watch(soc, self.rated.soc_max, stalled=refuses, cheap=cheap, dated=dated):
            self.cut_off.soc = None
        if soc > self.rated.soc_max + OUT_OF_BAND and not self.full_charge.topped:
            cycle.alarm(f"soc_out_of_band:{name}", f"The state of charge of {name} is above soc_max.")
        if self.charge.stuck and soc < 1.0 - STUCK_SOC:
            cause = f"The state of charge of {name} stands still while energy flows, so it is reckoned from the power."
            cycle.alarm(f"soc_frozen:{name}", cause)

    @property
    def _stall_s(self) -> float:
        return _STALL_SETTLES * self._cycle.settle_s

    def energy_kwh(self, *, discharging: bool) -> float:
        """What it has left to give or take, at the bus."""
        if discharging:
            return above_kw(self.rated, self.stored_kwh, self.rated.soc_min, 1.0)
        return below_kw(self.rated, self.stored_kwh, self.soc_max, 1.0)

    def most_kw(self, dt_h: float, *, discharging: bool) -> float:
        """What it can keep up for `dt_h`, and still ramp down from before its end."""
        energy_kwh, response = self.energy_kwh(discharging=discharging), self.response
        most_kw = min(abs(response.most_kw(self._limits_kw[discharging])), energy_kwh / dt_h)
        if response.ramp_kw_per_s == inf or self._island:
            return most_kw
        return min(most_kw, sqrt(2 * 3600 * response.ramp_kw_per_s * energy_kwh))

    def proven_kw(self, dt_h: float) -> float:
        """The discharge that the load can be staked on."""
        floor_kw = above_kw(self.rated, self.stored_kwh, self.cut_off.floor_soc, dt_h)
        return min(self.most_kw(dt_h, discharging=True), floor_kw, self.high_kw)

    def reach_kw(self) -> tuple[Range, Range]:
        """What it will come to in the end, and at once."""
        response, power_kw = self.response, self.power_kw or 0.0
        if not self._island:
            return response.reach_kw, response.prompt_kw
        # On an island its miss may be another unit's error, and what it fails to give a genset gives unasked.
        low_kw = 0.0 if self._stalled else min(0.0, response.reach_kw[0]) if self.falls_short else -inf
        reach_kw = low_kw, max(0.0, power_kw) + response.bands.nudge_kw * self._on_trial if self.exhausted else inf
        return reach_kw, reach_kw

    def send(self, power_kw: float | None) -> None:
        soc, response = self.charge.soc, self.response
        # Outside its band, not even a command within the deadband may stand.
        low_kw = 0.0 if soc is None or soc >= self.soc_max else self._limits_kw[0]
        high_kw = 0.0 if soc is None or soc <= self.rated.soc_min else self._limits_kw[1]
        if power_kw is not None and not self._island:
            power_kw = response.nudged_kw(power_kw)
        # A device that rounds to whole percent leaves a remainder, which would be asked for again and again.
        response.send(power_kw, (low_kw, high_kw), slack_kw=response.bands.noise_kw * self.assumed)

    def saved(self) -> SavedBattery:
        full = self.full_charge
        return SavedBattery(cut_off_soc=self.cut_off.soc, full_s=full.last_s, topped=full.topped)
