"""MQTT payloads: from a message to a reading, and from a command to a message."""

import json
import math
from datetime import datetime, tzinfo

from ems.devices.equipment import SWITCHES
from ems.site.devices import FLAGS, ControlName, MqttCommand, MqttReading

MAX_BYTES = 2**16
_YES, _NO = ("on", "true", "yes", "1"), ("off", "false", "no", "0")
_UNKNOWN = ("", "none", "null", "nan", "unknown", "unavailable")


class Unusable(ValueError):
    """The text says what the payload was, to follow "gives power_kw as"."""


def parse_reading(quantity: str, source: MqttReading, payload: bytes, zone: tzinfo) -> tuple[float, float | None]:
    """The value, and its Unix time if the source gives one. Raises `KeyError` if the JSON is about something else."""
    if len(payload) > MAX_BYTES:
        raise Unusable(f"a message of more than {MAX_BYTES:,} bytes")
    text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    found: object = text.strip('"')
    stamp = None
    if source.json_key is not None:
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise Unusable(f"{text[:40]!r}, which is not JSON") from None
        found = member(document, source.json_key)
        if source.timestamp_key is not None:
            stamp = _unix_time(member(document, source.timestamp_key), zone)
    return _flag(found, source.one_of) if quantity in FLAGS else _number(found) * source.scale, stamp


def member(document: object, key: str) -> object:
    """`a.b.0`, where a name may itself hold dots."""
    if isinstance(document, list):
        document = {str(index): item for index, item in enumerate(document)}
    if isinstance(document, dict):
        if key in document:
            return document[key]
        for name, inner in document.items():
            if key.startswith(f"{name}."):
                return member(inner, key[len(name) + 1 :])
    raise KeyError(key)


def _number(found: object) -> float:
    try:
        number = float(found) if isinstance(found, str | int | float) and not isinstance(found, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise Unusable(f"{str(found)[:40]!r}, which is not a number")
    return number


def _flag(found: object, one_of: list[str] | None) -> float:
    word = str(found).strip().casefold().removesuffix(".0")
    if one_of is not None and word not in _UNKNOWN and not isinstance(found, list | dict):
        return float(word in (choice.casefold() for choice in one_of))
    if word not in _YES + _NO:
        raise Unusable(f"{str(found)[:40]!r}, which is neither yes nor no. If it means yes, list it in one_of")
    return float(word in _YES)


def _unix_time(found: object, zone: tzinfo) -> float:
    try:
        seconds = _number(found)
    except Unusable:
        try:
            moment = datetime.fromisoformat(str(found))
            return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
        except (ValueError, OverflowError):
            raise Unusable(f"a value timed {str(found)[:40]!r}, which is neither Unix time nor ISO 8601") from None
    while seconds > 1e11:  # milli-, micro- or nanoseconds
        seconds /= 1000
    return seconds


def command_payload(control: ControlName, target: MqttCommand, value: float) -> str:
    if control in SWITCHES:
        text = target.payload_on if value else target.payload_off
        # In JSON, true, false and numbers stand bare.
        bare = text in ("true", "false") or (text.isascii() and text.isdecimal())
        literal = text if bare else json.dumps(text)
    else:
        text = literal = f"{value / target.scale:z.{target.decimals}f}"
    if target.json_key is None:
        return text
    for name in reversed(target.json_key.split(".")):
        literal = f"{{{json.dumps(name)}: {literal}}}"
    return literal
