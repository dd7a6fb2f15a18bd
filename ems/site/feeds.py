"""Live sources of prices and forecasts."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ems.site.base import FilePath, KeyProblem, Secret, Section
from ems.site.devices import Topic
from ems.site.sources import DataLayout

_READING = ("column", "unit", *DataLayout.model_fields)
# For each provider: the keys that it needs, and the others that it takes.
_KEYS = {
    "entsoe": (("area", "token"), ("url",)),
    "nord-pool": (("area",), ("url", "currency")),
    "awattar": (("area",), ("url",)),
    "tibber": (("token",), ("url", "home", "column")),
    "octopus": (("tariff",), ("url", "column")),
    "mqtt": (("topic",), ("valid_minutes", *_READING)),
    "http": (("url",), ("token", "headers", "refresh_minutes", "publish_hour", "valid_minutes", *_READING)),
    "file": (("file",), ("refresh_minutes", "valid_minutes", *_READING)),
}


class PriceFeed(DataLayout):
    """Where a running site gets its spot prices."""

    provider: Literal["entsoe", "nord-pool", "awattar", "tibber", "octopus", "mqtt", "http", "file"]
    """Who publishes them."""
    area: str | None = None
    """For `entsoe`, a bidding zone such as DE-LU or its EIC code; for `nord-pool`, NO3; for `awattar`, AT or DE."""
    token: Secret | None = None
    """For `entsoe` and `tibber`; for `http`, sent as a bearer token. Write it as `${NAME}`."""
    currency: Annotated[str, Field(pattern="^[A-Z]{3}$")] | None = None
    """For `nord-pool`; by default the site's if Nord Pool quotes it, or else EUR."""
    home: str | None = None
    """For `tibber`: the home's id or nickname, if the account has several."""
    tariff: Annotated[str, Field(pattern="^E-1R-[A-Z0-9-]+-[A-P]$")] | None = None
    """For `octopus`: the tariff code with its region, such as E-1R-AGILE-24-10-01-C."""
    url: Secret | None = None
    """For `http`: the address, where `{today}` and `{tomorrow}` stand for dates. It replaces a provider's own."""
    headers: dict[str, Secret] = Field(default_factory=dict, max_length=20)
    """For `http`: sent with each request."""
    topic: Topic | None = None
    """For `mqtt`: it carries prices in any form that a data file may have, or one bare price."""
    file: FilePath | None = None
    """For `file`: one that another program keeps up to date."""
    column: str | None = None
    """The field that holds the price; by default the only one that fits."""
    unit: str | None = None
    """Such as EUR/MWh or ct/kWh; by default as the reply states, or else per kWh."""
    refresh_minutes: Annotated[float, Field(ge=0.01, le=1440)] | None = None
    """How often to ask; by default 15 for `http` and 1 for `file`."""
    publish_hour: Annotated[float, Field(ge=0, lt=24)] | None = None
    """For `http`, in place of `refresh_minutes`: ask from this hour of site time until tomorrow's prices are in."""
    valid_minutes: Annotated[float, Field(gt=0, le=1440)] | None = None
    """How long a bare price holds from its arrival; by default 60."""

    @model_validator(mode="after")
    def _fits_provider(self) -> Self:
        needed, others = _KEYS[self.provider]
        for key in type(self).model_fields:
            given = getattr(self, key) not in (None, {})
            if key in needed and not given:
                raise KeyProblem(key, f"the provider {self.provider} needs this key. Add it.")
            if given and key not in ("provider", *needed, *others):
                raise KeyProblem(key, f"the provider {self.provider} does not use this key. Remove it.")
        if self.provider == "awattar" and str(self.area).upper() not in ("AT", "DE"):
            raise KeyProblem("area", "give AT or DE.")
        return self


class PvForecast(Section):
    """Where a running site gets the forecast for a PV array."""

    provider: Literal["open-meteo"]
    """Who publishes it."""
    token: Secret | None = None
    """The API key of a commercial plan. Write it as `${NAME}`."""
    url: Secret | None = None
    """Replaces the provider's address, as for a server of your own."""
