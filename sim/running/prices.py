"""The recorded spot prices, delivered as a site gets them: over HTTP or MQTT, and no sooner than they are published."""

import json
import math
from collections.abc import Mapping
from contextlib import AsyncExitStack
from datetime import UTC, datetime, time, timedelta
from functools import partial
from typing import Any, Self
from urllib.parse import urlsplit

from aiohttp import web

from ems.models.period import Floats
from ems.mqtt import MqttConnection
from ems.series.units import unit_named
from ems.site import Site
from ems.site.feeds import PriceFeed
from ems.site.grid import Price
from ems.site.outputs import is_loopback
from ems.strategies.base import PUBLISHED_AT_MINUTE
from sim.running.broker import LOOPBACK, is_listening
from sim.running.http import serving
from sim.running.world import World
from sim.scenarios.recording import Recording

_FASTEST_REFRESH_MINUTES = 0.02
# A feed with any other key expects a layout of its own, which we cannot guess.
_PLAIN_KEYS = {"provider", "url", "topic", "column", "unit", "token", "headers"}
_PLAIN_KEYS |= {"refresh_minutes", "publish_hour", "valid_minutes"}


def spot_prices(site: Site) -> dict[str, Price]:
    """By `buy` and `sell`."""
    sides = {"buy": site.grid.buy, "sell": site.grid.sell} if site.grid else {}
    return {side: price for side, price in sides.items() if price.is_spot}


def published_until_s(site: Site, time_s: float) -> float | None:
    """The end of the last day whose prices are out; None where only the present price is ever known."""
    if site.grid is None or site.grid.price_notice != "day-ahead":
        return None
    now = datetime.fromtimestamp(time_s, site.zone)
    last_day = now.date() + timedelta(days=1 + (now.hour * 60 + now.minute >= PUBLISHED_AT_MINUTE))
    return datetime.combine(last_day, time(), site.zone).timestamp()


def feed_settings(site: Site, recording: Recording, url: str) -> dict[str, Any]:
    """The keys that point a site's prices at `PriceSource`. A feed over MQTT stays one; all others go to `url`."""
    step_minutes = recording.step_s / 60
    if recording.speed == 1 and published_until_s(site, recording.clock_s):
        timing: dict[str, float] = {"publish_hour": PUBLISHED_AT_MINUTE / 60}
    elif recording.speed == 1:
        aligned_s = math.gcd(recording.step_s, round(recording.time_s(recording.next_step_s(0.0))))
        timing = {"refresh_minutes": aligned_s / 60, "valid_minutes": step_minutes}
    else:
        timing = {"refresh_minutes": _FASTEST_REFRESH_MINUTES}
    settings = {}
    for side, price in spot_prices(site).items():
        topic = price.feed and price.feed.topic
        way = {"provider": "mqtt", "topic": topic} if topic else {"provider": "http", "url": url, **timing}
        settings[f"grid.{side}.feed"] = way | {"column": side}
    return settings


class PriceSource:
    """Use as `async with`. It stands in for each plain feed that points at an MQTT topic or at this machine."""

    def __init__(self, site: Site, world: World, listen: str) -> None:
        self._site, self._world, self._listen = site, world, listen
        self._ports: dict[int, dict[str, Floats]] = {}
        self._topics: dict[str, dict[str, Floats]] = {}
        self.unserved: list[Price] = []
        """The prices that it cannot deliver."""
        for side, price in spot_prices(site).items():
            spot = getattr(world.recording.period, f"{side}_spot_per_kwh")
            if price.series is None or price.feed is None or (columns := self._columns_for(price.feed)) is None:
                self.unserved.append(price)
                continue
            unit = unit_named(price.feed.unit) if price.feed.unit else None
            columns.setdefault(price.feed.column or "price", spot / (unit.factor if unit else 1.0))
        self.mqtt = MqttConnection(site.mqtt) if site.mqtt and self._topics else None
        self._published: object = None
        self._stack = AsyncExitStack()

    def _columns_for(self, feed: PriceFeed) -> dict[str, Floats] | None:
        if not feed.model_fields_set <= _PLAIN_KEYS:
            return None
        if feed.topic is not None:
            return self._topics.setdefault(feed.topic, {})
        if feed.provider != "http" or feed.url is None:
            return None
        url = urlsplit(feed.url.reveal())
        here = self._listen != LOOPBACK or is_loopback(url.hostname or "")
        if url.scheme != "http" or not url.port or not here or is_listening(LOOPBACK, url.port):
            return None
        return self._ports.setdefault(url.port, {})

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for port, columns in self._ports.items():
                application = web.Application()
                application.router.add_get("/{path:.*}", partial(self._answer, columns))
                await stack.enter_async_context(serving(application, self._listen, port))
            if self.mqtt:
                # A broker that has restarted has forgotten what it retained.
                self.mqtt.on_connect(lambda: setattr(self, "_published", None))
                await stack.enter_async_context(self.mqtt)
                await self.mqtt.first_attempt()
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def publish(self) -> bool:
        """Sends what is new over MQTT, and says whether there was any."""
        if self.mqtt is None or self._world.timeline.find("price_feed_down"):
            return False
        edition = self._known_until_s() or self._world.step
        if edition == self._published:
            return False
        for topic, columns in self._topics.items():
            self.mqtt.publish(topic, self._body(columns), retain=True)
        self._published = edition
        await self.mqtt.round_trip()
        return True

    async def _answer(self, columns: Mapping[str, Floats], _: web.Request) -> web.Response:
        down = self._world.timeline.find("price_feed_down")
        return web.Response(status=503) if down else web.Response(text=self._body(columns))

    def _known_until_s(self) -> float | None:
        """Data that play faster than the controller's clock make no calendar of prices."""
        return published_until_s(self._site, self._world.time_s) if self._world.recording.speed == 1 else None

    def _body(self, columns: Mapping[str, Floats]) -> str:
        world, recording = self._world, self._world.recording
        if (until_s := self._known_until_s()) is None:
            return json.dumps({name: float(values[world.step]) for name, values in columns.items()})
        # From the step before this one, since a single row would not show how long a price lasts.
        rows, elapsed_s = [], recording.next_step_s(world.elapsed_s) - 2 * recording.step_s
        while (start_s := round(recording.time_s(elapsed_s))) < until_s:
            prices = {name: float(values[recording.index(elapsed_s)]) for name, values in columns.items()}
            rows.append({"start": datetime.fromtimestamp(start_s, UTC).isoformat()} | prices)
            elapsed_s += recording.step_s
        return json.dumps(rows)
