"""How equipment is reached: Modbus links, MQTT topics and the broker."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ems.errors import suggest
from ems.site.base import Amount, FilePath, KeyProblem, Name, Port, Positive, Secret, Section, Signed

BUILT_IN_PROFILES = ("sunspec", "eastron-sdm630", "dse-gencomm", "victron-gx", "generic")

ControlName = Literal["power_kw", "limit_kw", "run", "on"]
# Yes-or-no readings, which are 1 or 0.
FLAGS = ("running", "on", "locked", "fault", "asleep", "grid_present")
COUNTERS = ("import_kwh", "export_kwh", "energy_kwh")
PHASE_CURRENTS = ("current_l1_a", "current_l2_a", "current_l3_a")
PHASE_POWERS = ("power_l1_kw", "power_l2_kw", "power_l3_kw")
QUANTITIES = (
    *("power_kw", "reactive_kvar", "available_kw", "soc", "charge_limit_kw", "discharge_limit_kw"),
    *("voltage_v", "frequency_hz", "rpm", "fuel_level", "run_hours", "heartbeat"),
    *PHASE_CURRENTS,
    *PHASE_POWERS,
    *COUNTERS,
    *FLAGS,
)


def _one_topic(topic: str) -> str:
    if not topic or len(topic.encode(errors="replace")) > 1000 or not topic.isprintable():
        raise ValueError("give a topic of 1 to 1,000 printable characters.")
    if "+" in topic or "#" in topic:
        raise ValueError("give one whole topic, without the wildcards + and #.")
    return topic


def _host(host: str) -> str:
    if not host or any(character in host for character in "/@ \t\n") or host.count(":") == 1:
        raise ValueError("give a bare name or address, such as 192.168.1.20. The port has its own key.")
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("this is not a host name. Check its dots.") from None
    return host.strip("[]")


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("a scale of 0 would make every value 0. Give another.")
    return scale


def _as_text(value: object) -> object:
    """YAML reads a bare true as a boolean, but in a payload it is text."""
    return str(value).lower() if isinstance(value, bool) else value


def _as_printed(value: object) -> object:
    if isinstance(value, float):
        raise ValueError("YAML takes this for a number, and changes its digits. Put it in quotes.")
    return value


def _tls_section(value: object) -> object:
    # A bare `tls:` heading must not silently mean no encryption.
    return None if value is False else {} if value is True or value is None else value


Payload = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | bool | float)]
Topic = Annotated[str, AfterValidator(_one_topic)]
Host = Annotated[str, AfterValidator(_host)]
Scale = Annotated[Signed, AfterValidator(_not_zero)]
Pause = Annotated[float, Field(ge=0, le=30)]


class ModbusLink(Section):
    """One Modbus unit, on a network or a serial line. Units at the same place share one connection."""

    host: Host | None = None
    """The network address of the device or its gateway."""
    port: Port = 502
    """Its TCP port."""
    framing: Literal["tcp", "rtu"] = "tcp"
    """With `host`: `rtu` for a gateway that passes serial frames through unchanged."""
    serial: str | None = None
    """A serial port such as /dev/ttyUSB0, in place of `host`."""
    baud: int = Field(9600, ge=300, le=1_000_000)
    """The serial line's speed."""
    parity: Literal["none", "even", "odd"] = "none"
    """The serial line's parity."""
    stop_bits: Literal[1, 2] = 1
    """The serial line's stop bits."""
    unit: int = Field(1, ge=0, le=255)
    """The unit number, also called slave or device id."""
    timeout_seconds: Annotated[float, Field(ge=0.01, le=30)] = 1.0
    """How long to wait for an answer."""
    connect_pause_seconds: Pause = 0.0
    """A pause after connecting, for devices that need one."""
    request_pause_seconds: Pause = 0.0
    """A pause between requests, for devices that need one."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.host is None) == (not self.serial):
            raise ValueError("give either a host or a serial port.")
        if self.unit == 0 and self.is_rtu:
            raise KeyProblem("unit", "on a serial line 0 addresses every device at once. Give the device's own number.")
        return self

    @property
    def is_rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"

    @property
    def endpoint(self) -> str:
        return self.serial or f"{self.host}:{self.port}"


class MqttTerm(Section):
    """Another number in a sum or difference. What it leaves out is as in the reading that it belongs to."""

    topic: Topic | None = None
    """Its topic."""
    json_key: str | None = None
    """Its key; null for a bare number."""
    scale: Scale | None = None
    """Its scale."""


class MqttReading(Section):
    """A reading that arrives on a topic, as a number or in JSON. A sum is fresh only while all its terms are."""

    topic: Topic
    """The topic."""
    json_key: str | None = None
    """The key that holds the value, if the payload is JSON; `a.b.0` reaches into objects and lists."""
    scale: Scale = 1.0
    """Turns the number into the site's unit and sign."""
    one_of: list[Payload] | None = Field(None, min_length=1)
    """For a yes-or-no reading, the values that mean yes. By default on, true, yes and 1 do."""
    max_age_seconds: Positive | None = None
    """After this long the reading is stale; by default `service.stale_seconds`."""
    timestamp_key: str | None = None
    """The JSON key of the time of measurement: Unix time, or ISO 8601. With it, retained messages count too."""
    on_change: bool = False
    """It is published only when it changes, so it stays fresh while the device's `availability` is online."""
    plus: list[MqttTerm] = Field(default_factory=list, max_length=20)
    """Numbers to add, such as the other two phases."""
    minus: list[MqttTerm] = Field(default_factory=list, max_length=20)
    """Numbers to take away, such as the export of a meter that gives each direction apart."""

    @model_validator(mode="after")
    def _json_for_time(self) -> Self:
        if self.timestamp_key is not None and self.json_key is None:
            raise KeyProblem("timestamp_key", "add json_key, the key that holds the value.")
        return self

    @model_validator(mode="after")
    def _distinct_terms(self) -> Self:
        places = [(term.topic, term.json_key) for term in self.terms]
        if len(set(places)) < len(places):
            raise KeyProblem("minus" if self.minus else "plus", "give each term a topic or a json_key of its own.")
        return self

    @property
    def terms(self) -> list["MqttReading"]:
        """The single numbers that add up to it, each with its sign in its scale."""
        return [
            self.model_copy(
                update={
                    "topic": term.topic or self.topic,
                    "json_key": term.json_key if "json_key" in term.model_fields_set else self.json_key,
                    "scale": sign * (term.scale or self.scale),
                    "plus": [],
                    "minus": [],
                }
            )
            for sign, terms in ((1, [MqttTerm(), *self.plus]), (-1, self.minus))
            for term in terms
        ]


class MqttCommand(Section):
    """A command that is published to a topic, never retained, and repeated while it stands."""

    topic: Topic
    """The topic."""
    json_key: str | None = None
    """Send JSON with the value under this key, rather than the bare value."""
    scale: Scale = 1.0
    """As for a reading: the number sent, times this, is the value in kW. 0.001 sends watts."""
    decimals: int = Field(3, ge=0, le=9)
    """The decimals sent; 0 sends a whole number."""
    payload_on: Payload = "ON"
    """What `run` and `on` send to start or switch on."""
    payload_off: Payload = "OFF"
    """What they send to stop or switch off."""
    payload_release: Payload | None = None
    """The whole payload that hands control back. By default: 0 kW, the full rating as limit, `run` off, `on` on."""
    watchdog_seconds: Positive | None = None
    """State this if the device drops a command by itself when it is not repeated for so long."""


class Availability(Section):
    """A topic on which a device says whether it is there, usually through its last will."""

    topic: Topic
    """The topic."""
    online: Payload = "online"
    """The payload that means it is there; any other means it is not."""


class Device(Section):
    """How one piece of equipment is read and commanded: by Modbus, by MQTT, or some of each."""

    profile: str | Path | None = None
    """Its register map: sunspec, eastron-sdm630, dse-gencomm, victron-gx, generic, or a profile file's path."""
    modbus: ModbusLink | None = None
    """Its Modbus address."""
    serial: Annotated[Name, BeforeValidator(_as_printed, json_schema_input_type=str | int)] | None = None
    """Its serial number, as `ems scan` shows it. Any other unit at that address is neither used nor written to."""
    models: list[int] | None = Field(None, min_length=1, max_length=30)
    """For `sunspec`: use only these models. By default the best of those that the device offers."""
    meter_number: int = Field(1, ge=1, le=20)
    """For `sunspec`: which meter is meant, where one unit lists several."""
    invert: bool = False
    """Its Modbus power readings have the opposite sign to the site's, as with a reversed meter."""
    invert_command: bool = False
    """Its Modbus power set point has the opposite sign to the profile's."""
    mqtt: dict[str, MqttReading] | None = None
    """Its MQTT readings by name, such as power_kw or soc."""
    commands: dict[ControlName, MqttCommand] | None = None
    """Its MQTT commands by name: power_kw, limit_kw, run or on."""
    availability: Availability | None = None
    """Where it says over MQTT whether it is there."""
    max_kw: Positive | None = None
    """A larger power reading is rejected. By default twice the rating; for a meter, three times the whole site's."""
    stored_writes_per_day: int = Field(100, ge=1, le=100_000)
    """The daily budget of writes to registers that the device keeps in flash memory."""
    stored_interval_seconds: Amount = 60.0
    """The least time between such writes."""

    @field_validator("profile")
    @classmethod
    def _name_or_path(cls, profile: str | Path | None, info: ValidationInfo) -> str | Path | None:
        if profile is None or profile in BUILT_IN_PROFILES:
            return profile
        if isinstance(profile, str) and not any(character in profile for character in "./\\"):
            hint = suggest(profile, BUILT_IN_PROFILES)
            raise ValueError(f"there is no profile '{profile}'. {hint} For your own, give its path: {profile}.yaml.")
        return TypeAdapter(FilePath).validate_python(profile, context=info.context)

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.modbus is not None and self.profile is None:
            raise ValueError(f"add a profile: {', '.join(BUILT_IN_PROFILES)}, or the path of your own.")
        if self.modbus is None and self.profile is not None:
            raise ValueError("add its address, such as modbus: {host: 192.168.1.20, unit: 1}.")
        if self.modbus is None and not self.uses_mqtt:
            raise ValueError("give a profile with a modbus address, or mqtt readings or commands.")
        for key in ("invert", "invert_command"):
            if self.modbus is None and getattr(self, key):
                raise KeyProblem(key, "this is for Modbus. Give the topic a negative scale instead.")
        if self.modbus is None and self.serial is not None:
            raise KeyProblem("serial", "only a Modbus device gives a serial number. Remove this.")
        if self.profile != "sunspec" and (self.models or self.meter_number != 1):
            raise KeyProblem("models" if self.models else "meter_number", "this is for the profile sunspec. Remove it.")
        return self

    @model_validator(mode="after")
    def _known_readings(self) -> Self:
        for name, reading in (self.mqtt or {}).items():
            if name not in QUANTITIES:
                raise KeyProblem(f"mqtt.{name}", f"there is no reading '{name}'. {suggest(name, QUANTITIES)}")
            if name in FLAGS and (reading.plus or reading.minus):
                raise KeyProblem(f"mqtt.{name}", "a yes-or-no reading cannot be a sum. Remove plus and minus.")
            if reading.on_change and self.availability is None:
                raise KeyProblem(
                    f"mqtt.{name}.on_change", "add the device's availability topic, or silence hides a fault."
                )
        return self

    @property
    def uses_mqtt(self) -> bool:
        return bool(self.mqtt or self.commands)


class Tls(Section):
    """How the broker's certificate is checked, and the client's own."""

    ca_file: FilePath | None = None
    """The authority that signed the broker's certificate; by default those that the system trusts."""
    cert_file: FilePath | None = None
    """The client's certificate, if the broker asks for one."""
    key_file: FilePath | None = None
    """Its private key, unencrypted, unless `cert_file` holds that too."""
    check_hostname: bool = True
    """Whether the certificate must name the host."""


class Broker(Section):
    """An MQTT broker."""

    host: Host = "127.0.0.1"
    """Its address."""
    port: Port = 1883
    """Its port; by default 1883, or 8883 with `tls`."""
    username: Secret | None = None
    """The user name, if it asks for one."""
    password: Secret | None = None
    """The password, best given as `${NAME}`."""
    tls: Annotated[Tls | None, BeforeValidator(_tls_section, json_schema_input_type=Tls | bool | None)] = None
    """Encrypt the connection: `true`, or the certificates to use."""

    @model_validator(mode="before")
    @classmethod
    def _port_for_tls(cls, data: object) -> object:
        return {"port": 8883} | data if isinstance(data, dict) and data.get("tls", False) is not False else data

    @model_validator(mode="after")
    def _user_for_password(self) -> Self:
        if self.password is not None and self.username is None:
            raise KeyProblem("password", "add the username that it belongs to.")
        return self
