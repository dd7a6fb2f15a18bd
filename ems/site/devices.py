"""How equipment is reached."""

from pydantic import Field

from ems.site.base import Port, Positive, Section, Signed


class ModbusLink(Section):
    """A Modbus unit."""

    host: str
    """Its address."""
    port: Port = 502
    """Its TCP port."""
    unit: int = Field(1, ge=0, le=255)
    """Its unit number."""


class MqttReading(Section):
    """A reading that arrives on a topic."""

    topic: str
    """The topic."""
    json_key: str | None = None
    """The key that holds the number, if the payload is JSON."""
    scale: Signed = 1.0
    """Turns the number into the site's unit and sign."""
    max_age_seconds: Positive | None = None
    """After this long the reading is stale."""


class Device(Section):
    """How one piece of equipment is read and commanded."""

    profile: str | None = None
    """Its register map."""
    modbus: ModbusLink | None = None
    """Its Modbus address."""
    mqtt: dict[str, MqttReading] | None = None
    """Its topics."""


class Broker(Section):
    """An MQTT broker."""

    host: str = "127.0.0.1"
    """Its address."""
    port: Port = 1883
    """Its port."""
