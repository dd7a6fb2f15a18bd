"""Where a running site reports to."""

from ems.site.base import Port, Section
from ems.site.devices import Broker


class Web(Section):
    """The operator's page and the HTTP API."""

    port: Port = 8080
    """Its port."""


class Mqtt(Broker):
    """The broker that devices, prices and the site's own output use."""


class InfluxDb(Section):
    """An InfluxDB server that history is forwarded to."""

    url: str
    """Its address."""
    database: str | None = None
    """The database, for version 1."""


class History(Section):
    """The local store of history."""
