"""An operator's commands, from HTTP and MQTT alike: checked, bounded in rate, and recorded."""

import json
from collections.abc import Callable
from typing import Annotated, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ems.site.model import Site
from ems.telemetry.controls import Controls, Refused
from ems.telemetry.rate import Rate
from ems.telemetry.status import OverrideMode, Status

MOST_BYTES = 4096
LONGEST_OVERRIDE_MINUTES = 24 * 60
_ACTIONS = {"generator": "run the generator", "full_charge": "charge fully"}


class Malformed(Refused):
    """The command is not one that could ever be obeyed."""


class TooMany(Refused):
    """Commands are coming faster than a person would give them."""


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Override(_Body):
    mode: OverrideMode
    minutes: Annotated[float, Field(gt=0, le=LONGEST_OVERRIDE_MINUTES)] | None = None
    power_kw: Annotated[float, Field(gt=0, le=1e9)] | None = None


class _Lockout(_Body):
    device: str
    locked: bool
    switched_off: bool = False


class _Alarm(_Body):
    key: str


Body = TypeVar("Body", bound=_Body)


def override_modes(site: Site) -> list[str]:
    return [mode for mode in get_args(OverrideMode) if (site.generators if mode == "generator" else site.batteries)]


def usual_minutes(mode: str) -> int:
    """A full charge takes hours, and ends by itself when it is done."""
    return LONGEST_OVERRIDE_MINUTES if mode == "full_charge" else 60


class Commands:
    """Each takes a JSON body and who sent it, and returns what was done as a sentence, or raises `Refused`."""

    def __init__(
        self, site: Site, controls: Controls, status: Callable[[], Status | None], record: Callable[[str, str], None]
    ) -> None:
        self._site, self._controls, self._status, self._record = site, controls, status, record
        self._rate = Rate(per_s=0.5, burst=20)

    def override(self, body: bytes, source: str) -> str:
        wish = _parsed(_Override, body)
        if wish.mode == "hold" and wish.power_kw is not None:
            raise Malformed("power_kw: leave it out; to hold is to rest the battery.")
        if wish.mode not in override_modes(self._site):
            raise Refused(f"This site has no {'generator' if wish.mode == 'generator' else 'battery'}.")
        self._admit()
        minutes = wish.minutes or usual_minutes(wish.mode)
        note = self._controls.set_override(wish.mode, wish.power_kw, minutes * 60)
        power = "" if wish.power_kw is None else f" at {wish.power_kw:g} kW"
        done = f"Override: {_ACTIONS.get(wish.mode, wish.mode)}{power} for {minutes:g} min."
        return self._done(source, f"{done} {note}" if note else done)

    def resume(self, _: bytes, source: str) -> str:
        self._admit()
        self._controls.clear_override()
        return self._done(source, "Back to automatic control.")

    def lock_out(self, body: bytes, source: str) -> str:
        wish = _parsed(_Lockout, body)
        if wish.switched_off and not wish.locked:
            raise Malformed("switched_off: a unit that is switched off is locked out too. Give locked as true.")
        device = next((each for each in self._admit().devices if each.name == wish.device), None)
        # A unit that has been silent since the start has not yet said whether it takes commands.
        if not device or not (device.commandable or device.lockout == "operator" or wish.switched_off):
            raise Refused(f"No device that takes commands is named {json.dumps(wish.device[:200])}.")
        if wish.switched_off:
            self._controls.set_lockout(wish.device, True, True)
            return self._done(source, f"Locked out {wish.device} as switched off. While silent, it counts as 0 kW.")
        self._controls.set_lockout(wish.device, wish.locked)
        return self._done(
            source, f"Locked out {wish.device}." if wish.locked else f"Lifted the lockout of {wish.device}."
        )

    def clear_alarm(self, body: bytes, source: str) -> str:
        key = _parsed(_Alarm, body).key
        alarm = next((alarm for alarm in self._admit().alarms if alarm.key == key), None)
        if alarm is None:
            raise Refused(f"No alarm in force has the key {json.dumps(key[:200])}.")
        if not alarm.latched:
            raise Refused("This alarm is not latched. It ends when its cause does.")
        self._controls.clear_alarm(key)
        return self._done(source, f"Cleared the alarm: {alarm.cause}")

    def _admit(self) -> Status:
        if not self._rate.allows():
            raise TooMany("Too many commands. Wait a few seconds.")
        if (status := self._status()) is None:
            raise Refused("The controller is still starting.")
        return status

    def _done(self, source: str, text: str) -> str:
        self._record(source, text)
        return text


def _parsed(model: type[Body], body: bytes) -> Body:
    if len(body) > MOST_BYTES:
        raise Malformed(f"A command has at most {MOST_BYTES} bytes.")
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        where = str(first["loc"][0])[:50] if first["loc"] else "body"
        raise Malformed(f"{where}: {first['msg']}. The keys are {', '.join(model.model_fields)}.") from None
