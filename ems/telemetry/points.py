"""InfluxDB's measurements. Every field's type is fixed here, and every number is a float.

The line protocol is written here, since importing influxdb-client for it would cost every gateway 14 MB.
"""

import math
from collections.abc import Mapping

from ems.telemetry.status import FLOWS, PRICES, Status
from ems.telemetry.store import Event

REPEAT_S = 300
"""Prices and decisions are logged when they change, and this often so that a short query finds one."""
_IN_TAGS = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\n", "\r": r"\r", "\t": r"\t"})
_IN_TEXT = str.maketrans({'"': r"\"", "\\": r"\\"})


class Points:
    def __init__(self, site_name: str) -> None:
        self._site_name = site_name
        self._last: dict[str, object] = {}

    def logged(self, status: Status) -> list[str]:
        """What is logged every `log_seconds`."""
        flows = {name: getattr(status, name) for name in (*FLOWS, "soc")}
        lines = [self._line("site", status.time_s, flows | {"alarms": len(status.alarms)})]
        for device in status.devices:
            fields = {name: getattr(device, name) for name in ("power_kw", "setpoint_kw", "available_kw", "soc")}
            fields |= {"online": device.online, "locked_out": device.lockout is not None} | dict(device.counters)
            lines.append(self._line("device", status.time_s, fields, device=device.name, kind=device.kind))
        return lines

    def changed(self, status: Status) -> list[str]:
        """What is logged as it happens."""
        prices = {name: getattr(status, name) for name in PRICES}
        decision = {name: getattr(status, name) for name in ("state", "limit", "strategy")}
        decision["override"] = status.override.mode if status.override else "none"
        lines = []
        for measurement, fields, extra in (("price", prices, {}), ("decision", decision, {"reason": status.reason})):
            mark = fields, status.time_s // REPEAT_S
            if self._last.get(measurement) != mark:
                self._last[measurement] = mark
                lines.append(self._line(measurement, status.time_s, fields | extra))
        return [line for line in lines if line]

    def event(self, event: Event) -> str:
        if event.kind == "command":
            return self._line("command", event.time_s, {"text": event.text, "source": event.subject})
        fields = {"active": event.ended_s is None, "severity": event.kind, "cause": event.text}
        # An alarm that ends as it starts must not overwrite its own start.
        time_s = event.time_s if event.ended_s is None else max(event.ended_s, event.time_s + 0.001)
        return self._line("alarm", time_s, fields, alarm=event.subject)

    def write_check(self) -> str:
        """A line that any working server takes: of its own measurement, and stamped by the server."""
        return self._line("write_check", None, {"ok": 1})

    def _line(self, measurement: str, time_s: float | None, fields: Mapping[str, object], **tags: str) -> str:
        """Empty if no field has a value."""
        written = [f"{key}={text}" for key, value in sorted(fields.items()) if (text := _field(value))]
        if not written:
            return ""
        tagged = "".join(f",{key}={_tag(tag)}" for key, tag in sorted({"site": self._site_name, **tags}.items()))
        stamp = "" if time_s is None else f" {round(time_s * 1000) * 1_000_000}"
        return f"{measurement}{tagged} {','.join(written)}{stamp}"


def _tag(text: str) -> str:
    # A last backslash would escape what ends the tag.
    return text.translate(_IN_TAGS) + " " * text.endswith("\\")


def _field(value: object) -> str | None:
    if isinstance(value, str):
        return f'"{" ".join(value.splitlines()).translate(_IN_TEXT)}"'
    if isinstance(value, int | float) and math.isfinite(value):
        return str(round(float(value), 6) + 0.0).removesuffix(".0")
    return None
