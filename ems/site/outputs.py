"""Where a running site reports to."""

import ipaddress
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from ems.site.base import FilePath, KeyProblem, Name, Port, Secret, Section
from ems.site.devices import Broker


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _bare_host(host: str) -> str:
    if not host or set(host) & set("/*@ ") or host.count(":") == 1:
        raise ValueError("give a bare name or address, such as gateway.example.org, with no scheme, port or wildcard.")
    return host.strip("[]").lower()


def _topic_root(topic: str) -> str:
    if set(topic) & set("+#") or topic.startswith("$") or not topic.strip("/"):
        raise ValueError("give a topic such as ems/farm, without + or #, and not starting with $.")
    return topic.rstrip("/")


Host = Annotated[str, AfterValidator(_bare_host)]
TopicRoot = Annotated[Name, AfterValidator(_topic_root)]


class Web(Section):
    """The operator's page and the HTTP API."""

    host: Host = "127.0.0.1"
    """The address to listen on; `0.0.0.0` is all of them. Any but loopback needs a `token`."""
    port: Port = 8080
    """Its port."""
    token: Secret | None = None
    """At least 16 characters, best given as `${NAME}`. Without it, the page and the API take no commands."""
    allowed_hosts: list[Host] = Field(default_factory=list, max_length=50)
    """Further names by which the page is reached, as through a proxy. With any, reading needs the token too."""
    certificate_file: FilePath | None = None
    """A PEM certificate chain, to serve HTTPS."""
    key_file: FilePath | None = None
    """Its private key, if that is not in the same file."""

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.exposed and self.token is None:
            key = "allowed_hosts" if self.allowed_hosts else "host"
            raise KeyProblem(key, "this opens the page to other machines. Add a token, such as `token: ${EMS_TOKEN}`.")
        if self.key_file and not self.certificate_file:
            raise KeyProblem("key_file", "add certificate_file, the certificate of this key.")
        return self

    @property
    def exposed(self) -> bool:
        return bool(self.allowed_hosts) or not is_loopback(self.host)


class Mqtt(Broker):
    """The broker that devices, prices and the site's own output use."""

    publish: bool = True
    """Publish the site's status every `service.log_seconds`."""
    topic: TopicRoot | None = None
    """The root of the site's topics; by default `ems/` and a plain form of its name."""
    home_assistant: bool = True
    """Announce the site's sensors to Home Assistant."""
    discovery_prefix: TopicRoot = "homeassistant"
    """The topic under which Home Assistant looks for them."""
    commands: bool = False
    """Obey overrides from anyone whom the broker lets publish to the command topic."""

    @model_validator(mode="after")
    def _can_reply(self) -> Self:
        if self.commands and not self.publish:
            raise KeyProblem("commands", "commands need `publish: true`, for their replies.")
        return self


class InfluxDb(Section):
    """An InfluxDB server that history is forwarded to."""

    url: str
    """Its address, such as `http://127.0.0.1:8086`."""
    database: Name | None = None
    """For 1.x: the database, which is created if it is missing and the user may."""
    username: Name | None = None
    """For 1.x: the user."""
    password: Secret | None = None
    """For 1.x: the password, best given as `${NAME}`."""
    bucket: Name | None = None
    """For 2.x, the bucket; for 3.x, the database."""
    org: Name | None = None
    """For 2.x: the organisation."""
    token: Secret | None = None
    """For 2.x and 3.x: a token that may write, best given as `${NAME}`."""
    ca_file: FilePath | None = None
    """A PEM file of the authority that signed the server's certificate, if the system does not know it."""
    send_seconds: Annotated[float, Field(ge=0, le=3600)] = 1.0
    """The least time between requests once there is no backlog. Longer saves traffic and loses nothing."""

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise ValueError("give an address such as http://127.0.0.1:8086.")
        if parts.username is not None or parts.query or parts.fragment:
            raise ValueError("give only the address. Credentials go in username and password, or in token.")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give either a database (1.x) or a bucket (2.x and 3.x).")
        for key in ("username", "password") if self.bucket else ("org", "token"):
            if getattr(self, key) is not None:
                mend = "1.x takes database, username and password; 2.x and 3.x take bucket, org and token."
                raise KeyProblem(key, f"it does not go with a {'bucket' if self.bucket else 'database'}. {mend}")
        if self.password and not self.username:
            raise KeyProblem("password", "add the username.")
        return self


class History(Section):
    """The local store of history, which also holds what InfluxDB has not yet acknowledged."""

    max_mb: Annotated[float, Field(ge=1, le=100_000)] = 200.0
    """The most disk that it takes. Beyond that the oldest records go."""
