"""One control of one Modbus device: what to write for an order, when, and whether the device kept it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ems.devices.budget import Budget
from ems.devices.equipment import SWITCHES, Equipment
from ems.devices.registers import Control, Raw, Register, Write, power_of_ten
from ems.devices.state import Order
from ems.site.devices import ControlName

ATTEMPTS = 3
SHOW_SECONDS = 2.0  # a device may take this long to show what was written
FORGIVE_SECONDS = 60.0
GIVE_UP_SECONDS = 300.0
ROUNDING_SHARE = 0.01  # of the rating: how far a device may round a set point
STORED_STEP_SHARE = 0.02  # of the rating: the least change that is worth a stored write


class Step(NamedTuple):
    write: Write
    number: float
    tolerance: float = 0.0

    def kept(self, seen: float | None) -> bool:
        if seen is None:
            return True  # it cannot be read back
        # A device may bound its timer, or count it down in place.
        return seen > 0 if self.write.value == "timeout" and self.number else abs(seen - self.number) <= self.tolerance


class Plan(NamedTuple):
    order: Order
    arm: list[Step]
    command: list[Step]
    refreshes: bool
    first: bool
    """Control is being taken, so the timer must be read back before the command goes."""


def _toward_zero(number: float) -> float:
    """So that rounding never breaks a limit; the margin keeps 2999.9999999 from losing a count."""
    return math.trunc(number + math.copysign(1e-6, number))


class Channel:
    """It does no I/O: its driver asks for a `plan`, writes it, and reports back."""

    def __init__(
        self, name: ControlName, control: Control, equipment: Equipment, budget: Budget, timeout_seconds: float
    ) -> None:
        self.name, self.control, self.timed = name, control, control.timed
        self.pending: Order | None = None
        self.applied: Order | None = None
        self.complaint: str | None = None
        """Why the device is taken not to obey, once the attempts are used up."""
        self.retry_s = -math.inf
        self.held_back = False
        self._equipment, self._budget = equipment, budget
        self._timeout_seconds = timeout_seconds
        self._lapse_seconds = min(timeout_seconds, control.watchdog_seconds or math.inf)
        self._drifts = control.uses("grid_target")
        self._restless = self._drifts or control.uses("counter") or control.includes is not None
        self._falls_back = control.uses("fallback")
        self._stores = any(write.stored for write in control.writes)
        self._readable = {write.register for write in control.writes if write.read_back}
        self._refreshed_s = -math.inf
        self._counter = 0
        self._held: dict[Register, float | None] = {}
        self._expected: dict[Register, Step] = {}
        self._earlier: dict[Register, list[tuple[float | None, float]]] = {}
        self._strikes, self._struck_s = 0, -math.inf
        self._release_tried = False

    @property
    def out_of_budget(self) -> bool:
        """Its set point cannot be changed again today. A limit can still be tightened, and a switch turned off."""
        return self._stores and self.name == "power_kw" and self._budget.spent

    def offer(self, order: Order, now_s: float) -> bool:
        """Takes an order, and says whether there may be something to write."""
        if self.name == "limit_kw" and order.value is None and order.fallback is not None and self._falls_back:
            order = order._replace(value=self._equipment.rated_kw)  # only a limit in force has a timer to fall back
        releases = order.value is None
        if now_s < self.retry_s and not order.lasting:
            if not releases or self._release_tried:
                return False
            self._release_tried = True
        if releases and "release" not in self.control.modes:
            order = order._replace(value=self._equipment.at_rest(self.name))
        standing = not releases and (self._restless or self._refresh_due(now_s))
        self.pending = order if standing or order != self.applied else None
        self.held_back = False
        return self.pending is not None

    def forget(self) -> None:
        """What the device holds is no longer known, so the next order is written in full."""
        self.pending = self.applied = None
        self._expected.clear()
        self._earlier.clear()
        self._held = {
            write.register: self._held[write.register]
            for write in self.control.writes
            if write.stored and write.register in self._held
        }

    def plan(self, order: Order, values: Mapping[str, float | None], raw: Raw, now_s: float) -> Plan | None:
        """None if nothing can be written now, for want of a scale factor, a rating or budget."""
        if order.lasting and self._falls_back:
            # Reverting to the same value is surer than a timeout of 0, which SunSpec leaves undefined.
            order = Order(order.value, order.value, urgent=True)
        steps = self._steps(order, values, raw)
        if steps and self._stores and any(step.write.stored and self._differs(step) for step in steps[0] + steps[1]):
            allowed = self._within_budget(order, now_s)
            if allowed is None:
                return None
            if allowed != order:
                order, steps = allowed, self._steps(allowed, values, raw)
                # Standing still must cost nothing, though a stored value may drift with the readings.
                if steps and allowed == self.applied:
                    steps = [s for s in steps[0] if not s.write.stored], [s for s in steps[1] if not s.write.stored]
        if steps is None:
            return None
        arm, command = steps
        for index, step in enumerate(command[1:], 1):
            held = self._held.get(step.write.register, raw.get(step.write.register))
            if step.write.first_if_rising and held is not None and step.number > held:
                command[index - 1 : index + 1] = step, command[index - 1]
        engaged = order.value is not None
        first = engaged and (self.applied is None or self.applied.value is None)
        refresh = first or (engaged and self._refresh_due(now_s))
        new_mode = not self.applied or self.control.mode_for(order.value) != self.control.mode_for(self.applied.value)
        if new_mode:
            self._expected.clear()
            # What cannot be read back may be a key or a pulse, which acts only as it is written.
            self._held = {register: self._held[register] for register in self._readable & self._held.keys()}
        # Some devices take up a new value only when its enable is written again.
        whole = refresh or any(self._differs(step) for step in arm + command if step.write.value != "counter")
        return Plan(
            order,
            [step for step in arm if self._differs(step) or (refresh and not step.write.stored)],
            [step for step in command if self._differs(step) or (whole and not step.write.stored)],
            refresh,
            first,
        )

    def wrote(self, step: Step, now_s: float) -> None:
        register = step.write.register
        if step.write.read_back:
            self._expected[register] = step
            if self._differs(step):
                recent = [entry for entry in self._earlier.get(register, []) if entry[1] > now_s]
                self._earlier[register] = [*recent, (self._held.get(register), now_s + SHOW_SECONDS)]
        self._held[register] = step.number

    def done(self, plan: Plan, now_s: float) -> None:
        self.applied = plan.order
        if plan.refreshes:
            self._refreshed_s = now_s

    def verify(self, raw: Raw, now_s: float) -> None:
        """Compares what was read with what was written. A difference is written again, a few times."""
        differing = [(step, seen) for r, step in self._expected.items() if not step.kept(seen := raw.get(r))]
        overdue = [(step, seen) for step, seen in differing if not self._still_showing(step, seen, now_s)]
        engaged = self.applied is not None and self.applied.value is not None
        if differing and engaged and self.timed and now_s - self._refreshed_s >= self._lapse_seconds:
            self.forget()  # it has reverted, as it should
        elif overdue:
            step, seen = overdue[0]
            self.strike(
                f"holds {seen:g} in register {step.write.register.address}, not {step.number:g} as written", now_s
            )
        elif not differing and self.applied is not None:
            if self.complaint and now_s >= self.retry_s:
                self.complaint, self._struck_s = None, now_s
            if not self.complaint and now_s - self._struck_s > FORGIVE_SECONDS:
                self._strikes = 0
            if not engaged:
                self._expected.clear()  # once released, the device is anyone's
        for register in self._readable:
            if register not in self._expected and register in raw:
                self._held[register] = raw[register]

    def strike(self, what: str, now_s: float) -> None:
        self.forget()
        if now_s < self.retry_s:
            return
        self._strikes, self._struck_s = self._strikes + 1, now_s
        if self._strikes >= ATTEMPTS:
            self.complaint, self.retry_s, self._release_tried = what, now_s + GIVE_UP_SECONDS, False
            # A wrong power must not stay in force. Releasing a limit or a running engine could do harm.
            if self.name == "power_kw":
                self.offer(Order(None), now_s)

    def _still_showing(self, step: Step, seen: float | None, now_s: float) -> bool:
        """Whether this is a value that was replaced only a moment ago."""
        earlier = self._earlier.get(step.write.register, [])
        return any(
            until_s > now_s and (old is None or step._replace(number=old).kept(seen)) for old, until_s in earlier
        )

    def _refresh_due(self, now_s: float) -> bool:
        return now_s - self._refreshed_s >= self._lapse_seconds / 3

    def _differs(self, step: Step) -> bool:
        return self._held.get(step.write.register) != step.number

    def _within_budget(self, order: Order, now_s: float) -> Order | None:
        """The order to carry out instead: a stored register follows only changes that matter, and not too often."""
        was, value, spent = self.applied.value if self.applied else None, order.value, self._budget.spent
        lifts_limit = self.name == "limit_kw" and value is None
        if order.lasting or (value == 0 and was != 0) or (value is None and not (lifts_limit and spent)):
            return order
        if self.out_of_budget:
            return Order(order.fallback, order.fallback)
        if was is not None and value is not None and self.name not in SWITCHES and not self._drifts:
            if abs(value - was) < STORED_STEP_SHARE * self._equipment.rated_kw:
                return self.applied
            if was * value < 0 and now_s < self._budget.next_s and not order.urgent:
                return order._replace(value=0.0)  # rather idle than go on the wrong way
        tightens = self.name == "limit_kw" and value is not None and (was is None or value < was)
        in_time = order.urgent or now_s >= self._budget.next_s
        if tightens or (in_time and not spent) or (order.urgent and self.name in SWITCHES):
            return order
        self.held_back = not spent
        return self.applied

    def _steps(
        self, order: Order, values: Mapping[str, float | None], raw: Raw
    ) -> tuple[list[Step], list[Step]] | None:
        self._counter = (self._counter + 1) % 0x7FFF
        sign = -1 if self._equipment.device.invert_command and self.name == "power_kw" else 1
        command = None if order.value is None else sign * order.value
        if command is not None and self.control.includes:
            lifted = command >= self._equipment.rated_kw
            command = math.inf if lifted else max(command + (values.get(self.control.includes) or 0.0), 0.0)
        grid_kw, battery_kw = values.get("grid_kw"), values.get("power_kw")
        target_kw = None if command is None or grid_kw is None or battery_kw is None else grid_kw + battery_kw - command
        variables = {
            "command": command,
            "fallback": self._equipment.at_rest(self.name) if order.fallback is None else sign * order.fallback,
            "has_fallback": float(order.fallback is not None),
            "timeout": 0 if order.lasting else self._timeout_seconds,
            "counter": self._counter,
            "grid_target": target_kw,
        }
        arm = () if command is None else self.control.arm
        steps = []
        for write in (*arm, *self.control.modes[self.control.mode_for(command)]):
            step = self._step(
                write, variables[write.value] if isinstance(write.value, str) else write.value, values, raw
            )
            if step is None:
                return None
            steps.append(step)
        return steps[: len(arm)], steps[len(arm) :]

    def _step(self, write: Write, value: float | None, values: Mapping[str, float | None], raw: Raw) -> Step | None:
        factor = power_of_ten(write.exponent, raw)
        if value is None or factor is None:
            return None
        unit, rating = write.scale * factor, self._equipment.rated_kw
        if write.share_of is not None:
            whole_kw = values.get(write.share_of, rating if write.share_of == "rated_kw" else None)
            if not whole_kw:
                return None
            value, rating = min(max(value / whole_kw, -1), 1), 1
        if not isinstance(write.value, str) and write.exponent is None:
            return Step(write, value, 1e-6 * abs(value) if write.register.kind == "float32" else 0)
        number = write.register.nearest(value / unit, math.ceil if write.value == "timeout" else _toward_zero)
        is_power = write.value in ("command", "fallback", "grid_target") and self.name not in SWITCHES
        return Step(write, number, ROUNDING_SHARE * rating / abs(unit) + 1e-6 * abs(number) if is_power else 0)
