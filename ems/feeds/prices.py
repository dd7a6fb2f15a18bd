"""A feed of spot prices, read by the same parsers as a data file."""

import asyncio
import math
import secrets
from collections import deque
from pathlib import Path

import numpy as np

from ems.errors import InputError
from ems.feeds.client import MAX_REPLY_BYTES, FeedError, fetch
from ems.feeds.feed import Feed
from ems.feeds.providers import auction_of, requests_for
from ems.models.data_files import currency_note, layout_of
from ems.series.align import means
from ems.series.content import Content
from ems.series.formats.entsoe_xml import STAND_IN
from ems.series.json_tables import at_path
from ems.series.numbers import number_in
from ems.series.reading import read_content
from ems.series.selection import PRICE, Choice, select
from ems.series.series import HOUR_S, Series
from ems.series.units import unit_named
from ems.site import Site
from ems.site.feeds import PriceFeed
from ems.text import read_bytes

WAITING_S = 20 * 60
"""Between requests for prices that are due. All day long, that stays within aWATTar's 100 a day."""
_SPREAD_S = 300
"""Sites do not all ask in the same second."""
_LAST_HOURS_S = 2 * HOUR_S
"""Tomorrow counts as published without these: a market's day may end before the provider's."""


class Prices(Feed):
    def __init__(self, label: str, feed: PriceFeed, site: Site, spot_factor: float, folder: Path | None) -> None:
        self.feed, self._site, self._spot_factor = feed, site, spot_factor
        self.is_remote = feed.provider not in ("mqtt", "file")
        if self.is_remote:
            requests_for(feed, site, 1e9)  # so that a wrong area is refused at the start
        unit = unit_named(feed.unit) if feed.unit else PRICE.units[0]
        if unit is None or unit.kind != "price":
            raise InputError(f"'{feed.unit}' is not a unit of price. Set unit to one such as EUR/MWh or ct/kWh.")
        self._bare_factor = unit.factor
        self._auction = auction_of(feed, site)
        self._delay_s = 0 if feed.url else secrets.randbelow(_SPREAD_S)
        self._messages: deque[tuple[bytes, float]] = deque(maxlen=8)
        identity = feed.model_dump(exclude_defaults=True), feed.url and feed.url.reveal(), site.currency
        super().__init__(label, identity, (feed.token, feed.url, *feed.headers.values()), folder)

    def receive(self, payload: bytes, now_s: float) -> None:
        """An MQTT message, parsed at the next refresh. An empty one only clears the broker's retained message."""
        if payload.strip():
            self._messages.append((payload, now_s))
            self.due_s = -math.inf

    async def fetch(self, now_s: float) -> None:
        if self.feed.provider == "mqtt":
            while self._messages:
                payload, arrived_s = self._messages.popleft()
                try:
                    await self._take(payload, "the message", arrived_s)
                except InputError:
                    if not self._messages:
                        raise
            return
        if self.feed.file is not None:
            data = await asyncio.to_thread(read_bytes, self.feed.file, MAX_REPLY_BYTES)
            written_s = (await asyncio.to_thread(self.feed.file.stat)).st_mtime
            await self._take(data, str(self.feed.file), min(written_s, now_s))
        else:
            # Each reply is kept as it comes, so that today's prices survive a failure to get tomorrow's.
            for request in requests_for(self.feed, self._site, now_s):
                if (reply := await fetch(request, now_s)) is not None:
                    await self._take(reply, "the reply", now_s)
        if self.known_until_s(now_s) <= now_s:
            raise FeedError("it has no price for the present. Check the feed's keys and this machine's date.")

    def retry_s(self, now_s: float, failures: int) -> float:
        return super().retry_s(now_s, failures) if self.is_remote else self.next_s(now_s)

    async def _take(self, data: bytes, source: str, arrived_s: float) -> None:
        new = await asyncio.to_thread(self._parse, data, source, arrived_s)
        if len(new) == 1:
            # A price that is only repeated renews its hold once half has run out, so that planners are not woken.
            half_s = int(new.end_s[0] - new.start_s[0]) // 2
            if abs(means(self.series, new.start_s, half_s)[0] - new.values[0]) < 1e-12:
                return
        await self.keep(new, arrived_s)

    def _parse(self, data: bytes, source: str, arrived_s: float) -> Series:
        feed = self.feed
        content = Content(data, source, feed.sheet)
        if (price := self._bare_price(content)) is not None:
            start_s = np.array([math.floor(arrived_s)])
            return Series(start_s, start_s + math.ceil((feed.valid_minutes or 60) * 60), np.array([price]))
        layout = layout_of(feed, self._site)
        if feed.home is not None:
            layout = layout._replace(where=(("home", feed.home),))
        series = select(read_content(content, layout), Choice(feed.column, feed.unit), PRICE)
        note = currency_note(series.unit, self._site, self._spot_factor)
        return series.noting(note) if note else series

    def _bare_price(self, content: Content) -> float | None:
        text = content.text.strip().strip('"')
        if content.syntax == "json":
            value = at_path(content.source, content.json, self.feed.path)
            if isinstance(value, dict) and not any(isinstance(inner, dict | list) for inner in value.values()):
                value = value.get(self.feed.column or "price")
            text = value if isinstance(value, str) else ""
        price = number_in(text, "," if self.feed.decimal == "comma" else ".") if 0 < len(text) < 40 else None
        if price is not None and math.isnan(price):
            raise InputError(f"{content.source} says '{text}' in place of a price.")
        return None if price is None else price * self._bare_factor

    def next_s(self, now_s: float) -> float:
        if self.feed.provider == "mqtt":
            return math.inf
        if self._auction is None:
            every_s = (self.feed.refresh_minutes or (1 if self.feed.file else 15)) * 60
            return (now_s // every_s + 1) * every_s
        if any(note.endswith(STAND_IN) for note in self._noted):
            return now_s + WAITING_S
        known_s = self.known_until_s(now_s)
        has_tomorrow = known_s >= self._auction.day_start(now_s, 2).timestamp() - _LAST_HOURS_S
        published_s = self._auction.published_s(now_s, int(has_tomorrow)) + self._delay_s
        return max(min(published_s, known_s), now_s + (WAITING_S if published_s <= now_s else 60))
